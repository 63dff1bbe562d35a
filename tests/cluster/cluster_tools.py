"""Dask's own programs, started on 127.0.0.1 and stopped again, and what the cluster tests share."""

import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from distributed import LocalCluster

import rare_dist as rd

CLUSTER = Path(__file__).resolve().parents[2] / "cluster"
PROGRAMS = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def double_well():
    return rd.Problem(rd.models.double_well(), rd.Gaussian(-1.0, std=0.2), threshold=1.2, horizon=1.0)


def digits(result):
    return result.probability, result.std_error, result.samples


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Still not so after {seconds} s."
        time.sleep(0.1)
    return value


def free_ports(count):
    servers = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [server.getsockname()[1] for server in servers]
    for server in servers:
        server.close()
    return ports


def listeners(*pids):
    """The (host, port) pairs on which those processes and their descendants listen."""
    found = set()
    for parent in map(psutil.Process, pids):
        for process in [parent, *parent.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                found |= {tuple(c.laddr) for c in process.net_connections("tcp") if c.status == "LISTEN"}
    return found


@contextmanager
def started(command, env=None, **options):
    process = subprocess.Popen(
        list(map(str, command)), env=(env or os.environ) | {"PATH": PROGRAMS}, **options
    )
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(30)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def cluster_of_threads(workers):
    """Workers in this process, which start at once. Without TCP, Dask would look for a public address."""
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=workers, threads_per_worker=1, processes=False, **loopback)


def on_loopback(port, dashboard):
    """Options for ``dask scheduler``. They replace any that come before them."""
    return ["--host", "127.0.0.1", "--port", port, "--dashboard-address", f"127.0.0.1:{dashboard}"]


@contextmanager
def running_scheduler(*options):
    """``dask scheduler``, which knows nothing of this package. Yields its host:port."""
    port, dashboard = free_ports(2)
    with started(["dask", "scheduler", *on_loopback(port, dashboard), *options]) as process:
        wait_for(lambda: process.poll() is not None or ("127.0.0.1", port) in listeners(process.pid))
        assert process.poll() is None
        yield f"127.0.0.1:{port}"


def running_worker(address, *options):
    loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    return started(["dask", "worker", address, "--nthreads", 1, "--no-nanny", *loopback, *options])

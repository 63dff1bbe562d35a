"""On the one-node SLURM that cluster/slurm/test.sh starts."""

import json
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest
from cluster_tools import CLUSTER, PROGRAMS, digits, double_well, listeners, wait_for

import rare_dist as rd

pytestmark = pytest.mark.slurm

RUN = {"method": "both", "samples": 40_000_000, "dt": 0.01, "seed": 1}
JOB = Path(rd.__file__).parent / "examples" / "double_well.toml"


def call(*command, **options):
    env = os.environ | {"PATH": PROGRAMS}
    return subprocess.run(list(map(str, command)), env=env, capture_output=True, text=True, **options)


def queue(*options):
    return call("squeue", "--noheader", "--format=%i", *options, check=True).stdout.split()


@pytest.fixture(autouse=True)
def our_slurm(tmp_path, monkeypatch):
    conf = os.environ.get("SLURM_CONF")
    if not conf or "ClusterName=rare-dist-test" not in Path(conf).read_text():
        pytest.fail("These tests need a SLURM of their own. Run: make test-slurm")
    monkeypatch.chdir(tmp_path)
    yield Path(conf).parent
    try:
        wait_for(lambda: not queue(), 60)  # Every test's client must take its jobs with it.
    finally:
        call("scancel", "--partition=debug")


@pytest.fixture(scope="module")
def local():
    return rd.estimate(double_well(), **RUN)


def site(**changes):
    """The shipped cluster file, cut to the size of this node and held to loopback."""
    text = (CLUSTER / "slurm" / "slurm.toml").read_text()
    settings = {"cores": 1, "memory": "2GiB", "maximum_jobs": 2, "interface": "lo"} | changes
    for key, value in settings.items():
        text = re.sub(rf"^{key} = .*\n", "", text, flags=re.MULTILINE) + f"{key} = {json.dumps(value)}\n"
    Path("slurm.toml").write_text(text)
    return "slurm.toml"


def saved(store):
    with suppress(rd.StoreError):
        return rd.open(store).samples
    return 0


def test_a_run_survives_a_cancelled_worker_with_the_local_digits(local, our_slurm):
    def running():
        events = client.get_events("rare-dist")
        return events and events[-1][1]["samples"] and len(client.nthreads()) == 2

    with ThreadPoolExecutor(1) as thread, rd.connect(site()) as client:
        assert client.scheduler.address.startswith("tls://127.0.0.1:")
        run = thread.submit(rd.estimate, double_well(), **RUN, client=client, store="run.zarr")
        wait_for(lambda: run.done() or running())
        assert not run.done(), run.result()
        jobs = client.run(lambda: os.environ["SLURM_JOB_ID"])
        daemons = [int((our_slurm / f"{name}.pid").read_text()) for name in ("slurmctld", "slurmd")]
        pids = [os.getpid(), *client.run(os.getppid).values(), *daemons * (os.geteuid() == 0)]
        assert {host for host, _ in listeners(*pids)} == {"127.0.0.1"}

        victim = wait_for(lambda: next((w for w, tasks in client.processing().items() if tasks), None))
        call("scancel", jobs[victim], check=True)
        wait_for(lambda: victim not in client.nthreads())
        assert not run.done()
        result = run.result(timeout=600)
    assert digits(result) == digits(local) == digits(rd.open("run.zarr"))
    assert not list(Path("slurm-logs").glob(".*")), "The one-time key was left behind."


def test_a_job_that_ends_is_replaced():
    with rd.connect(site(maximum_jobs=1, tls=False)) as client:
        first = client.submit(os.getenv, "SLURM_JOB_ID", pure=False).result(timeout=180)
        call("scancel", first, check=True)
        wait_for(lambda: not client.nthreads())
        second = client.submit(os.getenv, "SLURM_JOB_ID", pure=False).result(timeout=180)
    assert int(second) > int(first)


def test_the_batch_script_stops_cleanly_and_resumes(local):
    command = [
        "rare-dist",
        "run",
        JOB,
        "--samples",
        RUN["samples"],
        "--cluster",
        site(),
        "--store",
        "run.zarr",
    ]
    submit = ["sbatch", "--parsable", CLUSTER / "slurm" / "driver.sbatch", *command]
    job = call(*submit, check=True).stdout.strip()
    wait_for(lambda: saved("run.zarr"), 300)
    call("scancel", "--batch", "--signal=INT", job, check=True)  # What SLURM sends near the time limit.
    wait_for(lambda: not queue())
    assert "Run the same command again" in Path(f"rare-dist-driver-{job}.out").read_text()
    assert 0 < saved("run.zarr") < local.samples

    job = call(*submit, check=True).stdout.strip()
    wait_for(lambda: job not in queue(), 600)
    assert digits(rd.open("run.zarr")) == digits(local)
    assert "Traceback" not in Path(f"rare-dist-driver-{job}.out").read_text()


def test_the_doctor_waits_for_the_queue():
    done = call("rare-dist", "doctor", "--cluster", site(), "--store", "run.zarr", timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "with TLS" in done.stdout and "right on every worker" in done.stdout


def test_what_sbatch_says_against_a_job_reaches_the_user():
    done = call("rare-dist", "run", JOB, "--cluster", site(queue="absent"), timeout=180)
    assert done.returncode == 2
    assert "invalid partition" in done.stderr.lower() and "Traceback" not in done.stderr


def test_workers_that_cannot_start_end_the_run_with_their_last_words():
    file = site(job_script_prologue=["echo 'no module named python' >&2", "exit 1"])
    done = call("rare-dist", "run", JOB, "--cluster", file, timeout=300)
    assert done.returncode == 1
    assert "no module named python" in done.stderr and "No worker started" in done.stderr
    assert "Traceback" not in done.stderr, done.stderr


def test_settings_that_cannot_work_are_refused_before_any_job(monkeypatch):
    with pytest.raises(rd.InputError, match="interface must be one of .*lo.*got 'absent0'"):
        rd.connect(site(interface="absent0"))
    with pytest.raises(rd.InputError, match="without spaces"):
        rd.connect(site(log_directory="my logs"))
    with monkeypatch.context() as patch, pytest.raises(rd.InputError, match="login node"):
        patch.setenv("PATH", str(Path(sys.executable).parent / "absent"))
        rd.connect(site())

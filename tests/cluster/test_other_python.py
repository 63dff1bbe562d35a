"""A scheduler or a worker on another Python gets a message, and lives."""

import os
import pickle
import pickletools
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import cloudpickle
import distributed
import pytest
from cluster_tools import double_well, free_ports, listeners, on_loopback, started, wait_for

import rare_dist as rd
from rare_dist.clusters.doctor import examine
from rare_dist.execution import gate
from rare_dist.execution.parcel import pack

pytestmark = pytest.mark.filterwarnings("ignore:Mismatched versions")


def words(value):
    return {word for _, word, _ in pickletools.genops(cloudpickle.dumps(value)) if isinstance(word, str)}


def test_a_parcel_is_opened_with_no_bytecode_and_refused_by_another_python():
    parcel = pack(lambda shared, item: shared * item, 6)
    assert "CodeType" in words(lambda: 0) and "CodeType" not in words(parcel)
    assert not [word for word in words(parcel) if word.startswith(("rare_dist", "numpy"))]
    assert pickle.loads(gate.enter(parcel, pickle.dumps(7))[1]) == 42
    parcel.python, parcel.contents = "3.99", None
    assert "but this process has 3.99. Install the same" in gate.enter(parcel, b"")


@cache
def other_python():
    for name in {"python3.11", "python3.12", "python3.13"} - {f"python3.{sys.version_info.minor}"}:
        pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
        for path in filter(None, [shutil.which(name), *pyenv.glob(f"versions/*/bin/{name}")]):
            if subprocess.run([path, "-V"], capture_output=True).returncode == 0:
                return path
    pytest.skip("No second Python of 3.11 to 3.13 is installed.")


@pytest.mark.slow
@pytest.mark.parametrize("other", ["scheduler", "worker"])
def test_the_doctor_and_a_run_name_another_python_and_kill_nothing(other, tmp_path):
    def dask(role, *options):
        """Dask is pure Python, so the other interpreter can borrow ours."""
        borrowed = {
            "PYTHONPATH": str(Path(distributed.__file__).parents[1]),
            "PYTHONPYCACHEPREFIX": str(tmp_path),
        }
        python, env = (other_python(), borrowed) if role == other else (sys.executable, None)
        return started([python, "-m", f"distributed.cli.dask_{role}", *options], env=env)

    port, dashboard = free_ports(2)
    address = f"tcp://127.0.0.1:{port}"
    loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    with (
        dask("scheduler", *on_loopback(port, dashboard), "--no-dashboard") as scheduler,
        dask("worker", address, "--nthreads", 1, "--no-nanny", *loopback) as worker,
    ):
        wait_for(lambda: scheduler.poll() is not None or ("127.0.0.1", port) in listeners(scheduler.pid))
        with rd.connect(address) as client:
            last = examine(client, patience=120)[-1]
            assert (last.name, last.ok) == ("versions", False)
            assert last.detail.startswith("Python is") and f"on the {other}" in last.detail
            if other == "worker":
                with pytest.raises(rd.RunError, match=r"has Python 3\.\d+, but this process has"):
                    rd.estimate(double_well(), "mc", samples=1_000_000, dt=0.01, client=client)
            assert client.submit(abs, -7).result(timeout=60) == 7
        assert scheduler.poll() is None and worker.poll() is None

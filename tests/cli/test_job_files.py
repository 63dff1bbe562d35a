import os
import subprocess
import sys
from importlib import resources
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

import rare_dist as rd
from rare_dist.cli.jobs import read_run, read_track

EXAMPLES = resources.files("rare_dist.examples")
JOB = """\
# Température in °C
[model]
name = "langevin"
params = { temperature = 0.5 }

[initial]
mean = [-1.0, 0.0]
cov = [[0.5, 0.1], [0.1, 0.25]]

[problem]
threshold = -2.5
horizon = 1.5
projection = [1, 2]
direction = "below"

[estimate]
samples = 1e4
store = "runs/a.zarr"
"""


@pytest.fixture(autouse=True)
def _restore_import_path(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())


def read(folder, text=JOB, encoding="utf-8"):
    (folder / "job.toml").write_bytes(text.encode(encoding))
    return read_run(folder / "job.toml")


def own_model(folder, source, name="model", params=""):
    (folder / "mine.py").write_text(f"import rare_dist as rd\n{source}\n")
    text = JOB.replace("langevin", f"mine.py:{name}").replace("temperature = 0.5", params)
    return read(folder, text)["problem"].model


@pytest.mark.parametrize(
    ("encoding", "line_end"),
    [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\n"), ("cp1252", "\r")],
)
def test_a_job_gives_the_python_arguments_however_it_was_saved(tmp_path, encoding, line_end):
    arguments = read(tmp_path, JOB.replace("\n", line_end), encoding)
    problem = arguments.pop("problem")
    assert arguments == {"samples": 10_000, "store": str(tmp_path / "runs" / "a.zarr")}
    assert problem.model.params == rd.models.langevin(temperature=0.5).params
    assert (problem.threshold, problem.horizon, problem.direction) == (-2.5, 1.5, "below")
    np.testing.assert_array_equal(problem.projection, [1, 2])
    np.testing.assert_array_equal(problem.initial.cov, [[0.5, 0.1], [0.1, 0.25]])


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("memory://a.zarr", "memory://a.zarr"),
        ("/data/a.zarr", "/data/a.zarr"),
        ("~/a", os.path.expanduser("~/a")),
    ],
)
def test_a_store_elsewhere_is_not_put_beside_the_job(tmp_path, written, meant):
    assert read(tmp_path, JOB.replace("runs/a.zarr", written))["store"] == meant


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("threshold", "treshold", r"unknown key 'treshold' in \[problem\]. Did you mean 'threshold'"),
        ("horizon", "HORIZON", "Did you mean 'horizon'"),
        ("[estimate]", "[estimat]", r"unknown table \[estimat\]. Did you mean \[estimate\]"),
        ("[estimate]", "[[estimate]]", "estimate must be one table"),
        ("horizon = 1.5", "horizon = 1.5\ndt = 0.1", r"'dt' in \[problem\]. It belongs in \[estimate\]"),
        ("[model]", "seed = 1\n[model]", r"'seed' above the first table. It belongs in \[estimate\]"),
        ("samples = 1e4", 'cluster = "local"', "--cluster"),
        ("samples = 1e4", "progress = true", "unknown key 'progress'"),
        ("params = { temperature = 0.5 }", "friction = 1", "goes in params = { friction"),
        ("{ temperature = 0.5 }", "0.5", "params must be a table"),
        ("temperature =", "temprature =", "Did you mean 'temperature'"),
        ("temperature = 0.5", "temperature = -1", r"\[model\]: temperature must not be negative"),
        ('"langevin"', '"langevine"', "Did you mean 'langevin'.*file.py:name"),
        ('"langevin"', "5", "name must be one of"),
        ('"langevin"', '"mine.py"', '"mine.py:model"'),
        ('"langevin"', '"absent.py:model"', "there is no file .*absent.py"),
        ('"langevin"\nparams = { temperature = 0.5 }', '"ornstein_uhlenbeck"', "missing .*'rate'"),
        ("horizon = 1.5", "", r"\[problem\] needs horizon"),
        ("horizon = 1.5", 'horizon = "1.5"', r"\[problem\]: horizon must be .*'1.5'.*without quotes"),
        ("[-1.0, 0.0]", '["-1.0", "0.0"]', "without quotes"),
        ("[model]", "```toml\n[model]", "line 2.*Remove the ``` lines"),
        (JOB, "\n", "is empty"),
        ("horizon = 1.5", "horizon = nan", "horizon must be a finite number"),
        ("0.25]]", "-0.25]]", r"\[initial\]: cov is not a covariance"),
        ("horizon = 1.5", "horizon = 1,5", "line 12.*0.5 or 1_000_000"),
        ("horizon = 1.5", "horizon = .5", "line 12.*a digit on each side"),
        ("horizon = 1.5", "horizon: 1.5", "line 12.*key = value"),
        ("horizon = 1.5", "horizon\u00a0= 1.5", "line 12.*non-breaking"),
        ("horizon = 1.5", "horizon = 1.5\nhorizon = 2", "line 13.*twice"),
        ("= -2.5", "= −2.5", "line 11.*plain minus"),
        ("1e4", "10**4", "Arithmetic"),
        ("1e4", "None", "leave the key out"),
        ("[1, 2]", "(1, 2)", "square brackets"),
        ('"below"', "“below”", "curly quotes"),
        ('"below"', "below", "Put text in quotes"),
        ('"runs/a.zarr"', "[", "left open"),
        ('"runs/a.zarr"', "7", "store must be a path"),
        ("runs/a.zarr", r"C:\Users\a.zarr", "forward slashes"),
        ("runs/a.zarr", r"runs\new.zarr", "backslash as an escape"),
    ],
)
def test_a_slip_is_named_with_its_cure(tmp_path, right, wrong, message):
    assert JOB.count(right) == 1
    with pytest.raises(rd.InputError, match=f"job.toml.*{message}"):
        read(tmp_path, JOB.replace(right, wrong))


def test_a_job_for_the_other_command_is_sent_there():
    with pytest.raises(rd.InputError, match="use 'rare-dist track'"):
        read_run(EXAMPLES / "nino.toml")
    with pytest.raises(rd.InputError, match="use 'rare-dist run'"):
        read_track(EXAMPLES / "double_well.toml")


def test_the_nino_job_finds_its_observations_from_another_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arguments, sources = read_track(EXAMPLES / "nino.toml")
    np.testing.assert_array_equal(arguments["observations"].times, np.arange(732))
    assert arguments["observations"].values[0, 0] == -1.28
    assert [source.name for source in sources] == ["nino.toml", "nino12.csv"]


def test_params_replace_an_sdes_values_or_go_to_its_factory(tmp_path):
    source = """
def make(a=1.0):
    return rd.SDE(lambda x, t, p: -p.a * x, 1.0, dim=2, params={"a": 10 * a, "b": 2.0})
model = make()
if __name__ == "__main__":
    raise SystemExit("run as a script")
"""
    assert own_model(tmp_path, source, "model", "a = 3.0").params == {"a": 3.0, "b": 2.0}
    assert own_model(tmp_path, source, "make", "a = 3.0").params == {"a": 30.0, "b": 2.0}


def test_a_model_without_a_name_is_called_as_the_job_calls_it(tmp_path):
    source = "def drift(x): return -x\nswing = rd.SDE(drift, 1, dim=2)\n"
    source += "named = rd.SDE(drift, 1, dim=2, name='spring')"
    assert [own_model(tmp_path, source, name).name for name in ("swing", "named")] == ["swing", "spring"]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("\nmodel = 1 / 0", "mine.py, line 3: ZeroDivisionError"),
        ("model = (", r"SyntaxError.*line 2"),
        ("import not_installed", "line 2: ModuleNotFoundError.*not_installed"),
        ("raise SystemExit(0)", "line 2: SystemExit"),
        ("model = rd.SDE(5, 1.0)", "line 2: drift must be a function"),
        ("other = rd.models.langevin()", "defines no 'model'. Its models are: other"),
        ("model = 5", "must be an rd.SDE.*gives int"),
        ("def model(x, t, p): return -x", "is called with params.*name an rd.SDE"),
        ("def model():\n    return {}['key']", "line 3: KeyError"),
    ],
)
def test_a_fault_in_the_model_file_is_one_message(tmp_path, source, message):
    with pytest.raises(rd.InputError, match=message):
        own_model(tmp_path, source)


def test_a_model_and_its_neighbours_reach_a_process_that_lacks_their_files(tmp_path):
    (tmp_path / "neighbouring_forces.py").write_text("def pull(x):\n    return -3 * x\n")
    source = (
        "import neighbouring_forces as f\ndef drift(x): return f.pull(x)\nmodel = rd.SDE(drift, 1, dim=2)"
    )
    sent = cloudpickle.dumps(own_model(tmp_path, source).drift)
    receive = "import pickle, sys; print(pickle.load(sys.stdin.buffer)(2))"
    done = subprocess.run([sys.executable, "-c", receive], input=sent, capture_output=True, cwd=Path(os.sep))
    assert done.stdout.strip() == b"-6", done.stderr

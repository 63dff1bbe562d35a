import csv
import json
import math
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pytest

import rare_dist as rd
from rare_dist.cli import main

COMMAND = [sys.executable, "-m", "rare_dist"]
BROWNIAN = """\
[model]
name = "brownian.py:model"
[initial]
mean = 0
[problem]
threshold = 3
horizon = 1
[estimate]
method = "both"
samples = 20_000
dt = 0.02
seed = 5
"""


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in this process, in a folder that holds job.toml."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("job.toml").write_text(BROWNIAN)
    Path("brownian.py").write_text(
        "import rare_dist as rd\nprint('hello')\nmodel = rd.SDE(lambda x: 0.0, 1.0)"
    )

    def invoke(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split(), "rare-dist")
        return Outcome(stop.value.code, *capsys.readouterr())

    return invoke


def brownian(method="both", **settings):
    problem = rd.Problem(rd.SDE(lambda x: 0.0, 1.0), rd.Gaussian(0), 3, 1)
    return rd.estimate(problem, method, **{"dt": 0.02, "seed": 5} | settings)


def test_help_loads_no_heavy_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "-h"], capture_output=True, text=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "reproduce" in done.stdout
    assert "click" in loaded
    assert not loaded & {"numpy", "numba", "dask", "zarr", "bokeh", "pandas", "scipy", "rich"}


def test_run_gives_the_digits_of_the_python_call_and_the_closed_form(command):
    outcome = command("run job.toml --json")
    result = outcome.json()
    assert result["probability"] == brownian(samples=20_000).probability
    assert abs(result["probability"] - math.erfc(3 / math.sqrt(2))) < 4 * result["std_error"]
    assert outcome.err == "hello\n"


def test_options_replace_the_jobs_values_and_its_whole_stop_rule(command):
    result = command("run job.toml --json --method mc --dt 0.1 --seed 0 --rtol 0.1").json()
    expected = brownian("mc", dt=0.1, seed=0, rtol=0.1)
    assert result["samples"] == expected.samples > 20_000
    assert result["probability"] == expected.probability


def test_a_store_is_shown_extended_and_reported_without_the_model(command):
    command("run job.toml --store a.zarr --json").json()
    extended = command("run job.toml --store a.zarr --samples 5e4 --json").json()
    assert extended["probability"] == brownian(samples=50_000).probability
    Path("brownian.py").unlink()
    assert command("show a.zarr --json").json() == extended
    assert command("show a.zarr").out == f"{rd.open('a.zarr')}\n"
    assert command("report a.zarr/ --json").json() == {"output": "a.html"}
    assert "Bokeh" in Path("a.html").read_text(encoding="utf-8")


def test_an_unreliable_result_says_so_once(command):
    line = "run job.toml --method mc --samples 100"
    outcome = command(f"{line} --json")
    assert not outcome.json()["reliable"]
    warning = outcome.json()["warnings"][0]
    assert warning in outcome.err
    plain = command(line)
    assert " ".join((plain.out + plain.err).split()).count(warning) == 1


def test_progress_goes_to_standard_error(command):
    outcome = command("run job.toml --json --progress")
    assert outcome.json()["samples"] == 20_000
    assert "100%" in outcome.err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run absent.toml", "no job file absent.toml"),
        ("run .", "no job file"),
        ("run brownian.py", "Is it a job?"),
        ("run job.toml --method bth", "Did you mean 'both'"),
        ("run job.toml --samples 2.5", "whole number"),
        ("run job.toml --samples inf", "whole number"),
        ("run job.toml --rtol -1", "rtol"),
        ("run job.toml --dt nan", "dt"),
        ("run job.toml --store job.toml", "job.toml"),
        ("run job.toml --cluster absent.yaml", "absent.yaml"),
        ("track job.toml", "use 'rare-dist run'"),
        ("show absent.zarr", "absent.zarr"),
        ("report absent.zarr", "absent.zarr"),
        ("report absent.zarr -o no/a.html", "the folder no does not exist"),
        ("reproduce --table langevine", "Did you mean 'langevin'"),
        ("reproduce --method auto", "--method must be one of 'mc'"),
        ("example ninja", "'nino'"),
        ("example nino job.toml", "Cannot write job.toml"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(command, line, message):
    outcome = command(f"{line} --json")
    assert (outcome.status, outcome.out) == (2, "")
    assert outcome.err.count("Error: ") == 1
    assert message in outcome.err
    assert sorted(os.listdir()) == ["brownian.py", "job.toml"]
    assert Path("job.toml").read_text() == BROWNIAN


def test_an_example_overwrites_nothing(command):
    assert "rare-dist run new/own_model.toml" in command("example own_model new").out
    assert command("example own_model new").status == 0
    Path("new/own_model.toml").unlink()
    Path("new/own_model.py").write_text("my work")
    outcome = command("example own_model new")
    assert outcome.status == 2
    assert "own_model.py exists" in outcome.err
    assert {path.name: path.read_text() for path in Path("new").iterdir()} == {"own_model.py": "my work"}


def test_track_gives_the_rows_of_the_python_call_and_spares_its_input(command):
    command("example nino")
    first_year = "".join(Path("nino12.csv").read_text().splitlines(keepends=True)[:13])
    Path("nino12.csv").write_text(first_year)
    refused = command("track nino.toml --csv nino12.csv")
    assert refused.status == 2
    assert Path("nino12.csv").read_text() == first_year

    rows = command("track nino.toml --seed 2 --csv rows.csv --store rows.zarr --json").json()
    expected = rd.track(
        rd.models.ornstein_uhlenbeck(0.089, 0.0, 0.455),
        rd.read_observations("nino12.csv", time="date", columns=["anomaly"], time_unit="M"),
        initial=rd.Gaussian(0.0, std=1.08),
        observe=1.0,
        obs_cov=0.01,
        threshold=3.0,
        seed=2,
    ).probability.tolist()
    assert rows["probability"] == expected
    assert command("show rows.zarr --json").json()["probability"] == expected
    with open("rows.csv", encoding="utf-8-sig") as file:
        assert [float(row["probability"]) for row in csv.DictReader(file)] == expected


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_closed_pipe_is_no_error_and_a_full_disk_is_one_message(tmp_path):
    line = [*COMMAND, "example", "nino", tmp_path]
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as closed, open("/dev/full", "w") as full:
        piped, refused = (subprocess.run(line, stdout=to, stderr=subprocess.PIPE) for to in (closed, full))
    assert (piped.returncode, piped.stderr) == (0, b"")
    assert (refused.returncode, refused.stderr.count(b"\n")) == (2, 1)
    assert b"No space left" in refused.stderr


def test_a_local_cluster_gives_the_same_digits_and_only_json(command):
    Path("brownian.py").write_text(Path("brownian.py").read_text() + "\nimport os; os.write(1, b'noise')")
    done = subprocess.run([*COMMAND, "run", "job.toml", "--cluster", "local", "--json"], capture_output=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["probability"] == brownian(samples=20_000).probability


@pytest.mark.slow
def test_doctor_passes_a_local_cluster_and_fails_a_store_that_cannot_be_written(command):
    done = subprocess.run([*COMMAND, "doctor", "--store", "job.toml/a.zarr", "--json"], capture_output=True)
    verdict = json.loads(done.stdout)
    assert (done.returncode, verdict["ok"]) == (1, False)
    (failed,) = [check for check in verdict["checks"] if not check["ok"]]
    assert "job.toml" in failed["detail"]
    assert len(verdict["checks"]) > 1


@pytest.mark.parametrize(("stop", "options"), [(signal.SIGINT, ["--cluster", "local"]), (signal.SIGTERM, [])])
@pytest.mark.slow
def test_a_stopped_run_says_how_to_resume_and_resumes(command, stop, options):
    Path("job.toml").write_text(BROWNIAN + 'chunk_size = 100_000\nkeep_weights = 0\nstore = "a.zarr"\n')
    with subprocess.Popen(
        [*COMMAND, "run", "job.toml", "--samples", "1e10", *options],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # A background job inherits SIG_IGN.
    ) as process:
        try:
            saved, deadline = 0, time.monotonic() + 300
            while not saved and process.poll() is None and time.monotonic() < deadline:
                time.sleep(0.2)
                with suppress(rd.StoreError):
                    saved = rd.open("a.zarr").samples
            os.killpg(process.pid, stop)  # A terminal's Ctrl-C reaches the workers too.
            _, err = process.communicate(timeout=120)
        finally:
            process.kill()
    assert process.returncode == 128 + stop, err
    assert "kept in a.zarr. Run the same command again" in err
    assert "Traceback" not in err
    partial = rd.open("a.zarr")
    assert not partial.finished
    assert partial.samples >= saved > 0
    samples = partial.samples + 500_000
    resumed = command(f"run job.toml --samples {samples} --json").json()
    assert resumed["probability"] == brownian(samples=samples, chunk_size=100_000).probability

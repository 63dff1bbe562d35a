import re
import signal
import sys
from pathlib import Path

import pytest
from cluster_tools import CLUSTER

import rare_dist as rd
from rare_dist.clusters import files
from rare_dist.clusters.extras import import_extra
from rare_dist.clusters.files import read_cluster_file

SLURM = '[slurm]\ncores = 2\nmaximum_jobs = 4\nmemory = "4GiB"\n'


@pytest.fixture
def read(tmp_path):
    def read(text, name="site.toml", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return read_cluster_file(tmp_path / name)

    return read


@pytest.mark.parametrize("kind", ["slurm", "kubernetes"])
def test_the_shipped_files_read_with_and_without_their_commented_keys(kind, read):
    path = CLUSTER / kind / f"{kind}.toml"
    found, settings = read_cluster_file(path)
    _, more = read(re.sub(r"^# (\w+ = )", r"\1", path.read_text(), flags=re.MULTILINE))
    assert found == kind
    assert set(settings) < set(more)


def test_paths_are_relative_to_the_file_and_expand_variables(read, tmp_path, monkeypatch):
    monkeypatch.setenv("SCRATCH", "/scratch/me")
    assert read(SLURM + 'log_directory = "logs"')[1]["log_directory"] == tmp_path / "logs"
    assert read(SLURM + 'log_directory = "$SCRATCH/logs"')[1]["log_directory"] == Path("/scratch/me/logs")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_like_the_clean_one(read, encoding):
    assert read(f"# Café\n{SLURM}".replace("\n", "\r\n"), encoding=encoding) == read(SLURM)


@pytest.mark.parametrize(
    ("written", "size"),
    [("4GiB", 2**32), ("4G", 2**32), ("4 gb", 4 * 10**9), ("1.5GB", 1.5e9), ("512M", 2**29)],
)
def test_memory_is_read_as_dask_or_slurm_writes_it(read, written, size):
    assert read(f'[local]\nmemory = "{written}"')[1] == {"memory": size}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("# Nothing yet.", "found no table"),
        ("cores = 2", "'cores' stands outside a table"),
        ("[SLURM]", "Did you mean 'slurm'"),
        ("[local]\n[scheduler]", r"found \[local\] and \[scheduler\]"),
        ("[slurm]\ncores = 2", "needs a value for memory and maximum_jobs"),
        (SLURM + 'partition = "short"', "Did you mean 'queue'"),
        (SLURM + "minimum_jobs = 5", "maximum_jobs at least as large, got 4"),
        (SLURM + "walltime = 01:00:00", "walltime must be in quotes"),
        (SLURM + 'tls = "false"', "true or false, without quotes"),
        (SLURM + 'job_script_prologue = "module load python"', "must be a list"),
        (SLURM + 'log_directory = "$RARE_DIST_UNSET/logs"', "RARE_DIST_UNSET, which is not set"),
        (SLURM + "queue = short", "line 5.*Put text in quotes"),
        ("[local]\nmemory = 4000", "a size with its unit"),
        ("[local]\nworkers = 0", "workers"),
        ("[local]\ndashboard_address = 8787", "a host and a port"),
        ('[kubernetes]\nmanifest = "c.yaml"\nminimum_workers = 1', "needs a maximum_workers"),
    ],
)
def test_a_wrong_file_is_named_with_its_fault(read, text, message):
    with pytest.raises(rd.InputError, match=rf"site\.toml.*{message}"):
        read(text)


def test_a_manifest_given_as_the_cluster_file_gets_the_lines_to_write(read):
    with pytest.raises(rd.InputError, match='manifest = "cluster.yaml"'):
        read("kind: DaskCluster", name="cluster.yaml")


def test_a_missing_back_end_gives_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "dask_jobqueue", None)
    with pytest.raises(rd.InputError, match=r"-m pip install .*\[slurm\]"):
        import_extra("dask_jobqueue", "slurm")


def test_a_back_end_cannot_take_over_ctrl_c(tmp_path, monkeypatch):
    (tmp_path / "grabbing.py").write_text("import signal\nsignal.signal(signal.SIGINT, print)")
    monkeypatch.syspath_prepend(tmp_path)
    before = signal.getsignal(signal.SIGINT)
    import_extra("grabbing", "slurm")
    assert signal.getsignal(signal.SIGINT) is before


def test_the_manual_lists_every_key():
    page = (CLUSTER.parent / "docs" / "clusters.md").read_text(encoding="utf-8")
    for kind, keys in files.KEYS.items():
        table = re.search(rf"^\| `\[{kind}\]` key .*?\n\n", page + "\n", re.MULTILINE | re.DOTALL)[0]
        listed = [
            key for row in table.splitlines()[2:-1] for key in re.findall(r"`(\w+)`", row.split("|")[1])
        ]
        assert sorted(listed) == sorted(keys)

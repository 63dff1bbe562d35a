"""Stores on file systems that write in place, or that refuse for a moment. All are folders of the test's."""

import errno
import itertools
import os
import sys
from pathlib import Path

import fsspec
import pytest
from fsspec.implementations.local import LocalFileSystem
from run_tools import assert_same, files, small, well

import rare_dist as rd
from rare_dist.store import retrying
from rare_dist.store.location import locate


class InPlace(LocalFileSystem):
    """As SFTP: a write truncates the file first, and a rename replaces."""

    protocol = "inplace"
    room = itertools.repeat(True)

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(str(path).removeprefix(f"{cls.protocol}://"))

    def pipe_file(self, path, value, mode="overwrite", **_):
        fits = next(InPlace.room, False)
        super().pipe_file(path, value if fits else value[: len(value) // 2], mode=mode)
        if not fits:
            raise OSError(errno.ENOSPC, "No space left on device")


class RefusesToReplace(InPlace):
    """As SMB."""

    protocol = "refuses"

    def mv(self, old, new):
        if self.exists(new):
            raise OSError(errno.EEXIST, "The name is taken")
        super().mv(old, new)


class IgnoresRenames(InPlace):
    """As WebHDFS, which answers False where the name is taken."""

    protocol = "ignores"

    def mv(self, old, new):
        if not self.exists(new):
            super().mv(old, new)


class CannotRename(InPlace):
    protocol = "copies"
    mv = fsspec.AbstractFileSystem.mv


@pytest.fixture(params=[InPlace, RefusesToReplace, IgnoresRenames, CannotRename])
def url(request, tmp_path, monkeypatch):
    fsspec.register_implementation(request.param.protocol, request.param, clobber=True)
    monkeypatch.setattr(InPlace, "room", itertools.repeat(True))
    return f"{request.param.protocol}://{tmp_path.as_posix()}"


def leave_room_for(writes):
    InPlace.room = itertools.repeat(True, writes) if writes is not None else itertools.repeat(True)


def test_two_failed_writes_in_a_row_leave_a_whole_file(url, tmp_path):
    for first, second in itertools.product(range(4), repeat=2):
        leave_room_for(None)
        locate(url).write("a", b"old" * 9)
        whole = {b"old" * 9}
        for room, data in ((first, b"first" * 9), (second, b"second" * 9)):
            leave_room_for(room)
            try:
                locate(url).write("a", data)
                whole = {data}
            except OSError:
                whole.add(data)
            assert locate(url).read("a") in whole
            whole = {locate(url).read("a")}
    leave_room_for(None)
    locate(url).write("a", b"last")
    assert files(tmp_path) == {Path("a"): b"last"}


def swept(count, store=None):
    return rd.sweep(well(), thresholds=[1.0, 1.1][:count], samples=1000, dt=0.1, seed=1, store=store)


def tracked(count, store=None):
    series = rd.Observations([0, 1, 3], [-0.6, -0.5, 0.1])[: count + 1]
    setup = {"initial": rd.Gaussian(-0.7, std=0.2), "observe": 1, "obs_cov": 0.05, "threshold": 1.0}
    return rd.track(well().model, series, **setup, ensemble_size=9, dt=0.1, rtol=0.2, seed=1, store=store)


@pytest.mark.filterwarnings("ignore::rare_dist.ReliabilityWarning")
@pytest.mark.parametrize("call", [lambda n, store=None: small(700 * n, store), swept, tracked])
@pytest.mark.parametrize(
    "url", [InPlace, pytest.param(RefusesToReplace, marks=pytest.mark.slow)], indirect=True
)
def test_a_disk_that_fills_at_any_write_leaves_a_store_that_opens_and_extends(url, call):
    call(1, url)
    for room in itertools.count():
        leave_room_for(room)
        try:
            call(2, url)
            break
        except rd.StoreError as error:
            assert "No space left" in str(error) and "intact" in str(error)
        assert rd.open(url).seed in (1, 3)
    assert room > 10
    assert rd.open(url).to_dict() == call(2).to_dict() | {"store": url}


def test_a_file_that_is_read_while_it_is_written_is_read_again(url, monkeypatch):
    locate(url).write("a", b"whole")
    cat, cuts = InPlace.cat_file, iter([2])
    monkeypatch.setattr(InPlace, "cat_file", lambda self, path: cat(self, path)[: next(cuts, None)])
    assert locate(url).read("a") == b"whole"


def test_a_local_url_is_a_folder(tmp_path):
    assert small(1000, f"local://{tmp_path}").store == str(tmp_path)


def fail_at_first(monkeypatch, owner, name, error):
    """Every call fails twice before it works."""
    real, calls = getattr(owner, name), itertools.count(1)

    def failing(*arguments, **options):
        if next(calls) % 3:
            raise error
        return real(*arguments, **options)

    monkeypatch.setattr(owner, name, failing)
    monkeypatch.setattr(retrying, "WAITS", (0, 0, 0))
    return calls


@pytest.mark.parametrize(
    ("owner", "name", "error"),
    [
        (Path, "read_bytes", OSError(errno.ESTALE, "Stale file handle")),
        (os, "listdir", OSError(errno.ESTALE, "Stale file handle")),
        (Path, "replace", OSError(errno.ESTALE, "Stale file handle")),
        (Path, "replace", PermissionError(errno.EACCES, "Access is denied")),
    ],
)
def test_a_stale_handle_or_a_blocked_replace_is_tried_again(tmp_path, monkeypatch, owner, name, error):
    small(1000, tmp_path / "first")
    with monkeypatch.context() as patch:
        calls = fail_at_first(patch, owner, name, error)
        small(1000, tmp_path / "a")
        small(2000, tmp_path / "a")
    assert next(calls) > 3
    assert_same(rd.open(tmp_path / "a"), small(2000))


def test_a_refused_read_is_tried_again_only_on_windows(tmp_path, monkeypatch):
    (tmp_path / "a").write_bytes(b"whole")
    location = locate(tmp_path)
    for platform in ("win32", "linux"):
        with monkeypatch.context() as patch:
            fail_at_first(patch, Path, "read_bytes", PermissionError(errno.EACCES, "Access is denied"))
            patch.setattr(sys, "platform", platform)
            if platform == "win32":
                assert location.read("a") == b"whole"
            else:
                pytest.raises(PermissionError, location.read, "a")


def test_a_replace_that_stays_blocked_is_reported_and_loses_nothing(tmp_path, monkeypatch):
    small(1000, tmp_path)
    before = files(tmp_path)

    def blocked(*_):
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(retrying, "WAITS", (0, 0))
    monkeypatch.setattr(Path, "replace", blocked)
    with pytest.raises(rd.StoreError, match="Access is denied.*intact"):
        small(2000, tmp_path)
    assert files(tmp_path) == before

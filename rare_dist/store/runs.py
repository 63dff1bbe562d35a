"""A run in Zarr: its arrays, and the result that they hold. docs/store.md has the format."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..errors import StoreError
from ..results.estimate import Result, Tables
from ..stats.summary import Summary
from . import figures
from .contents import Contents, steadily
from .location import ROOT, Location

COLUMNS = {
    **dict.fromkeys(("steps", "chunk", "count", "hits", "blown"), "int64"),
    **dict.fromkeys(("scale", "scaled_mean", "scaled_squares", "tail"), "float64"),
}
"""Of the table of summaries. Each is the array ``summary_<name>``."""
SUMMARY_FIELDS = tuple(COLUMNS)[2:]
ARGUMENTS = ("method", "dt", "seed", "chunk_size")
"""With the problem, they say which run a store holds."""
_CHECKED_BYTES = {"local": 2**27, "remote": 2**20}
"""Weights and tables up to this size are checked when a store is opened; larger ones when they are read."""
_TABLE_FILE_BYTES = 2**23


def check(contents: Contents) -> None:
    """Raise StoreError if the store is damaged."""
    most = _CHECKED_BYTES["remote" if "://" in str(contents.location) else "local"]
    contents.check_groups()
    for path, array in contents.arrays.items():
        array.check(contents.location, contents=path.startswith("summary_") or array.nbytes <= most)


def weights_path(contents: Contents, steps: int) -> str:
    return f"weights_{steps}" if contents.attrs["dt"] is None else "weights"


def summaries(contents: Contents, only: int | None = None) -> Iterator[tuple[int, int, Summary]]:
    """(steps, chunk, summary), in the order of writing. One file of each column is in memory at a time."""
    if not contents.rows("summary_steps"):
        return
    columns = (contents.arrays[f"summary_{name}"].blocks(contents.location) for name in COLUMNS)
    for *blocks, tails in zip(*columns, strict=True):
        for steps, chunk, *moments, tail in zip(*(block.tolist() for block in blocks), tails, strict=True):
            if only in (None, steps):
                values = (*moments, tail[tail > 0])
                yield steps, chunk, Summary(**dict(zip(SUMMARY_FIELDS, values, strict=True)))


def with_tables(contents: Contents, group: str, tables: Tables) -> Contents:
    """Write them to a new group. An empty one is left out, and a number becomes an array of one."""
    for name, (dims, values) in tables.items():
        if (values := np.atleast_1d(values)).size:
            block = min(len(values), max(1, _TABLE_FILE_BYTES // values[:1].nbytes))
            contents = contents.appended(f"{group}/{name}", dims or (name,), values, block)
    return contents


def read_tables(contents: Contents, group: str | None) -> Tables:
    return {
        path.removeprefix(f"{group}/"): (contents.arrays[path].dims, contents.values(path))
        for path in contents.inside(group)
    }


def read_run(location: Location) -> Result:
    if (result := steadily(location, "run", _result)) is None:
        raise StoreError(f"There is no store at {location}.")
    return result


def _result(contents: Contents) -> Result | None:
    if (saved := contents.attrs["result"]) is None:  # A run has just been set aside.
        earlier = contents.attrs["earlier"]
        return read_run(contents.location.child(earlier[-1]["group"])) if earlier else None
    check(contents)
    steps = saved["steps"][-1]
    kept = min(saved["draws"], contents.rows(weights_path(contents, steps)))
    source = Stored(contents, steps, saved["draws"], kept, own=read_tables(contents, saved.get("tables")))
    return Result(**figures.arguments(contents.attrs), store=str(contents.location), _source=source)


@dataclass(frozen=True)
class Stored:
    """A result's weights and its proposal's tables, which are read when they are asked for."""

    contents: Contents
    steps: int
    draws: int
    kept: int
    own: Tables = field(default_factory=dict, kw_only=True)
    """The result's own tables. They are read at once, since the store's next result replaces them."""

    def weights(self) -> np.ndarray:
        if not self.kept:
            return np.empty(0)
        now = self._insist()
        return now.arrays[weights_path(now, self.steps)].read(now.location, 0, self.kept)

    def tables(self) -> Tables:
        return read_tables(self._insist(), f"proposal_{self.steps}")

    def timing(self) -> Tables:
        return self.own

    def current(self) -> Contents | None:
        """The store as it is now, or None if it has been removed or replaced. A run set aside is followed."""
        location, then = self.contents.location, self.contents.attrs
        with location.reading():
            if not location.exists(ROOT):
                return None
        now = Contents.read(location, "run")
        if now is not None and (since := now.attrs.get("earlier", [])[len(then.get("earlier", [])) :]):
            now = Contents.read(location.child(since[0]["group"]), "run")
        if now is None or any(now.attrs[name] != then[name] for name in ("problem", *ARGUMENTS)):
            return None
        return now if now.rows(weights_path(now, self.steps)) >= self.kept else None

    def _insist(self) -> Contents:
        if (now := self.current()) is None:
            raise StoreError(
                f"{self.contents.location} no longer holds this result's weights and tables. If the store "
                "has moved, open it again with rd.open."
            )
        return now

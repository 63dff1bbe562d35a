"""A run in Zarr: its contents as one value, and the result that they hold. docs/store.md has the format."""

import hashlib
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import StoreError
from ..results.estimate import Result, Tables
from .arrays import GROUP, Array, check_metadata
from .location import ROOT, Location, header

IDENTITY = ("problem", "method", "dt", "seed", "chunk_size")
_ATTRS = (*IDENTITY, "label", "versions", "extended_with", "first_levels", "levels", "result", "bootstraps")
COLUMNS = {
    **dict.fromkeys(("steps", "chunk", "count", "hits", "blown"), "int64"),
    **dict.fromkeys(("scale", "scaled_mean", "scaled_squares", "tail"), "float64"),
}
"""Of the table of summaries. Each is the array ``summary_<name>``."""
_FLOATS = (
    *("probability", "std_error", "effective_sample_size", "pareto_k", "max_weight_share", "pde_value"),
    *("dt", "time_step_error", "weight_scale"),
)
_PLAIN = ("samples", "reliable", "hits", "blown", "proposal", "finished")
_CHECKED_BYTES = {"local": 2**27, "remote": 2**20}
"""Weights and tables up to this size are checked when a store is opened; larger ones when they are read."""


@dataclass(frozen=True)
class Contents:
    """What the root's metadata names. Replacing that one file commits a change to any number of arrays."""

    location: Location
    attrs: dict[str, Any]
    arrays: dict[str, Array] = field(default_factory=dict)
    foreign: dict[str, Any] = field(default_factory=dict)
    """Attributes that a user has added."""

    @classmethod
    def read(cls, location: Location) -> "Contents | None":
        if (root := location.root("run")) is None:
            return None
        found = dict(root["attributes"])
        ours = {name: found.pop(name, None) for name in (*_ATTRS, "arrays")}
        if found.pop("checksum", None) != _checksum(ours):
            raise location.damaged(f"its {ROOT} fails its checksum")
        arrays = {path: Array.parse(path, entry) for path, entry in ours.pop("arrays").items()}
        return cls(location, ours, arrays, {k: v for k, v in found.items() if k not in header("run")})

    def check(self) -> None:
        """Raise StoreError if the store is damaged."""
        most = _CHECKED_BYTES["remote" if "://" in str(self.location) else "local"]
        for group in self._groups:
            check_metadata(self.location, group, GROUP)
        for path, array in self.arrays.items():
            array.check(self.location, contents=path.startswith("summary_") or array.nbytes <= most)

    def having(self, **attrs: Any) -> "Contents":
        return replace(self, attrs=self.attrs | attrs)

    def appended(self, path: str, dims: tuple[str, ...], values: np.ndarray, block: int) -> "Contents":
        """Write rows to an array, which is made if it is new. They count from the next commit."""
        new = Array(path, values.dtype.name, dims, (0, *values.shape[1:]), block)
        with self.location.writing():
            if (group := path.rpartition("/")[0]) and group not in self._groups:
                self.location.write(f"{group}/{ROOT}", json.dumps(GROUP).encode())
            grown = self.arrays.get(path, new).appended(self.location, values)
        return replace(self, arrays=self.arrays | {path: grown})

    def commit(self) -> None:
        ours = self.attrs | {"arrays": {path: array.entry() for path, array in self.arrays.items()}}
        attrs = header("run") | ours | {"checksum": _checksum(ours)} | self.foreign
        nodes = dict.fromkeys(self._groups, GROUP) | {path: a.metadata() for path, a in self.arrays.items()}
        consolidated = {"kind": "inline", "must_understand": False, "metadata": nodes}
        document = GROUP | {"attributes": attrs, "consolidated_metadata": consolidated}
        with self.location.writing():
            self.location.write(ROOT, json.dumps(document).encode())

    @property
    def _groups(self) -> list[str]:
        return sorted({path.rpartition("/")[0] for path in self.arrays} - {""})

    def is_same_run(self, other: "Contents") -> bool:
        return all(self.attrs[name] == other.attrs[name] for name in IDENTITY)

    def rows(self, path: str) -> int:
        return self.arrays[path].rows if path in self.arrays else 0

    def weights_path(self, steps: int) -> str:
        return f"weights_{steps}" if self.attrs["dt"] is None else "weights"

    def summaries(self, *names: str) -> Iterator[dict[str, np.ndarray]]:
        """Those columns of the table of summaries, a file at a time."""
        if self.rows("summary_steps"):
            columns = (self.arrays[f"summary_{name}"].blocks(self.location) for name in names)
            for blocks in zip(*columns, strict=True):
                yield dict(zip(names, blocks, strict=True))


def _checksum(attrs: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(attrs, sort_keys=True).encode()).hexdigest()


def figures(result: Result) -> dict[str, Any]:
    """The part of a result that the root's other attributes do not hold, as strict JSON."""
    found = {name: _spelled(getattr(result, name)) for name in _FLOATS}
    found |= {name: getattr(result, name) for name in _PLAIN}
    found |= {name: _spelled(getattr(result, name)) for name in ("ci", "warnings", "steps", "history")}
    return found | {"draws": result._source.draws}


def _spelled(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_spelled(item) for item in value]
    return json.dumps(value) if isinstance(value, float) and not math.isfinite(value) else value


def read_run(location: Location) -> Result:
    if (contents := Contents.read(location)) is None:
        raise StoreError(f"There is no store at {location}.")
    contents.check()
    attrs, saved = contents.attrs, contents.attrs["result"]
    steps = saved["steps"][-1]
    kept = min(saved["draws"], contents.rows(contents.weights_path(steps)))
    found: dict[str, Any] = {name: None if saved[name] is None else float(saved[name]) for name in _FLOATS}
    found |= {name: saved[name] for name in _PLAIN}
    found |= {name: attrs[name] for name in ("method", "seed", "label", "problem")}
    found["ci"] = tuple(map(float, saved["ci"]))
    return Result(
        **found,
        warnings=tuple(saved["warnings"]),
        steps=tuple(saved["steps"]),
        history=tuple((n, float(p), float(low), float(high)) for n, p, low, high in saved["history"]),
        store=str(location),
        _source=Stored(contents, steps, saved["draws"], kept),
    )


@dataclass(frozen=True)
class Stored:
    """A result's weights and tables, which are read when they are asked for."""

    contents: Contents
    steps: int
    draws: int
    kept: int

    def weights(self) -> np.ndarray:
        if not self.kept:
            return np.empty(0)
        now = self._insist()
        return now.arrays[now.weights_path(self.steps)].read(now.location, 0, self.kept)

    def tables(self) -> Tables:
        now, group = self._insist(), f"proposal_{self.steps}/"
        return {
            path.removeprefix(group): (array.dims, array.read(now.location))
            for path, array in now.arrays.items()
            if path.startswith(group)
        }

    def current(self) -> Contents | None:
        """The store as it is now, or None if it has been removed or replaced."""
        location = self.contents.location
        with location.reading():
            if not location.exists(ROOT):
                return None
        now = Contents.read(location)
        if now is None or not now.is_same_run(self.contents):
            return None
        return now if now.rows(now.weights_path(self.steps)) >= self.kept else None

    def _insist(self) -> Contents:
        if (now := self.current()) is None:
            raise StoreError(
                f"{self.contents.location} no longer holds this result's weights and tables. If the store "
                "has moved, open it again with rd.open."
            )
        return now

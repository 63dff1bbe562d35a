"""A sweep in Zarr: a row for each point that is done. docs/figures.md describes the format.

Rows are only appended, and the root's metadata, which names those that count, is replaced last.
"""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from ..errors import StoreError
from ..results.sweep import COLUMNS, Axes, Entries, Point, Sweep
from .arrays import GROUP, Array
from .location import ROOT, Location, header, locate
from .lock import WriterLock
from .runs import _checksum
from .versions import versions

SAVE_SECONDS = 1.0
_BLOCK = 1024
_DETAILS = ("problem", "settings", "label")
_ATTRS = (*_DETAILS, "axes", "warnings", "versions", "arrays")
_NUMBERS = {name: dtype for name, (dtype, _, _) in COLUMNS.items() if name != "warnings"}


def read_sweep(store: Any) -> Sweep:
    location = locate(store)
    if (attrs := _root(location)) is None:
        raise StoreError(f"There is no store at {location}.")
    details = {name: attrs[name] for name in _DETAILS}
    return Sweep._of(dict(attrs["axes"]), _rows(location, attrs), **details, store=str(location))


def _root(location: Location) -> dict[str, Any] | None:
    if (root := location.root("sweep")) is None:
        return None
    attrs = root["attributes"]
    if attrs.get("checksum") != _checksum({name: attrs.get(name) for name in _ATTRS}):
        raise location.damaged(f"its {ROOT} fails its checksum")
    return attrs


def _rows(location: Location, attrs: dict[str, Any]) -> dict[Point, Entries]:
    columns = {}
    for name, entry in attrs["arrays"].items():
        array = Array.parse(name, entry)
        array.check(location, contents=False)
        columns[name] = array.read(location).tolist()
    return {
        tuple(point): {name: columns[name][row] for name in _NUMBERS}
        | {"warnings": attrs["warnings"].get(str(row), "")}
        for row, point in enumerate(columns.get("position", []))
    }


@contextmanager
def open_writer(store: Any, axes: Axes, details: dict[str, Any], *, adopt_seed: bool) -> Iterator["Writer"]:
    """Take the store's lock. A store that holds anything else is refused before a byte is written."""
    location = locate(store)

    def read() -> dict[str, Any] | None:
        if (held := _root(location)) is not None:
            _check_identity(location, held, axes, details, adopt_seed)
        return held

    read()
    with WriterLock(location) as lock:
        writer = Writer(location, lock, read(), axes, details)
        writer.save()
        try:
            yield writer
        except BaseException:
            with suppress(StoreError):  # The first error is the one to tell.
                writer.save()
            raise
        writer.save()


def _check_identity(
    location: Location, held: dict[str, Any], axes: Axes, asked: dict[str, Any], adopt_seed: bool
) -> None:
    from .matching import _differs, _problem_differences

    there = dict(held["axes"])
    if there.keys() != axes.keys():
        found = [_differs("what is swept", list(there), list(axes))]
    else:
        found = _problem_differences(held["problem"], asked["problem"])
        for name, values in there.items():
            if missing := sorted(set(values) - set(axes[name])):
                found.append(f"it has {name} = {missing[0]!r}, and values may be added but not left out")
    found += [
        _differs(name, held["settings"][name], value)
        for name, value in asked["settings"].items()
        if held["settings"][name] != value and not (name == "seed" and adopt_seed)
    ]
    if found:
        raise StoreError(
            f"{location} holds a different sweep: {'; '.join(found)}. It is left as it is. Give the same "
            "problem and arguments to resume it, or another store."
        )


class Writer:
    """The caller adds points to ``found``, and ``save`` appends those that the store lacks."""

    def __init__(
        self,
        location: Location,
        lock: WriterLock,
        held: dict[str, Any] | None,
        axes: Axes,
        details: dict[str, Any],
    ) -> None:
        self.location, self._lock, self._committed = location, lock, held
        self.found = {} if held is None else _rows(location, held)
        self.details = details
        if held is not None:
            self.details = {name: held[name] for name in _DETAILS} | {
                "label": details["label"] or held["label"]
            }
        fresh = {"warnings": {}, "versions": versions(), "arrays": {}}
        self._attrs: dict[str, Any] = (
            (held or fresh) | self.details | {"axes": [list(pair) for pair in axes.items()]}
        )
        self._due = 0.0

    def save_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        began, attrs = time.monotonic(), self._attrs
        arrays = {name: Array.parse(name, entry) for name, entry in attrs["arrays"].items()}
        saved = arrays["position"].rows if arrays else 0
        new = list(self.found.items())[saved:]
        if not new and attrs == self._committed:
            return
        self._lock.check()
        with self.location.writing():
            if new:
                columns = {
                    name: np.array([row[name] for _, row in new], kind) for name, kind in _NUMBERS.items()
                }
                columns["position"] = np.array([point for point, _ in new], float)
                for name, values in columns.items():
                    dims, shape = ("point", "axis")[: values.ndim], (0, *values.shape[1:])
                    array = arrays.get(name, Array(name, values.dtype.name, dims, shape, _BLOCK))
                    arrays[name] = array.appended(self.location, values)
                notes = {
                    str(at): row["warnings"] for at, (_, row) in enumerate(new, saved) if row["warnings"]
                }
                entries = {name: array.entry() for name, array in arrays.items()}
                attrs = attrs | {"warnings": attrs["warnings"] | notes, "arrays": entries}
            attrs = header("sweep") | attrs | {"checksum": _checksum({name: attrs[name] for name in _ATTRS})}
            nodes = {name: array.metadata() for name, array in arrays.items()}
            consolidated = {"kind": "inline", "must_understand": False, "metadata": nodes}
            document = GROUP | {"attributes": attrs, "consolidated_metadata": consolidated}
            self.location.write(ROOT, json.dumps(document).encode())
        self._attrs = self._committed = attrs
        now = time.monotonic()
        self._due = now + max(SAVE_SECONDS, 10 * (now - began))  # A slow store takes a tenth of the time.

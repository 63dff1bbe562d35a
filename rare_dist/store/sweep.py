"""A sweep in Zarr: a row for each point that is done. docs/store.md has the format."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from ..errors import StoreError
from ..results.sweep import COLUMNS, Axes, Entries, Point, Sweep
from . import identity
from .contents import Contents
from .location import Location, locate
from .roots import unspelled
from .throttle import Throttle
from .writing import Writer, label_for, taken

_POINTS_PER_FILE = 1024
_DETAILS = ("problem", "settings", "label")
_ARRAYS = [name for name in COLUMNS if name != "warnings"]


def read_sweep(location: Location) -> Sweep:
    if (contents := Contents.read(location, "sweep")) is None:
        raise StoreError(f"There is no store at {location}.")
    attrs = unspelled(contents.attrs)
    details = {name: attrs[name] for name in _DETAILS}
    axes = {name: unspelled(values) for name, values in contents.attrs["axes"]}
    return Sweep._of(axes, _rows(contents), **details, store=str(location))


def _rows(contents: Contents) -> dict[Point, Entries]:
    """A column that the store lacks is left out, and so has its blank value in a ``Sweep``."""
    columns = {name: contents.values(name).tolist() for name in contents.arrays}
    positions, notes = columns.pop("position", []), contents.attrs["warnings"]
    return {
        tuple(point): {name: values[row] for name, values in columns.items()}
        | {"warnings": notes.get(str(row), "")}
        for row, point in enumerate(positions)
    }


@contextmanager
def open_writer(
    store: Any, axes: Axes, details: dict[str, Any], fingerprints: Collection[str], *, adopt_seed: bool
) -> Iterator["SweepWriter"]:
    """Take the store's lock. A store that holds anything else is refused before a byte is written."""
    location = locate(store)

    def asked(held: Contents | None) -> dict[str, Any]:
        seed = {"seed": held.attrs["settings"]["seed"]} if adopt_seed and held is not None else {}
        return details | {"settings": details["settings"] | seed, "label": label_for(details["label"], held)}

    def accept(held: Contents | None) -> None:
        if held is not None:
            identity.refuse_if(_differences(held.attrs, axes, asked(held), fingerprints), held)

    with taken(location, "sweep", accept) as committer:
        writer = SweepWriter(location, committer, axes, asked(committer.held))
        writer.save()
        try:
            yield writer
        except BaseException:
            with suppress(StoreError):  # The first error is the one to tell.
                writer.save()
            raise
        writer.save()


def _differences(
    held: dict[str, Any], axes: Axes, asked: dict[str, Any], fingerprints: Collection[str]
) -> list[str]:
    there = dict(held["axes"])
    if there.keys() != axes.keys():
        found = [identity.differs("what is swept", list(there), list(axes))]
    else:
        found = identity.differences(held["problem"], asked["problem"], fingerprints)
        for name, values in there.items():
            if missing := sorted(set(unspelled(values)) - set(axes[name])):
                found.append(f"it has {name} = {missing[0]!r}, and values may be added but not left out")
    return found + identity.differences(held["settings"], asked["settings"])


class SweepWriter:
    """The caller adds points to ``found``, and ``save`` appends those that the store lacks."""

    def __init__(self, location: Location, writer: Writer, axes: Axes, details: dict[str, Any]) -> None:
        self.location, self.details = location, details
        self.found = {} if writer.held is None else _rows(writer.held)
        self._writer, self._axes, self._throttle = writer, list(axes.items()), Throttle()

    def save_if_due(self) -> None:
        if self._throttle.due:
            self.save()

    def save(self) -> None:
        contents = self._writer.held or Contents(self.location, "sweep").having(warnings={}, **self.details)
        contents = contents.having(label=self.details["label"], axes=self._axes)
        if len(self.found) == contents.rows("position") and contents == self._writer.held:
            return
        with self._throttle.saving():
            if len(self.found) > contents.rows("position"):
                contents = self._extended(contents)
            self._writer.commit(contents)

    def _extended(self, contents: Contents) -> Contents:
        self._writer.check()
        rows = list(self.found.values())
        for name in _ARRAYS:
            dtype, blank, _ = COLUMNS[name]
            values = np.array([row.get(name, blank) for row in rows[contents.rows(name) :]], dtype)
            contents = contents.appended(name, ("point",), values, _POINTS_PER_FILE)
        positions = np.array(list(self.found)[contents.rows("position") :], float)
        contents = contents.appended("position", ("point", "axis"), positions, _POINTS_PER_FILE)
        notes = {at: row["warnings"] for at, row in enumerate(rows) if row["warnings"]}
        return contents.having(warnings=notes, **self.details)

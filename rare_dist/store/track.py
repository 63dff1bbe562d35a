"""A track in Zarr: an array for each name in ``TABLE``, and the filter's state. docs/store.md has the format.

A column that a store lacks is read as blank, and is written whole when the track is next extended.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import StoreError
from ..results.track import Track
from ..results.track_table import COLUMNS, TABLE, Table
from .arrays import Array, crc32
from .contents import Contents, steadily
from .location import Location
from .roots import unspelled
from .writing import Writer

Rows = Sequence[Mapping[str, Any]]
_FILE_ROWS, _FILE_VALUES = 4096, 2**17
"""The most in one file. Every save writes each array's last file again."""
_DATE_ATTRS = {"units": "microseconds since 1970-01-01", "calendar": "proleptic_gregorian"}


@dataclass(frozen=True, eq=False)
class Saved:
    contents: Contents
    track: Track


def read_track(location: Location) -> Track:
    if (saved := read_saved(location)) is None:
        raise StoreError(f"{location} holds no row of a track yet. Make the same call to rd.track again.")
    return saved.track


def read_saved(location: Location) -> Saved | None:
    """The track that is there, if any. Nothing is written, and a writer may be at work."""
    return steadily(location, "track", _saved)


def _saved(contents: Contents) -> Saved | None:
    if with_rows(contents) is None:
        return None
    attrs = unspelled(contents.attrs)
    details = attrs["observed"], attrs["settings"], attrs["label"], attrs["finished"]
    return Saved(contents, Track._of(_read_table(contents), *details, str(contents.location)))


def with_rows(contents: Contents | None) -> Contents | None:
    """A store with no row counts as none: any track may take it."""
    return contents if contents is not None and contents.rows("time") else None


def read_state(contents: Contents) -> tuple[int, np.ndarray] | None:
    """A row's index, and the filter's members there."""
    if (checkpoint := contents.attrs["checkpoint"]) is None:
        return None
    slot, states = checkpoint["slot"], _states(checkpoint["shape"])
    members = states.read(contents.location, slot, slot + 1)[0]
    if crc32(members) != checkpoint["checksum"]:
        raise contents.location.damaged(f"its array {states.path} is not as it was written")
    return checkpoint["row"], members


def stacked(rows: Rows) -> Table:
    return {name: _column(rows, name) for name in TABLE if name in rows[0]}


def save(
    writer: Writer,
    location: Location,
    rows: Rows,
    kept: int,
    state: tuple[int, np.ndarray] | None,
    **attrs: Any,
) -> None:
    """Make the store hold ``rows``. It has the first ``kept`` already; any others are replaced."""
    writer.check()
    contents = writer.held or Contents(location, "track")
    if kept < contents.rows("time") or not kept:
        arrays = {path: array.shortened(location, kept) for path, array in contents.arrays.items() if kept}
        checkpoint = contents.attrs["checkpoint"] if kept else None
        checkpoint = checkpoint if checkpoint is not None and checkpoint["row"] < kept else None
        contents = replace(contents, arrays=arrays).having(finished=False, checkpoint=checkpoint)
        contents = writer.commit(contents)
    for name, (_, dims, meaning, _) in TABLE.items():
        if name in rows[0] and (new := rows[contents.rows(name) :]):
            values, notes = _column(new, name), {"long_name": meaning}
            if values.dtype.kind == "M":
                values, notes = values.view("int64"), notes | _DATE_ATTRS
            if row_size := values[:1].size:
                block = int(np.clip(_FILE_VALUES // row_size, 1, _FILE_ROWS))
                contents = contents.appended(name, ("time", *dims), values, block, **notes)
    if state is not None and kept < len(rows):
        contents = _with_state(contents, *state)
    writer.commit(contents.having(**attrs))


def _column(rows: Rows, name: str) -> np.ndarray:
    return np.array([row[name] for row in rows], TABLE[name].dtype)


def _read_table(contents: Contents) -> Table:
    table = {
        name: contents.values(name).astype(TABLE[name].dtype) for name in TABLE if name in contents.arrays
    }
    sizes = {dim: n for a in contents.arrays.values() for dim, n in zip(a.dims, a.shape, strict=True)}
    for name in COLUMNS.keys() - table.keys():
        dtype, dims, _, blank = COLUMNS[name]
        shape = [sizes.get(dim, 0) for dim in ("time", *dims)]
        table[name] = np.full(shape, blank, dtype)
    return table


def _states(shape: Sequence[int]) -> Array:
    """Two slots: the one that the root names stays whole while the other is written."""
    dims, notes = ("slot", "member", "component"), {"long_name": "where the filter continues from"}
    return Array("filter_state", "float64", dims, (2, *shape), 1, attributes=notes, plain=True)


def _with_state(contents: Contents, row: int, members: np.ndarray) -> Contents:
    before, states = contents.attrs["checkpoint"], _states(members.shape)
    slot = 0 if before is None else 1 - before["slot"]
    with contents.location.writing():
        states.write_block(contents.location, slot, members)
        states.write_metadata(contents.location)
    checkpoint = {"row": row, "slot": slot, "shape": members.shape, "checksum": crc32(members)}
    return contents.having(checkpoint=checkpoint)

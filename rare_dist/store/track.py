"""A track in Zarr. docs/tracking.md describes the format.

The root's metadata is replaced last and in one step. It names the rows and the filter state that count, so
whatever an interrupted writer added beyond them is never read.
"""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np
import zarr

from .. import __version__
from ..errors import StoreError
from ..results.track import TABLE, Table, Track
from .location import ROOT, Location, header, locate

_STATES = "filter_state"
_CHUNK_ROWS, _CHUNK_VALUES = 4096, 2**17
_DATE_ATTRS = {"units": "microseconds since 1970-01-01", "calendar": "proleptic_gregorian"}


@dataclass(frozen=True, eq=False)
class Saved:
    """A store's root attributes, and its rows."""

    attrs: dict[str, Any]
    track: Track


def read_track(store: Any) -> Track:
    location = locate(store)
    if (saved := read_saved(location)) is None:
        raise StoreError(f"{location} holds no row of a track yet. Make the same call to rd.track again.")
    return saved.track


def read_saved(location: Location) -> Saved | None:
    """The track that is there, if any. Nothing is written, and a writer may be at work."""
    while (attrs := root_attrs(location)) is not None:
        try:
            details = attrs["observed"], attrs["settings"], attrs["label"], attrs["finished"]
            return Saved(attrs, Track._of(_read_table(location, attrs), *details, str(location)))
        except StoreError:
            if root_attrs(location) == attrs:  # Else a writer has replaced the last row meanwhile.
                raise
    return None


def root_attrs(location: Location) -> dict[str, Any] | None:
    root = location.root("track")
    if root is None or root["attributes"].get("rows") == 0:
        return None
    attrs = root["attributes"]
    for name in ("rows", "finished", "label", "observed", "settings", "checksums", "checkpoint"):
        if name not in attrs:
            raise location.damaged(f"its {ROOT} lacks {name!r}")
    return attrs


def read_state(location: Location, checkpoint: Mapping[str, Any]) -> np.ndarray:
    """The members, then the companions' members, one a row."""
    return _read(location, _STATES, checkpoint["slot"], checkpoint["checksum"])


def _read_table(location: Location, attrs: dict[str, Any]) -> Table:
    sums = attrs["checksums"]
    names = [name for name in TABLE if name != "date" or name in sums]
    table = {name: _read(location, name, slice(attrs["rows"]), sums.get(name)) for name in names}
    if any(len(values) != attrs["rows"] for values in table.values()):
        raise location.damaged(f"its arrays do not have {attrs['rows']} rows")
    return {name: values.astype(TABLE[name][0]) for name, values in table.items()}


def _read(location: Location, name: str, index: Any, checksum: int | None) -> np.ndarray:
    with location.reading():
        try:
            values = np.asarray(zarr.open_array(location.zarr_store(True), path=name, mode="r")[index])
        except (FileNotFoundError, ValueError, TypeError, KeyError, IndexError, RuntimeError):
            raise location.damaged(f"its array {name!r} cannot be decoded") from None
    if _checksum(values) != checksum:
        raise location.damaged(f"its array {name!r} is not as it was written")
    return values


def _checksum(values: np.ndarray, so_far: int = 0) -> int:
    """CRC-32, which goes on from that of the earlier rows."""
    if values.dtype.kind in "OT":
        return zlib.crc32("".join(f"{text}\0" for text in values).encode(), so_far)
    return zlib.crc32(values.astype(values.dtype.newbyteorder("<")).tobytes(), so_far)


class TrackWriter:
    """Appends rows. The caller holds the store's lock during each call."""

    def __init__(self, location: Location, attrs: dict[str, Any] | None) -> None:
        self._location = location
        self.attrs = attrs
        """The root's, as last read or written."""
        self._arrays: dict[str, Any] = {}

    def keep_only(self, table: Table) -> None:
        """Withdraw the rows after those of ``table``, so that they can be written anew."""
        assert self.attrs is not None
        sums = {name: _checksum(values) for name, values in table.items()}
        with self._location.writing():
            self._open(table)
            self._commit(self.attrs | {"rows": len(table["time"]), "checksums": sums, "finished": False})

    def append(self, table: Table, state: tuple[int, np.ndarray] | None, details: dict[str, Any]) -> None:
        """Add rows. ``state`` is a row's index and the filter's members there; ``details`` go to the root."""
        before = self.attrs or {"rows": 0, "checksums": {}, "checkpoint": None}
        rows = before["rows"] + len(table["time"])
        sums = {name: _checksum(values, before["checksums"].get(name, 0)) for name, values in table.items()}
        checkpoint = before["checkpoint"]
        with self._location.writing():
            if self.attrs is None:
                self._create(table)
            self._open(table)
            for name, values in table.items():
                self._arrays[name].resize((rows, *values.shape[1:]))
                self._arrays[name][before["rows"] :] = values.view("int64") if name == "date" else values
            if state is not None:
                slot = 0 if checkpoint is None else 1 - checkpoint["slot"]
                self._states(state[1].shape, new=checkpoint is None)[slot] = state[1]
                checkpoint = {"row": state[0], "slot": slot, "checksum": _checksum(state[1])}
            versions = {"rare_dist": __version__} | {
                name: version(name) for name in ("numpy", "numba", "zarr")
            }
            contents = {"rows": rows, "checksums": sums, "checkpoint": checkpoint, "versions": versions}
            self._commit(header("track") | details | contents)

    def _create(self, table: Table) -> None:
        self._write_root(header("track") | {"rows": 0}, {})
        for name, values in table.items():
            _, dims, meaning = TABLE[name]
            rows = int(
                np.clip(_CHUNK_VALUES // values[0].size if values.ndim > 1 else _CHUNK_ROWS, 1, _CHUNK_ROWS)
            )
            attributes = {"long_name": meaning} | (_DATE_ATTRS if name == "date" else {})
            dtype = {"O": "str", "M": "int64"}.get(values.dtype.kind, values.dtype)
            self._arrays[name] = self._new(
                name, (0, *values.shape[1:]), (rows, *values.shape[1:]), dtype, ("time", *dims), attributes
            )

    def _new(self, name: str, shape: Any, chunks: Any, dtype: Any, dims: Any, attributes: Any) -> Any:
        return zarr.create_array(
            self._location.zarr_store(),
            name=name,
            shape=shape,
            chunks=chunks,
            dtype=dtype,
            fill_value=np.nan if dtype == "float64" else None,
            dimension_names=dims,
            attributes=attributes,
            overwrite=True,
        )

    def _open(self, names: Any) -> None:
        for name in names:
            if name not in self._arrays:
                self._arrays[name] = zarr.open_array(self._location.zarr_store(), path=name, mode="r+")

    def _states(self, shape: tuple[int, ...], new: bool) -> Any:
        """Two slots: the one that the root names stays whole while the other is written."""
        if new:
            dims, meaning = ("slot", "member", "component"), {"long_name": "where the filter continues from"}
            self._arrays[_STATES] = self._new(_STATES, (2, *shape), (1, *shape), "float64", dims, meaning)
        self._open([_STATES])
        return self._arrays[_STATES]

    def _commit(self, attrs: dict[str, Any]) -> None:
        """xarray takes the shapes from the root, so it too sees only the rows that count."""
        listing = {name: array.metadata.to_dict() for name, array in self._arrays.items() if name in TABLE}
        for metadata in listing.values():
            metadata["shape"] = (attrs["rows"], *metadata["shape"][1:])
        self._write_root(attrs, listing)
        self.attrs = attrs

    def _write_root(self, attrs: dict[str, Any], listing: dict[str, Any]) -> None:
        consolidated = {"kind": "inline", "must_understand": False, "metadata": listing}
        root = {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": attrs,
            "consolidated_metadata": consolidated,
        }
        self._location.write(ROOT, json.dumps(root, allow_nan=False).encode())

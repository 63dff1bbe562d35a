"""Zarr 3 arrays that only grow, along their first axis.

An ``Array`` is a value that names the rows that count. Appending never changes an earlier row, so an old
value stays readable whatever a writer does next, or fails to do. The files are encoded here because
zarr-python reads a lost chunk as fill values, and cannot commit several arrays in one step.
"""

import json
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, Zstd

from .location import ROOT, Location

GROUP = {"zarr_format": 3, "node_type": "group", "attributes": {}}
TEXT = "string"
"""The ``dtype`` of an array of text. Its values are Python objects."""
_LEVEL = -1
"""Zstandard's. It removes padding and runs of zeros, and spends no time on random digits."""


@dataclass(frozen=True)
class Array:
    path: str
    dtype: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    block: int
    """The rows in one file."""
    crc32: int = 0
    """Of all the rows. A file's own checksum cannot tell that it is out of date, or another's."""
    attributes: dict[str, Any] = field(default_factory=dict)
    plain: bool = False
    """Laid out as zarr-python does by default: files have no checksum, and one of fill values is left out."""

    @classmethod
    def empty(cls, path: str, dims: tuple[str, ...], like: np.ndarray, block: int, **more: Any) -> "Array":
        dtype = TEXT if like.dtype.kind in "OU" else like.dtype.name
        return cls(path, dtype, dims, (0, *like.shape[1:]), block, **more)

    @classmethod
    def parse(cls, path: str, entry: dict[str, Any]) -> "Array":
        tuples: dict[str, Any] = {name: tuple(entry[name]) for name in ("dims", "shape")}
        return cls(path, **entry | tuples)

    @classmethod
    def found(cls, location: Location, path: str) -> "Array":
        """A plain array, as its own metadata describes it."""
        node = _metadata(location, path)
        try:
            layout = tuple(node["dimension_names"]), tuple(node["shape"])
            block = node["chunk_grid"]["configuration"]["chunk_shape"][0]
            return cls(path, node["data_type"], *layout, block, attributes=node["attributes"], plain=True)
        except (KeyError, TypeError, IndexError):
            raise location.damaged(f"{path}/{ROOT} is not as it was written") from None

    def entry(self) -> dict[str, Any]:
        shape = {"dims": list(self.dims), "shape": list(self.shape), "block": self.block}
        unusual = {name: value for name in ("attributes", "plain") if (value := getattr(self, name))}
        return {"dtype": self.dtype, **shape, "crc32": self.crc32, **unusual}

    @property
    def rows(self) -> int:
        return self.shape[0]

    @property
    def nbytes(self) -> int:
        return int(np.prod(self.shape)) * self._type.itemsize

    @property
    def _type(self) -> np.dtype:
        return np.dtype(object) if self.dtype == TEXT else np.dtype(self.dtype).newbyteorder("<")

    @property
    def _fill(self) -> Any:
        return {"f": np.nan, "i": 0 if self.plain else -1, "b": False, "O": ""}.get(self._type.kind, 0)

    def metadata(self) -> dict[str, Any]:
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.shape),
            "data_type": self.dtype,
            "chunk_grid": {
                "name": "regular",
                "configuration": {"chunk_shape": [self.block, *self.shape[1:]]},
            },
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": self._separator}},
            "fill_value": "NaN" if self._type.kind == "f" else self._fill,
            "codecs": [
                {"name": "vlen-utf8", "configuration": {}}
                if self.dtype == TEXT
                else {"name": "bytes", "configuration": {"endian": "little"}},
                {"name": "zstd", "configuration": {"level": _LEVEL, "checksum": False}},
                *([] if self.plain else [{"name": "crc32c"}]),
            ],
            "attributes": self.attributes,
            "dimension_names": list(self.dims),
        }

    def appended(self, location: Location, values: np.ndarray) -> "Array":
        """Write more rows. They count once the array that is returned is committed."""
        values = np.ascontiguousarray(values, self._type)
        shape = (self.rows + len(values), *self.shape[1:])
        grown = replace(self, shape=shape, crc32=crc32(values, self.crc32))
        for index in range(self.rows // self.block, -(-grown.rows // self.block)):
            first = index * self.block - self.rows
            block = values[max(first, 0) : first + self.block]
            if len(block) < self.block:
                earlier = [self._load(location, index)] if first < 0 else []
                padding = (self.block - len(block) + min(first, 0), *shape[1:])
                block = np.concatenate([*earlier, block, np.full(padding, self._fill, self._type)])
            self.write_block(location, index, block)
        grown.write_metadata(location)
        return grown

    def shortened(self, location: Location, rows: int) -> "Array":
        """Its first rows. Commit this before appending, which overwrites those that are left out."""
        values = self.read(location)[:rows]
        return replace(self, shape=values.shape, crc32=crc32(values))

    def write_block(self, location: Location, index: int, block: np.ndarray) -> None:
        block = np.ascontiguousarray(block, self._type)
        packed = Zstd(_LEVEL).encode(VLenUTF8().encode(block) if self.dtype == TEXT else block)
        location.write(self._key(index), packed if self.plain else packed + _seal(packed))

    def write_metadata(self, location: Location) -> None:
        location.write(f"{self.path}/{ROOT}", json.dumps(self.metadata()).encode())

    def blocks(self, location: Location) -> Iterator[np.ndarray]:
        """All the rows, a file at a time."""
        so_far = 0
        for index in range(-(-self.rows // self.block)):
            block = self._load(location, index)
            so_far = crc32(block, so_far)
            yield block
        if so_far != self.crc32:
            raise location.damaged(f"its array {self.path} is not as it was written")

    def read(self, location: Location, start: int = 0, stop: int | None = None) -> np.ndarray:
        stop = self.rows if stop is None else stop
        indices = range(start // self.block, -(-stop // self.block))
        whole = (start, stop) == (0, self.rows)
        values = np.empty((stop - start, *self.shape[1:]), self._type)
        blocks = self.blocks(location) if whole else (self._load(location, index) for index in indices)
        for index, block in enumerate(blocks, indices.start):
            first = index * self.block - start
            block = block[max(-first, 0) : len(values) - first]
            values[max(first, 0) :][: len(block)] = block
        return values

    def check(self, location: Location, *, contents: bool) -> None:
        """Raise StoreError if it is damaged. Without ``contents``, only two files are looked for."""
        check_metadata(location, self.path, self.metadata())
        if contents or self.plain:
            for _ in self.blocks(location):
                pass
        elif self.rows:
            for key in (self._key(0), self._key((self.rows - 1) // self.block)):
                with location.reading():
                    if not location.exists(key):
                        raise location.damaged(f"{key} is missing")

    def files(self) -> list[str]:
        return [*map(self._key, range(-(-self.rows // self.block))), f"{self.path}/{ROOT}"]

    @property
    def _separator(self) -> str:
        return "/" if self.plain else "."

    def _key(self, index: int) -> str:
        return self._separator.join([f"{self.path}/c", str(index), *["0"] * (len(self.shape) - 1)])

    def _load(self, location: Location, index: int) -> np.ndarray:
        key, shape, rows = self._key(index), (self.block, *self.shape[1:]), self.rows - index * self.block
        with location.reading():
            packed = location.read(key)
        if packed is None:
            if self.plain:
                return np.full(shape, self._fill, self._type)[:rows]
            raise location.damaged(f"{key} is missing")
        if not self.plain:
            packed, seal = packed[:-4], packed[-4:]
            if _seal(packed) != seal:
                raise location.damaged(f"{key} fails its checksum")
        try:
            data = Zstd().decode(packed)
            block = VLenUTF8().decode(data) if self.dtype == TEXT else np.frombuffer(data, self._type)
            return block.reshape(shape)[:rows]
        except (RuntimeError, ValueError):
            raise location.damaged(f"{key} cannot be decoded") from None


def crc32(values: np.ndarray, so_far: int = 0) -> int:
    """Of the little-endian values, or of each text and a zero. It goes on from that of the earlier rows."""
    if values.dtype.kind == "O":
        return zlib.crc32("".join(f"{text}\0" for text in values.flat).encode(), so_far)
    return zlib.crc32(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data, so_far)


def _seal(packed: bytes) -> bytes:
    return google_crc32c.value(packed).to_bytes(4, "little")


def check_metadata(location: Location, path: str, expected: dict[str, Any]) -> None:
    """Other programs read a node's own metadata. Its shape may be ahead of the root's."""
    found = _metadata(location, path)
    if any(found.get(name) != expected.get(name) for name in ("node_type", "data_type", "chunk_grid")):
        raise location.damaged(f"{path}/{ROOT} is not as it was written")


def _metadata(location: Location, path: str) -> dict[str, Any]:
    key = f"{path}/{ROOT}"
    with location.reading():
        if (text := location.read(key)) is None:
            raise location.damaged(f"{key} is missing")
    try:
        return dict(json.loads(text))
    except (ValueError, TypeError):
        raise location.damaged(f"{key} cannot be parsed") from None

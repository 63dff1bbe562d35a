"""Zarr 3 arrays that only grow, along their first axis.

An ``Array`` is a value that names the rows that count. Appending never changes an earlier row, so an old
value stays readable whatever a writer does next, or fails to do. The files are encoded here because
zarr-python reads a lost chunk as fill values, and cannot commit several arrays in one step.
"""

import json
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Zstd

from .location import ROOT, Location

GROUP = {"zarr_format": 3, "node_type": "group", "attributes": {}}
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

    @classmethod
    def parse(cls, path: str, entry: dict[str, Any]) -> "Array":
        return cls(
            path, entry["dtype"], tuple(entry["dims"]), tuple(entry["shape"]), entry["block"], entry["crc32"]
        )

    def entry(self) -> dict[str, Any]:
        shape = {"dims": list(self.dims), "shape": list(self.shape), "block": self.block}
        return {"dtype": self.dtype, **shape, "crc32": self.crc32}

    @property
    def rows(self) -> int:
        return self.shape[0]

    @property
    def nbytes(self) -> int:
        return int(np.prod(self.shape)) * self._type.itemsize

    @property
    def _type(self) -> np.dtype:
        return np.dtype(self.dtype).newbyteorder("<")

    @property
    def _fill(self) -> Any:
        return {"f": np.nan, "i": -1, "b": False}.get(self._type.kind, 0)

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
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": "NaN" if self._type.kind == "f" else self._fill,
            "codecs": [
                {"name": "bytes", "configuration": {"endian": "little"}},
                {"name": "zstd", "configuration": {"level": _LEVEL, "checksum": False}},
                {"name": "crc32c"},
            ],
            "attributes": {},
            "dimension_names": list(self.dims),
        }

    def appended(self, location: Location, values: np.ndarray) -> "Array":
        """Write more rows. They count once the array that is returned is committed."""
        values = np.ascontiguousarray(values, self._type)
        shape = (self.rows + len(values), *self.shape[1:])
        grown = replace(self, shape=shape, crc32=zlib.crc32(values.data, self.crc32))
        for index in range(self.rows // self.block, -(-grown.rows // self.block)):
            first = index * self.block - self.rows
            block = values[max(first, 0) : first + self.block]
            if len(block) < self.block:
                earlier = [self._load(location, index)] if first < 0 else []
                padding = (self.block - len(block) + min(first, 0), *shape[1:])
                block = np.concatenate([*earlier, block, np.full(padding, self._fill, self._type)])
            packed = Zstd(_LEVEL).encode(block)
            location.write(self._key(index), packed + google_crc32c.value(packed).to_bytes(4, "little"))
        location.write(f"{self.path}/{ROOT}", json.dumps(grown.metadata()).encode())
        return grown

    def blocks(self, location: Location) -> Iterator[np.ndarray]:
        """All the rows, a file at a time."""
        crc32 = 0
        for index in range(-(-self.rows // self.block)):
            block = self._load(location, index)
            crc32 = zlib.crc32(block.data, crc32)
            yield block
        if crc32 != self.crc32:
            raise location.damaged(f"its array {self.path} is not as it was written")

    def read(self, location: Location, start: int = 0, stop: int | None = None) -> np.ndarray:
        stop = self.rows if stop is None else stop
        indices = range(start // self.block, -(-stop // self.block))
        whole = (start, stop) == (0, self.rows)
        values = np.empty((stop - start, *self.shape[1:]), self.dtype)
        blocks = self.blocks(location) if whole else (self._load(location, index) for index in indices)
        for index, block in enumerate(blocks, indices.start):
            first = index * self.block - start
            block = block[max(-first, 0) : len(values) - first]
            values[max(first, 0) :][: len(block)] = block
        return values

    def check(self, location: Location, *, contents: bool) -> None:
        """Raise StoreError if it is damaged. Without ``contents``, only two files are looked for."""
        check_metadata(location, self.path, self.metadata())
        if contents:
            for _ in self.blocks(location):
                pass
        else:
            for key in (self._key(0), self._key((self.rows - 1) // self.block)):
                with location.reading():
                    if not location.exists(key):
                        raise location.damaged(f"{key} is missing")

    def _key(self, index: int) -> str:
        return f"{self.path}/c.{index}" + ".0" * (len(self.shape) - 1)

    def _load(self, location: Location, index: int) -> np.ndarray:
        key = self._key(index)
        with location.reading():
            if (data := location.read(key)) is None:
                raise location.damaged(f"{key} is missing")
        if google_crc32c.value(packed := data[:-4]).to_bytes(4, "little") != data[-4:]:
            raise location.damaged(f"{key} fails its checksum")
        try:
            block = np.frombuffer(Zstd().decode(packed), self._type).reshape(self.block, *self.shape[1:])
        except (RuntimeError, ValueError):
            raise location.damaged(f"{key} cannot be decoded") from None
        return block[: self.rows - index * self.block]


def check_metadata(location: Location, path: str, expected: dict[str, Any]) -> None:
    """Other programs read a node's own metadata. Its shape may be ahead of the root's."""
    key = f"{path}/{ROOT}"
    with location.reading():
        if (text := location.read(key)) is None:
            raise location.damaged(f"{key} is missing")
    try:
        found = dict(json.loads(text))
    except (ValueError, TypeError):
        raise location.damaged(f"{key} cannot be parsed") from None
    if any(found.get(name) != expected.get(name) for name in ("node_type", "data_type", "chunk_grid")):
        raise location.damaged(f"{key} is not as it was written")

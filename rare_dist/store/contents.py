"""What a store of any kind holds, as one value. docs/store.md has the formats."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from ..errors import StoreError
from .arrays import GROUP, Array, check_metadata
from .location import ROOT, Location
from .roots import framed, spelled, unframed

T = TypeVar("T")


@dataclass(frozen=True)
class Contents:
    """What the root's metadata names. Replacing that one file commits a change to any number of arrays."""

    location: Location = field(compare=False)
    kind: str
    attrs: dict[str, Any] = field(default_factory=dict)
    """Strict JSON data, as ``spelled`` makes it."""
    arrays: dict[str, Array] = field(default_factory=dict)
    foreign: dict[str, Any] = field(default_factory=dict, compare=False)
    """Attributes that a user has added."""

    @classmethod
    def read(cls, location: Location, kind: str) -> "Contents | None":
        if (root := location.root(kind)) is None:
            return None
        ours, foreign = unframed(location, root["attributes"])
        arrays = {path: Array.parse(path, entry) for path, entry in ours.pop("arrays").items()}
        return cls(location, kind, ours, arrays, foreign)

    def check_groups(self) -> None:
        for group in self._groups:
            check_metadata(self.location, group, GROUP)

    def values(self, path: str) -> np.ndarray:
        """A whole array. Raises StoreError if it is damaged."""
        array = self.arrays[path]
        check_metadata(self.location, path, array.metadata())
        return array.read(self.location)

    def rows(self, path: str) -> int:
        return self.arrays[path].rows if path in self.arrays else 0

    def inside(self, group: str | None) -> list[str]:
        return [path for path in self.arrays if group is not None and path.startswith(f"{group}/")]

    def without(self, group: str | None) -> "Contents":
        gone = self.inside(group)
        return replace(self, arrays={path: a for path, a in self.arrays.items() if path not in gone})

    def having(self, **attrs: Any) -> "Contents":
        return replace(self, attrs=self.attrs | spelled(attrs))

    def appended(
        self, path: str, dims: tuple[str, ...], values: np.ndarray, block: int, **attributes: Any
    ) -> "Contents":
        """Write rows to an array, which is made if it is new. They count from the next commit."""
        array = self.arrays.get(path) or Array.empty(path, dims, values, block, attributes=attributes)
        with self.location.writing():
            for group in sorted(set(_parents(path)) - set(self._groups)):
                self.location.write(f"{group}/{ROOT}", json.dumps(GROUP).encode())
            grown = array.appended(self.location, values)
        return replace(self, arrays=self.arrays | {path: grown})

    def write_root(self) -> None:
        """xarray takes the shapes from the root, so it too sees only the rows that count."""
        ours = self.attrs | {"arrays": {path: array.entry() for path, array in self.arrays.items()}}
        attrs = framed(self.kind, ours)
        attrs |= {name: value for name, value in self.foreign.items() if name not in attrs}
        nodes = dict.fromkeys(self._groups, GROUP) | {path: a.metadata() for path, a in self.arrays.items()}
        consolidated = {"kind": "inline", "must_understand": False, "metadata": nodes}
        document = GROUP | {"attributes": attrs, "consolidated_metadata": consolidated}
        with self.location.writing():
            self.location.write(ROOT, json.dumps(document).encode())

    def copy_to(self, other: Location) -> None:
        """Make a store of these contents there. Its root comes last."""
        for key in self._keys:
            with self.location.reading():
                if (data := self.location.read(key)) is None:
                    raise self.location.damaged(f"{key} is missing")
            with self.location.writing():
                other.write(key, data)
        replace(self, location=other).write_root()

    def delete_all_but(self, kept: "Contents") -> None:
        """Remove the files that ``kept`` has no use for. One that is left behind does no harm."""
        if gone := self.arrays.keys() - kept.arrays.keys():
            with suppress(Exception):
                for key in set(self._keys) - set(kept._keys):
                    self.location.delete(key)
                for folder in sorted({*gone, *self._groups}, reverse=True):
                    self.location.child(folder).remove_if_empty()

    @property
    def _keys(self) -> list[str]:
        groups = [f"{group}/{ROOT}" for group in self._groups]
        return [*groups, *(key for array in self.arrays.values() for key in array.files())]

    @property
    def _groups(self) -> list[str]:
        return sorted({group for path in self.arrays for group in _parents(path)})


def steadily(location: Location, kind: str, read: Callable[[Contents], T]) -> T | None:
    """Read a store, if there is one, while a writer may be at work."""
    while (contents := Contents.read(location, kind)) is not None:
        try:
            return read(contents)
        except StoreError:
            if Contents.read(location, kind) == contents:  # Else what was read has just been replaced.
                raise
    return None


def _parents(path: str) -> list[str]:
    return [path[:at] for at, character in enumerate(path) if character == "/"]

"""The root's attributes: how they are written, and a reader for each kind and format version."""

import hashlib
import json
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .arrays import Array
from .location import FORMAT, FORMAT_VERSIONS, ROOT, Location

Attrs = dict[str, Any]
_FRAME = ("format", "kind", "format_version", "checked", "checksum")
_NOT_FINITE = ("NaN", "Infinity", "-Infinity")
_WORDS = ("label", "name", "names", "observed")
"""The keys that hold a user's own text, which may happen to spell a number."""


def spelled(value: Any) -> Any:
    """A copy as strict JSON data, with NaN and the infinities as text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): spelled(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [spelled(item) for item in value]
    return json.dumps(value) if isinstance(value, float) and not math.isfinite(value) else value


def unspelled(value: Any, sequence: type = list) -> Any:
    if isinstance(value, dict):
        return {key: item if key in _WORDS else unspelled(item) for key, item in value.items()}
    if isinstance(value, list):
        return sequence(unspelled(item, sequence) for item in value)
    return float(value) if value in _NOT_FINITE else value


def framed(kind: str, ours: Attrs) -> Attrs:
    """The attributes as the present version writes them."""
    header = {"format": FORMAT, "kind": kind, "format_version": FORMAT_VERSIONS[kind]}
    return header | ours | {"checked": list(ours), "checksum": _checksum(ours)}


def unframed(location: Location, found: Attrs) -> tuple[Attrs, Attrs]:
    """The attributes of any version as the present one has them, and those that a user has added."""
    rest = dict(found)
    ours = _READERS.get((found["kind"], found["format_version"]), _listed)(location, rest)
    return ours, {name: value for name, value in rest.items() if name not in _FRAME}


def _checksum(attrs: Attrs) -> str:
    return hashlib.sha256(json.dumps(attrs, sort_keys=True).encode()).hexdigest()


def _taken(names: Any, location: Location, found: Attrs) -> Attrs:
    ours = {name: found.pop(name, None) for name in map(str, names if isinstance(names, list) else [])}
    if found.get("checksum") != _checksum(ours):
        raise location.damaged(f"its {ROOT} fails its checksum")
    return ours


def _listed(location: Location, found: Attrs) -> Attrs:
    """From version 2, the root lists the attributes that are its own."""
    return _taken(found.get("checked"), location, found)


def _track_1(location: Location, found: Attrs) -> Attrs:
    """Its arrays are plain, and the root has only their checksums and their number of rows."""
    if found.get("rows") == 0:
        del found["rows"]
        return {"arrays": {}}
    names = ("rows", "checksums", "finished", "label", "observed", "settings", "checkpoint", "versions")
    for name in names:
        if name not in found:
            raise location.damaged(f"its {ROOT} lacks {name!r}")
    ours: Attrs = {name: found.pop(name) for name in names} | {"arrays": {}}
    rows = ours.pop("rows")
    for path, crc32 in ours.pop("checksums").items():
        array = Array.found(location, path)
        ours["arrays"][path] = replace(array, shape=(rows, *array.shape[1:]), crc32=crc32).entry()
    if ours["checkpoint"] is not None:
        shape = Array.found(location, "filter_state").shape
        ours["checkpoint"] = ours["checkpoint"] | {"shape": list(shape[1:])}
    return ours


_RUN_1 = [
    *("problem", "method", "dt", "seed", "chunk_size", "label", "versions", "extended_with"),
    *("first_levels", "levels", "result", "bootstraps", "arrays"),
]
_SWEEP_1 = ["problem", "settings", "label", "axes", "warnings", "versions", "arrays"]
_READERS: dict[tuple[str, int], Callable[[Location, Attrs], Attrs]] = {
    ("run", 1): partial(_taken, _RUN_1),
    ("sweep", 1): partial(_taken, _SWEEP_1),
    ("track", 1): _track_1,
}
"""Each takes its own attributes out of those found. A version that is not here is read by ``_listed``."""

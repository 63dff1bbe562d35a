"""``rd.open``: whatever a store holds."""

import os
from typing import Any

from ..errors import StoreError
from .location import locate


def open(store: "str | os.PathLike[str]") -> Any:
    """Give back a store's ``Result``, ``Track`` or ``Sweep``, finished or not.

    It needs none of the model's code, writes nothing, and works while a run is writing.

    Raises
    ------
    StoreError
        If there is no store there, or it is damaged.
    """
    location = locate(store)
    if (root := location.root()) is None:
        raise StoreError(f"There is no store at {location}. Check the path, or make the run with store=.")
    kind = root["attributes"].get("kind")
    if kind == "run":
        from .runs import read_run

        return read_run(location)
    if kind == "track":
        from .track import read_track

        return read_track(location)
    if kind == "sweep":
        from .sweep import read_sweep

        return read_sweep(location)
    raise StoreError(f"{location} holds a {kind!r}, which this version cannot read. Upgrade rare_dist.")

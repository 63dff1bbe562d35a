"""Bootstrap replicates, saved beside the weights that they resample."""

from typing import Any, NamedTuple

import numpy as np

from ..errors import StoreError
from .contents import Contents
from .runs import Stored
from .writing import taken

REPLICATES_PER_FILE = 2**14
_STATISTICS = ("mean", "std")


class Replicates(NamedTuple):
    seed: int
    values: np.ndarray
    """A mean and a standard deviation a row, of the weights as they were drawn."""


def load(source: Stored, seed: int | None) -> Replicates | None:
    """Those with that seed, or else the latest, that resample exactly this result's weights."""
    if (now := source.current()) is None or (entry := _entry(now, source, seed)) is None:
        return None
    columns = [now.arrays[f"{entry['group']}/{name}"].read(now.location) for name in _STATISTICS]
    return Replicates(entry["seed"], np.stack(columns, axis=1))


def save(source: Stored, replicates: Replicates) -> None:
    """Add those that the store lacks. Earlier bootstraps stay."""
    gone = StoreError(f"{source.contents.location} no longer holds this run.")
    if (before := source.current()) is None:
        raise gone

    def accept(held: Contents | None) -> None:
        if held is None or (now := source.current()) is None or str(now.location) != str(held.location):
            raise gone

    with taken(before.location, "run", accept) as writer:
        assert writer.held is not None
        now = writer.held
        if (entry := _entry(now, source, replicates.seed)) is None:
            entries = now.attrs["bootstraps"]
            entry = {"group": f"bootstrap_{len(entries)}", "seed": replicates.seed}
            entry |= {"steps": source.steps, "resampled": source.kept}
            now = now.having(bootstraps=[*entries, entry])
        for name, values in zip(_STATISTICS, replicates.values.T, strict=True):
            path = f"{entry['group']}/{name}"
            if len(new := values[now.rows(path) :]):
                now = now.appended(path, ("replicate",), new, REPLICATES_PER_FILE)
        writer.commit(now)


def _entry(contents: Contents, source: Stored, seed: int | None) -> dict[str, Any] | None:
    for entry in reversed(contents.attrs["bootstraps"]):
        if (entry["steps"], entry["resampled"]) == (source.steps, source.kept) and seed in (
            None,
            entry["seed"],
        ):
            return entry
    return None

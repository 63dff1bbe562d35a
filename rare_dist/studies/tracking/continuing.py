"""Whether a stored track is the beginning of the one that is asked for."""

from typing import Any

import numpy as np

from ...errors import StoreError
from ...observations.observations import Observations
from ...results.track import Track
from ...results.track_table import SENSOR
from .settings import Settings

_UNTOUCHED = "The store is left as it is."


def rows_to_keep(stored: Track, observations: Observations, horizons: np.ndarray, settings: Settings) -> int:
    """Those before the first whose inputs have changed, or whose look-ahead was a wrong guess at a gap."""
    old, count = stored.observations, len(stored)
    if len(observations) < count:
        raise StoreError(
            f"The store {stored.store} holds {count} rows, but there are only {len(observations)} "
            f"observations. {_UNTOUCHED} Give the whole series, or another store. rd.open reads this one."
        )
    new = observations[:count]
    if (old.dates is None) != (new.dates is None):
        raise StoreError(
            f"The store {stored.store} holds a different track: its times had "
            f"{'no dates' if old.dates is None else 'dates'}. {_UNTOUCHED} Give them as they were, or "
            "another store."
        )
    ahead = horizons[:count]
    comparisons: dict[str, tuple[Any, Any]] = {
        "date": (old.dates, new.dates),
        "time": (old.times, new.times),
        "observation": (old.values, new.values),
        "horizon": (stored.horizon[:-1], ahead[:-1]),
    }
    for name in SENSOR:
        if isinstance(now := getattr(settings.sensor, name), np.ndarray):
            then = stored._sensor(name)
            comparisons[name] = (
                then,
                now[:count] if now.ndim == 3 else np.broadcast_to(now, (count, *now.shape)),
            )
    for name, (then, now) in comparisons.items():
        if then is None:
            continue
        if then.shape != now.shape:
            raise StoreError(
                f"The store {stored.store} holds a different track: each {name} had the shape "
                f"{then.shape[1:]}, and now has {now.shape[1:]}. {_UNTOUCHED} Give the same columns, or "
                "another store."
            )
        same = (then == now) | (np.isnan(then) & np.isnan(now))
        if name == "time" and old.dates is not None:  # A Tracker works a date's time out by another route.
            same = np.abs(then - now) <= 4 * np.spacing(np.abs(then).max())
        for row in np.argwhere(~same)[:1, 0]:
            was, has = (side._labels()[row] for side in (old, new))
            values = (was, has) if name == "date" else (then[row].tolist(), now[row].tolist())
            raise StoreError(
                f"The store {stored.store} can only be continued, but row {row}, at {was}, has changed: its "
                f"{name} was {values[0]}, and is now {values[1]}. {_UNTOUCHED} Restore the old rows, or "
                "give another store."
            )
    return min(count - int(stored.horizon[-1] != ahead[-1]), rows_with_same_inputs(stored, settings))


def rows_with_same_inputs(stored: Track, settings: Settings) -> int:
    """What changes a row also changes the later ones, through their look-ahead or through the filter."""
    times: list[Any] = [None, *stored.time.tolist()]
    for row, digest in enumerate(stored._optional.get("inputs", ())):
        if settings.inputs(times[row], times[row + 1], stored.horizon[row]) != {"inputs": digest}:
            return row
    return len(stored)

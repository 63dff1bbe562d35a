"""Whether a stored track is the beginning of the one that is asked for."""

import reprlib
from typing import Any

import numpy as np

from ...errors import StoreError
from ...observations.observations import Observations
from ...results.track import Track

_UNTOUCHED = "The store is left as it is."


def check_settings(stored: Track, asked: dict[str, Any]) -> None:
    for name, now in asked.items():
        then = stored.settings.get(name)
        if name == "model" and isinstance(then, dict):
            if then.get("params") == now["params"]:
                if then.get("fingerprint") == now["fingerprint"]:  # Its name is only for display.
                    continue
                raise _another(stored, "the model's drift or diffusion has changed")
            name, then, now = "the model's params", then.get("params"), now["params"]
        if then != now:
            raise _another(stored, f"{name} was {reprlib.repr(then)}, and is now {reprlib.repr(now)}")


def rows_to_keep(stored: Track, observations: Observations, horizons: np.ndarray) -> int:
    """All of them, or all but a last one whose look-ahead was a guess at a gap that is now known."""
    old, count = stored.observations, len(stored)
    if len(observations) < count:
        raise StoreError(
            f"The store {stored.store} holds {count} rows, but there are only {len(observations)} "
            f"observations. {_UNTOUCHED} Give the whole series, or another store. rd.open reads this one."
        )
    new = observations[:count]
    if (old.dates is None) != (new.dates is None):
        raise _another(stored, f"its times had {'no dates' if old.dates is None else 'dates'}")
    ahead = horizons[:count]
    comparisons: dict[str, tuple[Any, Any]] = {
        "date": (old.dates, new.dates),
        "time": (old.times, new.times),
        "observation": (old.values, new.values),
        "horizon": (stored.horizon[:-1], ahead[:-1]),
    }
    for name, (then, now) in comparisons.items():
        if then is None:
            continue
        same = (then == now) | (np.isnan(then) & np.isnan(now))
        for row in np.argwhere(~same)[:1, 0]:
            was, has = (side._labels()[row] for side in (old, new))
            values = (was, has) if name == "date" else (then[row].tolist(), now[row].tolist())
            raise StoreError(
                f"The store {stored.store} can only be continued, but row {row}, at {was}, has changed: its "
                f"{name} was {values[0]}, and is now {values[1]}. {_UNTOUCHED} Restore the old rows, or "
                "give another store."
            )
    return count - int(stored.horizon[-1] != ahead[-1])


def _another(stored: Track, difference: str) -> StoreError:
    return StoreError(
        f"The store {stored.store} holds another track: {difference}. {_UNTOUCHED} Make the call as it was "
        "made then, or give another store."
    )

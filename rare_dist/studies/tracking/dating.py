"""A Tracker's times, which may be given as dates."""

import datetime
import reprlib
from typing import Any

import numpy as np

from ...errors import InputError
from ...observations.dates import checked_unit
from ...problem import checks
from ...problem.clock import Clock
from ...results.track import Track

_TICK, _DAY = np.timedelta64(1, "us"), np.timedelta64(1, "D")


def as_date(time: Any) -> np.datetime64 | None:
    """None if ``time`` is not a date. One with a time zone is taken to UTC, as those of observations are."""
    if not isinstance(time, str | np.datetime64 | datetime.date) and not hasattr(time, "to_timestamp"):
        return None
    import pandas as pd

    try:
        given = time.to_timestamp() if isinstance(time, pd.Period) else time
        stamp = pd.to_datetime(given, utc=True, format="ISO8601")
    except (TypeError, ValueError):
        stamp = pd.NaT
    if stamp is pd.NaT:
        raise InputError(f"time must be a number, or a date such as '2024-01-31', got {reprlib.repr(time)}.")
    return stamp.tz_localize(None).to_datetime64().astype("datetime64[us]")


def new_clock(origin: np.datetime64, time_unit: str | None, start: float = 0.0) -> Clock:
    unit = checked_unit(time_unit or "D")
    if unit in ("M", "Y"):
        at_end = (origin + _DAY).astype("datetime64[M]") > origin.astype("datetime64[M]")
        return Clock(origin, start, 1.0 if unit == "M" else 12.0, "end" if at_end else "day")
    return Clock(origin, start, float(np.timedelta64(1, "m" if unit == "min" else unit) / _TICK))  # type: ignore[call-overload]


def stored_clock(stored: Track, time_unit: str | None) -> Clock | None:
    """Two dates show the unit. One does not, so it takes ``time_unit`` as a first date would."""
    if stored.dates is None:
        return None
    clock = new_clock(stored.dates[0], time_unit, float(stored.time[0]))
    if len(stored) == 1:
        return clock
    if time_unit and not np.isclose(
        clock(stored.dates[-1]) - clock.start, np.ptp(stored.time), rtol=0.1, atol=0
    ):
        raise InputError(
            f"time_unit is {time_unit!r}, but the times in the store {stored.store} are in another unit. "
            "Leave time_unit out, and the store's is used."
        )
    return Clock.through(stored.dates, stored.time)


def moment(time: Any, date: np.datetime64 | None, clock: Clock | None) -> tuple[float, np.datetime64 | None]:
    """The model's time and the date, from whichever was given."""
    if clock is None:
        if date is not None:
            raise InputError(f"time must be a number, since the rows so far have no dates, got {time!r}.")
        return checks.number("time", time), None
    if date is not None:
        return float(clock(date)), date
    time = checks.number("time", time)
    if clock.months or clock.knots:
        return time, np.datetime64(clock.date(time).replace(" ", "T"), "us")
    return time, clock.origin + round((time - clock.start) * clock.unit) * _TICK

"""How dates turn into model times."""

from dataclasses import dataclass
from typing import Any

import numpy as np

_DAY, _MONTH, _TICK = np.timedelta64(1, "D"), np.timedelta64(1, "M"), np.timedelta64(1, "us")
_TICKS_A_DAY = 86_400e6
_UNITS = (_TICKS_A_DAY, 3600e6, 60e6, 1e6, 1e3, 7 * _TICKS_A_DAY)
"""Days, hours, minutes, seconds, milliseconds and weeks, in microseconds."""


@dataclass(frozen=True)
class Clock:
    """The time is ``start`` at the date ``origin``, and grows by one every ``unit``.

    The unit is in microseconds, or in the calendar's months if ``months`` says how those run: from the
    origin's ``"day"`` of one month to that of the next, or from ``"end"`` to end. A clock that keeps neither
    pace has ``knots``, pairs of microseconds and times, and is linear between them.
    """

    origin: np.datetime64
    start: float = 0.0
    unit: float = _TICKS_A_DAY
    months: str | None = None
    knots: tuple[tuple[float, float], ...] = ()

    @classmethod
    def through(cls, dates: Any, times: Any) -> "Clock":
        """The clock that shows these times at these dates. One date alone is taken to count days."""
        dates, times = np.asarray(dates, dtype="datetime64[us]"), np.asarray(times, dtype=float)
        origin, start = dates[0], float(times[0])
        usual = [cls(origin, start, unit) for unit in _UNITS]
        usual += [cls(origin, start, unit, months) for unit in (1.0, 12.0) for months in ("day", "end")]
        if len(dates) == 1:
            return usual[0]
        paces = ((months, cls(origin, 0.0, 1.0, months)(dates[-1])) for months in (None, "day", "end"))
        others = [cls(origin, start, float(count / (times[-1] - start)), months) for months, count in paces]
        tolerance = 1e-6 * np.diff(times).min()
        for clock in usual + others:
            if all(
                np.abs(clock(dates[rows]) - times[rows]).max() <= tolerance for rows in ([-1], slice(None))
            ):
                return clock
        ticks = (dates - origin) / _TICK
        return cls(
            origin, start, others[0].unit, None, tuple(zip(ticks.tolist(), times.tolist(), strict=True))
        )

    def __call__(self, dates: Any) -> np.ndarray:
        ticks = (dates - self.origin) / _TICK
        if self.knots:
            known, times = np.array(self.knots).T
            return np.interp(ticks, known, times) + (ticks - np.clip(ticks, known[0], known[-1])) / self.unit
        if self.months is None:
            return self.start + ticks / self.unit
        count = (dates.astype("datetime64[M]") - self.origin.astype("datetime64[M]")).astype(np.int64)
        count = count - (dates < self._anniversary(count))
        before, after = self._anniversary(count), self._anniversary(count + 1)
        return self.start + (count + (dates - before) / (after - before)) / self.unit

    def _anniversary(self, count: Any) -> Any:
        first, day = self.origin.astype("datetime64[M]"), self.origin.astype("datetime64[D]")
        month = first + count * _MONTH
        last = (month + _MONTH).astype("datetime64[D]") - _DAY
        same = np.minimum(month.astype("datetime64[D]") + (day - first.astype("datetime64[D]")), last)
        return (last if self.months == "end" else same) + (self.origin - day)

    def date(self, time: float) -> str:
        """The date at that time, to the second, with no more of the clock than it needs."""
        low, high = -(2**37), 2**37  # Seconds: some 4,000 years either way.
        second = np.timedelta64(1, "s")
        while high - low > 1:
            middle = (low + high) // 2
            is_early = self(self.origin + middle * second + np.timedelta64(500, "ms")) < time
            low, high = (middle, high) if is_early else (low, middle)
        text = np.datetime_as_string(self.origin + high * second, unit="s")
        return str(text).removesuffix(":00").removesuffix("T00:00").replace("T", " ")

"""From text to the fields of dates (year, month, hour and so on), and from those to datetime64."""

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from . import spellings
from .columns import Column

_HOW = (
    "Write dates like 2024-01-31 or 2024-01-31 14:30, or give date_format, such as '%d.%m.%y'. Remove the "
    "line if it is no observation."
)
_ABSENT = -(2**31)  # A row's entry in a field that only other rows have.
_CENTURY_TURN = 69  # As in strptime, the year 68 is 2068 and 69 is 1969.


@dataclass
class Fields:
    """Whole numbers by the names that ``spellings`` gives them, with one entry a row."""

    count: int
    numbers: dict[str, np.ndarray] = field(default_factory=dict)
    zones: np.ndarray | None = None  # Names such as CET, as a column's cells.

    def put(self, name: str, rows: np.ndarray | slice, values: np.ndarray | int) -> None:
        if name not in self.numbers:
            self.numbers[name] = np.full(self.count, _ABSENT, np.int32)
        self.numbers[name][rows] = values

    def has(self, name: str) -> np.ndarray:
        return self.numbers[name] != _ABSENT if name in self.numbers else np.zeros(self.count, bool)

    def get(self, name: str, default: np.ndarray | int) -> np.ndarray:
        if name not in self.numbers:
            return np.broadcast_to(default, self.count)
        return np.where(self.has(name), self.numbers[name].astype(np.int64), default)

    def read(self, column: Column, spell: Callable[[str], spellings.Spelling], problem: str = "") -> None:
        """Add the fields that ``spell`` finds in each of the column's shapes."""
        for shape, rows in column.shapes:
            try:
                spelling = spell(shape)
            except ValueError as error:
                raise column.error(rows[0], problem or f"is not a date: {error}. {_HOW}") from None
            digits = column.digits(rows)
            for name, where in spelling.fields.items():
                if isinstance(where, int):
                    self.put(name, rows, where)
                    continue
                places = 6 if name == "fraction" else len(where)  # A fraction is kept in microseconds.
                powers = zip(where, range(places - 1, -1, -1), strict=False)
                self.put(name, rows, sum(digits[i] * np.int32(10**power) for i, power in powers))
            if spelling.zone:
                self.zones = np.zeros(self.count, "S8") if self.zones is None else self.zones
                self.zones[rows] = spelling.zone.upper().encode()

    def read_formatted(self, column: Column, date_format: str) -> None:
        problem = f"does not fit date_format={date_format!r}. Correct one."
        if pattern := spellings.pattern_of(date_format):
            return self.read(column, partial(spellings.formatted, pattern=pattern), problem)
        moments = []
        for row in range(self.count):
            try:
                moments.append(dt.datetime.strptime(column.text(row), date_format))
            except (ValueError, re.error):
                raise column.error(row, problem) from None
        for name in ("year", "month", "day", "hour", "minute", "second"):
            self.put(name, slice(None), np.array([getattr(moment, name) for moment in moments]))
        self.put("fraction", slice(None), np.array([moment.microsecond for moment in moments]))
        if "%z" in date_format:
            minutes = [
                (moment.utcoffset() or dt.timedelta()) // dt.timedelta(minutes=1) for moment in moments
            ]
            self.put("zone_sign", slice(None), 1)
            self.put("zone_minute", slice(None), np.array(minutes))

    def offsets(self) -> np.ndarray:
        """Seconds ahead of UTC, and NaN where none is written."""
        seconds = self.get("zone_sign", 0) * (
            3600 * self.get("zone_hour", 0) + 60 * self.get("zone_minute", 0)
        )
        return np.where(self.has("zone_sign"), seconds, np.nan)

    def moments(self, column: Column, dayfirst: bool | None) -> np.ndarray:
        """What the clocks read, as datetime64. Hour 24 is the end of its day."""
        hour, minute, second, fraction = (self.get(n, 0) for n in ("hour", "minute", "second", "fraction"))
        half = self.get("half", 0)
        wrong = (minute > 59) | (second > 59) | ((half > 0) & (hour > 12)) | (self.get("zone_hour", 0) > 23)
        hour = np.where(half > 0, hour % 12 + 12 * (half - 1), hour)
        microseconds = ((hour * 60 + minute) * 60 + second) * 10**6 + fraction
        column.refuse(
            wrong | (microseconds > 86_400 * 10**6), f"is not a date: there is no such time of day. {_HOW}"
        )
        return self._days(column, dayfirst) + microseconds.astype("timedelta64[us]")

    def _days(self, column: Column, dayfirst: bool | None) -> np.ndarray:
        month, day, order = self.get("month", 3 * self.get("quarter", 1) - 2), self.get("day", 1), ""
        if "first" in self.numbers:
            dayfirst = self._day_comes_first(column) if dayfirst is None else dayfirst
            order = f", read with the {'day' if dayfirst else 'month'} first"
            day = self.get("first" if dayfirst else "second_", day)
            month = self.get("second_" if dayfirst else "first", month)
        short = self.get("short_year", 0)
        year = self.get(
            "year", short + np.where(self.has("short_year") & (short < _CENTURY_TURN), 2000, 1900)
        )
        months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
        days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
        wrong = (year < 1) | (month < 1) | (month > 12) | (days.astype("datetime64[M]") != months)
        if "day_of_year" in self.numbers:
            days = days + (self.get("day_of_year", 1) - 1).astype("timedelta64[D]")
            wrong |= days.astype("datetime64[Y]") != months.astype("datetime64[Y]")
        if "week" in self.numbers:
            # An ISO week belongs to the year of its Thursday, and day 0 of datetime64 is a Thursday.
            thursday = days + (-days.astype(int) % 7 + 7 * (self.get("week", 1) - 1)).astype("timedelta64[D]")
            weekday = self.get("weekday", 1)
            wrong |= self.has("week") & (thursday.astype("datetime64[Y]") != months.astype("datetime64[Y]"))
            wrong |= (weekday < 1) | (weekday > 7)
            days = np.where(self.has("week"), thursday + (weekday - 4).astype("timedelta64[D]"), days)
        column.refuse(wrong, f"is not a date: the calendar has no such day{order}. {_HOW}")
        return days

    def _day_comes_first(self, column: Column) -> bool:
        first, second = self.get("first", 0), self.get("second_", 0)
        for row in np.flatnonzero(np.maximum(first, second) > 12)[:1]:
            return bool(first[row] > 12)
        column.refuse(
            first != second,
            "may have the day or the month first, and no other date in the file tells. "
            "Give dayfirst=True or dayfirst=False.",
        )
        return True

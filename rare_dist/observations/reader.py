"""Observations from a CSV file."""

import datetime as dt
import math
import numbers
import os
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..problem import checks
from ..textfiles import fold, read_text
from . import dates, numerals
from .observations import Observations
from .table import Column, read_table

_SERIAL_ORIGIN = np.datetime64("1899-12-30", "us")
_YEAR_MONTH = r"(18|19|20|21)\d\d(0[1-9]|1[0-2])"
_DAY = r"(0[1-9]|[12]\d|3[01])"
_PACKED_DATES = {
    "%Y%m": _YEAR_MONTH,
    "%Y.%m": r"(18|19|20|21)\d\d\.(0[1-9]|1[0-2])",
    "%Y%m%d": _YEAR_MONTH + _DAY,
    "%Y%m%d%H": _YEAR_MONTH + _DAY + r"([01]\d|2[0-3])",
    "%Y%m%d%H%M": _YEAR_MONTH + _DAY + r"[0-2]\d[0-5]\d",
    "%Y%m%d%H%M%S": _YEAR_MONTH + _DAY + r"[0-2]\d([0-5]\d){2}",
}


def read_observations(
    path: str | os.PathLike[str],
    *,
    time: str,
    columns: str | Sequence[str],
    time_unit: str = "D",
    dayfirst: bool | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    missing: Sequence[str | float] | None = None,
    encoding: str | None = None,
) -> Observations:
    """Read observations from a CSV file, as a spreadsheet or a logger saved it.

    The arguments after ``time_unit`` settle what the file leaves open. An error says when one is needed.

    Parameters
    ----------
    time, columns
        The names of the time column and of the observed ones. Letter case and spacing do not matter.
    time_unit
        The model's unit of time: ``"ms"``, ``"s"``, ``"min"``, ``"h"``, ``"D"``, ``"W"``, or the calendar's
        ``"M"`` and ``"Y"``. Dates become that unit since the first. Numeric times stay as they are.
    dayfirst
        Whether 01/02/2024 is the first of February.
    date_format
        A ``strptime`` format, ``"serial"`` for a spreadsheet's day numbers, or ``"number"`` for no dates.
    timezone
        The zone of the dates that name none, such as ``"Europe/Berlin"``.
    decimal
        ``"."`` or ``","``.
    missing
        More texts or numbers that mean "not observed", such as ``[-999]``.
    encoding
        The file's encoding, such as ``"cp1251"``.
    """
    names = _checked_names(time, columns)
    unit, zone = dates.checked_unit(time_unit), dates.checked_zone(timezone)
    markers = _checked_missing(missing)
    if dayfirst not in (None, True, False):
        raise InputError(f"dayfirst must be True or False, got {dayfirst!r}.")
    if date_format not in (None, "serial", "number") and "%" not in str(date_format):
        raise InputError(
            f"date_format must be a format such as '%d.%m.%Y', or 'serial' or 'number', got {date_format!r}."
        )
    table = read_table(str(path), read_text(path, encoding, expect=names), names)
    mark = numerals.decimal_mark(table) if decimal is None else checks.choice("decimal", decimal, (".", ","))
    clock, *observed = table.columns
    instants = _read_times(clock, mark, dayfirst, date_format, zone)
    values = np.column_stack([numerals.read_values(column, mark, markers) for column in observed])
    if np.isnan(values).all():
        raise InputError(f"{path} has no number under {names[1:]}. Name columns that hold observations.")
    order = _oldest_first(clock, instants)
    instants, values = instants[order], values[order]
    if instants.dtype.kind == "f":
        return Observations(instants, values, names=names[1:])
    return Observations(dates.elapsed(instants, unit), values, dates=instants, names=names[1:])


def _checked_names(time: Any, columns: Any) -> list[str]:
    if not isinstance(time, str) or not time.strip():
        raise InputError(f"time must be the name of the time column, got {time!r}.")
    names = list(columns) if isinstance(columns, Iterable) and not isinstance(columns, str) else [columns]
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError(f"columns must be a column's name or a list of names, got {columns!r}.")
    return [time, *names]


def _checked_missing(missing: Any) -> list[str | float] | None:
    if missing is None:
        return None
    items = list(missing) if isinstance(missing, Iterable) and not isinstance(missing, str) else [missing]
    if not all(isinstance(item, str | numbers.Real) for item in items):
        raise InputError(f"missing must be a list of texts or numbers, such as [-999], got {missing!r}.")
    return items


def _read_times(
    column: Column, mark: str, dayfirst: bool | None, date_format: str | None, zone: dt.tzinfo | None
) -> np.ndarray:
    """The column as float64 or as datetime64."""
    if "" in column.cells:
        raise column.error(column.cells.index(""), "gives the row no time. Fill it in, or remove the line.")
    numeric = 2 * sum(map(numerals.is_number, column.cells)) > len(column.cells)
    if date_format not in ("serial", "number") and (date_format or not numeric):
        return dates.read_dates(column, dayfirst, date_format, zone)
    if date_format is None:
        _refuse_dates_in_disguise(column, mark)
    times = np.empty(len(column.cells))
    for row, cell in enumerate(column.cells):
        value = numerals.parse(cell, mark)
        if value is None or not math.isfinite(value):
            raise column.error(
                row, f"is not a number with the decimal mark {mark!r}. Correct it, or remove the line."
            )
        if date_format == "serial" and not 61 <= value < 2_958_466:
            raise column.error(row, "is not a spreadsheet's day number. Correct it, or date_format.")
        times[row] = value
    if date_format == "serial":
        return _SERIAL_ORIGIN + np.round(times * 86_400).astype("timedelta64[s]")
    return times


def _refuse_dates_in_disguise(column: Column, mark: str) -> None:
    """From 20240131 to 20240201 is one day, or seventy of something: the file cannot tell which."""
    settle = "For dates give date_format={!r}; to keep the numbers, give date_format='number'."
    for date_format, pattern in _PACKED_DATES.items():
        if all(re.fullmatch(pattern, cell) for cell in column.cells):
            raise column.error(0, "may be a date or a number. " + settle.format(date_format))
    if re.search(r"(?<![a-z])(date|datum|fecha)", fold(column.name)) and all(
        10_000 < (numerals.parse(cell, mark) or 0) < 80_000 for cell in column.cells
    ):
        raise column.error(0, "may be a spreadsheet's way to write a date. " + settle.format("serial"))


def _oldest_first(column: Column, instants: np.ndarray) -> np.ndarray:
    order = np.argsort(instants, kind="stable")
    for i in np.flatnonzero(instants[order][1:] == instants[order][:-1])[:1]:
        raise column.error(
            order[i + 1],
            f"repeats the time of line {column.lines[order[i]]}. Merge the two rows, or remove or correct "
            "one. If the clocks went back between them, add each time's offset from UTC.",
        )
    # A row out of place is more often a mistyped time than a shuffled file, so it is not sorted in.
    rising = instants[1:] > instants[:-1]
    for row in np.flatnonzero(rising != (2 * rising.sum() >= rising.size))[:1]:
        raise column.error(
            row + 1,
            f"is out of order after {column.cells[row]!r} on line {column.lines[row]}. Correct the time, or "
            "sort the rows, oldest or newest first.",
        )
    return order

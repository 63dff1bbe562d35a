"""A time that is spread over several columns: which part each of them holds."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..textfiles import fold
from . import spellings
from .columns import Column
from .fields import Fields
from .numerals import read_numbers

_HEADINGS = {
    "year": "y yy yyyy yr year years jahr jjjj an annee année año ano anno jaar år",
    "quarter": "q qtr quarter quartal trimestre",
    "month": "mo mon mth month monat mois mes mês mese maand",
    "day": "d dd da dy day tag tt jour dia día giorno dag",
    "day_of_year": "doy ddd jday yday julian julianday dayofyear",
    "hour": "h hh hr hrs hour stunde heure hora ora uur hhmm hrmn hhmn hourminute hhmmss",
    "minute": "mi min minute minutes minuto",
    "second": "s ss sec second seconds sekunde",
}
_PARTS = {heading: part for part, headings in _HEADINGS.items() for heading in headings.split()}
_MONTH_OR_MINUTE = ("m", "mm", "mn")
_ORDER = ("year", "month", "day", "hour", "minute", "second")
_COVERS = {"date": _ORDER[:3], "clock": _ORDER[3:], "quarter": ("month",), "day_of_year": ("month", "day")}
_HOW = (
    "Give time as a date and a time of day, or as year, month, day, hour, minute and second in that order. "
    "For anything else give date_format, with a space between the columns, such as '%y %j %H%M', or "
    "'serial' if the first has a spreadsheet's day numbers."
)


def read_parts(columns: Sequence[Column]) -> Fields:
    """Text shows which part it is. A number is known by its heading, or else is the next part in order."""
    fields = Fields(len(columns[0]))
    numbers = [read_numbers(column, ".") for column in columns]
    told = [_told_part(column, values) for column, values in zip(columns, numbers, strict=True)]
    taken = {covered for part in told for covered in _COVERS.get(part, [part]) if part}
    last = -1  # In _ORDER, of the column before.
    for column, values, part in zip(columns, numbers, told, strict=True):
        if not part:
            monthly = _heading(column) in _MONTH_OR_MINUTE
            after = 0 if monthly and last < _ORDER.index("hour") else last + 1
            part = next((name for name in _ORDER[max(after, monthly) :] if name not in taken), "")
            taken.add(part)
            # Weeks, quarters or pentads would pass for months.
            doubtful = part == "month" and len(columns) == 2 and values.max() < 12
            if not part or (doubtful and _heading(column) and not monthly):
                raise column.error(0, f"is not known as a part of a date. {_HOW}")
        last = _ORDER.index(_COVERS.get(part, [part])[-1])
        added = Fields(fields.count)
        _read_part(added, column, values, part)
        if fields.numbers.keys() & added.numbers.keys():
            raise column.error(0, f"gives a part of the time that another column has given. {_HOW}")
        fields.numbers |= added.numbers
        fields.zones = fields.zones if added.zones is None else added.zones
    if "day" in fields.numbers and not fields.numbers.keys() & {"month", "quarter"}:
        fields.numbers["day_of_year"] = fields.numbers.pop("day")
        taken.add("month")
    finest = max(_ORDER.index(part) for part in taken)
    for absent in (part for part in _ORDER[: finest + 1] if part not in taken):
        raise columns[0].error(0, f"and the other time columns give no {absent}. {_HOW}")
    return fields


def _heading(column: Column) -> str:
    return re.sub(r"\(.*|\[.*|[\W_]", "", fold(column.name))


def _told_part(column: Column, values: np.ndarray) -> str:
    if np.isnan(values).mean() >= 0.5:
        first = fold(column.text(0))
        if first in spellings.MONTHS or first in spellings.SEASONS:
            return "month"
        if re.fullmatch(r"q\d", first):
            return "quarter"
        with suppress(ValueError):
            spellings.clock(column.shapes[0][0])
            return "clock"
        return "date"
    if len(column.text(0)) == 8 and column.text(0).isdigit():
        return "date"
    return _PARTS.get(_heading(column), "")


def _read_part(fields: Fields, column: Column, values: np.ndarray, part: str) -> None:
    everywhere = slice(None)
    if part == "date":
        fields.read(column, spellings.date)
        return
    if part == "clock":
        fields.read(column, spellings.clock)
        return
    if part in ("month", "quarter") and np.isnan(values).any():
        names = spellings.MONTHS | spellings.SEASONS if part == "month" else {f"q{n}": n for n in range(1, 5)}
        for cell, rows in column.distinct(np.flatnonzero(np.isnan(values))):
            values[rows] = names.get(fold(cell).rstrip("."), np.nan)
    whole = (values >= 0) & (values < 10**6) & ((values == np.floor(values)) | (part == "second"))
    column.refuse(~whole, f"is no {part.replace('_', ' ')}, which is a whole number. Correct it. {_HOW}")
    if part == "year":
        column.refuse((values < 100) | (values > 9999), f"is no year of four digits. {_HOW}")
    if part == "second":
        fields.put("fraction", everywhere, np.round(values % 1 * 10**6))
    if part == "hour" and (width := _packed_width(column)):
        for name in ("second", "minute")[width == 4 :]:
            values, last = np.divmod(values, 100)
            fields.put(name, everywhere, last)
    fields.put(part, everywhere, values)


def _packed_width(column: Column) -> int:
    """4 for times such as 1430, 6 for 143000, and 0 for plain hours."""
    digits = max(len(shape.partition(".")[0]) for shape, _ in column.shapes)
    if digits > 4 or _heading(column) == "hhmmss":
        return 6
    return 4 if digits > 2 or _heading(column) in ("hhmm", "hrmn", "hhmn", "hourminute") else 0

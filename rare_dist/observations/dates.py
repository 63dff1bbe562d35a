"""Dates as people write them, and the time that passes between them."""

import calendar
import datetime as dt
import re
import zoneinfo

import numpy as np

from ..errors import InputError
from ..problem import checks
from ..textfiles import fold
from .table import Column

_UNITS = {
    "ms": "millisecond", "s": "second", "min": "minute", "h": "hour",
    "D": "day", "W": "week", "M": "month", "Y": "year",
}  # fmt: skip
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for spelling in (name, name[:3], name[:4])
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?P<day>.+?)(,? at |,? |t|_)(?P<hour>\d\d?):(?P<minute>\d\d)(:(?P<second>[0-5]\d([.,]\d+)?))?"
    r" ?((?P<half>[ap])\.?m\.?)? ?(?P<zone>.*)"
)
_OFFSET = re.compile(r"(?:z|utc|gmt)?(?:([-+])(\d\d?):?([0-5]\d)?)?")
_HOW = "Write dates like 2024-01-31 or 2024-01-31 14:30, or give date_format, such as '%d.%m.%y'."


def checked_unit(unit: str) -> str:
    for code, word in _UNITS.items():
        # Letter case matters for "m" alone: some mean minutes by it, and some months.
        if isinstance(unit, str) and unit != "m" and unit.lower() in (code.lower(), word, word + "s"):
            return code
    return checks.choice("time_unit", unit, _UNITS)


def checked_zone(name: str | None) -> dt.tzinfo | None:
    if name is None:
        return None
    try:
        return _offset(fold(name)) or zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, TypeError, OSError):
        raise InputError(
            f"timezone must be a name such as 'Europe/Berlin' or 'UTC', or an offset such as '+01:00', "
            f"got {name!r}."
        ) from None


def read_dates(
    column: Column, dayfirst: bool | None, date_format: str | None, zone: dt.tzinfo | None
) -> np.ndarray:
    """The column as datetime64, in UTC if it has time zones."""
    if date_format is None and dayfirst is None:
        dayfirst = _day_comes_first(column)
    moments = []
    for row, cell in enumerate(column.cells):
        try:
            moments.append(dt.datetime.strptime(cell, date_format) if date_format else _parse(cell, dayfirst))
        except (ValueError, OverflowError, re.error) as error:
            if date_format:
                raise column.error(row, f"does not fit date_format={date_format!r}. Correct one.") from None
            why = f"is not a date: {error}. {_HOW} Remove the line if it is no observation."
            raise column.error(row, why) from None
    return np.array(_in_utc(column, moments, zone), dtype="datetime64[us]")


def _day_comes_first(column: Column) -> bool:
    doubt = None
    for row, cell in enumerate(column.cells):
        if not (match := re.match(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+\d{4}", _WEEKDAY.sub("", fold(cell)))):
            continue
        first, second = map(int, match.groups())
        if max(first, second) > 12:
            return first > 12
        if doubt is None and first != second:
            doubt = row
    if doubt is not None:
        raise column.error(
            doubt,
            "may have the day or the month first, and no other date in the file tells. "
            "Give dayfirst=True or dayfirst=False.",
        )
    return True


def _parse(cell: str, dayfirst: bool | None) -> dt.datetime:
    if re.match(r"\d{4}-\d\d-\d\d(T| \d|$)|\d{8}T|\d{4}-W", cell):
        try:
            return dt.datetime.fromisoformat(cell)
        except ValueError:
            pass
    text = _WEEKDAY.sub("", fold(cell))
    if not (clock := _CLOCK.fullmatch(text)):
        return _calendar_day(text, dayfirst)
    hour, minute = int(clock["hour"]), int(clock["minute"])
    second = float((clock["second"] or "0").replace(",", "."))
    if minute > 59 or (hour, minute, second) > ((12, 59, 60) if clock["half"] else (24, 0, 0)):
        raise ValueError("there is no such time of day")
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    zone = _offset(clock["zone"])
    if clock["zone"] and zone is None:
        raise ValueError(
            f"{clock['zone'].upper()!r} is no offset such as +01:00, and a zone's short name can mean "
            "several; replace it, or remove it and give timezone"
        )
    midnight = _calendar_day(clock["day"], dayfirst).replace(tzinfo=zone)
    return midnight + dt.timedelta(hours=hour, minutes=minute, seconds=second)


def _calendar_day(text: str, dayfirst: bool | None) -> dt.datetime:
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|[年月日년월일]", " ", text)
    if not re.fullmatch(r"[a-z\d][-a-z\d/., ]*", text):
        raise ValueError("its form is not known")
    parts = re.findall(r"\d+|[a-z]+", text)
    shape = "".join(
        "M" if part in _MONTHS else {1: "n", 2: "n", 4: "Y"}.get(len(part), "?") if part.isdigit() else "?"
        for part in parts
    )
    orders = {
        "Ynn": "ymd", "YMn": "ymd", "nMY": "dmy", "MnY": "mdy", "nnY": "dmy" if dayfirst else "mdy",
        "Yn": "ym", "YM": "ym", "nY": "my", "MY": "my",
    }  # fmt: skip
    if shape in ("nnn", "nMn", "Mnn", "Mn"):
        raise ValueError("it has no year of four digits")
    if shape not in orders:
        raise ValueError("its form is not known")
    fields = {key: _MONTHS.get(part) or int(part) for key, part in zip(orders[shape], parts, strict=True)}
    try:
        return dt.datetime(fields["y"], fields["m"], fields.get("d", 1))
    except ValueError:
        order = f", read with the {'day' if dayfirst else 'month'} first" if shape == "nnY" else ""
        raise ValueError(f"the calendar has no such day{order}") from None


def _offset(text: str) -> dt.tzinfo | None:
    if not text or not (match := _OFFSET.fullmatch(text.replace(" ", "").replace("−", "-"))):
        return None
    sign, hours, minutes = match.groups("0")
    return dt.timezone((-1 if sign == "-" else 1) * dt.timedelta(hours=int(hours), minutes=int(minutes)))


def _in_utc(column: Column, moments: list[dt.datetime], zone: dt.tzinfo | None) -> list[dt.datetime]:
    if zone is None and all(moment.tzinfo is None for moment in moments):
        return moments
    converted = []
    for row, moment in enumerate(moments):
        if moment.tzinfo is None:
            if zone is None:
                raise column.error(row, "has no time zone, but other dates do. Add one, or give timezone.")
            moment = moment.replace(tzinfo=zone)
            if moment.utcoffset() != moment.replace(fold=1).utcoffset():
                raise column.error(
                    row, f"is skipped or repeated when the clocks change in {zone}. Add its offset from UTC."
                )
        converted.append(moment.astimezone(dt.UTC).replace(tzinfo=None))
    return converted


def elapsed(dates: np.ndarray, unit: str) -> np.ndarray:
    """The ``unit``s from the first of the increasing ``dates``. Months and years are the calendar's."""
    if unit not in ("M", "Y"):
        return (dates - dates[0]) / np.timedelta64(1, "m" if unit == "min" else unit)  # type: ignore[call-overload]
    first = dates[0].item()
    at_month_ends = all(d.day == calendar.monthrange(d.year, d.month)[1] for d in dates[:2].tolist())
    month, day = np.timedelta64(1, "M"), np.timedelta64(1, "D")
    months = np.arange(dates[0].astype("datetime64[M]"), dates[-1].astype("datetime64[M]") + 2 * month, month)
    starts, ends = months.astype("datetime64[D]"), (months + month).astype("datetime64[D]") - day
    days = ends if at_month_ends else np.minimum(starts + (first.day - 1) * day, ends)
    anniversaries = days + (dates[0] - dates[0].astype("datetime64[D]"))
    whole = np.searchsorted(anniversaries, dates, side="right") - 1
    count = whole + (dates - anniversaries[whole]) / np.diff(anniversaries)[whole]
    return count / 12 if unit == "Y" else count

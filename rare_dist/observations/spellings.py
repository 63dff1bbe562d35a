"""The ways in which people write dates: which digits of a shape, such as 99.99.9999, are which field."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ..textfiles import fold

_LANGUAGES = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "januari februari maart april mei juni juli augustus september oktober november december",
)
MONTHS = {
    spelling: number
    for language in _LANGUAGES
    for number, name in enumerate(language.split(), start=1)
    for spelling in (name, name[:3], name[:4])
    if spelling != "jui"  # June or July.
} | {"mrz": 3, "mrt": 3}
# A season of three months, such as DJF, is dated by the middle one.
SEASONS = {"djfmamjjasondj"[start : start + 3]: start + 1 for start in range(12)}
WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_ZONE = r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>.*)"
_CLOCKS = (
    r"(?P<hour>99?):(?P<minute>99)(?::(?P<second>99)(?:[.,](?P<fraction>9+))?)?" + _ZONE,
    r"(?P<hour>99)\.(?P<minute>99)\.(?P<second>99)",
    r"(?P<hour>99?) ?(?P<half>[ap])\.?m\.?",
)
_BARE_CLOCK = r"(?P<hour>99)(?:(?P<minute>99)(?:(?P<second>99)(?:[.,](?P<fraction>9+))?)?)?"
_DATED_CLOCKS = (
    *(r"(?P<date>.+?)(?:,? at |,? |t|_)" + clock for clock in _CLOCKS),
    r"(?P<date>9999-99-99|9{8}|9999-w99-9)[t ]" + _BARE_CLOCK + r" ?(?P<zone>[-+a-z].*|)",
    r"(?P<date>9{8})(?P<hour>99):(?P<minute>99)",
)
_PERIODS = (
    r"(?P<year>9999)(?P<month>99)(?P<day>99)",
    r"(?P<year>9999)-?w(?P<week>99)(?:-?(?P<weekday>9))?",
    r"(?P<year>9999)[- :]?q(?P<quarter>9)",
    r"q(?P<quarter>9)[- /](?P<year>9999)",
    r"(?P<year>9999)[- ]?m(?P<month>99?)",
    r"(?P<year>9999)-(?P<day_of_year>999)",
)
_OFFSET = r"(?:z|utc|gmt)?(?: ?(?P<sign>[-+−]) ?(?P<zone_hour>99?):?(?P<zone_minute>99)?)?"
# "first" and "second_" are the day and the month, in an order that the whole column decides.
_ORDERS = {
    "Ynn": "year month day", "YMn": "year month day", "nMY": "day month year", "MnY": "month day year",
    "nnY": "first second_ year", "Yn": "year month", "YM": "year month", "nY": "month year",
    "MY": "month year",
}  # fmt: skip
_DIRECTIVES = {
    "Y": ("year", 4, 4), "y": ("short_year", 2, 2), "m": ("month", 1, 2), "d": ("day", 1, 2),
    "j": ("day_of_year", 1, 3), "H": ("hour", 1, 2), "M": ("minute", 1, 2), "S": ("second", 1, 2),
    "f": ("fraction", 1, 6),
}  # fmt: skip


@dataclass
class Spelling:
    """Each field as a number, or as a range of the shape's digits."""

    fields: dict[str, int | range] = field(default_factory=dict)
    zone: str = ""  # A name such as CET.

    def take(self, match: re.Match[str]) -> None:
        for name, text in match.groupdict().items():
            if text and set(text) == {"9"} and name not in ("date", "zone"):
                self.fields[name] = _digits(match, name)
            elif text and name == "half":
                self.fields[name] = 1 + (text == "p")
            elif text and name == "month_name":
                if text not in MONTHS:
                    raise ValueError("its month is not known")
                self.fields["month"] = MONTHS[text]
        if match.groupdict().get("zone"):
            if offset := re.compile(_OFFSET).fullmatch(match.string, match.start("zone")):
                self.take(offset)
                self.fields["zone_sign"] = -1 if offset["sign"] in ("-", "−") else 1
            elif match["zone"].strip("()").isalpha():
                self.zone = match["zone"].strip("()")
            else:
                raise ValueError("what follows its time of day is no offset such as +01:00")


def date(shape: str) -> Spelling:
    """A date, with or without a time of day. A ValueError says why the shape is none."""
    text, spelling = WEEKDAY.sub("", _folded(shape)), Spelling()
    if match := _first_match(_DATED_CLOCKS, text):
        spelling.take(match)
        text = match["date"]
    if match := _first_match(_PERIODS, text):
        spelling.take(match)
    else:
        spelling.fields |= dict(_calendar_day(text))
    return spelling


def clock(shape: str) -> Spelling:
    """A time of day. Dashes, as in a file of daily values, are none."""
    spelling = Spelling()
    if match := _first_match(_CLOCKS, _folded(shape)):
        spelling.take(match)
    elif not re.fullmatch(r"-+:-+", shape):
        raise ValueError("it is no time of day such as 14:30")
    return spelling


def pattern_of(date_format: str) -> re.Pattern[str] | None:
    """What a ``strptime`` format makes of a shape, or None if only ``strptime`` can read it."""
    if "%p" in date_format:
        if "%I" not in date_format:
            return None
        date_format = date_format.replace("%I", "%H")
    pieces = re.findall(r"%.?|[^%]+", date_format)
    numeric = [piece[0] == "%" and piece[1:] in _DIRECTIVES for piece in pieces]
    parts = []
    for i, piece in enumerate(pieces):
        if numeric[i]:
            name, least, most = _DIRECTIVES[piece[1]]
            packed = any(numeric[max(i - 1, 0) : i] + numeric[i + 1 : i + 2])
            parts.append(f" ?(?P<{name}>9{{{most if packed else least},{most}}})")
        elif piece in ("%b", "%B"):
            parts.append(r"(?P<month_name>[^\W\d]+)")
        elif piece == "%p":
            parts.append("(?P<half>[ap])m")
        elif piece == "%z" and i == len(pieces) - 1:
            parts.append("(?P<zone>z|[-+]99:?99)")
        elif re.search(r"[%\d]", piece):
            return None
        else:
            parts.append(re.escape(re.sub(r"\s+", " ", piece.casefold())))
    try:
        return re.compile("".join(parts))
    except re.error:
        return None


def formatted(shape: str, pattern: re.Pattern[str]) -> Spelling:
    spelling = Spelling()
    if not (match := pattern.fullmatch(_folded(shape))):
        raise ValueError("its form is another")
    spelling.take(match)
    return spelling


def _folded(shape: str) -> str:
    if (text := fold(shape)).count("9") != shape.count("9"):
        raise ValueError("its form is not known")
    return text


def _first_match(patterns: tuple[str, ...], text: str) -> re.Match[str] | None:
    return next(filter(None, (re.fullmatch(pattern, text) for pattern in patterns)), None)


def _digits(match: re.Match[str], group: str | int) -> range:
    start, end = (match.string.count("9", 0, place) for place in match.span(group))
    return range(start, end)


def _calendar_day(text: str) -> Iterator[tuple[str, int | range]]:
    text = re.sub(r"(?<=9)(st|nd|rd|th)\b|[年月日년월일]", " ", text)
    if not re.fullmatch(r"\w[-\w/., ]*", text):
        raise ValueError("its form is not known")
    parts = list(re.finditer(r"9+|[^-9/., ]+", text))
    names = MONTHS | SEASONS if len(parts) == 2 else MONTHS
    kinds = {"9": "n", "99": "n", "9999": "Y"} | dict.fromkeys(names, "M")
    form = "".join(kinds.get(part[0], "?") for part in parts)
    if form in ("nnn", "nMn", "Mnn", "Mn"):
        raise ValueError("it has no year of four digits")
    if form not in _ORDERS:
        raise ValueError("its form is not known")
    for name, part in zip(_ORDERS[form].split(), parts, strict=True):
        yield name, names.get(part[0]) or _digits(part, 0)

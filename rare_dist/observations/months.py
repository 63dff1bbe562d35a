"""Tables with a row for each year and a column for each month, read as one series."""

import re

import numpy as np

from ..errors import InputError
from ..textfiles import fold
from . import fills
from .columns import Column, Table, as_cells
from .header import NoSuchColumn, place_of
from .numerals import is_number, numbers_among
from .options import Request
from .spellings import MONTHS, SEASONS
from .splitting import cells_of

_YEAR = re.compile(r"\d{4}([.,]0+)?")
_NAMES = MONTHS | SEASONS | {form.format(n): n for n in range(1, 13) for form in ("{}", "{:02}", "m{:02}")}
_ROUNDING = 0.05  # How far a year's figure may be from its months' mean or sum, as a part of their range.
Rows = list[tuple[int, list[str]]]  # Each with its line's number.


def read_months(source: str, lines: list[str], request: Request, noun: str = "line") -> Table:
    if len(request.time) > 1 or len(request.columns) > 1 or not isinstance(request.columns[0], str):
        raise InputError(
            "With across='months', time must be the column of years, and columns a name for the series, "
            f"got {request.time} and {request.columns}."
        )
    separator, header, january, rows = _find_table(source, lines, request)
    year, *filters = (place_of(source, header, key) for key in (*request.time, *request.filters))
    dated = [i for i, (_, cells) in enumerate(rows) if cells[year:] and _YEAR.fullmatch(cells[year])]
    # NOAA's indices end with their fill value on a line of its own, and then notes.
    end = next((i for i, (_, cells) in enumerate(rows) if len(cells) == 1 and i not in dated), len(rows))
    declared = numbers_among(rows[end][1]) if end < len(rows) else []
    dated = [i for i in dated if i < end] if declared else dated
    if not dated:
        raise InputError(f"{source} has no row with a year of four digits in column {request.time[0]!r}.")
    years = [(line, cells) for line, cells in rows[dated[0] : dated[-1] + 1] if cells != header]
    width = max(len(header), january + 12)
    for line, cells in years:
        # The year in progress may stop short, unless a total after its months could pass for one.
        running = line == years[-1][0] and (separator != " " or width == january + 12)
        if any(cells[width:]) or (len(cells) < january + 12 and not running):
            raise InputError(
                f"{source}, {noun} {line}: the row has {len(cells)} cells where {width} are expected. "
                "Give each month one, with NA for what was not observed."
            )
    if not any(header) and width > january + 12 and not _ends_in_totals(years, january):
        raise InputError(
            f"{source} has thirteen numbers after each year, and the last is neither the mean nor the sum of "
            "the others. Add a header that says which are the months."
        )
    spots = [(line, cells, m) for line, cells in years for m in range(min(12, len(cells) - january))]
    if len(years) > 1 and years[0][1][year] > years[-1][1][year]:
        spots.sort(key=lambda spot: (spot[0], -spot[2]))
    numbers = np.array([line for line, _, _ in spots])

    def column(name: str, texts: list[str]) -> Column:
        return Column(source, name, numbers, as_cells(texts), noun)

    return Table(
        [column(header[year], [f"{cells[year][:4]}-{month + 1:02}" for _, cells, month in spots])],
        [column("", [cells[january + month] for _, cells, month in spots])],
        [column(header[i], ["".join(cells[i : i + 1]) for _, cells, _ in spots]) for i in filters],
        separator=separator,
        fills=declared + fills.declared(lines),
    )


def _find_table(source: str, lines: list[str], request: Request) -> tuple[str, list[str], int, Rows]:
    """The separator, the header, January's place in it, and the rows below."""
    split = {separator: _rows(lines, separator) for separator in ";\t|, "}
    for separator, rows in split.items():
        for index, line in enumerate(lines):
            cells = cells_of(lines, index, separator, header=True) if line.strip() else []
            months = [_NAMES.get(fold(cell).rstrip(".")) for cell in cells]
            for place in range(len(cells) - 11):
                if months[place : place + 12] == list(range(1, 13)) and not _YEAR.fullmatch(cells[0]):
                    header = cells if place else ["", *cells]  # Aligned text may leave the years unnamed.
                    return separator, header, max(place, 1), [row for row in rows if row[0] > index + 1]
            if len({MONTHS.get(fold(cell)) for cell in cells} - {None}) == 12:
                raise InputError(
                    f"{source}, line {index + 1}: the months do not run from January to December, so the "
                    "year of each is in doubt. Rearrange the table by calendar years."
                )
    year = request.time[0]
    for separator, rows in split.items() if isinstance(year, int) else ():
        for index, (_, cells) in enumerate(rows):
            after = cells[int(year) + 1 :]  # Twelve months, and perhaps the year's total.
            if len(after) in (12, 13) and _YEAR.fullmatch(cells[int(year)]) and any(map(is_number, after)):
                while (
                    index and len(above := rows[index - 1][1]) > int(year) + 2 and above[int(year)].isdigit()
                ):
                    index -= 1  # A first year that is short is reported, not passed over.
                return separator, [""] * len(cells), int(year) + 1, rows[index:]
    raise NoSuchColumn(
        f"{source} has no header that names the twelve months. If it has only rows of a year and twelve "
        "values, give the years' column by its number, such as time=0."
    )


def _ends_in_totals(years: Rows, january: int) -> bool:
    agree = []
    for _, cells in years:
        if len(numbers := numbers_among(cell.replace(",", ".") for cell in cells[january:])) == 13:
            *months, total = numbers
            slack = _ROUNDING * np.ptp(months)
            agree.append(abs(total - np.mean(months)) <= slack or abs(total - sum(months)) <= slack)
    return 2 * sum(agree) > len(agree)


def _rows(lines: list[str], separator: str) -> Rows:
    rows = ((index + 1, cells_of(lines, index, separator)) for index in range(len(lines)))
    return [(line, cells) for line, cells in rows if any(cell.strip("-=") for cell in cells)]

"""Finding named columns in delimited text, with the line on which each cell stands."""

import csv
import difflib
import re
import reprlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..errors import InputError
from ..textfiles import fold

_SEPARATORS = ",;\t| "
_HEADER_SEARCH = 2000  # How many lines of title and notes may stand above the header.
_REMARK = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A|#*[,;\t])|```)")  # Not a spreadsheet's #N/A, #REF! or ####.


@dataclass(frozen=True)
class Column:
    source: str
    name: str
    lines: list[int]
    cells: list[str]

    def error(self, row: int, problem: str) -> InputError:
        """An error whose ``problem`` continues a sentence that begins with the cell's text."""
        cell = reprlib.repr(self.cells[row]) if self.cells[row] else "the empty cell"
        return InputError(f"{self.source}, line {self.lines[row]}, column {self.name!r}: {cell} {problem}")


@dataclass(frozen=True)
class Table:
    separator: str
    columns: list[Column]  # Those asked for, in that order.
    rows: list[list[str]]  # All of the cells.


def read_table(source: str, text: str, names: Sequence[str]) -> Table:
    """Rows that hold no data (empty ones, remarks, units, a repeated header) are left out."""
    lines = text.replace("\0", "").rstrip("\x1a").split("\n")
    start, separator = _find_header(source, lines, names)
    records = _records(source, lines, start, separator)
    header_line, header = next(records)
    places = [_place(source, header_line, header, name) for name in names]
    if len(set(places)) < len(places):
        raise InputError(f"time and columns must name different columns, got {list(names)}.")
    body = [(line, cells) for line, cells in records if any(cells) and cells != header]
    if body and _gives_units(body[0][1], places):
        del body[0]
    if not body:
        raise InputError(f"{source} has a header on line {header_line}, but no observations below it.")
    _check_widths(source, header, body, places)
    numbers = [line for line, _ in body]
    columns = [
        Column(source, name, numbers, [cells[place] for _, cells in body])
        for name, place in zip(names, places, strict=True)
    ]
    return Table(separator, columns, [cells for _, cells in body])


def _records(source: str, lines: list[str], start: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each record from the header on, with its first line's number."""
    taken: list[int] = []

    def feed() -> Iterator[str]:
        for index in range(start, len(lines)):
            line = lines[index].lstrip("\ufeff")
            if index == start:
                line = re.sub(r"^ *# *(?=[^\s,;|])", "", line)  # As numpy.savetxt writes a header.
            elif not taken and _REMARK.match(line):
                continue
            taken.append(index + 1)
            yield (line.replace("\t", " ").strip() if separator == " " else line.rstrip(" ")) + "\n"

    try:
        for cells in csv.reader(feed(), delimiter=separator, skipinitialspace=True, strict=True):
            yield taken[0], [cell.strip() for cell in cells]
            taken.clear()
    except csv.Error:
        raise InputError(
            f'{source}, line {taken[0]}: a quotation mark (") is not closed at the end of its cell. '
            "Close it or remove it."
        ) from None


def _find_header(source: str, lines: list[str], names: Sequence[str]) -> tuple[int, str]:
    if not any(line.strip() for line in lines):
        raise InputError(f"{source} is empty. It needs a header line, and then a line for each time.")
    wanted = {fold(name) for name in names}
    nearest: tuple[tuple[int, int], int, list[str]] = ((-1, 0), 0, [])
    found = []
    for separator in _SEPARATORS:
        for start in range(min(len(lines), _HEADER_SEARCH)):
            try:
                _, cells = next(_records(source, lines[start : start + 5], 0, separator))
            except InputError:
                continue
            matches = len(wanted & {fold(cell) for cell in cells})
            if matches == len(wanted):
                found.append((start, separator))
            elif found and start > found[0][0] + 50:
                break
            score = (matches, 0 if separator == " " else len(cells))
            if score > nearest[0]:
                nearest = (score, start, cells)
        if found:
            # A title or a remark may mention the names too: the header is the one that data follow.
            followed = (place for place in found if _data_follow(lines, *place, wanted))
            return next(followed, found[0])
    raise _no_such_column(source, names, nearest[1] + 1, nearest[2])


def _data_follow(lines: list[str], start: int, separator: str, wanted: set[str]) -> bool:
    """Whether a line of data comes before the next line that could be the header."""
    for line in lines[start + 1 : start + _HEADER_SEARCH]:
        cells = [fold(cell.strip(' "#')) for cell in line.split(separator)]
        if wanted <= set(cells):
            return False
        if not _REMARK.match(line) and len(cells) >= len(wanted) and any(c[:1].isdigit() for c in cells):
            return True
    return False


def _no_such_column(source: str, names: Sequence[str], line: int, cells: list[str]) -> InputError:
    present = {fold(cell): cell for cell in cells if cell}
    absent = next(name for name in names if fold(name) not in present)
    close = difflib.get_close_matches(fold(absent), present, n=1)
    hint = f"Did you mean {present[close[0]]!r}?" if close else "Name the columns as the header does."
    if not absent.isascii():
        hint += " If the letters look wrong, give encoding, or save the file as UTF-8."
    shown = ", ".join(map(reprlib.repr, list(present.values())[:20]))
    return InputError(f"{source} has no column {absent!r}. Line {line} has {shown}. {hint}")


def _place(source: str, line: int, header: list[str], name: str) -> int:
    places = [i for i, cell in enumerate(header) if cell == name]
    places = places or [i for i, cell in enumerate(header) if fold(cell) == fold(name)]
    if len(places) > 1:
        raise InputError(
            f"{source}, line {line}: columns {places[0] + 1} and {places[1] + 1} are both named {name!r}. "
            "Rename one."
        )
    return places[0]


def _gives_units(cells: list[str], places: list[int]) -> bool:
    """Whether the row holds neither a time nor a number."""
    time, *values = (cells[place] if place < len(cells) else "" for place in places)
    is_time = re.search(r"\d", time) and " since " not in time
    return not is_time and not any(re.fullmatch(r"[-+−]?[.,]?\d[\d.,eE+-]*", value) for value in values)


def _check_widths(
    source: str, header: list[str], body: list[tuple[int, list[str]]], places: list[int]
) -> None:
    """Refuse a row whose cells may have slipped into the wrong columns. Trailing notes may be left off."""
    width = max(i for i, name in enumerate(header) if name) + 1
    numeric = {
        i for _, cells in body for i in range(max(places), min(width, len(cells))) if _is_figure(cells[i])
    }
    needed = max(*places, *numeric) + 1
    for line, cells in body:
        if any(cells[width:]):
            raise InputError(
                f"{source}, line {line}: the row has more cells than the header's {width}: "
                f"{reprlib.repr(cells)}. Put quotation marks round any cell that holds the separator, such "
                "as a number with a comma, or name the extra column."
            )
        if len(cells) < needed:
            raise InputError(
                f"{source}, line {line}: the row has {len(cells)} of the header's {width} cells: "
                f"{reprlib.repr(cells)}. Complete it, with NA for what was not observed, or remove it."
            )


def _is_figure(cell: str) -> bool:
    return cell.lstrip("+-−.,")[:1].isdigit()

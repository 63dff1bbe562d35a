"""Cutting delimited text into cells: a few lines with the csv module, and the bulk with pandas."""

import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd

from ..errors import InputError
from .columns import LONGEST_CELL, tidied

_REMARK = r"[ \t]*(?:#(?![A-Z/0]+[!?]|N/A|#*[,;\t])|```)"  # Not a spreadsheet's #N/A, #REF! or ####.
REMARK = re.compile(_REMARK)
_NO_DATA = r"""[-=_+|*,;:" \t]*(?=\n)"""  # An empty row, or a rule.
# In aligned columns, a wide negative number touches its neighbour: 20.6-0.1.
_TOUCHING = re.compile(r"-(?:(?<=\.\d-)|(?<=\.\d\d-)|(?<=\.\d{3}-))(?=\d*\.\d)")
_QUOTE, _SPACE, _TAB, _NEWLINE = b'" \t\n'
_LONGEST_RECORD = 50  # Lines. Each name in a spreadsheet's header may have a line break in it.
_SPARE = 8  # Bytes allowed for a cell beyond the longest seen. If one needs more, the text is split again.


def records(
    source: str, lines: Sequence[str], start: int, separator: str, *, header: bool = False
) -> Iterator[tuple[int, int, list[str]]]:
    """Each record from ``lines[start]`` on that is no remark: where it starts and stops, and its cells."""
    taken: list[int] = []

    def feed() -> Iterator[str]:
        for index in range(start, len(lines)):
            line = lines[index].lstrip("\ufeff")
            if header and index == start:
                line = re.sub(r"^ *# *(?=[^\s,;|])", "", line)  # As numpy.savetxt writes a header.
            elif not taken and REMARK.match(line):
                continue
            taken.append(index)
            if separator == " ":
                line = _TOUCHING.sub(" -", line).replace("\t", " ").strip()
            yield line.rstrip(" ") + "\n"

    try:
        for cells in csv.reader(feed(), delimiter=separator, skipinitialspace=True, strict=True):
            yield taken[0], taken[-1] + 1, [cell.strip() for cell in cells]
            taken.clear()
    except csv.Error:
        raise InputError(
            f'{source}, line {taken[0] + 1}: a quotation mark (") is not closed at the end of its cell. '
            "Close it or remove it."
        ) from None


def cells_of(lines: Sequence[str], index: int, separator: str, *, header: bool = False) -> list[str]:
    """One line's cells, and none if it is a remark or its quotation marks are not closed."""
    try:
        first, _, cells = next(
            records("", lines[index : index + _LONGEST_RECORD], 0, separator, header=header)
        )
    except (InputError, StopIteration):
        return []
    return cells if first == 0 else []


class Body:
    """The rows in ``lines[start:stop]``, without empty ones, remarks, and lines equal to ``repeats``."""

    def __init__(
        self, source: str, lines: list[str], start: int, stop: int, separator: str, repeats: Collection[str]
    ) -> None:
        self.separator = separator
        data = _encoded(lines[start:stop], separator)
        if b'"' in data and (knotted := _knotted(data, separator)).size:
            lines = _untied(source, lines[:stop], (start + knotted).tolist(), separator)
            data = _encoded(lines[start:stop], separator)
        passed = "|".join([_NO_DATA, _REMARK, *(re.escape(line) + r"(?=\n)" for line in repeats)])
        marks = [match.start() for match in re.finditer(f"\n(?:{passed})".encode(), data)]
        ends = np.flatnonzero(np.frombuffer(data, np.uint8) == _NEWLINE)
        dropped = np.searchsorted(ends, marks)
        if marks:
            spans = zip([0, *ends[dropped + 1].tolist()], [*marks, len(data)], strict=True)
            data = b"".join(data[first:last] for first, last in spans)
        self._data = data
        self.lines = np.delete(np.arange(start + 1, stop + 1), dropped)
        self.widths = _widths(data, separator)

    def columns(self, places: Collection[int], sample: Sequence[Sequence[str]]) -> dict[int, np.ndarray]:
        """The cells at each of ``places``, which are empty in a row that ends sooner."""
        width = max(self.widths.max(), max(places) + 1)
        heading = self.separator.join(map(str, range(width))).encode()
        seen = {place: max(len("".join(row[place : place + 1])) for row in sample) for place in places}
        for spare in (_SPARE, LONGEST_CELL):
            kinds = {place: f"S{min(seen[place] + spare, LONGEST_CELL)}" for place in places}
            frame = pd.read_csv(
                io.BytesIO(heading + self._data),
                sep=r"\s+" if self.separator == " " else self.separator,
                usecols=sorted(places),
                dtype={str(place): kind for place, kind in kinds.items()},
                index_col=False,
                na_filter=False,
                skipinitialspace=True,
            )
            found = {place: np.asarray(frame[str(place)].to_numpy(), kinds[place]) for place in places}
            if not any(c.view(np.uint8)[c.itemsize - 1 :: c.itemsize].any() for c in found.values()):
                break
        return {place: tidied(cells) for place, cells in found.items()}


def _encoded(lines: list[str], separator: str) -> bytes:
    """With a line end before and after each line."""
    text = "\n".join(["", *lines, ""]).replace("\ufeff", "")
    return (_TOUCHING.sub(" -", text) if separator == " " else text).encode(errors="replace")


def _knotted(data: bytes, separator: str) -> np.ndarray:
    """The lines whose quotation marks do more than enclose cells within the line."""
    letters = np.frombuffer(data, np.uint8)
    quotes, ends = np.flatnonzero(letters == _QUOTE), np.flatnonzero(letters == _NEWLINE)
    before = np.searchsorted(quotes, ends)
    counts = np.diff(before)
    line_of = np.repeat(np.arange(counts.size), counts)
    opens = (np.arange(quotes.size) - before[line_of]) % 2 == 0
    edges = [ord(separator), _NEWLINE, _QUOTE]
    outside = np.where(opens, quotes - 1, quotes + 1)
    # Spaces may stand between a separator and a quotation mark.
    while separator != " " and (padded := letters[outside] == _SPACE).any():
        outside[padded] += np.where(opens[padded], -1, 1)
    stray = ~np.isin(letters[outside], edges + [_TAB] * (separator == " "))
    return np.union1d(np.flatnonzero(counts % 2), line_of[stray])


def _untied(source: str, lines: list[str], knotted: list[int], separator: str) -> list[str]:
    """Rewrites those records, each on its first line. The lines that it ran on to become empty."""
    for index in knotted:
        if REMARK.match(lines[index]) or '"' not in lines[index]:
            continue
        _, stop, cells = next(records(source, lines, index, separator))
        plain = (cell.replace('"', "'").replace("\n", " ") for cell in cells)
        lines[index:stop] = [separator.join(f'"{cell}"' for cell in plain), *[""] * (stop - index - 1)]
    return lines


def _widths(data: bytes, separator: str) -> np.ndarray:
    """Each line's number of cells. pandas would pad a short row, or cut a long one, without a word."""
    letters = np.frombuffer(data, np.uint8)
    is_end = letters == _NEWLINE
    if separator == " ":
        blank = is_end | (letters == _SPACE) | (letters == _TAB)
        cuts = np.flatnonzero(blank[:-1] & ~blank[1:])
    else:
        cuts = np.flatnonzero(letters == ord(separator))
    if b'"' in data:
        cuts = cuts[~np.logical_xor.accumulate(letters == _QUOTE)[cuts]]
    return np.diff(np.searchsorted(cuts, np.flatnonzero(is_end))) + (separator != " ")

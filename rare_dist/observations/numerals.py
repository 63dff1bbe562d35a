"""Numbers as people write them: decimal commas, grouped thousands, flags, and the words for "missing"."""

import re
import unicodedata
from collections.abc import Iterable, Iterator

import numpy as np

from ..textfiles import fold
from .columns import Column, Table
from .options import Code, Options

MISSING = frozenset(
    {"", "-", "--", "---", "----", "–", "—", ".", "..", "...", "?", "na", "n/a", "n.a.", "#n/a", "#na"}
    | {"<na>", "nan", "-nan", "null", "\\n", "none", "nil", "missing", "nd", "n.d."}
    | {"mm", "***", "****", "*****", "//", "///"}
)
_PLAIN = {mark: re.compile(rf"[-+]?(9+[{mark}]?9*|[{mark}]9+)([eE][-+]?9+)?") for mark in ".,"}
_EXACT_DIGITS = 15  # A float holds them all, so one division by a power of ten rounds as float() does.
_FLAGGED = re.compile(r"(?P<before>[<>~*]*) ?(?P<number>[-+−]?[.,]?\d([\d.,]*\d)?) ?(?P<after>[^-−\d.,]*)")
_OTHER = {".": ",", ",": "."}
_GRAMMAR = {
    mark: re.compile(
        rf"[-+]?(([1-9]\d{{0,2}}([{other} '’]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)([eEdD][-+]?\d+)?"
    )
    for mark, other in _OTHER.items()
}
_TO_PYTHON = {mark: str.maketrans(f"{mark}dD", ".ee", f"{other} '’") for mark, other in _OTHER.items()}


def parse(cell: str, decimal: str) -> float | None:
    """The cell's value with that decimal mark, or None."""
    if not cell.isascii():
        if any(unicodedata.category(letter) == "No" for letter in cell):
            return None  # Normalising would turn 10² into 102.
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    return float(cell.translate(_TO_PYTHON[decimal])) if _GRAMMAR[decimal].fullmatch(cell) else None


def is_number(cell: str) -> bool:
    return any(parse(cell, mark) is not None for mark in _OTHER)


def decimal_mark(table: Table) -> str:
    """The mark that the numbers themselves show, or else the one that goes with the separator."""
    # The parts of a date, such as 01.02, say nothing of the numbers.
    times = table.times if len(table.times) == 1 else []
    columns = [column for column in (*times, *table.observed) if column.is_text]
    examples = [(column, row, cell) for column in columns for row, cell in sorted(_examples(column))]
    cells = [cell for _, _, cell in examples]
    mark = next(filter(None, map(_shown_mark, cells)), None)
    if mark is None:
        elsewhere = {_shown_mark(cell) for row in table.sample for cell in row} - {None}
        usual = "," if table.separator == ";" else "."
        mark = _OTHER[usual] if elsewhere == {_OTHER[usual]} and table.separator != "," else usual
    # Among decimal commas, 1.234 is taken for thousands only if another number shows such grouping.
    other = _OTHER[mark]
    if not any(other in cell and _shown_mark(cell) == mark for cell in cells):
        for column, row, cell in examples:
            if other in cell and _shown_mark(cell) is None and is_number(cell):
                readings = f"{parse(cell, '.'):g} or {parse(cell, ','):g}"
                raise column.error(row, f"may be {readings}. Give decimal='.' or decimal=','.")
    return mark


def _examples(column: Column) -> Iterator[tuple[int, str]]:
    """Rows that stand for all. Beyond its shape, only a leading zero matters: 0,125 is not in thousands."""
    for shape, rows in column.shapes:
        picks = {0}
        if is_number(shape) and _shown_mark(shape) is None and ("." in shape or "," in shape):
            zero = column.digits(rows)[0] == 0
            picks |= {int(zero.argmax()), int(zero.argmin())}
        yield from ((rows[pick], column.text(rows[pick])) for pick in picks)


def _shown_mark(cell: str) -> str | None:
    marks = [mark for mark in _OTHER if parse(cell, mark) is not None]
    return marks[0] if len(marks) == 1 else None


def read_numbers(column: Column, decimal: str) -> np.ndarray:
    """The column as float64, with NaN wherever a cell is not a number."""
    if not column.is_text:
        return column.cells.astype(float)
    values = np.full(len(column), np.nan)
    for shape, rows in column.shapes:
        if _PLAIN[decimal].fullmatch(shape):
            values[rows] = _plain_numbers(column, rows, shape, decimal)
        elif parse(shape, decimal) is not None:
            for cell, same in column.distinct(rows):
                values[same] = parse(cell, decimal)
    return values


def _plain_numbers(column: Column, rows: np.ndarray, shape: str, decimal: str) -> np.ndarray:
    if shape.count("9") <= _EXACT_DIGITS and "e" not in shape.lower():
        whole = np.zeros(len(rows))
        for digit in column.digits(rows):
            whole = 10 * whole + digit
        return whole / ((-1 if shape[0] == "-" else 1) * 10 ** len(shape.partition(decimal)[2]))
    cells = column.cells[rows]
    if decimal == ",":
        cells = np.frombuffer(cells.tobytes().replace(b",", b"."), cells.dtype)
    with np.errstate(over="ignore"):
        return cells.astype(float)


def numbers_among(codes: Iterable[Code]) -> list[float]:
    parsed = (parse(code, ".") if isinstance(code, str) else float(code) for code in codes)
    return [number for number in parsed if number is not None]


def equals(values: np.ndarray, numbers: Iterable[float]) -> np.ndarray:
    """Where ``values`` hold one of ``numbers``, be it one that was once stored in single precision."""
    wanted = np.array(list(numbers), float)
    with np.errstate(over="ignore"):
        single = wanted.astype(np.float32)
    # Not if that made it another number, as it makes 999.99999 into 1000.
    ordered = np.sort([*wanted, *single[single.astype(str).astype(float) == wanted], np.nan])
    return ordered[np.searchsorted(ordered, values)] == values


def read_values(column: Column, decimal: str, options: Options) -> np.ndarray:
    """The observations in the column, with NaN for those that are not."""
    values = read_numbers(column, decimal)
    absent = _words(options.missing or ())
    if column.is_text and np.isnan(values).any():
        substitutes = {fold(text): value for text, value in options.replace.items() if isinstance(text, str)}
        for cell, rows in column.distinct(np.flatnonzero(np.isnan(values))):
            if fold(cell) in substitutes:
                values[rows] = substitutes[fold(cell)]
            elif fold(cell) not in absent and fold(cell) not in MISSING:
                number, flag = _split_flag(cell, decimal)
                if flag and fold(flag) in _words(options.measured):
                    values[rows] = number
                elif not flag or fold(flag) not in absent:
                    raise column.error(rows[0], f"is not a number. {_advice(cell, flag, decimal, options)}")
    written = values.copy()
    for code, substitute in options.replace.items():
        values[equals(written, numbers_among([code]))] = substitute
    values[equals(written, numbers_among(options.missing or ()))] = np.nan
    for row in np.flatnonzero(np.isinf(values))[:1]:
        raise column.error(row, "is not a number. Correct it, or make it NaN for 'not observed'.")
    return values


def _words(codes: Iterable[Code]) -> set[str]:
    return {fold(code) for code in codes if isinstance(code, str)}


def _split_flag(cell: str, decimal: str) -> tuple[float | None, str]:
    """The number and the mark in a cell such as ``8.4*`` or ``<0.5``."""
    if (match := _FLAGGED.fullmatch(cell)) and (number := parse(match["number"], decimal)) is not None:
        return number, match["before"] + match["after"]
    return None, ""


def _advice(cell: str, flag: str, decimal: str, options: Options) -> str:
    if _shown_mark(cell) == _OTHER[decimal]:
        return f"The file is read with the decimal mark {decimal!r}: use one mark throughout."
    missing = [*(options.missing or ()), flag or cell[:40]]
    if flag:
        return (
            f"If {flag!r} is a flag, give measured={[*options.measured, flag]} to keep the numbers that have "
            f"it, or missing={missing} to leave them out."
        )
    return (
        f"Correct it, or if it means 'not observed', empty the cell or give missing={missing}. "
        f"If it stands for a number, give that as in replace={{{cell[:40]!r}: 0}}."
    )

"""Numbers as people write them: decimal commas, grouped thousands, and the spellings of "missing"."""

import math
import re
import unicodedata
from collections.abc import Collection

import numpy as np

from ..textfiles import fold
from .table import Column, Table

_MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "..", "...", "?", "na", "n/a", "n.a.", "#n/a", "#na", "<na>"}
    | {"nan", "-nan", "null", "\\n", "none", "nil", "missing", "nd", "n.d."}
)
_FILL_VALUE = re.compile(r"-9{2,}(\.9+)?|9{3,}(\.9+)?|99\.9+|-?1e\+(20|3\d)|9\.969\d*e\+36|-32768")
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
    cells = [cell for column in table.columns for cell in column.cells]
    mark = next(filter(None, map(_shown_mark, cells)), None)
    if mark is None:
        elsewhere = {_shown_mark(cell) for row in table.rows for cell in row} - {None}
        usual = "," if table.separator == ";" else "."
        mark = _OTHER[usual] if elsewhere == {_OTHER[usual]} and table.separator != "," else usual
    # Among decimal commas, 1.234 is taken for thousands only if another number shows such grouping.
    other = _OTHER[mark]
    if not any(other in cell and _shown_mark(cell) == mark for cell in cells):
        for column in table.columns:
            for row, cell in enumerate(column.cells):
                if other in cell and _shown_mark(cell) is None and is_number(cell):
                    readings = f"{parse(cell, '.'):g} or {parse(cell, ','):g}"
                    raise column.error(row, f"may be {readings}. Give decimal='.' or decimal=','.")
    return mark


def _shown_mark(cell: str) -> str | None:
    marks = [mark for mark in _OTHER if parse(cell, mark) is not None]
    return marks[0] if len(marks) == 1 else None


def read_values(column: Column, decimal: str, missing: Collection[str | float] | None) -> np.ndarray:
    words = _MISSING | {fold(item) for item in missing or () if isinstance(item, str)}
    codes = {parse(item, ".") if isinstance(item, str) else item for item in missing or ()} - {None}
    values = np.full(len(column.cells), np.nan)
    for row, cell in enumerate(column.cells):
        if fold(cell) in words or (value := parse(cell, decimal)) in codes:
            continue
        if value is None or not math.isfinite(value):
            raise column.error(row, f"is not a number. {_advice(cell, decimal)}")
        values[row] = value
    if missing is None:
        _refuse_fill_values(column, values)
    return values


def _advice(cell: str, decimal: str) -> str:
    if _shown_mark(cell) == _OTHER[decimal]:
        return f"The file is read with the decimal mark {decimal!r}: use one mark throughout."
    return f"Correct it, or if it means 'not observed', empty the cell or give missing=[{cell[:40]!r}]."


def _refuse_fill_values(column: Column, values: np.ndarray) -> None:
    """Archives write -999 and the like for "missing". One that stands far from the data needs a decision."""
    suspect = np.array([_FILL_VALUE.fullmatch(f"{value:.10g}") is not None for value in values])
    others = values[~suspect & ~np.isnan(values)]
    if others.size == 0:
        return
    reach = 3 * max(np.ptp(others), 0.1 * np.abs(others).max())
    for row in np.flatnonzero(suspect & (np.abs(values - np.median(others)) > reach))[:1]:
        raise column.error(
            row,
            f"looks like a code for 'not observed'. If it is, give missing=[{values[row]:.10g}]; "
            "if it was measured, give missing=[].",
        )

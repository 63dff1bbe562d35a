"""The laws in a job: that of the start, and those of uncertain parameters."""

import csv
import re
import reprlib
from pathlib import Path
from typing import Any

import numpy as np

import rare_dist as rd

from ..errors import InputError
from ..observations.numerals import is_number, parse
from ..problem import checks
from ..textfiles import fold, read_text
from .job_models import Files
from .job_values import arguments_of, check_keys, closest, within

_STARTS = {"mean": "Gaussian", "gaussians": "Mixture", "members": "Ensemble"}
"""By the key that tells it from the others."""
_REMARK = re.compile(r"\s*($|#(?!N/A|[A-Z/0]+[!?]))")
"""Or an empty line. A spreadsheet's errors begin with # too."""
_SEPARATORS = ("\t", ";", ",", " ")


def start_keys() -> dict[str, bool]:
    """Each is required only by its own kind of start."""
    return {key: False for name in _STARTS.values() for key in arguments_of(getattr(rd, name))}


def start_of(table: dict[str, Any], model: rd.SDE, files: Files) -> Any:
    given = [key for key in _STARTS if key in table]
    if len(given) > 1:
        raise InputError(f"it has {' and '.join(given)}, which each begin a start of their own. Keep one.")
    if not given:
        raise InputError("it needs mean; or gaussians and weights; or members.")
    kind = getattr(rd, _STARTS[given[0]])
    check_keys(table, arguments_of(kind))
    if "gaussians" in table:
        table = table | {"gaussians": _gaussians(table["gaussians"])}
    if isinstance(table.get("members"), str):
        table = table | {"members": read_members(files.locate("members", table["members"]), model)}
    return kind(**table)


def _gaussians(tables: Any) -> list[rd.Gaussian]:
    if not isinstance(tables, list):
        raise InputError(
            f"gaussians must be a list such as [{{ mean = 0, std = 1 }}], got {reprlib.repr(tables)}."
        )
    found = []
    for number, table in enumerate(tables):
        with within(f"gaussians[{number}]"):
            check_keys(table, arguments_of(rd.Gaussian))
            found.append(rd.Gaussian(**table))
    return found


def read_members(path: Path, model: rd.SDE) -> np.ndarray:
    """From NumPy's .npy, or from text with a member a line, under any lines of words."""
    if path.suffix.lower() == ".npy":
        try:
            return np.load(path, allow_pickle=False)
        except (OSError, ValueError, EOFError) as error:
            raise InputError(f"{path} is not an array of numbers that numpy.save wrote: {error}") from None
    lines = {n: line for n, line in enumerate(read_text(path).split("\n"), 1) if not _REMARK.match(line)}
    tables = [_rows(lines, separator) for separator in _SEPARATORS]
    rows = max(tables, key=lambda rows: _fitness(list(rows.values()), model.dim))
    first = next((n for n, row in rows.items() if any(map(_is_value, row))), None)
    if first is None:
        raise InputError(f"{path} has no line of numbers. Give one member a line.")
    body = {n: row for n, row in rows.items() if n >= first}
    for number in (n for n, row in body.items() if not _is_member(row, model.dim)):
        raise InputError(
            f"{path}, line {number}, must hold one member: {model.dim} number{'s' * (model.dim > 1)}, as the "
            f"model has dim={model.dim}. It is {lines[number].strip()[:80]!r}."
        )
    rest = [cell for n, row in body.items() if n > first for cell in row]
    if body[first] == list(map(str, range(model.dim))) and not any(
        cell.lstrip("-").isdigit() for cell in rest
    ):
        raise InputError(
            f"{path}, line {first}, looks like the columns' numbers, as pandas writes them. If it is, remove "
            "it. If it is a member, write its first number as 0.0."
        )
    header = [fold(cell) for cell in rows.get(max((n for n in rows if n < first), default=0), [])]
    names = [fold(name) for name in model.names or ()]
    order = (
        [header.index(name) for name in names] if names and sorted(header) == sorted(names) else slice(None)
    )
    return _numbers(path, list(body.values()))[:, order]


def _rows(lines: dict[int, str], separator: str) -> dict[int, list[str]]:
    def cells(line: str) -> list[str]:
        found = line.split() if separator == " " else next(csv.reader([line], delimiter=separator))
        found = [cell.strip().strip('"') for cell in found]
        while found and not found[-1]:
            found.pop()
        return found

    return {number: row for number, line in lines.items() if (row := cells(line))}


def _fitness(rows: list[list[str]], dim: int) -> tuple[int, int]:
    """The right separator leaves the most members, or failing that, the most numbers."""
    return sum(_is_member(row, dim) for row in rows), sum(is_number(cell) for row in rows for cell in row)


def _is_value(cell: str) -> bool:
    """A line with a number, a garbled one or a missing one is a member, and no header."""
    is_garbled = any(map(str.isdigit, cell)) and not any(map(str.isalpha, cell))
    return is_number(cell) or is_garbled or cell.lower() in ("nan", "na", "n/a", "inf", "-inf")


def _is_member(row: list[str], dim: int) -> bool:
    return len(row) == dim and all(map(is_number, row))


def _numbers(path: Path, rows: list[list[str]]) -> np.ndarray:
    """With the decimal mark that reads them all. A comma is never taken to group thousands if it need not."""
    marks = ",." if not any("." in cell for row in rows for cell in row) else ".,"
    for mark in marks:
        values = np.array([[parse(cell, mark) for cell in row] for row in rows], float)
        if not np.isnan(values).any():
            return values
    raise InputError(f"{path} mixes decimal points with decimal commas. Use one of them throughout.")


def uncertain_of(table: Any) -> dict[str, Any]:
    """Each parameter's table names one of scipy.stats' distributions, and gives its arguments."""
    if not isinstance(table, dict):
        raise InputError(
            'it must be a table such as { noise = { distribution = "norm", loc = 0.5, scale = 0.02 } }, '
            f'or in [track], "fit". Got {reprlib.repr(table)}.'
        )
    laws = {}
    for name, keys in table.items():
        with within(name):
            laws[name] = _frozen(keys)
    return laws


def _frozen(keys: Any) -> Any:
    import scipy.stats

    families = {
        name: law for name, law in vars(scipy.stats).items() if isinstance(law, scipy.stats.rv_continuous)
    }
    name = keys.get("distribution") if isinstance(keys, dict) else None
    if not isinstance(name, str) or name not in families:
        hint = f" Did you mean {close!r}?" if name and (close := closest(str(name), families)) else ""
        raise InputError(
            'it needs a distribution, the name of a continuous law in scipy.stats such as "norm" or '
            f'"lognorm", got {reprlib.repr(keys)}.{hint}'
        )
    shapes = (families[name].shapes or "").replace(",", " ").split()
    check_keys(keys, dict.fromkeys(["distribution", *shapes], True) | {"loc": False, "scale": False})
    return families[name](**{key: checks.number(key, keys[key]) for key in keys if key != "distribution"})

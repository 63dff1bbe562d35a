"""Linear algebra on symbols."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import boxed, each, known, marked, wrapped
from .graph import FIXED, Symbol, Untraceable
from .rules import RULES, select
from .typed import plain, typed

_LARGEST = 12
"""A matrix that changes with the state is eliminated entry by entry, which stops paying beyond this size."""


def _is_fixed(matrix: Any) -> bool:
    return all(not isinstance(item, Symbol) or item.kind == FIXED for item in boxed(matrix).flat)


def of_parameters(real: Callable[..., Any]) -> Callable[..., Any]:
    """A function with no rule: it works on values that are known, such as a matrix of parameters."""
    return lambda *args: wrapped(boxed(real(*map(known, args))))


def _eliminated(matrix: Any, right: Any) -> tuple[list[list[Any]], Any]:
    """The solution's rows and the determinant, by Gauss and Jordan with each lane's own pivots."""
    size = len(matrix)
    if size > _LARGEST or np.ndim(matrix) != 2:
        raise Untraceable(f"it solves with a matrix of more than {_LARGEST} rows that changes")
    rows = each(plain, np.column_stack([boxed(matrix), boxed(right)])).tolist()
    determinant: Any = 1.0
    for k in range(size):
        for i in range(k + 1, size):
            swap, pairs = abs(rows[i][k]) > abs(rows[k][k]), list(zip(rows[k], rows[i], strict=True))
            rows[k], rows[i] = [select(swap, b, a) for a, b in pairs], [select(swap, a, b) for a, b in pairs]
            determinant = select(swap, -determinant, determinant)
        determinant, scale = determinant * rows[k][k], select(rows[k][k] == 0, math.nan, rows[k][k])
        pivot = [item / scale for item in rows[k]]
        rows = [
            pivot if i == k else [a - row[k] * b for a, b in zip(row, pivot, strict=True)]
            for i, row in enumerate(rows)
        ]
    return [row[size:] for row in rows], determinant


def solve(matrix: Any, right: Any) -> Any:
    if _is_fixed(matrix):
        return of_parameters(np.linalg.inv)(matrix) @ wrapped(boxed(right))
    return marked(boxed(_eliminated(matrix, right)[0]).reshape(np.shape(right)), np.float64)


def inverse(matrix: Any) -> Any:
    return of_parameters(np.linalg.inv)(matrix) if _is_fixed(matrix) else solve(matrix, np.eye(len(matrix)))


def determinant(matrix: Any) -> Any:
    if _is_fixed(matrix):
        return np.linalg.det(known(matrix))
    return typed(_eliminated(matrix, np.empty((len(matrix), 0)))[1], np.float64)


def norm(x: Any, ord: Any = None, axis: Any = None) -> Any:
    x = wrapped(boxed(x))
    if ord is None and axis is None:
        return typed(RULES["hypot"](*map(plain, boxed(x).ravel())), np.float64)
    if ord not in (None, 1, 2, math.inf) or (np.ndim(x) > 1 and not isinstance(axis, int)):
        raise Untraceable("it takes a norm that is not known")
    if ord in (1, math.inf):
        return (np.sum if ord == 1 else np.max)(abs(x), axis=axis)
    return np.sqrt(np.sum(x * x, axis=axis))


def gradient(f: Any, *spacings: Any, **options: Any) -> Any:
    """It is linear, so along each axis it is the matrix that it makes of the identity."""
    f, axes = wrapped(boxed(f)), options.pop("axis", None)
    axes = range(f.ndim) if axes is None else np.atleast_1d(axes).tolist()
    spacings, found = spacings if len(spacings) > 1 else (spacings or (1.0,)) * len(axes), []
    for axis, spacing in zip(axes, spacings, strict=True):
        unit, scale = ([known(spacing)], 1.0) if np.ndim(spacing) else ([], spacing)
        matrix = np.gradient(np.eye(f.shape[axis]), *unit, axis=0, **options)
        lines = np.moveaxis(boxed(f), axis, -1)
        slopes = boxed([matrix @ wrapped(line) for line in lines.reshape(-1, f.shape[axis])])
        found.append(wrapped(np.moveaxis(slopes.reshape(lines.shape), -1, axis)) / scale)
    return found[0] if len(found) == 1 else tuple(found)

"""Runs a plain Python function on symbols, down each of its branches, to find the program it computes."""

import builtins
import functools
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .graph import Graph, Symbol, Untraceable
from .standins import STANDINS, boxed, select

MOST_BRANCHES = 256
_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "xarray")


def global_names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from global_names(constant)


def is_users(function: Any) -> bool:
    """Whether this is a Python function that is worth looking inside."""
    return isinstance(function, types.FunctionType) and (
        (function.__module__ or "").partition(".")[0] not in _LIBRARIES
    )


def rebuilt(function: Any, swap: Callable[[Any], Any], scope: dict[str, Any], done: dict[int, Any]) -> Any:
    """A copy of ``function`` that sees ``swap(value)`` for each global, default and enclosed value.

    ``done`` holds the copies by the identity of their originals, so that recursion ends.
    """
    if id(function) not in done:
        cells = tuple(types.CellType() for _ in function.__closure__ or ())
        copy = done[id(function)] = types.FunctionType(function.__code__, scope, closure=cells)
        seen = function.__globals__
        scope.update({name: swap(seen[name]) for name in global_names(function.__code__) if name in seen})
        for new, old in zip(cells, function.__closure__ or (), strict=True):
            new.cell_contents = swap(old.cell_contents)
        copy.__defaults__ = tuple(map(swap, function.__defaults__ or ())) or None
        copy.__kwdefaults__ = function.__kwdefaults__
    return done[id(function)]


class _View:
    """A module or an object, seen through the stand-ins."""

    def __init__(self, inner: Any, swap: Callable[[Any], Any]) -> None:
        self.__dict__.update(_inner=inner, _swap=swap)

    def __getattr__(self, name: str) -> Any:
        return self._swap(getattr(self._inner, name))


def with_standins(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy that computes through the stand-ins, as do the helpers it calls. The original is untouched."""
    done: dict[int, Any] = {}

    def swap(value: Any) -> Any:
        if id(value) in STANDINS:
            return STANDINS[id(value)]
        if isinstance(value, types.ModuleType):
            return _View(value, swap)
        if isinstance(value, functools.partial):
            return functools.partial(swap(value.func), *map(swap, value.args), **value.keywords)
        if isinstance(value, types.MethodType) and is_users(value.__func__):
            return functools.partial(swap(value.__func__), _View(value.__self__, swap))
        if is_users(value):
            return rebuilt(value, swap, {"__builtins__": names, "__name__": value.__module__}, done)
        if callable(value) and is_users(getattr(value, "py_func", None)):
            return swap(value.py_func)
        return value

    names = {**vars(builtins), "__import__": lambda *args: swap(builtins.__import__(*args))}
    names.update({name: swap(names[name]) for name in ("min", "max", "float")})
    is_object = not isinstance(function, type) and is_users(type(function).__call__)
    return swap(function.__call__ if is_object else function)  # type: ignore[operator]


def trace(graph: Graph, call: Callable[[], Any]) -> np.ndarray:
    """The symbols that ``call`` returns. It is run once a branch, and the results are joined by selects."""
    runs = 0

    def explore(taken: dict[int, bool]) -> np.ndarray:
        nonlocal runs
        runs += 1
        forks: list[Symbol] = []
        choices = dict(taken)

        def decide(condition: Symbol) -> bool:
            if condition.index not in choices:
                forks.append(condition)
                choices[condition.index] = True
            if runs + len(forks) > MOST_BRANCHES:
                raise Untraceable(f"it has more than {MOST_BRANCHES} branches")
            return choices[condition.index]

        graph.decide = decide
        result = boxed(call()).copy()
        for fork in reversed(forks):
            del choices[fork.index]
            other = explore({**choices, fork.index: False})
            if other.shape != result.shape:
                raise Untraceable("its branches return different shapes")
            result = boxed(np.frompyfunc(functools.partial(select, fork), 2, 1)(result, other))
        return result

    try:
        return explore({})
    finally:
        graph.decide = None

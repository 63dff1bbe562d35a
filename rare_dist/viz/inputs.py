"""What a figure was given, as named results."""

import os
import reprlib
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from ..errors import InputError
from ..results.estimate import Result

Kind = TypeVar("Kind")

_MAKERS = {
    "Result": "rd.estimate",
    "Track": "rd.track",
    "Sweep": "rd.sweep",
    "Bootstrap": "rd.bootstrap",
    "Sensitivity": "rd.sensitivity",
}
_FIGURES = {
    "Result": "convergence",
    "Track": "track",
    "Sweep": "sweep",
    "Bootstrap": "bootstrap",
    "Sensitivity": "sensitivity",
}


class NothingToDraw(InputError):
    """The input is of the right kind, but does not hold what the figure shows."""


def opened(given: Any) -> Any:
    if not isinstance(given, str | os.PathLike):
        return given
    from ..store.opening import open as open_store

    return open_store(given)


def one(given: Any, kind: type[Kind]) -> Kind:
    """The object itself, or what the store at that path holds."""
    found = opened(given)
    if isinstance(found, kind):
        return found
    name = type(found).__name__
    got = f"a {name}. Try rd.plot.{_FIGURES[name]}" if name in _FIGURES else reprlib.repr(found)
    raise InputError(f"This figure needs what {_MAKERS[kind.__name__]} returns, or its store, got {got}.")


def listed(given: Sequence[Any]) -> tuple[list[str] | None, list[Any]]:
    """The names, if any, and the items of arguments that are items, one list, or one dict."""
    names, items = None, list(given)
    if len(given) == 1 and isinstance(given[0], Mapping):
        names, items = [str(name) for name in given[0]], list(given[0].values())
    elif len(given) == 1 and isinstance(given[0], list | tuple):
        items = list(given[0])
    if not items:
        raise InputError("There is nothing to draw. Give at least one result.")
    return names, items


def named_results(given: Sequence[Any]) -> dict[str, Result]:
    """Results under their dict keys, else their labels, else their methods."""
    names, items = listed(given)
    results = [one(item, Result) for item in items]
    return distinct(names or [result.label or result.method for result in results], results)


def distinct(names: Sequence[str], items: Sequence[Kind]) -> dict[str, Kind]:
    counts = Counter(names)
    return {
        name if counts[name] == 1 else f"{name} #{place}": item
        for place, (name, item) in enumerate(zip(names, items, strict=True), 1)
    }


def flagged(name: str, result: Result) -> str:
    """The name, with what a reader must know before believing the series."""
    if result.samples and not result.hits and not result.probability:
        return f"{name} (no hits)"
    return name if result.reliable else f"{name} (not reliable)"

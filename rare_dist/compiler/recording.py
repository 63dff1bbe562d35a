"""The graph into which a user's functions are traced. It follows both ways of a branch, and keeps tables."""

import dis
import functools
import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .graph import FIXED, Graph, Symbol, Untraceable

MOST_BRANCHES = 256
SCOPE_MARK = "__traced__"
"""A key among the globals of each copy of a user's function."""


class TooManyBranches(Untraceable):
    pass


@dataclass(frozen=True, eq=False)
class Table:
    """Numbers among the scalars. Where they are is itself read from the scalars, so no code depends on it."""

    offset: Symbol
    count: Symbol

    def __getitem__(self, index: Any) -> Symbol:
        return self.offset.graph.apply("load", self.offset, self.count, index)

    def search(self, x: Any, smooth: bool = False) -> Symbol:
        return self.offset.graph.apply("locate" if smooth else "search", self.offset, self.count, x)


class Recording(Graph):
    """``labels`` say what each scalar stands for, whatever its position."""

    def __init__(self, scalars: np.ndarray, labels: dict[int, str], as_released: bool = False) -> None:
        super().__init__(scalars)
        self.labels = labels
        self.inputs: dict[Any, tuple[str, list[Any]]] = {}
        """For each series, what messages call it, and its tables."""
        self.as_released, self.departed = as_released, False
        self.catching = False
        """Whether the function has an ``except``, so that it matters where Python would raise."""
        self.swallowed: BaseException | None = None
        self._tables: dict[str, Table] = {}
        self._choices: dict[int, bool] = {}
        self._forks: list[Symbol] = []
        self._runs = 0

    def departs(self) -> bool:
        """Whether to take a way that the first release did not. Its stores know a model by its own way."""
        self.departed = True
        return not self.as_released

    def header(self, at: int) -> Table:
        return Table(self.leaf("scalar", at), self.leaf("scalar", at + 1))

    def table(self, entries: np.ndarray) -> Table | None:
        """The entries as a table, or None if they depend on the state or the time."""
        flat, at = entries.ravel(), len(self.scalars)
        if flat.dtype == object:
            symbols = [self.lift(entry) for entry in flat]
            nodes = [self.nodes[symbol.index] for symbol in symbols]
            if any(symbol.kind != FIXED for symbol in symbols):
                return None
            op, first = nodes[0][:2]
            if op == "scalar" and nodes == [(op, first + k) for k in range(len(nodes))]:
                return self._added(f"{len(flat)} from {self.labels[first]}", [first, len(flat)])
            flat = np.array([float(symbol) for symbol in symbols])
        data = np.where(flat == flat, flat.astype("<f8"), np.nan)
        return self._added(hashlib.sha256(data.tobytes()).hexdigest(), np.r_[at + 2, len(data), data])

    def _added(self, label: str, numbers: Any) -> Table:
        if label not in self._tables:
            at = len(self.scalars)
            self.scalars = np.r_[self.scalars, numbers]
            self.labels |= {at: f"offset of {label}", at + 1: f"count of {label}"}
            self._tables[label] = self.header(at)
        return self._tables[label]

    def decide(self, condition: Symbol) -> bool:
        if condition.index not in self._choices:
            self._forks.append(self.symbols[condition.index])
            self._choices[condition.index] = True
        if self._runs + len(self._forks) > MOST_BRANCHES:
            raise TooManyBranches(f"it has more than {MOST_BRANCHES} branches")
        return self._choices[condition.index]

    def raises(self, condition: Any, error: type[Exception]) -> None:
        """Raise where Python would, if the function might catch it. Otherwise a NaN says as much."""
        if self.catching and self.departs() and condition:
            raise error(_AS_PYTHON_WOULD)

    def trace(self, call: Callable[[], Any]) -> np.ndarray:
        """The symbols that ``call`` returns. It is run once a branch, and the results are joined."""
        self._runs, self.swallowed = 0, None
        result = self._explore(call, {})
        if result is None or self.swallowed:
            raise Untraceable(f"it catches an error that tracing causes: {self.swallowed}")
        return result

    def joined(self, call: Callable[[], Any]) -> np.ndarray | None:
        """Within a trace, the results of all the branches of ``call``. Its branches count for it alone."""
        outer = self._choices, self._forks, self._runs
        try:
            self._runs = 0
            return self._explore(call, self._choices)
        finally:
            self._choices, self._forks, self._runs = outer

    def _explore(self, call: Callable[[], Any], taken: dict[int, bool]) -> np.ndarray | None:
        """None stands for a branch in which the function raises."""
        self._runs += 1
        choices, forks = self._choices, self._forks = dict(taken), list[Symbol]()
        try:
            result: np.ndarray | None = np.array(call(), dtype=object)
        except Exception as error:
            if not is_genuine(error):
                raise
            result = None
        for fork in reversed(forks):
            del choices[fork.index]
            other = self._explore(call, {**choices, fork.index: False})
            if result is None and other is None:
                continue
            if result is not None and other is not None and other.shape != result.shape:
                raise Untraceable("its branches return different shapes")
            sides: list[Any] = [np.nan if side is None else side for side in (result, other)]
            choose = np.frompyfunc(functools.partial(self.apply, "select", fork), 2, 1)
            result = np.array(choose(*sides), dtype=object)
        return result


_AS_PYTHON_WOULD = "the argument is outside the domain"


def is_genuine(error: BaseException) -> bool:
    """Whether the function would raise this on plain numbers too, by its own ``raise`` or by Python's."""
    last = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    if last is None or SCOPE_MARK not in last.tb_frame.f_globals:
        return error.args == (_AS_PYTHON_WOULD,)
    return dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"

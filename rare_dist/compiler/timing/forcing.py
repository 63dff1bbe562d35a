"""How fast a traced model changes in time between its jumps, from exact derivatives."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..adjoint import rates
from ..graph import FIXED, LEAVES, TIMED, VARYING, Graph, Program, Symbol
from ..rules import select
from .switches import Switches, changes

_SAMPLES = 256
_CURVES = ("sin", "cos", "exp", "expm1", "tanh", "atan", "erf", "erfc")
_MOST_SIGNALS = 64
"""Of either kind. A model with more, such as a field, repeats the same few from site to site."""

_TAIL = 18.0
"""A bell curve that is below e to the minus this of its peak is taken to be flat."""

_LADDER = np.r_[0.0, np.outer([-1, 1], 2.0 ** -np.arange(8.0, 30.0, 0.5)).ravel()]
"""Shares of the span at which to look on either side of a feature, whose width is not known."""


class Forcing:
    """The rate of a signal f is √(max |f‴| / max |f′|): ω for sin ωt, k for exp kt, and 0 for a line.

    The signals are what the time gives before the state joins in, and the curves of both, at one state.
    """

    def __init__(self, graph: Graph, outputs: Sequence[Symbol], state: np.ndarray) -> None:
        whole, flat = graph.program(outputs), Graph()
        kinds = [symbol.kind for symbol in whole.values(graph.leaf, graph.apply)]
        alone, mixed = {i for i in whole.outputs if kinds[i] == TIMED}, []
        for index, (op, *args) in enumerate(whole.nodes):
            if kinds[index] == VARYING and op not in LEAVES:
                alone.update(i for i in args if kinds[i] == TIMED)
                mixed += [index] * (op in _CURVES or op in ("div", "load"))
        features: list[Symbol] = []

        def apply(op: Any, *args: Symbol) -> Symbol:
            value = flat.apply(op, *args)
            if op in (*_CURVES[2:], "div") and args[-1].kind == TIMED and len(features) < _MOST_SIGNALS:
                [slope] = rates(flat, [args[-1]])
                features.extend([slope < 0] if op == "div" else [slope < 0, args[0] < 0])
            if op == "exp" and value.kind == TIMED:
                [slope] = rates(flat, [args[0]])
                [bend] = rates(flat, [slope])
                return select((bend < 0) & (slope * slope > -2 * _TAIL * bend), 0.0, value)
            return value

        values = whole.values(
            lambda op, key: flat.lift(state[key]) if op == "row" else flat.leaf(op, key), apply
        )
        groups = ([values[i] for i in group if values[i].kind != FIXED] for group in (sorted(alone), mixed))
        signals = [signal for group in groups for signal in _some(group)]
        slopes = rates(flat, signals)
        thirds = rates(flat, rates(flat, slopes))
        curved = [row for row in zip(signals, slopes, thirds, strict=True) if row[2].constant != 0]
        self._signals: Program = flat.program(symbol for row in curved for symbol in row)
        self._features = flat.program(feature for feature in features if feature.kind == TIMED)
        self._knots = Switches(graph, ("locate",))

    def __call__(
        self, scalars: np.ndarray, start: float, end: float, marks: Callable[[], np.ndarray]
    ) -> float:
        if not self._signals.outputs:
            return 0.0
        span, edges = end - start, np.unique(np.r_[start, marks(), self._knots(scalars, start, end), end])
        even = (
            start
            + span * (np.arange(_SAMPLES) + (np.arange(1, _SAMPLES + 1) * 0.618034) % 0.5 + 0.25) / _SAMPLES
        )
        times = np.r_[even, edges[:-1] + 0.25 * np.diff(edges), edges[:-1] + 0.75 * np.diff(edges)]
        if count := len(self._features.outputs):
            found = changes(self._features, scalars, np.r_[start, np.sort(times), end], count)
            centres = np.empty(0) if found is None else _some(found)
            near = np.ravel(centres[:, None] + span * _LADDER)
            times = np.r_[times, near[(start < near) & (near < end)]]
        sizes = np.abs(self._signals.along(times, scalars))
        value, slope, third = np.where(np.isfinite(sizes), sizes, 0.0).max(axis=1).reshape(-1, 3).T
        matters = slope * span > 1e-9 * value
        return float(np.sqrt(third[matters] / slope[matters]).max(initial=0.0))


def _some(items: Any) -> Any:
    return items[:: len(items) // _MOST_SIGNALS + 1]

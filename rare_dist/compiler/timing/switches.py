"""The times at which a traced model jumps or kinks: where a comparison, a rounding or a search changes."""

from collections.abc import Sequence

import numpy as np

from ..adjoint import rates
from ..graph import FIXED, LEAVES, TIMED, Graph, Program, Symbol
from ..program import ROUNDINGS

MOST_MARKS = 2_000_000
"""What switches more often than this is noise to any time step, and is left for the steps to average."""

_SAMPLES, _PARTS = 256, 16
_SWITCHES = ("lt", "le", "abs", "search", *ROUNDINGS)
_STRAIGHT = ("add", "sub", "neg", "mul", "div")


class Switches:
    """Of the nodes of a graph that depend on the time and not on the state."""

    def __init__(self, graph: Graph, ops: Sequence[str] = _SWITCHES) -> None:
        symbols, straight = graph.symbols, straight_nodes(graph)
        lines: list[Symbol] = []
        regimes: list[Symbol] = []
        curved: list[Symbol] = []
        phases: list[Symbol] = []
        self._ops: list[str] = []
        for index, (op, *args) in enumerate(list(graph.nodes)):
            if graph.kinds[index] != TIMED or op in LEAVES:
                continue
            if op in ("sin", "cos"):
                phases.append(symbols[args[0]])
            if op not in ops:
                continue
            argument = symbols[args[-1]]
            if len(args) == 2:
                argument = graph.apply("div" if op == "quotient" else "sub", symbols[args[0]], argument)
            regimes.append(argument < 0 if op == "abs" else symbols[index])
            if all(straight[i] for i in args) and (op != "quotient" or graph.kinds[args[1]] == FIXED):
                table = [symbols[i] for i in args[:2]] if len(args) == 3 else [graph.lift(0.0)] * 2
                lines += [argument, *rates(graph, [argument]), *table]
                self._ops.append(op)
            else:
                curved.append(argument)
        self._lines = graph.program(lines)
        self._count = len(regimes) if curved else 0
        # A narrow dip below a level lies at a turning point, so the search is drawn to those as well.
        self._regimes = graph.program([*regimes, *(slope < 0 for slope in rates(graph, curved))])
        self._only_regimes = graph.program(regimes)
        self._frequencies = graph.program(rates(graph, phases))

    def __call__(self, scalars: np.ndarray, start: float, end: float) -> np.ndarray:
        """Sorted. Two that differ by rounding may both be there."""
        if self._count:
            times = samples(self._frequencies, scalars, start, end)
            for program in (self._regimes, self._only_regimes):
                if (found := changes(program, scalars, times, self._count)) is not None:
                    return found
        lines = np.reshape(self._lines.evaluate((), scalars, 0.0), (-1, 4))
        each = [_crossings(op, line, scalars, start, end) for op, line in zip(self._ops, lines, strict=True)]
        return np.unique(np.concatenate([np.empty(0), *each]))


def straight_nodes(graph: Graph) -> list[bool]:
    """Whether each node is a straight line in time."""
    found: list[bool] = []
    for (op, *args), kind in zip(graph.nodes, graph.kinds, strict=True):
        if kind != TIMED or op in LEAVES:
            found.append(kind <= TIMED)
            continue
        moving = [graph.kinds[i] != FIXED for i in args]
        bends = (op == "mul" and all(moving)) or (op == "div" and moving[1])
        found.append(op in _STRAIGHT and not bends and all(found[i] for i in args))
    return found


def _crossings(op: str, line: np.ndarray, scalars: np.ndarray, start: float, end: float) -> np.ndarray:
    """Of an argument that is a straight line in time."""
    at_zero, slope, offset, count = line
    low, high = sorted((at_zero + slope * start, at_zero + slope * end))
    if not low < high:
        return np.empty(0)
    if op in ("search", "locate"):
        table = scalars[int(offset) : int(offset + count)]
        levels = table[table.searchsorted(low) : table.searchsorted(high, side="right")]
    elif op in ("lt", "le", "abs"):
        levels = np.zeros(1)
    else:
        whole = np.arange(np.floor(low), high + 1) if high - low < MOST_MARKS else np.empty(0)
        levels = whole + 0.5 * (op == "rint")
    times = (levels - at_zero) / slope
    return times[(start < times) & (times < end)]


def samples(frequencies: Program, scalars: np.ndarray, start: float, end: float) -> np.ndarray:
    """Even times, with several in each period of the fastest sine."""
    times = np.linspace(start, end, _SAMPLES + 1)
    fastest = np.nan_to_num(np.abs(frequencies.along(times, scalars)), posinf=0.0).max(initial=0.0)
    count = min(2 * fastest * (end - start), MOST_MARKS)
    return np.linspace(start, end, int(count) + 1) if count > _SAMPLES else times


def changes(program: Program, scalars: np.ndarray, times: np.ndarray, count: int) -> np.ndarray | None:
    """Where any of the first ``count`` outputs changes, to rounding. None if there is no end of changes."""
    grid, finest = times[None], 4 * np.spacing(np.abs(times[[0, -1]]).max())
    shares = np.linspace(0.0, 1.0, _PARTS + 1)
    while True:
        differs = np.zeros((2, len(grid), grid.shape[1] - 1), dtype=bool)
        for k, output in enumerate(program.evaluate((), scalars, grid)):
            values = np.broadcast_to(np.nan_to_num(output), grid.shape)
            differs[int(k >= count)] |= values[:, 1:] != values[:, :-1]
        is_last = not (grid[:, 1] - grid[:, 0] > finest).any()
        kept = differs[0] if is_last else differs.any(axis=0)
        low, high = grid[:, :-1][kept], grid[:, 1:][kept]
        if is_last or not len(low):
            return high
        if len(low) * _PARTS > 4 * MOST_MARKS:
            return None
        grid = low[:, None] + (high - low)[:, None] * shares
        grid[:, -1] = high

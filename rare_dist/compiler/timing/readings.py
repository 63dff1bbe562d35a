"""At which of their own times a model reads its series. With a lag or a period, that is not at t."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..calls import Call
from ..graph import LEAVES, TIMED, VARYING, Graph, Symbol
from ..inputs import Input
from ..rules import select
from .switches import straight_nodes

Named = tuple[str, Input, int]
"""What messages call a series, the series, and the scalar that holds the offset of its breaks."""


@dataclass(frozen=True)
class Reading:
    """``at`` has the series' own time for each of the model's times, and NaN where it is not read then."""

    name: str
    series: Input
    times: np.ndarray
    at: np.ndarray

    def spans(self) -> Iterator[tuple[float, float]]:
        """The series' times over each stretch in which it is read."""
        for first, last in np.flatnonzero(np.diff(np.r_[False, np.isfinite(self.at), False])).reshape(-1, 2):
            yield float(self.at[first:last].min()), float(self.at[first:last].max())

    def line(self) -> tuple[float, float] | None:
        """The intercept and the slope of the series' time against the model's, if that is straight."""
        times, at = (part[np.isfinite(self.at)] for part in (self.times, self.at))
        if len(at) < 2 or at[0] == at[-1]:
            return None
        slope = (at[-1] - at[0]) / (times[-1] - times[0])
        slope = 1.0 if abs(slope - 1) < 1e-9 else float(slope)
        intercept = float(at[0] - slope * times[0])
        return (
            (intercept, slope)
            if np.allclose(at, intercept + slope * times, 1e-12, 1e-9 * np.ptp(at))
            else None
        )


class Readings:
    def __init__(self, graph: Graph, outputs: Sequence[Symbol], series: Sequence[Named]) -> None:
        by_place = {("scalar", at): (name, one) for name, one, at in series}
        self._traced: list[tuple[str, Input]] = []
        self.everywhere: list[tuple[str, Input]] = []
        """Those that are read at times which depend on the state."""
        moments, straight = [], straight_nodes(graph)
        self.is_straight = True
        for index, wanted in _wanted(graph, outputs).items() if series else ():
            op, *args = graph.nodes[index]
            if op == "search" and (named := by_place.get(graph.nodes[args[0]])):
                if graph.kinds[index] == VARYING:
                    self.everywhere.append(named)
                    continue
                self._traced.append(named)
                moments.append(select(wanted, graph.symbols[args[2]], np.nan))
                self.is_straight &= straight[args[2]] and wanted.constant == 1
        self._moments, self._names = graph.program(moments), {one: name for name, one, _ in series}
        calls = (node[0] for node in graph.nodes if isinstance(node[0], Call))
        self._calls = [call for call in calls if call.plain.arity > 2 and call.plain.layout.series]

    def traced(self, scalars: np.ndarray, times: np.ndarray) -> list[Reading]:
        found = self._moments.along(times, scalars)
        return [Reading(*named, times, at) for named, at in zip(self._traced, found, strict=True)]

    def untraced(self, scalars: np.ndarray, state: np.ndarray, start: float, end: float) -> list[Reading]:
        """Found by listening to the functions at one state."""
        times = np.linspace(start, end, 33)
        return [one for call in self._calls for one in self._heard(call, scalars, state, times)]

    def unheard(self, heard: Sequence[Reading]) -> list[tuple[str, Input]]:
        """The series that an untraced function might read in ways that listening has not shown in full."""
        held = {one: self._names[one] for call in self._calls for one in call.plain.layout.series.values()}
        clear = {one.series for one in heard} - {one.series for one in heard if np.isnan(one.at).any()}
        return [(name, one) for one, name in held.items() if one not in clear]

    def _heard(
        self, call: Call, scalars: np.ndarray, state: np.ndarray, times: np.ndarray
    ) -> Iterator[Reading]:
        series = call.plain.layout.series
        log: dict[str, list[list[float]]] = {name: [] for name in series}

        def listener(name: str) -> Any:
            def read(time: Any) -> Any:
                log[name][-1] += np.ravel(time).tolist()
                return np.nan_to_num(series[name]._quietly(time))[()]

            return read

        function = call.plain.bound(scalars, **{name: listener(name) for name in series})
        for time in times.tolist():
            for lists in log.values():
                lists.append([])
            try:
                with np.errstate(all="ignore"):
                    function(state, time)
            except Exception:
                continue
        for name, lists in log.items():
            for k in range(max(map(len, lists))):
                at = np.array([heard[k] if k < len(heard) else np.nan for heard in lists])
                yield Reading(self._names[series[name]], series[name], times, at)


def _wanted(graph: Graph, outputs: Sequence[Symbol]) -> dict[int, Symbol]:
    """For each node that the outputs use, whether they do at a given time, as far as the time decides."""
    found = {output.index: graph.lift(1.0) for output in outputs}
    for index in range(max(found, default=-1), -1, -1):
        op, *args = graph.nodes[index]
        if index not in found or op in LEAVES:
            continue
        shares = [found[index]] * len(args)
        if op == "select" and graph.kinds[args[0]] <= TIMED:
            condition = graph.symbols[args[0]]
            shares[1:] = select(condition, found[index], 0.0), select(condition, 0.0, found[index])
        for arg, share in zip(args, shares, strict=True):
            before = found.get(arg, share)
            found[arg] = share if before is share or share.constant == 1 else select(before, 1.0, share)
    return found

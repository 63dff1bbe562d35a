"""The jumps, kinks and rate in time of a function that cannot be traced, from its values alone.

A cell of the first grid is the shortest pulse that is sure to be seen.
"""

from collections.abc import Callable

import numpy as np

from ..graph import Program

_BUDGET = 2e7
"""Nanoseconds, by ``Program.cost``, for the first grid, which has from ``_FEWEST`` to ``_MOST`` cells."""
_FEWEST, _MOST, _CLOSER = 1024, 16384, 128

_SPIKE = 30.0
"""A third difference that is this many times those some cells away is no smooth change."""

_QUIET, _ROUNDING = 1e-7, 1e-13
"""Shares of a signal's range, and of its size, that are noise: a solver's tolerance, and rounding."""

Signal = Callable[[np.ndarray], np.ndarray]


def scanned(
    program: Program, scalars: np.ndarray, state: np.ndarray, start: float, end: float, knots: np.ndarray
) -> tuple[np.ndarray, float]:
    """The marks, and the rate between them. ``knots`` are marks that are known already."""
    inset = 1e-9 * (end - start)
    times = np.linspace(start + inset, end - inset, int(np.clip(_BUDGET / program.cost, _FEWEST, _MOST)) + 1)

    def outputs(at: np.ndarray) -> np.ndarray:
        return np.nan_to_num(program.along(at, scalars, state), posinf=0.0, neginf=0.0)

    values = outputs(times)
    ranges, sizes = np.ptp(values, axis=1), np.abs(values).max(axis=1)
    moves = ranges > 100 * _ROUNDING * sizes
    if not moves.any():
        return np.empty(0), 0.0
    weights = moves * (1.5 + np.sin(np.arange(len(values)) ** 2)) / np.where(moves, ranges, 1.0)
    floor = _QUIET + _ROUNDING * float(weights @ sizes)
    finest = 1e-13 * max(abs(start), abs(end), end - start)
    marks, (slope, third) = _scan(
        lambda at: weights @ outputs(at), times, weights @ values, knots, floor, finest
    )
    return np.array(marks or []), float(np.sqrt(third / slope)) if third else 0.0


def _scan(
    signal: Signal, times: np.ndarray, values: np.ndarray, knots: np.ndarray, floor: float, finest: float
) -> tuple[list[float] | None, np.ndarray]:
    """The marks, or None if nothing stands out, and the steepest derivatives. What does is looked into."""
    third = np.abs(np.diff(values, 3))
    nearby = np.r_[np.full(6, np.inf), third, np.full(6, np.inf)]
    nearby = np.maximum(np.maximum(nearby[:-2], nearby[1:-1]), nearby[2:])
    spikes = third > _SPIKE * np.minimum(nearby[:-10], nearby[10:]) + floor
    rough = np.convolve(spikes, np.ones(3)) > 0
    known = np.diff(np.searchsorted(knots, times, side="right")) > 0
    marks, steepest = [], _derivatives(values, rough | known, float(times[1] - times[0]), floor)
    for first, last in np.flatnonzero(np.diff(np.r_[False, rough, False])).reshape(-1, 2).tolist():
        first, last = max(first - 1, 0), min(last + 1, len(rough))
        low, high = float(times[first]), float(times[last])
        if known[first:last].any():
            continue
        if high - low < 8 * finest or high - low > 0.5 * (times[-1] - times[0]):
            marks += [(low + high) / 2] * (high - low < 8 * finest)
            continue
        closer = np.linspace(low, high, _CLOSER + 1)
        found, faster = _scan(signal, closer, signal(closer), knots, floor, finest)
        if (
            found is None and third[max(first - 2, 0) : last].max() < 100 * floor
        ):  # A kink, lost in the noise.
            found, faster = [(low + high) / 2], steepest
        marks, steepest = marks + (found or []), np.maximum(steepest, faster)
    return (marks if spikes.any() else None), steepest


def _derivatives(values: np.ndarray, rough: np.ndarray, step: float, floor: float) -> np.ndarray:
    """The largest first and third derivatives, by the shortest differences that stand clear of the noise."""
    passed, stride = np.r_[0, np.cumsum(rough)], 1
    while 8 * stride < len(values):
        some, counts = values[::stride], passed[::stride]
        third = np.abs(np.diff(some, 3))[counts[3:] == counts[:-3]].max(initial=0.0)
        if third > 10 * floor:
            slope = np.abs(np.diff(some))[counts[1:] == counts[:-1]].max()
            return np.array([slope / (stride * step), third / (stride * step) ** 3])
        stride *= 2
    return np.zeros(2)

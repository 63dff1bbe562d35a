"""The filter's prediction step, and the choice of its time steps."""

import math

import numpy as np

from ..errors import InputError
from ..problem.task import Task
from ..simulate.advance import advance
from ..simulate.rates import stiffness

_PROBES = 32  # The members on which the drift's rate and Euler's error are measured.
_ACCURATE_STEPS = 100_000  # More steps than this are taken only to stay stable.
_MOST_STEPS = 10_000_000
LARGEST = 1e150  # The square of a larger number may overflow.


def forecast(
    task: Task, states: np.ndarray, size: int, start: float, end: float, dt: float | None, seed: int
) -> np.ndarray:
    """Move ``states``, of which the first ``size`` are the ensemble, from ``start`` to ``end``.

    Without ``dt``, the steps are short enough that Euler's error stays below the ensemble's sampling error.
    """
    gap = end - start
    if dt is None:
        moved, steps = _advance_accurately(task, states, size, start, gap, seed)
    else:
        steps = steps_at(dt, start, gap)
        moved = advance(task.dynamics, states, start, gap, steps, seed, euler=True)
    lost = _lost(moved)
    if lost[:size].any():
        raise blown_up(f"{lost[:size].sum()} of the ensemble's {size} members", start, end, steps, dt)
    # The other states only measure the ensemble's error, which is no reason to stop.
    moved[lost] = moved[np.flatnonzero(lost) % size]
    return moved


def steps_at(dt: float, start: float, gap: float) -> int:
    return _affordable(gap / dt * (1 - 1e-9), start, gap)


def steps_for(task: Task, states: np.ndarray, start: float, gap: float, resolution: float) -> int:
    """Steps that leave a relative error of about 1 / (4 resolution) in the fastest mode's variance."""
    rate = stiffness(task.dynamics, states[:_PROBES], start)
    turns = rate * gap if math.isfinite(rate) else 0.0
    return _affordable(max(min(resolution * max(1, 2 * turns), _ACCURATE_STEPS), 4 * turns), start, gap)


def blown_up(who: str, start: float, end: float, steps: int, dt: float | None) -> InputError:
    advice = "Give a smaller dt, or leave it out" if dt else "Shorter steps did not help"
    return InputError(
        f"{who} blew up to infinity or NaN between the times {start:.12g} and {end:.12g}, at "
        f"dt={(end - start) / steps:.3g}. {advice}; check that the model is defined wherever the state can "
        "go, and that the observations and their times are in the model's units."
    )


def _advance_accurately(
    task: Task, states: np.ndarray, size: int, start: float, gap: float, seed: int
) -> tuple[np.ndarray, int]:
    resolution = max(25.0, math.sqrt(size))
    probes = states[: min(size, _PROBES)]
    steps = steps_for(task, probes, start, gap, resolution)
    moved = advance(task.dynamics, states, start, gap, steps, seed, euler=True)
    # The drift may be stiffer along the way than where it was measured.
    for _ in range(3):
        if steps >= _ACCURATE_STEPS or not _lost(moved[:size]).any():
            break
        steps *= 8
        moved = advance(task.dynamics, states, start, gap, steps, seed, euler=True)
    if _lost(moved[:size]).any():
        return moved, steps
    excess = _drift_error(task, probes, start, gap, steps, moved[:size].std(axis=0) / resolution)
    at_end = steps_for(task, moved[: len(probes)], start + gap, gap, resolution)
    # Chaos parts any two paths in the end, whatever the step, so the refinement is bounded.
    wanted = min(max(math.ceil(steps * min(excess, 32)), at_end), _ACCURATE_STEPS)
    if wanted < 1.5 * steps:
        return moved, steps
    return advance(task.dynamics, states, start, gap, wanted, seed, euler=True), wanted


def _drift_error(
    task: Task, probes: np.ndarray, start: float, gap: float, steps: int, tolerance: np.ndarray
) -> float:
    """Euler's error without noise, by step doubling, as a multiple of each component's ``tolerance``.

    A rate alone misses a fast forcing, and the energy that Euler's method feeds into an oscillation.
    """
    coarse, fine = (
        advance(task.dynamics, probes, start, gap, count, None, euler=True)
        for count in (steps, 2 * steps + 1)
    )
    if _lost(coarse).any() or _lost(fine).any():
        return math.inf
    error = 2 * np.sqrt(np.mean((coarse - fine) ** 2, axis=0))
    allowed = np.maximum(tolerance / 2, 1e-9 * np.abs(fine).max(axis=0))
    return float(np.max(error / np.where(allowed > 0, allowed, np.inf)))


def _lost(states: np.ndarray) -> np.ndarray:
    """Which states are NaN, or so large that their squares overflow."""
    return ~(np.abs(states) < LARGEST).all(axis=1)


def _affordable(steps: float, start: float, gap: float) -> int:
    if steps > _MOST_STEPS:
        raise InputError(
            f"The gap of {gap:.6g} at time {start:.12g} needs {steps:.2g} time steps, and the limit is "
            f"{_MOST_STEPS:.0e}. Check that the times, and dt if it is given, are in the model's unit."
        )
    return max(1, math.ceil(steps))

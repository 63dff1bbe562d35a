"""The hitting probability γ of a one-dimensional chain: its grid, its solution, and the proposal from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..kernels.layout import Table
from ..kernels.solvers.backward import interpolate, solve_backward
from ..problem.task import Task
from .sampler import NO_TABLE, Sampler
from .starts import Tilt, plain_start, tabulate, tilted_start

Projected = Callable[[np.ndarray, float], tuple[np.ndarray, np.ndarray]]
"""Takes gaps and a time to the drift towards the threshold, and to the size of the noise."""

MOST_NODES = 2048
MOST_ROWS = 1024
"""Past this many steps, neighbouring steps far from the end share a row of the table."""


@dataclass(frozen=True, eq=False)
class Solution:
    """Node i lies at ``gaps[i]``, and row r applies from step ``first_steps[r]`` on."""

    gaps: np.ndarray
    first_steps: np.ndarray
    log_gamma: np.ndarray
    mean: np.ndarray
    table: Table

    def at_start(self, gaps: np.ndarray) -> np.ndarray:
        """log γ at the start time, which is 0 past the threshold."""
        out = np.empty(len(gaps))
        interpolate(self.log_gamma[0], self.table.density, self.table.warp, gaps, out)
        return np.where(gaps > 0, np.minimum(out, 0.0), 0.0)

    def softened(self, push: float, narrowing: float) -> "Solution":
        """With these parts of the change in each step's mean, and in its deviation."""
        still, parts = np.array([[0, 0, 1, 0], [push, push, narrowing, narrowing]], np.float32)
        cells = still + parts * (self.table.cells - still)
        return replace(self, mean=push * self.mean, table=self.table._replace(cells=cells))


def _nodes(reach: float, warp: float, count: int) -> tuple[np.ndarray, float]:
    """Nodes that crowd towards the threshold, and the density that places them."""
    extent = math.log1p(warp * reach) / warp if warp else reach
    warped = extent * np.linspace(0, 1, count) ** 2
    return (np.expm1(warp * warped) / warp if warp else warped), (count - 1) ** 2 / extent


def _tabulated(projected: Projected, gaps: np.ndarray, times: np.ndarray, dt: float) -> np.ndarray:
    """A step's drift and spread at each time and node. Where the model has none, a neighbour's serve."""
    with np.errstate(all="ignore"):
        values = np.array([projected(gaps, t) for t in times]).transpose(1, 0, 2)
    values = np.ascontiguousarray(values * np.array([dt, math.sqrt(dt)])[:, None, None])
    for index in np.argwhere(~np.isfinite(values).all(axis=2)):
        row = values[tuple(index)]
        known = np.isfinite(row)
        row[:] = np.interp(gaps, gaps[known], row[known]) if known.any() else 0.0
    values[1] = np.maximum(values[1], 1e-6 * np.median(values[1]) + 1e-9 * gaps[-1])
    return values


def _warp(projected: Projected, typical: float, t: float) -> float:
    """The warp that evens out the noise, if that is linear in the state, as it is for a price."""
    with np.errstate(all="ignore"):
        near, far = projected(np.array([0.0, typical]), t)[1]
    ratio = far / near if near > 0 and 0 < far < math.inf else 1.0
    return float(np.clip(ratio, 1e-12, 1e12) - 1) / typical if abs(ratio - 1) > 0.1 else 0.0


def solve(
    projected: Projected, task: Task, steps: int, typical: float, reach: float, *, autonomous: bool, own: bool
) -> Solution:
    """Solve on gaps up to ``reach``, for paths that start near the gap ``typical``.

    ``own`` says that the coefficients are the paths' own, and not a surrogate's.
    """
    dt = task.horizon / steps
    timed = np.unique(np.linspace(0, steps - 1, 1 if autonomous else min(steps, MOST_ROWS)).round())
    times = task.start + dt * timed
    warp = _warp(projected, typical, times[len(times) // 2])
    if warp < 0:  # The noise dies out at the gap -1 / warp, which paths do not pass.
        reach = min(reach, (1 - 1e-3 * (1 + warp * typical)) / -warp)

    # Node spacings go as √gap. They must resolve one step's spread by the threshold, and further out the
    # front that a drift towards the threshold carries along.
    gaps, density = _nodes(reach, warp, 32)
    drift, spread = _tabulated(projected, gaps, times[:: -(-len(times) // 8)], dt)
    stretch = 1 + warp * gaps
    steps_across = 31**2 / density / np.quantile(spread / stretch, 0.25)
    carried = np.maximum(drift / spread, 0.0).mean(axis=1).max()
    count = int(np.clip(math.sqrt(steps_across * max(80.0, 16 * carried)), 48, MOST_NODES))
    gaps, density = _nodes(reach, warp, count)
    drift, spread = _tabulated(projected, gaps, times, dt)

    step = np.arange(steps)
    stride = -(-steps // MOST_ROWS)
    first_steps = step[(step % stride == 0) | (step >= steps - 8 * stride)]
    row_of_step = np.searchsorted(first_steps, step, side="right") - 1
    moments, log_gamma = np.empty((2, len(first_steps), count)), np.empty((len(first_steps), count))
    coefficients_of_step = np.searchsorted(timed, step, side="right") - 1
    problem = (gaps, density, warp, drift, spread, coefficients_of_step, task.monitoring == "continuous")
    solve_backward(*problem, row_of_step, np.zeros((3, count)), moments, log_gamma)

    mean, gain = moments[0].copy(), 0.0
    if not own:  # The paper's control, bᵀP₁ᵀ ∂ log γ, goes by each path's own noise.
        gain = 1 / float(np.median(spread))
        moments[0] /= gain * spread[coefficients_of_step[first_steps]]
    rises = np.diff(moments, axis=2, append=moments[:, :, -1:])
    cells = np.stack([moments[0], rises[0], moments[1], rises[1]], axis=2).astype(np.float32)
    return Solution(gaps, first_steps, log_gamma, mean, Table(cells, row_of_step, density, warp, gain))


def start_tilt(task: Task, solution: Solution, power: float, safety: float) -> Tilt | None:
    """ρ₀ γ^power along the watched direction, or None if the start is fixed along it."""
    gap, spread = task.start_gap
    if spread == 0:
        return None
    direction = task.normal @ task.initial._factor / spread
    return tabulate(direction, lambda t: power * solution.at_start(gap - spread * t), safety, gap / spread)


def log_probability(task: Task, solution: Solution) -> float:
    """The log of ∫ ρ₀ γ."""
    tilt = start_tilt(task, solution, 1.0, 0.0)
    return min(0.0, tilt.log_mass if tilt else float(solution.at_start(np.array([task.start_gap[0]]))[0]))


def kbe_sampler(task: Task, solution: Solution, design: str, *, power: float, steer: bool) -> Sampler:
    """Tilt the start by γ^power, and steer the steps if asked."""
    steps = len(solution.table.row_of_step)
    safety = 0.05 if task.dim > 1 else 0.0 if steer else 0.01
    tilt = start_tilt(task, solution, power, safety) if power else None
    log_guess = tilt.log_mass if tilt and power == 1 else log_probability(task, solution)
    dt, sign = task.horizon / steps, 1.0 if task.direction == "above" else -1.0
    return Sampler(
        task,
        steps,
        design,
        start=tilted_start(task.initial, [tilt], [1.0]) if tilt else plain_start(task.initial),
        table=solution.table if steer else NO_TABLE,
        log_guess=log_guess - (0.0 if task.dim == 1 else 8.0),
        exhibits={
            "kbe_time": (("kbe_time",), task.start + dt * solution.first_steps),
            "kbe_position": (("kbe_position",), task.threshold - sign * solution.gaps),
            "log_gamma": (("kbe_time", "kbe_position"), solution.log_gamma),
            "control": (("kbe_time", "kbe_position"), solution.mean * (sign / math.sqrt(dt))),
        },
    )

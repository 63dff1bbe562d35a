"""The most likely paths to the threshold: one or more for each time at which it might be hit.

A path is a point v = (ξ, z₀, z₁, …) of the standard normal space. The route for a hit after τ steps is the
shortest v whose gap is then zero. It is found by the Hasofer–Lind iteration, with a line search, from rest
and from random pushes in opposite pairs, so that mirrored routes turn up together.
"""

from dataclasses import dataclass

import numpy as np

from ..compiler.native import WIDTH
from ..kernels.solvers.sweeps import sweep
from ..problem.task import Task
from .chain import make_chain

MOST_NUMBERS = 6_000_000
"""Bounds lanes × steps × (components + noises), and with it the search's time and memory."""
MOST_TIMES = 256
ROUNDS = 200
PLAIN_ROUNDS, MEMORY = 6, 6
"""Routes that take more rounds than the first number, as a stiffening spring's do, learn their curvature."""
UNLIKELY = 12.0
"""Routes this many factors of e less likely than the best are dropped."""


@dataclass(frozen=True, eq=False)
class Routes:
    """The last axis of each array runs over the routes. Each is linearised about its own path.

    At the point v, route j's gap is about ``gap[j]`` - ``gradient[:, j]`` · (v - ``point[:, j]``).
    """

    hit_steps: np.ndarray
    spacings: np.ndarray
    point: np.ndarray
    gradient: np.ndarray
    gap: np.ndarray
    states: np.ndarray
    adjoints: np.ndarray


class _Sweeper:
    def __init__(self, task: Task, steps: int, lengths: np.ndarray) -> None:
        self.task, self.steps, self.nudges = task, steps, 1e-6 * lengths
        self.spread = float(np.linalg.norm(task.normal * lengths))
        """Of the gap. In chaos a steep gradient can make a path look near that is far by this measure."""
        self.function, self.adjoint = task.dynamics.function(), task.dynamics.adjoint()
        self.chain = make_chain(task, steps, self.function)
        self.rank, self.noises = task.initial._factor.shape[1], task.dynamics.noises

    def __call__(self, hit_steps: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, ...]:
        """The gap, the gradient, the states and the adjoints. ``hit_steps`` must not rise."""
        chain, law, steps, count = self.chain, self.task.initial, self.steps, len(hit_steps)
        width, dim, lanes = (count // WIDTH + 1) * WIDTH, chain.dim, np.arange(count)
        states, adjoints = np.zeros((steps + 1, chain.outputs, width)), np.zeros((steps + 1, dim, width))
        states[0, :dim, :count] = law.mean[:, None] + law._factor @ point[: self.rank]
        adjoints[hit_steps, :, lanes] = chain.normal
        gradient = np.zeros(point.shape)
        shape = (steps, self.noises, count)
        sweep(
            chain,
            self.adjoint.address if self.adjoint else 0,
            self.nudges,
            np.searchsorted(-hit_steps, -np.arange(steps)),
            np.ascontiguousarray(point[self.rank :]).reshape(shape),
            states,
            adjoints,
            gradient[self.rank :].reshape(shape),
            np.zeros((3, dim + chain.outputs, width)),
        )
        gradient[: self.rank] = law._factor.T @ adjoints[0, :, :count]
        gap = chain.level - states[hit_steps, :dim, lanes] @ chain.normal
        return gap, gradient, states[..., :count], adjoints[..., :count]


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", a, b)


def _hit_times(steps: int, most: int) -> np.ndarray:
    """Every step, or an even spread that thickens towards both ends. Latest first."""
    if steps < most:
        return np.arange(steps, -1, -1)
    ends = np.r_[0, 2 ** np.arange(int(np.log2(steps / most)) + 2)]
    return np.unique(np.r_[np.linspace(0, steps, most).round().astype(int), ends, steps - ends])[::-1]


def _bent(vectors: np.ndarray, pairs: list[np.ndarray]) -> np.ndarray:
    """Apply the inverse Hessian of limited-memory BFGS. A pair is a step and its change in gradient."""
    vectors, shares = vectors.astype(np.float32), []
    for step, change in pairs[::-1]:
        shares.append(_dot(step, vectors))
        vectors -= shares[-1] * change
    for step, change in pairs:
        vectors += (shares.pop() - _dot(change, vectors)) * step
    return vectors


def _pair(step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Scaled so that their product is 1, or zero if they show no sound curvature."""
    product = _dot(step, change)
    sound = (product > 0.1 * _dot(step, step)) & (_dot(change, change) < 1e8 * product)
    pair = (np.array([step, change]) / np.sqrt(product)).astype(np.float32)
    pair[..., ~sound] = 0.0
    return pair


def _descend(sweeper: _Sweeper, hit_steps: np.ndarray, point: np.ndarray, best: float) -> np.ndarray:
    """Move each column of ``point`` to its route. Gives |v|² / 2, or infinity where none was reached."""
    action = np.full(len(hit_steps), np.inf)
    active: np.ndarray = np.arange(len(hit_steps))
    here = point.copy()
    gap, gradient = sweeper(hit_steps, here)[:2]
    stride: np.ndarray = np.ones(len(active))
    pairs: list[np.ndarray] = []
    for turn in range(ROUNDS):
        slope, size = _dot(gradient, gradient), _dot(here, here)
        multiplier = np.maximum(gap + _dot(gradient, here), 0.0) / slope
        move = gradient * multiplier - here
        length = np.sqrt(_dot(move, move))
        arrived = np.maximum(gap, 0.0) ** 2 < 0.1 * np.minimum(slope, sweeper.spread**2)
        best = min(best, size[arrived & (length < 1)].min(initial=np.inf) / 2)
        hopeless = (turn > 1) & (np.minimum(size, multiplier**2 * slope) / 2 > 1.5 * best + 2 * UNLIKELY)
        done = ~(length > np.where(arrived, 0.05, 0.0)) | (stride < 1e-4) | hopeless | (turn == ROUNDS - 1)
        point[:, active[done]] = here[:, done]
        action[active[done]] = np.where(arrived & ~hopeless, size / 2, np.inf)[done]
        if done.all():
            break
        if done.any():
            active, gap, stride, slope, size, multiplier, length, here, gradient, move = (
                values[..., ~done]
                for values in (active, gap, stride, slope, size, multiplier, length, here, gradient, move)
            )
            pairs = [pair[..., ~done] for pair in pairs]
        if pairs:
            inwards, upwards = _bent(here, pairs), _bent(gradient / np.sqrt(slope), pairs) * np.sqrt(slope)
            multiplier = np.maximum(gap + _dot(gradient, inwards), 0.0) / _dot(gradient, upwards)
            move = upwards * multiplier - inwards
            length = np.sqrt(_dot(move, move))
        stride = np.minimum(stride, (8 + np.sqrt(size)) / length)
        trial = here + stride * move
        trial_gap, trial_gradient = sweeper(hit_steps[active], trial)[:2]
        price = 1.5 * np.maximum(multiplier, np.sqrt(size / slope))
        gain = (size - _dot(trial, trial)) / 2 + price * (np.maximum(gap, 0.0) - np.maximum(trial_gap, 0.0))
        better = (gain > 0) & np.isfinite(_dot(trial_gradient, trial_gradient))
        if turn >= PLAIN_ROUNDS:
            step = trial - here
            pairs = [*pairs[1 - MEMORY :], _pair(step, step - multiplier * (trial_gradient - gradient))]
        here, gradient = np.where(better, trial, here), np.where(better, trial_gradient, gradient)
        gap, stride = (
            np.where(better, trial_gap, gap),
            np.where(better, np.minimum(1.5 * stride, 1.0), stride / 3),
        )
    return action


def _pushes(sweeper: _Sweeper, hit_steps: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
    """Random points of about that length, in opposite pairs, whose noise is steady just before the hit."""
    hits = hit_steps[::2]
    lag = hits - np.arange(sweeper.steps)[:, None]
    memory = np.maximum(hits, 1) * rng.uniform(0.02, 1, len(hits)) ** 2 + 1
    profile = np.where(lag > 0, np.exp(-np.abs(lag) / memory), 0.0) / np.sqrt(memory / 2)
    noise = profile[:, None, :] * rng.standard_normal((sweeper.noises, len(hits)))
    point = np.concatenate([rng.standard_normal((sweeper.rank, len(hits))), noise.reshape(-1, len(hits))])
    point *= size * rng.uniform(0.5, 1.5, len(hits)) / np.sqrt(_dot(point, point))
    return np.stack([point, -point], axis=2).reshape(len(point), -1)


def _distinct(hit_steps: np.ndarray, point: np.ndarray, action: np.ndarray) -> np.ndarray:
    """The likely routes, without repeats, latest first."""
    kept: list[int] = []
    likely = np.flatnonzero(action < action.min() + UNLIKELY)
    for time in np.unique(hit_steps[likely])[::-1]:
        left = likely[hit_steps[likely] == time]
        left = left[np.argsort(action[left], kind="stable")]
        while len(left):
            kept.append(left[0])
            apart = point[:, left] - point[:, left[:1]]
            left = left[_dot(apart, apart) > 0.5]
    return np.array(kept, dtype=int)


def find_routes(task: Task, steps: int, lengths: np.ndarray, rng: np.random.Generator) -> Routes | None:
    """None if no route is found. ``lengths`` is the scale of each component."""
    sweeper = _Sweeper(task, steps, lengths)
    lanes = max(48, MOST_NUMBERS // (steps * (task.dynamics.outputs + sweeper.noises)))
    times = _hit_times(steps, min(MOST_TIMES, lanes // 2))
    point = np.zeros((sweeper.rank + steps * sweeper.noises, len(times)))
    if len(point) == 0:
        return None
    with np.errstate(all="ignore"):
        hit_steps, action = times, _descend(sweeper, times, point, np.inf)

        # Look for other families at a few hit times. If there are any, look at every time.
        size = np.clip(np.sqrt(2 * action.min()), 3.0, 12.0) if action.min() < np.inf else 6.0
        few = np.sort(np.r_[times[:: -(-len(times) // 6)], times[action.argmin()], steps])[::-1]
        for tried in (
            np.repeat(few, 4 if lanes < 128 else 6),
            np.repeat(times, 4 if lanes > 4 * len(times) else 2),
        ):
            pushes = _pushes(sweeper, tried, size, rng)
            found = _descend(sweeper, tried, pushes, action.min())
            known = len(hit_steps)
            hit_steps, point, action = np.r_[hit_steps, tried], np.c_[point, pushes], np.r_[action, found]
            action[known:] += 1e-2  # So that a repeat does not displace its original.
            if not (_distinct(hit_steps, point, action) >= known).any():
                break
        kept = _distinct(hit_steps, point, action)
        if len(kept) == 0:
            return None
        hit_steps, point = hit_steps[kept], point[:, kept]
        gap, gradient, states, adjoints = sweeper(hit_steps, point)
    spacings = -np.diff(times, append=-1)[np.searchsorted(-times, -hit_steps)]
    return Routes(hit_steps, spacings, point, gradient, gap, states, adjoints)

"""How fast a model moves, which bounds the time step."""

import math
from dataclasses import replace

import numpy as np

from ..problem.task import Task
from .chain import Coefficients
from .sampler import Sampler
from .simulate import film, plain_sampler

MOST_COARSE_STEPS = 2**14
_ROUNDS = 8


def rates(coefficients: Coefficients, states: np.ndarray, t: float, reach: np.ndarray) -> np.ndarray:
    """The spectral radius of the drift's Jacobian at each column of ``states``, by power iteration.

    Differences span ``reach``, a length for each component, so that a jump in the drift gives a finite rate.
    """
    probe = np.sin(np.arange(1.0, states.size + 1) ** 2).reshape(states.shape)
    growth = np.zeros(states.shape[1])
    with np.errstate(all="ignore"):
        base = coefficients.drift(states, t)
        rounds = 1 if len(states) == 1 else _ROUNDS
        probe /= np.linalg.norm(probe, axis=0)
        for turn in range(rounds):
            probe = (coefficients.drift(states + reach[:, None] * probe, t) - base) / reach[:, None]
            size = np.linalg.norm(probe, axis=0)
            probe /= size
            growth += np.log(size) if turn >= rounds // 2 else 0.0
        return np.nan_to_num(np.exp(growth / (rounds - rounds // 2)), nan=0.0, posinf=0.0)


def lengths(states: np.ndarray) -> np.ndarray:
    """A positive length for each component (row): its spread where it has one, else a little of its size."""
    spread, size = states.std(axis=1), np.abs(states).mean(axis=1)
    length = np.where(spread > 1e-9 * size, spread, 1e-3 * size)
    return np.where(length > 0, length, 1e-3 * (length.max() or 1.0))


def stiffness(task: Task, states: np.ndarray, t: float) -> float:
    """The drift's fastest rate at these states, one a row."""
    columns = states[:: max(1, len(states) // 64)].T
    return float(rates(Coefficients(task), columns, t, 0.3 * lengths(columns)).max())


def step_variances(task: Task, steps: int, key: np.ndarray) -> np.ndarray:
    """The variance of each component of plain paths after each step, roughly, and never zero."""
    free = replace(task, threshold=math.inf, direction="above")
    filmed, states = film(plain_sampler(free, steps), key, 128, 17)
    low, high = np.quantile(
        np.where(np.isfinite(states), states, task.initial.mean[:, None]), [0.1, 0.9], axis=2
    )
    variance = ((high - low) / 2.56) ** 2
    widest = variance.max(axis=0)
    variance += 1e-6 * np.where(widest > 0, widest, lengths(np.c_[low.T, high.T]) ** 2)
    return np.column_stack([np.interp(np.arange(1, steps + 1), filmed, column) for column in variance.T])


def path_rates(sampler: Sampler, key: np.ndarray) -> np.ndarray:
    """The drift's fastest rate at states that the sampler's paths pass before they cross."""
    task = sampler.task
    filmed, states = film(sampler, key, 64, 5)
    live = np.isfinite(states).all(axis=1)
    if not live.any():
        return np.zeros(1)
    pooled = states.transpose(1, 0, 2)[:, live]
    low, high = np.quantile(pooled, [0.15, 0.85], axis=1, method="nearest")
    model, reach = Coefficients(task), 0.5 * lengths(np.c_[low, high])
    if task.dynamics.autonomous:
        return rates(model, pooled, task.start, reach)
    times = task.start + task.horizon / sampler.steps * np.minimum(filmed, sampler.steps - 1)
    frames = zip(times, states, live, strict=True)
    return np.concatenate([rates(model, frame[:, kept], t, reach) for t, frame, kept in frames if kept.any()])


def oscillates(task: Task, steps: int, key: np.ndarray) -> bool:
    """Whether plain paths often meet a mode that turns faster than it decays, and by a radian in all."""
    if task.dim == 1:
        return False
    filmed, states = film(plain_sampler(task, steps), key, 64, 5)
    frames, paths = np.nonzero(np.isfinite(states).all(axis=1))
    if not len(frames):
        return False
    model, points = Coefficients(task), states[frames, :, paths]
    nudges, turning = 1e-3 * lengths(points.T), []
    for at in np.linspace(0, len(points) - 1, max(1, 16 // (1 + task.dim // 32) ** 2)).astype(int):
        t = task.start + task.horizon * filmed[frames[at]] / steps
        with np.errstate(all="ignore"):
            drifts = model.drift(points[at, :, None] + np.c_[np.zeros(task.dim), np.diag(nudges)], t)
            jacobian = (drifts[:, 1:] - drifts[:, :1]) / nudges[:, None]
        # A corner of a huge Jacobian stands for the whole.
        modes = np.linalg.eigvals(np.nan_to_num(jacobian[:256, :256], posinf=0.0, neginf=0.0))
        turning.append((modes.imag > np.maximum(np.abs(modes.real), 1 / task.horizon)).any())
    return bool(np.mean(turning) >= 0.25)


def coarsest_steps(task: Task, key: np.ndarray) -> tuple[int, float]:
    """The fewest steps, a power of two, that keep up with the drift; and the drift's fastest rate."""
    steps = 4 if task.dynamics.autonomous else 16
    while True:
        rate = float(np.quantile(path_rates(plain_sampler(task, 4 * steps), key), 0.95))
        if steps >= min(rate * task.horizon, MOST_COARSE_STEPS):
            return steps, rate
        steps *= 2

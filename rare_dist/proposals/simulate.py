"""Whole paths, for forecasts, pilots and pictures."""

import math
from dataclasses import replace

import numpy as np

from ..problem.task import Task
from .sampler import NO_BRANCHING, Purpose, Sampler, stream_key
from .starts import plain_start


def plain_sampler(task: Task, steps: int) -> Sampler:
    return Sampler(task, steps, "plain", plain_start(task.initial))


def advance(
    task: Task, states: np.ndarray, start: float, duration: float, steps: int, seed: int
) -> np.ndarray:
    """Move the states, one a row, by plain Euler–Maruyama steps."""
    free = replace(task, threshold=math.inf, direction="above", start=float(start), horizon=float(duration))
    key = stream_key(seed, Purpose.DISPLAY, steps)
    return plain_sampler(free, steps).paths(key, len(states), [steps], states.T).frames[0, :-1].T.copy()


def spread_steps(steps: int, frames: int) -> np.ndarray:
    return np.unique(np.linspace(0, steps, frames).round().astype(int))


def film(sampler: Sampler, key: np.ndarray, count: int, frames: int) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spread step numbers, and the states after them, (frame, component, path). NaN once crossed."""
    steps = spread_steps(sampler.steps, frames)
    return steps, sampler.paths(key, count, steps).live_states


def sample_paths(
    task: Task, steps: int, count: int, seed: int, sampler: Sampler | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The times, and the states (time, path, component), which are NaN after the step that crosses."""
    sampler = replace(sampler or plain_sampler(task, steps), branching=NO_BRANCHING, paths_per_draw=1)
    key = stream_key(seed, Purpose.DISPLAY, sampler.steps)
    frames = sampler.paths(key, count, range(sampler.steps + 1)).frames
    states = frames[:, :-1].transpose(0, 2, 1).copy()
    states[1:][frames[:-1, -1] == 0] = np.nan
    return np.linspace(task.start, task.start + task.horizon, sampler.steps + 1), states

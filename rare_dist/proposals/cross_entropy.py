"""Multilevel cross-entropy. As in the paper, it moves the start's mean and keeps its covariance."""

from dataclasses import replace

import numpy as np

from ..problem.task import Task
from .sampler import Sampler
from .simulate import plain_sampler, spread_steps
from .starts import plain_start

PATHS = 8192
ELITE = 0.02
MOST_LEVELS = 30


def weighted_mean(whitened: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The columns' weighted mean, with each coordinate shrunk as far as it may be noise alone."""
    weights = np.where(np.isfinite(weights), weights, 0.0)
    if not weights.any():
        return np.zeros(len(whitened))
    weights = weights / weights.max()
    weights /= weights.sum()
    mean, noise = whitened @ weights, (weights @ weights) * (1 + np.log(max(len(whitened), 1)))
    return mean * np.maximum(1 - noise / np.maximum(mean**2, 1e-300), 0.0)


def cross_entropy_sampler(task: Task, steps: int, key: np.ndarray) -> Sampler:
    """Each level is the height that the best paths reach. They end at the threshold, or stall."""
    sampler = replace(plain_sampler(task, steps), design="cross-entropy", log_guess=-40.0)
    count = max(1024, PATHS // max(1, task.dim // 8))
    filmed, reached = spread_steps(steps, int(np.clip(2**22 // (count * task.dim), 2, 101))), -np.inf
    for turn in range(MOST_LEVELS):
        paths = sampler.paths(key + np.uint64(turn), count, filmed)
        heights = np.nan_to_num(np.fmax.reduce(task.normal @ paths.frames[:, :-1]), nan=-np.inf)
        heights[paths.frames[-1, -1] == 0] = task.level
        level = min(float(np.quantile(heights, 1 - ELITE, method="lower")), task.level)
        if level <= reached:
            break
        weights = np.exp(paths.log_start_weights - paths.log_start_weights.max()) * (heights >= level)
        sampler = replace(sampler, start=plain_start(task.initial, weighted_mean(paths.whitened, weights)))
        reached = level
        if level == task.level:
            break
    return sampler

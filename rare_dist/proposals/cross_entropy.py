"""Multilevel cross-entropy. As in the paper, it moves the start's mean and keeps its covariance."""

from dataclasses import replace

import numpy as np

from ..simulate.chain import Chain
from .sampler import Sampler, plain_sampler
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


def cross_entropy_sampler(chain: Chain, key: np.ndarray) -> Sampler:
    """Each level is the least gap that the best paths reach. They end at the event, or stall."""
    task, sampler = chain.task, replace(plain_sampler(chain), design="cross-entropy", log_guess=-40.0)
    count = max(1024, PATHS // max(1, task.dim // 8))
    frames, reached = int(np.clip(2**22 // (count * task.dim), 2, 101)), np.inf
    for turn in range(MOST_LEVELS):
        paths = sampler.paths(key + np.uint64(turn), count, frames)
        gaps = np.nan_to_num(np.fmin.reduce(np.where(paths.alive > 0, paths.gaps, np.nan)), nan=np.inf)
        gaps[(paths.alive[-1] == 0) & (paths.weights > 0.5 * np.exp(paths.log_start_weights))] = 0.0
        level = max(float(np.quantile(gaps, ELITE, method="higher")), 0.0)
        if level >= reached:
            break
        weights = np.exp(paths.log_start_weights - paths.log_start_weights.max()) * (gaps <= level)
        sampler = replace(sampler, start=plain_start(task.initial, weighted_mean(paths.whitened, weights)))
        reached = level
        if level == 0:
            break
    return sampler

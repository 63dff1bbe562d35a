"""Sets up multilevel splitting: how paths are ranked, how often, and how many make a replicate."""

import math
from dataclasses import replace

import numpy as np

from ..problem.task import Task
from .sampler import NO_BRANCHING, Purpose, Sampler
from .simulate import plain_sampler

POPULATIONS = (1000, 4000, 20_000)
_TRIALS = 4


def _logs(sampler: Sampler, seed: int, stream: int, count: int) -> np.ndarray:
    weights = sampler.draw(seed, stream, 0, count, Purpose.DESIGN)
    return np.log(np.maximum(np.nan_to_num(weights), 1e-300))


def _aimed(sampler: Sampler, log_guess: float) -> Sampler:
    """Place no levels far beyond the probability that is sought."""
    branching = sampler.branching._replace(least=math.exp(log_guess))
    return replace(sampler, branching=branching, log_guess=log_guess - 5)


def splitting_sampler(
    task: Task, steps: int, rate: float, seed: int, log_guess: float | None = None
) -> Sampler:
    """Paths are ranked by where their drift would carry them within some time, which a pilot chooses.

    ``rate`` is the drift's fastest. Given ``log_guess``, the pilot is short and the population the smallest.
    """
    dt = task.horizon / steps
    every = max(1, int(min(steps / 50, 0.05 / (rate * dt + 1e-12))))
    slope, left = np.tile(task.normal, (steps, 1)), np.arange(steps, 0, -1.0)
    relaxation = min(1 / (rate * dt + 1e-12), steps)
    reaches = [0.0] if task.dim == 1 else [0.0, 0.4 * relaxation, min(1.6 * relaxation, steps)]
    plain = replace(plain_sampler(task, steps), design="splitting", paths_per_draw=POPULATIONS[0])
    branchings = [NO_BRANCHING._replace(every=every, slope=slope, lead=np.minimum(left, r)) for r in reaches]
    options = [
        _aimed(replace(plain, branching=b), -690.0 if log_guess is None else log_guess) for b in branchings
    ]

    # Every option is unbiased, so the one whose logarithms are highest on average is the least variable.
    logs = [_logs(option, seed, 0, _TRIALS) for option in options]
    best = int(np.argmax(np.mean(logs, axis=1)))
    sampler, found = options[best], logs[best]
    if log_guess is None:
        for population in POPULATIONS:
            sampler = replace(_aimed(sampler, float(found.max())), paths_per_draw=population)
            found = _logs(sampler, seed, population, 3 * _TRIALS)
            if found.std() < 0.7:
                break
        sampler = _aimed(sampler, float(np.median(found)))
    return sampler

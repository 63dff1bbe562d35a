"""Sets up multilevel splitting: how paths start and are ranked, how often, and how many make a replicate."""

import math
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..kernels.layout import Start
from ..problem.task import Task
from .sampler import NO_BRANCHING, Purpose, Sampler, stream_key
from .simulate import plain_sampler, spread_steps
from .starts import CELLS, Tilt, plain_start, tilted_start

POPULATIONS = (1000, 4000, 20_000)
GUIDANCE = 0.5
"""The part of their control that guided paths get. Steering too weakly costs far less than too hard."""
_TRIALS = 4


def _logs(sampler: Sampler, seed: int, stream: int, count: int) -> np.ndarray:
    weights = sampler.draw(seed, stream, 0, count, Purpose.DESIGN)
    return np.log(np.maximum(np.nan_to_num(weights), 1e-300))


def _aimed(sampler: Sampler, log_guess: float) -> Sampler:
    """Place no levels far beyond the probability that is sought."""
    log_guess = max(log_guess, -690.0)
    return replace(
        sampler, branching=sampler.branching._replace(least=math.exp(log_guess)), log_guess=log_guess
    )


def _populated(sampler: Sampler, seed: int, log_guess: float) -> Sampler:
    """The smallest population whose replicates agree well enough for their mean to be nearly normal."""
    for population in POPULATIONS:
        sampler = replace(_aimed(sampler, log_guess), paths_per_draw=population)
        found = _logs(sampler, seed, population, 3 * _TRIALS)
        log_guess = float(found.max())
        if found.std() < 0.7:
            break
    return _aimed(sampler, float(np.median(found)))


def _every(task: Task, steps: int, rate: float) -> int:
    return max(1, int(min(steps / 50, 0.05 / (rate * task.horizon / steps + 1e-12))))


def _directions(task: Task, steps: int, seed: int) -> list[np.ndarray]:
    """The directions of the whitened start that raise the watched quantity at once, and later on."""
    rank = task.initial._factor.shape[1]
    free = plain_sampler(replace(task, threshold=math.inf, direction="above"), steps)
    paths = free.paths(stream_key(seed, Purpose.DESIGN, steps, 4), 512 + 4 * rank, spread_steps(steps, 4))
    with np.errstate(all="ignore"):
        heights = task.normal @ paths.frames[:, :-1]
    sound = np.isfinite(heights).all(axis=0)
    found: list[np.ndarray] = []
    if rank and sound.sum() > 2 * rank + 64:
        heights = heights[:, sound] - heights[:, sound].mean(axis=1, keepdims=True)
        slopes = np.linalg.lstsq(paths.whitened[:, sound].T, heights.T)[0].T
        for slope, spread in zip(slopes, heights.std(axis=1), strict=True):
            size = np.linalg.norm(slope)
            if size > 0.5 * spread > 0 and all(slope @ other < 0.97 * size for other in found):
                found.append(slope / size)
    return found


def _spread_start(task: Task, directions: list[np.ndarray], log_guess: float) -> Start:
    """Half the starts are spread evenly along the directions, since splitting cannot move a start."""
    if not directions:
        return plain_start(task.initial)
    edges = np.linspace(0, min(math.sqrt(-2 * min(log_guess, 0.0)) + 1, 38.0), CELLS + 1)
    tilts = [Tilt(direction, edges, np.full(CELLS, 1 / CELLS), 0.0) for direction in directions]
    return tilted_start(task.initial, tilts, [0.5 / len(tilts)] * len(tilts))


def splitting_sampler(
    task: Task, steps: int, rate: float, seed: int, log_guess: float | None = None
) -> Sampler:
    """Paths are ranked by where their drift would carry them within some time, which a pilot chooses.

    ``rate`` is the drift's fastest. Given ``log_guess``, the pilot is short and the population the smallest.
    """
    slope, left = np.tile(task.normal, (steps, 1)), np.arange(steps, 0, -1.0)
    relaxation = min(steps / (rate * task.horizon + 1e-12), steps)
    reaches = [0.0] if task.dim == 1 else [0.0, 0.4 * relaxation, min(1.6 * relaxation, steps)]
    directions, aim = _directions(task, steps, seed), -690.0 if log_guess is None else log_guess
    start = _spread_start(task, directions, max(aim, -70.0))
    plain = Sampler(task, steps, "splitting", start, paths_per_draw=POPULATIONS[0])
    branching = NO_BRANCHING._replace(every=_every(task, steps, rate), slope=slope)
    options = [
        _aimed(replace(plain, branching=branching._replace(lead=np.minimum(left, r))), aim) for r in reaches
    ]

    # Every option is unbiased, so the one whose logarithms are highest on average is the least variable.
    logs = np.array([_logs(option, seed, 0, _TRIALS) for option in options])
    best = int(logs.mean(axis=1).argmax())
    if log_guess is not None:
        return options[best]
    aim = float(logs.max())
    return _populated(replace(options[best], start=_spread_start(task, directions, aim)), seed, aim)


def guided_sampler(steered: Sampler, rate: float, seed: int) -> Sampler:
    """Splitting of paths that are steered gently, and ranked by the control's own model of their chances."""
    if not len(steered.channels.centre):
        raise InputError("There is no noise to steer.")
    guided = replace(
        steered,
        design="guided",
        channels=steered.channels._replace(strength=GUIDANCE),
        branching=NO_BRANCHING._replace(every=_every(steered.task, steered.steps, rate)),
    )
    return _populated(guided, seed, steered.log_guess)

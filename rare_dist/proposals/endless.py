"""A finite horizon that stands for an endless one: by then, all paths that count have hit or stopped."""

import numpy as np

from ..problem.task import Task
from ..simulate.chain import Chain
from ..simulate.programs import Coefficients
from ..simulate.rates import stiffness
from ..simulate.schemes import EULER
from ..stats.doubts import Doubt
from .sampler import Purpose, Sampler

LEFT_OVER = 1e-3
"""The horizon is long enough when the paths that are still going weigh this share of those that hit."""
MOST_STEPS = 2**14
"""It grows no further than a coarsest chain of so many steps."""
MOST_GROWTHS = 12
FIRST_SPAN = 4.0
SAFETY = 2.0
"""The factor on a pilot's chance of not having ended, in the bound that is given."""


def first_horizon(task: Task, dt: float | None) -> float:
    """A few times the shortest of: the drift's own time, and the time that drift or noise needs to cross."""
    law, model, dynamics = task.initial, Coefficients(task.dynamics), task.dynamics
    chain, x = Chain(task, EULER, np.array([task.start, task.start + 1])), law.mean[:, None]
    pushes = np.zeros((task.dim, dynamics.noises))
    pushes[dynamics.rows, dynamics.columns] = model.noise(x, task.start)[:, 0]
    times = [1 / max(stiffness(dynamics, x.T, task.start), 1e-300)]
    for moves, power in ((model.drift(x, task.start), 1), (pushes, 2)):
        nudge = 1e-6 * (np.abs(x).max() or 1.0) / (np.abs(moves).max(initial=0.0) or 1.0)
        gaps = chain.gaps(np.c_[x, x + nudge * moves], np.full(moves.shape[1] + 1, task.start))
        speed = np.linalg.norm(gaps[:, 1:] - gaps[:, :1], axis=1) / nudge
        with np.errstate(all="ignore"):
            times.append(float(np.fmax.reduce((np.abs(gaps[:, 0]) / speed) ** power)))
    horizon = FIRST_SPAN * min((time for time in times if 0 < time < 1e200), default=1.0)
    return horizon if dt is None else dt * np.ceil(horizon / dt)


def unended(horizon: float, left: float) -> Doubt:
    finding = (
        f"The horizon is endless, but by the time {horizon:.3g} paths with a chance of {left:.2g} "
        "had neither hit "
        "nor stopped. The estimate is a lower bound, and the interval reaches up as if they all hit."
    )
    return Doubt("paths_do_not_end", finding, "Give a finite horizon, or an event that stops every path.")


def left_over(sampler: Sampler, seed: int) -> tuple[float, float]:
    """The chances, by a pilot, of a hit and of a path that is still going at the horizon."""
    tally = np.zeros((sampler.steps + 2, sampler.task.watch.shares))
    draws = max(4, 2048 // sampler.paths_per_draw)
    sampler.draw(seed, 2, 0, draws, Purpose.PILOT, tally)
    tally /= draws * sampler.paths_per_draw
    return float(tally[:-1].sum()), float(tally[-1, 0])

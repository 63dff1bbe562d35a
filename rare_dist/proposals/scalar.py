"""The KBE of a one-dimensional model, on a domain found from the problem's own scales."""

import math
import threading
from dataclasses import replace
from typing import Any

import numpy as np

from ..problem.gaussian import Gaussian
from ..problem.task import Task
from . import kbe
from .chain import Coefficients
from .sampler import Purpose, stream_key
from .simulate import film, plain_sampler

_REMEMBERED = 64
_solutions: dict[tuple[Any, ...], kbe.Solution] = {}
_lock = threading.Lock()


def scalar_solution(task: Task, steps: int) -> kbe.Solution:
    """The solution depends on the initial law only through a rounded reach, so a track's rows share it."""
    gap, spread = task.start_gap
    typical, furthest = max(gap, spread), max(gap, 0.0) + 5 * spread
    if (task.dynamics.slots < 0).all():
        typical = furthest = 2 ** (math.ceil(2 * math.log2(furthest)) / 2)
    if task.dynamics.autonomous:
        task = replace(task, start=0.0)
    key = (task.dynamics.key, task.level, task.normal[0], task.start, task.horizon, task.monitoring)
    key += (steps, typical, furthest)  # type: ignore[assignment]
    with _lock:
        solution = _solutions.pop(key, None)
    solution = solution or _solve(task, steps, typical, furthest)
    with _lock:
        _solutions[key] = solution
        if len(_solutions) > _REMEMBERED:
            del _solutions[next(iter(_solutions))]
    return solution


def _solve(task: Task, steps: int, typical: float, furthest: float) -> kbe.Solution:
    coefficients, normal = Coefficients(task), task.normal[0]

    def projected(gaps: np.ndarray, t: float) -> tuple[np.ndarray, np.ndarray]:
        return coefficients.projected((task.level - gaps[None]) / normal, t)

    # The domain ends well past where plain paths stray, as the steered ones stay closer still.
    scout = replace(task, initial=Gaussian((task.level - typical) / normal), monitoring="grid")
    states = film(plain_sampler(scout, steps), stream_key(0, Purpose.DESIGN), 64, 33)[1]
    strays = np.fmax.reduce(task.level - normal * states[:, 0], axis=0)
    strayed = float(np.sort(strays[np.isfinite(strays)])[-4:][0]) - typical
    noise = float(np.nan_to_num(projected(np.array([typical]), task.start)[1][0]))
    reach = furthest + 2 * strayed + 6 * noise * math.sqrt(task.horizon / steps)
    return kbe.solve(projected, task, steps, typical, reach, autonomous=task.dynamics.autonomous, own=True)

"""Twin experiments: a truth drawn from the model, and noisy observations of it."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...filtering.filter import draw
from ...filtering.forecast import blown_up, steps_at, steps_for
from ...filtering.operators import Sensor, checked_sensor
from ...filtering.seeds import Purpose, generator, row_seed
from ...observations.observations import Observations, checked_times
from ...problem import checks
from ...problem.gaussian import Gaussian
from ...problem.problem import Problem
from ...problem.sde import SDE
from ...problem.task import Task
from ...simulate import mesh
from ...simulate.advance import along
from .settings import optional_span

_RESOLUTION = 1000  # A path watched on this many steps a gap seldom crosses unseen.


@dataclass(frozen=True, eq=False)
class Twin:
    """A truth and its observations.

    Attributes
    ----------
    truth
        The state at each observation's time, one a row.
    lowest, highest
        The extremes of the truth's projection from each time to the next: one fewer than the times.
    """

    observations: Observations
    truth: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    seed: int

    def crossed(self, threshold: float, direction: str = "above") -> np.ndarray:
        """Whether the truth reached ``threshold`` from each time to the next."""
        threshold = checks.number("threshold", threshold)
        above = checks.choice("direction", direction, ("above", "below")) == "above"
        return self.highest >= threshold if above else self.lowest <= threshold

    def __repr__(self) -> str:
        return f"Twin({self.observations}, seed={self.seed})"


def twin_experiment(
    model: SDE,
    times: ArrayLike,
    *,
    initial: Gaussian,
    observe: ArrayLike | Callable[..., Any],
    obs_cov: ArrayLike,
    projection: Any = 0,
    dt: float | None = None,
    seed: int | None = None,
) -> Twin:
    """Simulate one path of ``model`` from ``initial`` at the first of ``times``, and observe it at each.

    ``observe`` is H and ``obs_cov`` is Γ, as in ``track``. The extremes of ``projection`` are recorded at
    every time step, which is ``dt`` or else at most a thousandth of the gap.
    """
    instants = checked_times(times)
    unreachable = sys.float_info.max
    task = Task.of(Problem(model, initial, unreachable, 1.0, projection=projection, start=instants[0]))
    sensor = checked_sensor(
        model, observe, obs_cov, initial.mean, instants[0], span=np.ptp(instants), rows=len(instants)
    )
    dt, seed = optional_span("dt", dt), checks.seed(seed)

    truth = np.empty((len(instants), model.dim))
    truth[0] = draw(initial, 1, generator(seed, 0, Purpose.TRUTH))[0]
    lowest, highest = np.empty((2, len(instants) - 1))
    for row, (start, gap) in enumerate(zip(instants, np.diff(instants), strict=False)):
        here = truth[row : row + 1]
        steps = steps_at(dt, start, gap) if dt else steps_for(task, here, start, gap, _RESOLUTION)
        grid = mesh.even(start, gap, steps) if dt else mesh.marked(task.dynamics, start, gap, steps)
        path = along(task.dynamics, here, grid, row_seed(seed, row + 1, Purpose.TRUTH), euler=bool(dt))[:, 0]
        if not (np.abs(path) < 1e150).all():
            raise blown_up("The truth", start, start + gap, steps, gap / steps)
        truth[row + 1] = path[-1]
        watched = path @ task.watch.boundaries[0].vector(task.dim)
        lowest[row], highest[row] = watched.min(), watched.max()
    return Twin(
        Observations(instants, _observed(sensor, instants, truth, seed)), truth, lowest, highest, seed
    )


def _observed(sensor: Sensor, times: np.ndarray, truth: np.ndarray, seed: int) -> np.ndarray:
    """NaN where the sensor has no variance or no finite value."""
    values = np.array([sensor.predict(truth[row], time, row) for row, time in enumerate(times)])
    rng, zero = generator(seed, 0, Purpose.SENSOR), np.zeros(sensor.width)
    if sensor.obs_cov.ndim == 2:
        values += draw(Gaussian(zero, cov=sensor.obs_cov), len(times), rng)
    else:
        for value, gamma in zip(values, sensor.obs_cov, strict=True):
            value += draw(Gaussian(zero, cov=np.nan_to_num(gamma)), 1, rng)[0] + 0 * np.diag(gamma)
    return np.where(np.isfinite(values), values, np.nan)

"""One series' likelihood, as a function of the model."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...compiler.dynamics import Dynamics
from ...observations.observations import Observations
from ...problem.gaussian import Gaussian
from ...problem.sde import SDE
from ..operators import Nonlinear, Sensor
from .ensemble import Course, ensemble_terms, simulated_values
from .exact import exact_terms, is_linear
from .readings import Readings, Terms
from .steps import Steps


class NotLinear(Exception):
    """The exact likelihood was asked of a model that has none."""


@dataclass(frozen=True)
class Effort:
    """How the likelihood is worked out: the longest time step, and the ensemble unless it is exact."""

    dt: float
    members: int | None = None
    seed: int = 0


class Likelihood:
    def __init__(self, observations: Observations, initial: Gaussian, sensor: Sensor) -> None:
        self.readings, self.initial, self.sensor = Readings(observations), initial, sensor
        self._prepared: dict[Any, Any] = {}
        self._last: dict[str, Dynamics] = {}

    def terms(self, model: SDE, obs_cov: np.ndarray, effort: Effort) -> Terms:
        dynamics, sensor, marks = self._traced(model, obs_cov)
        if effort.members is None and not is_linear(dynamics, sensor):
            raise NotLinear
        key = (effort, dynamics.noises, dynamics.autonomous, marks.tobytes())
        if key not in self._prepared:
            self._prepared.clear()
            self._prepared[key] = self._prepare(dynamics, marks, effort)
        run = exact_terms if effort.members is None else ensemble_terms
        with np.errstate(all="ignore"):
            return run(dynamics, sensor, self.initial, self.readings, self._prepared[key])

    def twins(self, model: SDE, obs_cov: np.ndarray, dt: float, seed: int) -> Iterator["Likelihood | None"]:
        """Those of series drawn from the model and observed as this one is, or None where one blew up."""
        dynamics, sensor, marks = self._traced(model, obs_cov)
        steps, rng = Steps.through(self.readings.times, marks, dt), np.random.default_rng([seed, 1])
        while True:
            for values in simulated_values(dynamics, sensor, self.initial, self.readings, steps, rng):
                twin = copy.copy(self)
                twin.readings = copy.copy(self.readings)
                twin.readings.values = np.ascontiguousarray(np.where(self.readings.seen, values, np.nan))
                yield twin if np.isfinite(values[self.readings.seen]).all() else None

    def _traced(self, model: SDE, obs_cov: np.ndarray) -> tuple[Dynamics, Sensor, np.ndarray]:
        """The model is traced again only if a parameter has changed that decides its form."""
        times, observe = self.readings.times, self.sensor.observe
        start, span = float(times[0]), float(times[-1] - times[0])
        x = inside(model, self.initial.mean)
        dynamics = _reused(self._last.get("model"), model) or model._snapshot(x, start, span)
        self._last["model"] = dynamics
        if isinstance(observe, Nonlinear):
            own = _reused(self._last.get("observe"), model)
            self._last["observe"] = own or Nonlinear.of(model, observe.function, x, start, span).dynamics
            observe = replace(observe, params=model.params, dynamics=self._last["observe"])
        marks = np.empty(0) if dynamics.autonomous else dynamics.marks(start, start + span)
        return dynamics, Sensor(observe, obs_cov), marks

    def _prepare(self, dynamics: Dynamics, marks: np.ndarray, effort: Effort) -> Steps | Course:
        if effort.members is None:
            return Steps.through(self.readings.times, marks, math.inf if dynamics.autonomous else effort.dt)
        steps = Steps.through(self.readings.times, marks, effort.dt)
        return Course.of(steps, dynamics.dim, dynamics.noises, effort.members, effort.seed)


def inside(model: SDE, x: np.ndarray) -> np.ndarray:
    return x if model.bounds is None else np.clip(x, *model.bounds)


def _reused(dynamics: Dynamics | None, model: SDE) -> Dynamics | None:
    """With the model's present parameters, if it can take them as they are."""
    if dynamics is None:
        return None
    scalars = dynamics.scalars.copy()
    for name, place in dynamics.places.items():
        scalars[place] = np.ravel(model.params[name])
        if name in dynamics.baked and (scalars[place] != dynamics.scalars[place]).any():
            return None
    return replace(dynamics, scalars=scalars, slots=None)

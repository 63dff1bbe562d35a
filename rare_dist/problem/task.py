"""A problem, frozen into plain data."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..compiler.dynamics import Dynamics
from .gaussian import Gaussian
from .problem import Problem
from .series import Series
from .watch import Plane, Watch


@dataclass(frozen=True, eq=False)
class Task:
    """What a run works from. Later changes to the model's parameters or globals do not reach it."""

    dynamics: Dynamics
    name: str
    params: dict[str, Any]
    initial: Gaussian
    watch: Watch
    horizon: float
    start: float
    monitoring: str

    @classmethod
    def of(cls, problem: Problem) -> "Task":
        model, (watch, functions) = problem.model, problem._resolved()
        span = problem.horizon if problem.horizon < math.inf else 0.0
        dynamics = model._snapshot(problem.initial.mean, problem.start, span, functions)
        return cls(
            dynamics=dynamics,
            name=model.name,
            params={name: _plain(value) for name, value in model.params.items()},
            initial=problem.initial,
            watch=watch.flattened(dynamics.programs, dynamics.scalars, dynamics.dim),
            horizon=problem.horizon,
            start=problem.start,
            monitoring=problem.monitoring,
        )

    def with_start(self, initial: Gaussian, start: float, horizon: float) -> "Task":
        return replace(self, initial=initial, start=float(start), horizon=float(horizon))

    def with_threshold(self, threshold: float) -> "Task":
        return replace(self, watch=self.watch.with_threshold(float(threshold)))

    @property
    def dim(self) -> int:
        return self.dynamics.dim

    @cached_property
    def plane(self) -> Plane | None:
        """The event in the paper's form, if it has that form."""
        return self.watch.plane(self.dim)

    @cached_property
    def autonomous(self) -> bool:
        """Whether neither the model nor the event depends on the time."""
        names = {name for b in self.watch.boundaries for name in (b.function, b.moving) if name}
        timed = any(self.dynamics.programs[name].timed for name in names)
        return self.dynamics.autonomous and not timed

    def describe(self) -> dict[str, Any]:
        """As JSON data. It has either a ``threshold``, ``projection`` and ``direction``, or an ``event``."""
        dynamics, only = self.dynamics, self.watch.only
        model = {
            "name": self.name,
            "dim": self.dim,
            "params": self.params,
            "fingerprint": dynamics.fingerprint,
        }
        inputs = dynamics.inputs_digest(self.start, self.start + self.horizon)
        question: dict[str, Any] = dict.fromkeys(("threshold", "projection", "direction"))
        if self.plane is not None and only is not None and only.offset == 0:
            question["threshold"], question["projection"] = only.level, only.vector(self.dim).tolist()
            question["direction"] = "above" if only.sign > 0 else "below"
        else:
            question["event"] = self.watch.describe()
        return {
            "model": model | ({"names": list(dynamics.names)} if dynamics.names else {}),
            "initial": self.initial._describe(),
            **question,
            **({"inputs": inputs} if inputs else {}),
            "horizon": self.horizon,
            "start": self.start,
            "monitoring": self.monitoring,
        }


def _plain(value: Any) -> Any:
    """A series is known by the digest of the part that is used."""
    return "series" if isinstance(value, Series) else np.asarray(value, dtype=float).tolist()

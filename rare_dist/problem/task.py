"""A problem, frozen into plain data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..compiler.dynamics import Dynamics
from .event import Problem
from .gaussian import Gaussian


@dataclass(frozen=True, eq=False)
class Task:
    """What a run works from. Later changes to the model's parameters or globals do not reach it."""

    dynamics: Dynamics
    name: str
    params: dict[str, Any]
    initial: Gaussian
    threshold: float
    horizon: float
    projection: np.ndarray
    direction: str
    start: float
    monitoring: str

    @classmethod
    def of(cls, problem: Problem) -> "Task":
        model = problem.model
        return cls(
            dynamics=model._snapshot(problem.initial.mean, problem.start),
            name=model.name,
            params={name: np.asarray(value, dtype=float).tolist() for name, value in model.params.items()},
            initial=problem.initial,
            threshold=problem.threshold,
            horizon=problem.horizon,
            projection=problem._vector,
            direction=problem.direction,
            start=problem.start,
            monitoring=problem.monitoring,
        )

    def with_start(self, initial: Gaussian, start: float, horizon: float) -> "Task":
        return replace(self, initial=initial, start=float(start), horizon=float(horizon))

    @property
    def dim(self) -> int:
        return self.dynamics.dim

    @property
    def normal(self) -> np.ndarray:
        """With ``level``, the event in the one form that the methods know: normal · u ≥ level."""
        return self.projection * (1.0 if self.direction == "above" else -1.0)

    @property
    def level(self) -> float:
        return self.threshold * (1.0 if self.direction == "above" else -1.0)

    @property
    def start_gap(self) -> tuple[float, float]:
        """The mean and the standard deviation of the distance below the level at the start."""
        spread = float(np.linalg.norm(self.normal @ self.initial._factor))
        return self.level - float(self.normal @ self.initial.mean), spread

    def describe(self) -> dict[str, Any]:
        return {
            "model": {
                "name": self.name,
                "dim": self.dim,
                "params": self.params,
                "fingerprint": self.dynamics.fingerprint,
            },
            "initial": {"mean": self.initial.mean.tolist(), "cov": self.initial.cov.tolist()},
            "threshold": self.threshold,
            "horizon": self.horizon,
            "projection": self.projection.tolist(),
            "direction": self.direction,
            "start": self.start,
            "monitoring": self.monitoring,
        }

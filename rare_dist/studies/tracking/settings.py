"""The arguments that ``track`` and ``Tracker`` share, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError
from ...filtering.enkf import ANALYSES
from ...problem import checks
from ...problem.event import Problem
from ...problem.gaussian import Gaussian
from ...problem.sde import SDE
from ...problem.task import Task
from ...proposals.plan import METHODS
from ...run.schedule import default_budget


@dataclass(frozen=True, eq=False)
class Settings:
    """All that a track's digits depend on, but for the observations. It travels to the workers."""

    task: Task
    initial: Gaussian
    observe: np.ndarray
    obs_cov: np.ndarray
    horizon: float | None
    ensemble_size: int
    analysis: str
    inflation: float
    method: str
    rtol: float
    budget: int
    dt: float | None
    seed: int

    @classmethod
    def checked(cls, model: SDE, start: float, given: Mapping[str, Any]) -> "Settings":
        """``start`` is a time at which the model is tried out."""
        problem = Problem(
            model,
            given["initial"],
            given["threshold"],
            1.0,
            projection=given["projection"],
            direction=given["direction"],
            start=start,
        )
        observe, obs_cov = checked_sensor(given["observe"], given["obs_cov"], model.dim)
        inflation = checks.number("inflation", given["inflation"])
        if inflation < 1:
            raise InputError(
                f"inflation multiplies the ensemble's spread, so it must be at least 1, got {inflation:g}. "
                "For 5% more spread, give 1.05."
            )
        rtol = checks.number("rtol", given["rtol"], positive=True)
        if rtol >= 1:
            raise InputError(f"rtol is a fraction below 1, got {rtol:g}. For 5%, give 0.05.")
        budget = default_budget(rtol) // 10 if given["budget"] is None else given["budget"]
        return cls(
            task=Task.of(problem),
            initial=problem.initial,
            observe=observe,
            obs_cov=obs_cov,
            horizon=optional_span("horizon", given["horizon"]),
            ensemble_size=checks.whole("ensemble_size", given["ensemble_size"], least=2),
            analysis=checks.choice("analysis", given["analysis"], ANALYSES),
            inflation=inflation,
            method=checks.choice("method", given["method"], METHODS),
            rtol=rtol,
            budget=checks.whole("budget", budget, least=1000),
            dt=optional_span("dt", given["dt"]),
            seed=checks.seed(given["seed"]),
        )

    def check_width(self, name: str, width: int) -> None:
        if width != len(self.observe):
            raise InputError(
                f"{name} must have one number at a time for each of observe's {len(self.observe)} rows, got "
                f"{width}. Correct observe, or give NaN for what is not observed."
            )

    def describe(self) -> dict[str, Any]:
        """The settings as JSON, under the names of ``track``'s arguments."""
        problem = self.task.describe()
        plain = (
            "horizon",
            "ensemble_size",
            "analysis",
            "inflation",
            "method",
            "rtol",
            "budget",
            "dt",
            "seed",
        )
        return {
            **{key: problem[key] for key in ("model", "initial", "threshold", "projection", "direction")},
            "observe": self.observe.tolist(),
            "obs_cov": self.obs_cov.tolist(),
            **{name: getattr(self, name) for name in plain},
        }


def checked_sensor(observe: Any, obs_cov: Any, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """H and Γ as matrices."""
    h = checks.array("observe", observe)
    if h.ndim < 2 and h.size > 0 and dim in (1, h.size):
        h = h.reshape(-1, dim)
    if h.ndim != 2 or h.shape[1] != dim or h.size == 0:
        raise InputError(
            f"observe must be a matrix with a row for each observed column and {dim} entries a row, got "
            f"shape {h.shape}. np.eye({dim}) observes every component, and np.eye({dim})[[0]] the first."
        )
    gamma = checks.array("obs_cov", obs_cov)
    if gamma.shape in ((), (len(h),)):
        gamma = np.diag(np.broadcast_to(gamma, len(h)))
    gamma = checks.covariance("obs_cov", gamma, len(h))
    std = np.sqrt(np.diag(gamma))
    if not std.all() or np.linalg.eigvalsh(gamma / np.outer(std, std))[0] < 1e-12:
        raise InputError(
            "obs_cov must be positive definite, but it is singular. Give an exact observation a variance "
            "that is tiny beside the state's."
        )
    return h, gamma


def optional_span(name: str, value: Any) -> float | None:
    return None if value is None else checks.number(name, value, positive=True)

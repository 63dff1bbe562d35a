"""The log-likelihood as a function of the unknowns, with its slopes and Fisher's information."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...filtering.likelihood.readings import Terms
from ...filtering.likelihood.series import Effort, Likelihood
from .unknowns import Unknowns

_FIRST_STEP = 1e-4  # Of a difference, as a share of the value.


class Grain(NamedTuple):
    """How closely a surface can be looked at. Lengths are in standard errors."""

    step: float
    """Of a difference."""
    longest: float
    """The same, as a share of the value."""
    goal: float
    """The distance from the top at which the climb ends."""
    converged: float
    """The distance up to which it has succeeded."""
    flat: float
    """Of the information with a unit diagonal: smaller eigenvalues are the error of the differences."""


EXACT = Grain(step=1e-3, longest=0.02, goal=1e-4, converged=0.1, flat=1e-10)
SMOOTH = Grain(step=0.1, longest=0.02, goal=0.02, converged=0.2, flat=1e-6)
ROUGH = Grain(step=2.0, longest=0.25, goal=0.1, converged=0.7, flat=1e-6)
"""Where the model jumps with the state, so do the members' paths, and the likelihood is a staircase."""


@dataclass(frozen=True, eq=False)
class Local:
    """The surface at one point. Slopes have a row for each observed number and a column for each unknown."""

    point: np.ndarray
    terms: Terms
    misfit_slopes: np.ndarray
    """In units of the forecast's standard deviation."""
    log_std_slopes: np.ndarray

    @property
    def height(self) -> float:
        return self.terms.log_likelihood

    @cached_property
    def gradients(self) -> np.ndarray:
        """Of each term of the log-likelihood."""
        z = self.terms.scores[:, None]
        return (z**2 - 1) * self.log_std_slopes - z * self.misfit_slopes

    @cached_property
    def gradient(self) -> np.ndarray:
        return self.gradients.sum(axis=0)

    @cached_property
    def information(self) -> np.ndarray:
        """The expected curvature. It needs only first differences, and is never negative."""
        return self.misfit_slopes.T @ self.misfit_slopes + 2 * self.log_std_slopes.T @ self.log_std_slopes

    @cached_property
    def reach(self) -> np.ndarray:
        """Each unknown's standard error if the others were known."""
        return 1 / np.sqrt(np.diag(self.information))


class Surface:
    def __init__(self, likelihood: Likelihood, unknowns: Unknowns, effort: Effort) -> None:
        self.likelihood, self.unknowns, self.effort = likelihood, unknowns, effort
        self.exact = effort.members is None
        self.grain = EXACT if self.exact else SMOOTH
        self._steps = _FIRST_STEP * self.sizes(unknowns.start)
        self._last: tuple[bytes, Terms | None] = (b"", None)

    def changed(
        self, grain: Grain | None = None, likelihood: Likelihood | None = None, **effort: Any
    ) -> "Surface":
        other = Surface(likelihood or self.likelihood, self.unknowns, replace(self.effort, **effort))
        other.grain = grain or self.grain
        other._steps = self._steps * other.grain.step / self.grain.step
        return other

    def sizes(self, point: np.ndarray) -> np.ndarray:
        """A rough scale for each unknown, before the data have given one."""
        start = self.unknowns.start
        return np.maximum(np.abs(point), np.where(start != 0, np.abs(start), 1.0))

    def checked_terms(self, point: np.ndarray) -> Terms:
        return self.likelihood.terms(*self.unknowns.at(point), self.effort)

    def terms(self, point: np.ndarray) -> Terms | None:
        """None where the model or its filter fails."""
        if point.tobytes() != self._last[0]:
            try:
                found = self.checked_terms(point)
                self._last = point.tobytes(), found if math.isfinite(found.log_likelihood) else None
            except (InputError, np.linalg.LinAlgError):
                self._last = point.tobytes(), None
        return self._last[1]

    def height(self, point: np.ndarray) -> float:
        terms = self.terms(point)
        return -math.inf if terms is None else terms.log_likelihood

    def local(self, point: np.ndarray, central: bool = True) -> Local | None:
        terms = self.terms(point)
        if terms is None:
            return None
        steps = np.clip(self._steps, 1e-10 * np.abs(point), self.grain.longest * self.sizes(point))
        slopes = [self.slopes(point, terms, j, step, central) for j, step in enumerate(steps)]
        found = Local(
            point, terms, *np.reshape(slopes, (len(point), 2, len(terms.misfits))).transpose(1, 2, 0)
        )
        if not np.isfinite(found.information).all():
            return None
        # Halfway there, since a slope that grows with the step would have the steps swing.
        self._steps = np.sqrt(steps * found.reach * self.grain.step)
        return found

    def slopes(
        self, point: np.ndarray, terms: Terms, j: int, step: float, central: bool = True
    ) -> np.ndarray:
        """Of the misfits and the log_stds, by differences that stop short of a bound or a failure."""
        bounds = sorted(
            (self.unknowns.low[j], self.unknowns.high[j]), key=lambda bound: -abs(bound - point[j])
        )
        sides = [] if central else [(point[j], terms)]
        for bound in bounds[: 2 - len(sides)]:
            moved = point.copy()
            moved[j] += np.clip((bound - point[j]) / 2, -step, step)
            there = self.terms(moved)
            sides.append((point[j], terms) if there is None else (moved[j], there))
        (left, below), (right, above) = sides  # In either order.
        rises = [(above.misfits - below.misfits) * np.exp(-terms.log_stds), above.log_stds - below.log_stds]
        return np.array(rises) / ((right - left) or 1.0)

"""The ensemble Kalman filter, one observation at a time, as a pure function of its state.

Beside the ensemble run its *companions*: small, independent copies of the whole filter. They never touch the
ensemble. Their scatter shows how much of its mean and covariance is chance, including what it has inherited
from earlier steps, which no formula in the ensemble's size can tell.
"""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...filtering.enkf import assimilate
from ...filtering.forecast import forecast
from ...filtering.seeds import Purpose, generator, row_seed
from ...problem.gaussian import Gaussian
from .settings import Settings

_COMPANIONS = 16


@dataclass(frozen=True, eq=False)
class FilterState:
    """The analysis at one row."""

    row: int
    time: float
    members: np.ndarray  # (ensemble_size, dim)
    companions: np.ndarray  # (companions, their size, dim)

    @classmethod
    def of(cls, row: int, time: float, everyone: np.ndarray, size: int) -> "FilterState":
        return cls(row, time, everyone[:size], everyone[size:].reshape(_COMPANIONS, -1, everyone.shape[1]))

    def everyone(self) -> np.ndarray:
        """The members, then the companions' members, one a row."""
        return np.concatenate([self.members, *self.companions])


def next_state(settings: Settings, state: FilterState | None, time: float, value: np.ndarray) -> FilterState:
    """Forecast to ``time``, or draw from the initial law if there is no state yet, and assimilate."""
    row = 0 if state is None else state.row + 1
    rng = generator(settings.seed, row, Purpose.ANALYSIS)
    size, dim = settings.ensemble_size, settings.initial.dim
    # Errors scale as 1/√size only while the members far outnumber the components.
    companion_size = min(size, max(100, 10 * dim))
    if state is None:
        everyone = draw(settings.initial, size + _COMPANIONS * companion_size, rng)
    else:
        seed = row_seed(settings.seed, row, Purpose.FORECAST)
        everyone = forecast(settings.task, state.everyone(), size, state.time, time, settings.dt, seed)
    prior = FilterState.of(row, time, everyone, size)
    sensor = (settings.observe, settings.obs_cov, settings.analysis, settings.inflation)
    with np.errstate(over="ignore", invalid="ignore"):
        members = assimilate(prior.members, value, *sensor, rng)
        companions = assimilate(prior.companions, value, *sensor, rng)
    if not np.abs(members).max() < 1e150:
        raise InputError(
            f"The observation {value.tolist()} at time {time:.12g} takes the ensemble out of the range of "
            "floating-point numbers. Correct it, or mark it as not observed with NaN."
        )
    return FilterState(row, time, members, companions)


def draw(law: Gaussian, count: int, rng: np.random.Generator) -> np.ndarray:
    return law.mean + rng.standard_normal((count, law._factor.shape[1])) @ law._factor.T

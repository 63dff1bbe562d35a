"""One row of a track: the estimate from an analysis ensemble."""

import math
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...filtering.seeds import Purpose, row_seed
from ...problem.gaussian import Gaussian
from ...results.estimate import Result
from ...results.track import COLUMNS, relative
from ...run.estimate import estimate_inline
from .ensemble_error import log_error
from .filtering import FilterState
from .settings import Settings

if TYPE_CHECKING:
    import xarray

# A track has a budget where a single estimate has samples.
_ADVICE = {
    "Give samples as well as rtol to set another budget": "Raise budget",
    "Use more samples": "Raise budget",
}


class Interval(NamedTuple):
    state: FilterState
    horizon: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Row(Result):
    """What ``Tracker.update`` returns: a ``Result``, with the row's other entries as in ``Track``."""

    time: float
    horizon: float
    mean: np.ndarray
    cov: np.ndarray
    ensemble_error: float

    @property
    def ci_low(self) -> float:
        return self.ci[0]

    @property
    def ci_high(self) -> float:
        return self.ci[1]

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"mean": self.mean.tolist(), "cov": self.cov.tolist()}

    def to_xarray(self) -> "xarray.Dataset":
        added = {name: (COLUMNS[name][1], getattr(self, name)) for name in ("mean", "cov", "ensemble_error")}
        return super().to_xarray().assign(added).assign_coords(time=self.time)

    def _figures(self) -> list[tuple[str, str]]:
        figures = super()._figures()
        if self.probability > 0:
            share = relative(self.ensemble_error / self.probability)
            figures.insert(2, ("ensemble error", f"{share}, a standard error that is not in the interval"))
        return [("time", f"{self.time:.12g}"), *figures]

    def _entries(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in COLUMNS} | {"warnings": "\n".join(self.warnings)}


def look_ahead(horizon: float) -> float:
    """Rounded, so that gaps which differ only by floating-point error pose one problem and share its KBE."""
    return float(f"{horizon:.10g}")


def estimate_row(settings: Settings, interval: Interval) -> Row:
    state, horizon = interval
    law = Gaussian.from_ensemble(state.members)
    task = settings.task.with_start(law, state.time, horizon)
    seed = row_seed(settings.seed, state.row, Purpose.ESTIMATE)
    try:
        result = estimate_inline(
            task, settings.method, rtol=settings.rtol, dt=settings.dt, seed=seed, budget=settings.budget
        )
    except InputError as error:
        raise InputError(f"At time {state.time:.12g}: {error}") from None
    error_of_log = math.nan
    if result.probability > 0:
        source: Any = result._source  # That of an inline estimate keeps the plan.
        error_of_log = log_error(state, law, task.normal, source.plan.tilt)
    inherited = {item.name: getattr(result, item.name) for item in fields(result)}
    inherited["warnings"] = tuple(map(_reworded, result.warnings))
    return Row(
        **inherited,
        time=state.time,
        horizon=horizon,
        mean=law.mean,
        cov=law.cov,
        ensemble_error=result.probability * error_of_log,
    )


def row_entries(settings: Settings, interval: Interval) -> dict[str, Any]:
    """The row without its proposal, which need not travel back from a worker."""
    return estimate_row(settings, interval)._entries()


def _reworded(warning: str) -> str:
    for advice, ours in _ADVICE.items():
        warning = warning.replace(advice, ours)
    return warning

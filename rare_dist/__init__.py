"""Rare-event probabilities for stochastic differential equations.

The names in ``__all__`` are the public interface. Each is imported on first use, so that importing the
package does not load numba, Dask, Zarr or Bokeh.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from . import models as models
    from . import plot as plot
    from .clusters.connect import connect as connect
    from .errors import CompilationWarning as CompilationWarning
    from .errors import InputError as InputError
    from .errors import RareDistError as RareDistError
    from .errors import ReliabilityWarning as ReliabilityWarning
    from .errors import RunError as RunError
    from .errors import StoreError as StoreError
    from .observations.observations import Observations as Observations
    from .observations.reader import read_observations as read_observations
    from .problem.events import Above as Above
    from .problem.events import AnyOf as AnyOf
    from .problem.events import Below as Below
    from .problem.events import Event as Event
    from .problem.events import Outside as Outside
    from .problem.gaussian import Gaussian as Gaussian
    from .problem.problem import Problem as Problem
    from .problem.sde import SDE as SDE
    from .results.bootstrap import Bootstrap as Bootstrap
    from .results.estimate import Result as Result
    from .results.sweep import Sweep as Sweep
    from .results.track import Track as Track
    from .run.estimate import estimate as estimate
    from .store.opening import open as open
    from .studies.bootstrap import bootstrap as bootstrap
    from .studies.sweep import sweep as sweep
    from .studies.tracking.batch import track as track
    from .studies.tracking.tracker import Tracker as Tracker
    from .studies.tracking.twin import twin_experiment as twin_experiment

_HOMES = {
    "SDE": "problem.sde",
    "Gaussian": "problem.gaussian",
    **dict.fromkeys(("Event", "Above", "Below", "Outside", "AnyOf"), "problem.events"),
    "Problem": "problem.problem",
    "estimate": "run.estimate",
    "Result": "results.estimate",
    "open": "store.opening",
    "bootstrap": "studies.bootstrap",
    "Bootstrap": "results.bootstrap",
    "sweep": "studies.sweep",
    "Sweep": "results.sweep",
    "connect": "clusters.connect",
    "Observations": "observations.observations",
    "read_observations": "observations.reader",
    "track": "studies.tracking.batch",
    "Track": "results.track",
    "Tracker": "studies.tracking.tracker",
    "twin_experiment": "studies.tracking.twin",
    "Series": "problem.series",
    "Localisation": "filtering.localisation",
    "Verification": "results.verification",
    "fit": "studies.fit",
    "Fit": "results.fit",
    "Mixture": "problem.mixtures",
    "Ensemble": "problem.mixtures",
    "sensitivity": "studies.sensitivity",
    "Sensitivity": "results.sensitivity",
    "threshold_for": "studies.threshold",
    "Threshold": "results.threshold",
    "ModelWarning": "errors",
    "RareDistError": "errors",
    "InputError": "errors",
    "StoreError": "errors",
    "RunError": "errors",
    "ReliabilityWarning": "errors",
    "CompilationWarning": "errors",
}
_MODULES = ("models", "plot")

__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

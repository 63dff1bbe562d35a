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
    from .errors import CompilationWarning as CompilationWarning
    from .errors import InputError as InputError
    from .errors import RareDistError as RareDistError
    from .errors import ReliabilityWarning as ReliabilityWarning
    from .errors import RunError as RunError
    from .errors import StoreError as StoreError
    from .problem.event import Problem as Problem
    from .problem.gaussian import Gaussian as Gaussian
    from .problem.sde import SDE as SDE
    from .result import Result as Result
    from .run.bootstrap import Bootstrap as Bootstrap
    from .run.bootstrap import bootstrap as bootstrap
    from .run.clusters import connect as connect
    from .run.estimate import estimate as estimate
    from .run.sweep import Sweep as Sweep
    from .run.sweep import sweep as sweep
    from .store.opening import open as open
    from .tracking.batch import track as track
    from .tracking.observations import Observations as Observations
    from .tracking.reader import read_observations as read_observations
    from .tracking.results import Track as Track
    from .tracking.tracker import Tracker as Tracker
    from .tracking.twin import twin_experiment as twin_experiment

_HOMES = {
    "SDE": "problem.sde",
    "Gaussian": "problem.gaussian",
    "Problem": "problem.event",
    "estimate": "run.estimate",
    "Result": "result",
    "open": "store.opening",
    "bootstrap": "run.bootstrap",
    "Bootstrap": "run.bootstrap",
    "sweep": "run.sweep",
    "Sweep": "run.sweep",
    "connect": "run.clusters",
    "Observations": "tracking.observations",
    "read_observations": "tracking.reader",
    "track": "tracking.batch",
    "Track": "tracking.results",
    "Tracker": "tracking.tracker",
    "twin_experiment": "tracking.twin",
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

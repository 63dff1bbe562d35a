"""Figures, one call each.

Each function takes results, or the stores that hold them, and returns a Bokeh object. It shows itself as the
last value of a notebook cell, and ``file="name.html"`` writes it as a page that works offline.
"""

from .viz.densities import densities
from .viz.estimates import compare, convergence
from .viz.spread import bootstrap, weights
from .viz.steering import control, paths
from .viz.sweeps import sweep
from .viz.tracks import track
from .viz.verification import verification

__all__ = [
    "bootstrap",
    "compare",
    "control",
    "convergence",
    "densities",
    "paths",
    "sweep",
    "track",
    "verification",
    "weights",
]

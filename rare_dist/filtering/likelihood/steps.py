"""The time steps between the observations."""

import math
from dataclasses import dataclass

import numpy as np

from ...errors import InputError

GAUSS_NODE = 0.5 - math.sqrt(3) / 6
"""Gauss's two-point rule reads a step this share of the way from either end."""

MOST_STEPS = 1_000_000  # Beyond these, and one for each gap, a single pass through the series takes seconds.


@dataclass(frozen=True, eq=False)
class Steps:
    """The gaps, cut into pieces where an input jumps or bends, and each piece into equal steps."""

    starts: np.ndarray
    spans: np.ndarray
    closing: np.ndarray
    """Whether each step is the last of its piece."""
    ends: np.ndarray
    """How many steps come before each observation."""

    @classmethod
    def through(cls, times: np.ndarray, marks: np.ndarray, longest: float) -> "Steps":
        edges = np.union1d(times, marks[(marks > times[0]) & (marks < times[-1])])
        pieces = np.diff(edges)
        counts = np.maximum(np.ceil(pieces / longest * (1 - 1e-6)), 1)
        if counts.sum() > MOST_STEPS + len(pieces):
            raise InputError(
                f"The observations span {times[-1] - times[0]:.6g}, which takes {counts.sum():.2g} time "
                f"steps of {longest:.3g}, and the limit is {MOST_STEPS:.0e}. Check that the times, and dt if "
                "it is given, are in the model's unit, or fit a part of the series."
            )
        counts = counts.astype(np.int64)
        before = np.r_[0, np.cumsum(counts)]
        piece = np.repeat(np.arange(len(pieces)), counts)
        number, spans = np.arange(len(piece)) - before[piece], (pieces / counts)[piece]
        closing = number == counts[piece] - 1
        return cls(edges[piece] + number * spans, spans, closing, before[np.searchsorted(edges, times)])

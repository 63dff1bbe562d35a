"""From the chains at three time steps to the SDE's own probability.

With the bridge, log p(dt) = log p(0) + c₁ dt + c₂ dt² + …, and the logarithm keeps the series short when p is
tiny. A parabola through three independent levels gives log p(0).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .summary import Summary

RATIO = 4
"""Of one level's steps to the last's. A wide ratio amplifies the sampling error least."""
WEIGHTS = np.array([1, -20, 64]) / 45
_LAST_TERM = WEIGHTS - np.array([0, -1, 4]) / 3
_SAFETY = 1.5
"""If the second term goes as dt^1.5 and not dt², 1.14 times the last correction is left."""


class Combined(NamedTuple):
    """The errors are relative."""

    probability: float
    error: float
    step_error: float = 0.0
    step_error_noise: float = 0.0


def coefficients(levels: int) -> np.ndarray:
    return WEIGHTS if levels == 3 else np.ones(1)


def combine(levels: Sequence[Summary], coarseness: float) -> Combined:
    """One level, or three from coarse to fine. Each has hits.

    ``coarseness`` is the coarsest step over the shortest time in which the problem changes.
    """
    errors = np.array([level.relative_error for level in levels])
    if len(levels) == 1:
        return Combined(levels[0].mean, float(errors[0]))
    logs = np.log([level.mean for level in levels])
    first_term = (logs[2] - logs[1]) / (RATIO - 1)
    # The last correction can be small by accident, where the third term cancels the second. That term goes as
    # the first times the coarseness squared, and reached a quarter of it in quadratures of nonlinear drifts.
    # Where the first is small too, four steps still left 0.06%.
    size = min(coarseness, 0.25)
    third_term = max(abs(first_term) * 4 * size**2, size**3 / 25)
    return Combined(
        probability=math.exp(min(WEIGHTS @ logs, 0.0)),
        error=math.hypot(*WEIGHTS * errors),
        step_error=float(max(_SAFETY * abs(_LAST_TERM @ logs) + first_term**2 / 4, third_term)),
        step_error_noise=_SAFETY * math.hypot(*_LAST_TERM * errors) + float(errors[1:] @ errors[1:]) / 18,
    )

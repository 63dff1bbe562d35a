"""The level at which an event has a chosen probability."""

import math
from dataclasses import dataclass

from .. import display
from .answer import Answer


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Threshold(Answer):
    """What ``rd.threshold_for`` returns.

    Attributes
    ----------
    threshold, std_error, ci
        The level, its standard error, and its 95% interval as a pair. For a band from -K to K, it is K.
    probability
        The one that was asked for.
    slope
        d log p / d(threshold), near that level.
    history
        (threshold, probability, ci_low, ci_high) of each run of the search.
    samples, reliable, warnings, codes, method, proposal, seed, label, problem, store
        As in ``Result``. ``problem`` has the level at which the search began. ``rtol`` and ``dt`` are the
        arguments.
    """

    kind = "threshold"

    threshold: float
    std_error: float
    ci: tuple[float, float]
    probability: float
    slope: float
    history: tuple[tuple[float, float, float, float], ...]

    def _title(self) -> str:
        horizon = self.problem["horizon"]
        within = "" if horizon == math.inf else f" within {horizon:g}"
        return f"The threshold for a probability of {self.probability:g}{within}"

    def _figures(self) -> list[tuple[str, str]]:
        low, high = self.ci
        digits = 4
        if 0 < high - low < abs(self.threshold):
            digits = min(max(math.ceil(math.log10(abs(self.threshold) / (high - low))) + 2, digits), 15)
        return [
            ("threshold", f"{self.threshold:#.{digits}g}"),
            ("95% interval", f"[{low:#.{digits}g}, {high:#.{digits}g}]"),
            ("slope of log p", f"{self.slope:+.3g}"),
            (
                "search",
                f"{len(self.history)} of the levels were tried, from {display.event_words(self.problem)}",
            ),
        ]

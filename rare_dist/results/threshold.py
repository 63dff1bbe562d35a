"""The level at which an event has a chosen probability."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .. import display
from .answer import Answer

if TYPE_CHECKING:
    import xarray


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
        horizon, averaged = self.problem["horizon"], display.averaging(self.problem)
        within = "" if horizon == math.inf else f" within {horizon:g}"
        return f"Probability {self.probability:g}{within}{averaged}: the threshold that gives it"

    def to_xarray(self) -> "xarray.Dataset":
        """The figures as scalars, and the search along ``trial``."""
        import xarray

        variables: dict[str, Any] = {"ci_low": self.ci[0], "ci_high": self.ci[1]}
        variables |= {
            name: getattr(self, name) for name in ("threshold", "std_error", "probability", "slope")
        }
        for column, name in enumerate(("threshold", "probability", "ci_low", "ci_high")):
            variables[f"history_{name}"] = ("trial", [point[column] for point in self.history])
        return xarray.Dataset(variables | {"reliable": self.reliable}, attrs=self._attrs())

    def _shown(self) -> list[str]:
        """The threshold and its interval's ends, with the digits that the interval makes meaningful."""
        low, high = self.ci
        digits = 4
        if 0 < high - low < abs(self.threshold):
            digits = min(max(math.ceil(math.log10(abs(self.threshold) / (high - low))) + 2, digits), 15)
        return [f"{value:#.{digits}g}" for value in (self.threshold, low, high)]

    def _figures(self) -> list[tuple[str, str]]:
        value, low, high = self._shown()
        return [
            ("threshold", value),
            ("95% interval", f"[{low}, {high}]"),
            ("slope of log p", f"{self.slope:+.3g}"),
            (
                "search",
                f"{len(self.history)} run{'s' * (len(self.history) > 1)}, from "
                f"{display.event_words(self.problem)}",
            ),
        ]

"""The slopes of a probability, and which inputs matter most."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import display
from .answer import Answer

if TYPE_CHECKING:
    import pandas
    import xarray

CHANGE = 0.01
"""Inputs are ranked by what this share of their size does."""
_SHOWN = 12


class SensitivityRow(NamedTuple):
    """One number. ``effect`` is the change in log p when it rises by 1% of its ``size``."""

    name: str
    value: float
    slope: float
    std_error: float
    size: float
    effect: float

    def in_words(self) -> str:
        """What that rise does to the probability, if anything."""
        if not abs(self.effect) > 0:
            return ""
        if abs(self.effect) < 1:
            return f"a rise of {CHANGE * self.size:.3g} moves p by {math.expm1(self.effect):+.1%}"
        return f"a rise of {math.log(2) / abs(self.slope):.3g} {'doubles' if self.slope > 0 else 'halves'} p"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sensitivity(Answer):
    """What ``rd.sensitivity`` returns.

    Attributes
    ----------
    slopes, std_errors
        By name, d log p / d(input) and its standard error, which allows for the time step too. The names
        are the parameters', ``"threshold"`` and ``"mean"``. An array has an array of slopes, and so has the
        mean of more than one component. NaN marks an input that has no slope.
    values, sizes
        Each input's value, and what a change in it is compared with: a parameter's own value, the
        threshold's distance from the start, and for the mean, the range over which that component travels.
    probability, ci
        The probability itself, and its 95% interval.
    samples, reliable, warnings, codes, method, proposal, seed, label, problem, store
        As in ``Result``. ``rtol`` and ``dt`` are the arguments.
    """

    kind = "sensitivity"

    slopes: dict[str, Any]
    std_errors: dict[str, Any]
    values: dict[str, Any]
    sizes: dict[str, Any]
    probability: float
    ci: tuple[float, float]

    def __post_init__(self) -> None:
        for name in ("slopes", "std_errors", "values", "sizes"):
            arrays = {key: np.array(value, float) for key, value in getattr(self, name).items()}
            vars(self)[name] = {key: array if array.ndim else float(array) for key, array in arrays.items()}

    @property
    def inputs(self) -> list[str]:
        return list(self.slopes)

    @property
    def ranking(self) -> list[SensitivityRow]:
        """A row for each number, the one that matters most first."""
        rows, names = [], self.problem["model"].get("names")
        for key, slopes in self.slopes.items():
            for index, slope in np.ndenumerate(slopes):
                value, error, size = (
                    float(np.asarray(table[key])[index])
                    for table in (self.values, self.std_errors, self.sizes)
                )
                name = f"mean of {names[index[0]]}" if key == "mean" and names and index else None
                effect = float(slope) * size * CHANGE
                rows.append(
                    SensitivityRow(
                        name or f"{key}{list(index) or ''}", value, float(slope), error, size, effect
                    )
                )
        return sorted(rows, key=lambda row: math.inf if math.isnan(row.effect) else -abs(row.effect))

    def to_pandas(self) -> "pandas.DataFrame":
        """The ranking, indexed by name."""
        import pandas

        return pandas.DataFrame(self.ranking).set_index("name")

    def to_xarray(self) -> "xarray.Dataset":
        """The ranking along ``name``, and the probability."""
        scalars = {"probability": self.probability, "ci_low": self.ci[0], "ci_high": self.ci[1]}
        return (
            self.to_pandas()
            .to_xarray()
            .assign(scalars | {"reliable": self.reliable})
            .assign_attrs(self._attrs())
        )

    def _title(self) -> str:
        return f"Slopes of log p. {display.question(self.problem)}"

    def _figures(self) -> list[tuple[str, str]]:
        ranking = self.ranking
        rows = [("probability", " ".join(display.interval(self.probability, *self.ci)))]
        for row in ranking[:_SHOWN]:
            words = "none" if math.isnan(row.slope) else f"{row.slope:+.4g} ± {row.std_error:.2g}"
            rows.append((f"by {row.name}", "; ".join(filter(None, (words, row.in_words())))))
        return rows + [("and", f"{len(ranking) - _SHOWN} more, in .ranking")] * (len(ranking) > _SHOWN)

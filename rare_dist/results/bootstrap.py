"""The replicates of a bootstrap."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import display

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bootstrap:
    """What ``rd.bootstrap`` returns.

    Attributes
    ----------
    mean, std
        The mean and the sample standard deviation of the weights that were resampled.
    mean_ci, std_ci
        Their 95% percentile intervals, as pairs.
    means, stds, replicates
        Each replicate's two statistics, as read-only arrays, and how many there are.
    resampled, draws, note
        How many weights were resampled, of how many, and the same in words with what it implies.
    seed, label, method, store
        The bootstrap's seed; the run's label and method; and the store that holds the replicates, or None.
    """

    mean: float
    std: float
    means: np.ndarray
    stds: np.ndarray
    resampled: int
    draws: int
    note: str
    seed: int
    label: str | None
    method: str
    store: str | None

    @property
    def replicates(self) -> int:
        return len(self.means)

    @property
    def mean_ci(self) -> tuple[float, float]:
        return _percentiles(self.means)

    @property
    def std_ci(self) -> tuple[float, float]:
        return _percentiles(self.stds)

    def to_dict(self) -> dict[str, Any]:
        """All but the replicates' values, as strict JSON data."""
        names = ("mean", "mean_ci", "std", "std_ci", "replicates", "resampled", "draws", "note", "seed")
        return display.strict({name: getattr(self, name) for name in (*names, "label", "method", "store")})

    def to_xarray(self) -> "xarray.Dataset":
        """``means`` and ``stds`` along ``replicate``, with the rest as attributes."""
        import xarray

        attrs = {name: value for name, value in self.to_dict().items() if value is not None}
        return xarray.Dataset(
            {"means": ("replicate", self.means), "stds": ("replicate", self.stds)}, attrs=attrs
        )

    def __repr__(self) -> str:
        return display.as_text(*self._layout())

    def _repr_html_(self) -> str:
        return display.as_html(*self._layout())

    def _layout(self) -> tuple[str, list[tuple[str, str]], list[str]]:
        rows = [
            ("mean", ", 95% interval ".join(display.interval(self.mean, *self.mean_ci))),
            ("standard deviation", ", 95% interval ".join(display.interval(self.std, *self.std_ci))),
            ("replicates", f"{self.replicates:,}, seed {self.seed}"),
            *([("store", self.store)] if self.store else []),
        ]
        return f"Bootstrap of the weights of {self.label or self.method}", rows, [self.note]


def _percentiles(values: np.ndarray) -> tuple[float, float]:
    low, high = np.quantile(values, [0.025, 0.975])
    return float(low), float(high)

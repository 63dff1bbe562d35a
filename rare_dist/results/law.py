"""The law of fitted parameters: normal, in coordinates that take their bounds to infinity."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

# A value nearer to its bound than a half-normal's median is centred there. Past this spread of a logarithm,
# the far tail would reach much further than the likelihood does.
_HALF_NORMAL_MEDIAN, _WIDEST = 0.674, 0.9
_Z95 = 1.959963984540054


def bounded(u: Any, low: float, high: float) -> Any:
    """The value for the coordinate u, which may be a number, an array or a symbol."""
    if math.isinf(low):
        return u if math.isinf(high) else high - np.exp(-u)
    return low + np.exp(u) if math.isinf(high) else low + (high - low) / (1 + np.exp(-u))


def _rooms(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.where(np.isinf(low), 1.0, values - low), np.where(np.isinf(high), 1.0, high - values)


def unbounded(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    below, above = _rooms(values, low, high)
    return np.where(np.isinf(low) & np.isinf(high), values, np.log(below) - np.log(above))


def steepness(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The derivative of each value by its coordinate."""
    below, above = _rooms(values, low, high)
    return below * above / np.where(np.isfinite(high - low), high - low, 1.0)


@dataclass(frozen=True, repr=False)
class ParameterLaw:
    """How uncertain some parameters are: the coordinates are ``centre`` + ``factor`` · standard normals.

    A parameter with one bound is log-normal, and one with two is logit-normal.
    """

    names: tuple[str, ...]
    centre: tuple[float, ...]
    factor: tuple[tuple[float, ...], ...]
    low: tuple[float, ...]
    high: tuple[float, ...]

    @classmethod
    def around(
        cls, names: list[str], values: np.ndarray, root: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> "ParameterLaw":
        """For estimates whose covariance is root · rootᵀ."""
        std = np.linalg.norm(root, axis=1)
        margin = np.minimum(_HALF_NORMAL_MEDIAN * std, (high - low) / 2)
        middle = np.clip(values, low + margin, high - margin)
        slope = steepness(middle, low, high)
        slope = np.where(np.isinf(low) & np.isinf(high), slope, np.maximum(slope, std / _WIDEST))
        factor = tuple(map(tuple, (root / slope[:, None]).tolist()))
        centre = unbounded(middle, low, high)
        return cls(tuple(names), tuple(centre.tolist()), factor, tuple(low.tolist()), tuple(high.tolist()))

    def from_normals(self, z: Any) -> np.ndarray:
        """The parameters for independent standard normals. Both have a row for each name."""
        rows = []
        for centre, weights, low, high in zip(self.centre, self.factor, self.low, self.high, strict=True):
            u = centre
            for weight, normal in zip(weights, z, strict=True):
                u = u + weight * normal
            rows.append(bounded(u, low, high))
        return np.array(rows)

    def __repr__(self) -> str:
        return f"ParameterLaw({', '.join(self.names)})"


def intervals(values: np.ndarray, std: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """95% intervals, one a row: the law's, reaching to a bound that is within about a standard error."""
    finite = np.where(np.isfinite(std), std, 0.0)
    law = ParameterLaw.around([""] * len(values), values, np.diag(finite), low, high)
    ends = law.from_normals(np.tile([-_Z95, _Z95], (len(values), 1))).reshape(-1, 2)
    limits = np.stack([low, high], axis=1)
    return np.where(std[:, None] >= _WIDEST * np.abs(limits - values[:, None]), limits, ends)

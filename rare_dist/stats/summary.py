"""A reduction of weights: ``Summary.of`` a chunk, ``merge`` in chunk order, then read the moments."""

import math
from dataclasses import dataclass, field

import numpy as np

TAIL = 256
"""How many of the largest weights a summary keeps."""


def _largest(values: np.ndarray) -> np.ndarray:
    """The ``TAIL`` largest, in descending order."""
    if len(values) > 64 * TAIL:  # Those of a part bound those of the whole, and few pass that bound.
        values = values[values >= _largest(values[: len(values) // 16])[-1]]
    rest = max(len(values) - TAIL, 0)
    return np.sort(np.partition(values, rest)[rest:])[::-1].copy()


@dataclass(frozen=True, eq=False)
class Summary:
    """Moments in units of the largest weight, so that nothing underflows at any probability.

    The spread is a sum of squares about the mean, so it does not cancel when the weights nearly agree.
    A path that blew up has the weight NaN: it counts in ``count`` and ``blown``, and adds nothing.
    """

    count: int = 0
    hits: int = 0
    blown: int = 0
    scale: float = 0.0
    scaled_mean: float = 0.0
    scaled_squares: float = 0.0
    tail: np.ndarray = field(default_factory=lambda: np.empty(0))
    """The largest positive weights, at most ``TAIL``, in descending order."""

    @classmethod
    def of(cls, weights: np.ndarray) -> "Summary":
        count = len(weights)
        finite = np.isfinite(weights)
        blown = count - int(np.count_nonzero(finite))
        positive = weights[finite & (weights > 0)]
        hits = len(positive)
        if hits == 0:
            return cls(count=count, blown=blown)
        tail = _largest(positive)
        positive /= tail[0]
        mean = float(positive.sum()) / count
        positive -= mean
        squares = float(np.square(positive, out=positive).sum()) + (count - hits) * mean**2
        return cls(count, hits, blown, float(tail[0]), mean, squares, tail)

    def merge(self, other: "Summary") -> "Summary":
        if self.count == 0 or other.count == 0:
            return self if self.count else other
        count = self.count + other.count
        scale = max(self.scale, other.scale)
        mine, theirs = (self.scale / scale, other.scale / scale) if scale else (0.0, 0.0)
        gap = other.scaled_mean * theirs - self.scaled_mean * mine
        squares = self.scaled_squares * mine**2 + other.scaled_squares * theirs**2
        return Summary(
            count=count,
            hits=self.hits + other.hits,
            blown=self.blown + other.blown,
            scale=scale,
            scaled_mean=(self.scaled_mean * mine * self.count + other.scaled_mean * theirs * other.count)
            / count,
            scaled_squares=squares + gap**2 * self.count * other.count / count,
            tail=np.sort(np.concatenate([self.tail, other.tail]))[: -TAIL - 1 : -1].copy(),
        )

    @property
    def mean(self) -> float:
        return self.scale * self.scaled_mean

    @property
    def relative_variance(self) -> float:
        """Var(weight) / mean², for one draw."""
        if self.hits == 0 or self.count < 2:
            return math.inf
        return self.scaled_squares / (self.count - 1) / self.scaled_mean**2

    @property
    def relative_error(self) -> float:
        """The mean's standard error, over the mean."""
        return math.sqrt(self.relative_variance / max(self.count, 1))

    @property
    def effective_size(self) -> float:
        """(Σw)² / Σw²."""
        if self.hits == 0:
            return 0.0
        return self.count / (1 + self.scaled_squares / self.count / self.scaled_mean**2)

    @property
    def largest_share(self) -> float:
        return 1 / (self.count * self.scaled_mean) if self.hits else math.nan

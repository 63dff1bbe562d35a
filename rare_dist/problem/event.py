"""The question: does a projection of the state reach a threshold in time?"""

import numbers
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from . import checks
from .gaussian import Gaussian
from .sde import SDE


@dataclass(frozen=True, eq=False)
class Problem:
    """The probability that ``projection · u`` reaches ``threshold`` during [start, start + horizon].

    Parameters
    ----------
    model, initial
        The SDE, and the law of its state at ``start``. A path that starts past the threshold counts.
    threshold, horizon
        The paper's K and T.
    projection
        A component's index or a vector: the paper's P₁.
    direction
        ``"above"`` or ``"below"``.
    monitoring
        ``"continuous"``, or ``"grid"`` to look only at the time steps, which needs ``dt``.
    """

    model: SDE
    initial: Gaussian
    threshold: float
    horizon: float
    _: KW_ONLY
    projection: Any = 0
    direction: str = "above"
    start: float = 0.0
    monitoring: str = "continuous"

    def __post_init__(self) -> None:
        if not isinstance(self.model, SDE):
            raise InputError(
                f"model must be an SDE, such as rd.SDE(drift, diffusion) or rd.models.double_well(), "
                f"got {self.model!r}."
            )
        if not isinstance(self.initial, Gaussian):
            raise InputError(
                f"initial must be a Gaussian, got {self.initial!r}. "
                "For a fixed start x, use rd.Gaussian(x, std=0)."
            )
        if self.initial.dim != self.model.dim:
            raise InputError(
                f"initial has dimension {self.initial.dim}, but the model has dim={self.model.dim}. "
                "Give one mean for each component, or correct the model's dim."
            )
        checks.choice("direction", self.direction, ("above", "below"))
        checks.choice("monitoring", self.monitoring, ("continuous", "grid"))
        for name in ("threshold", "horizon", "start"):
            value = checks.number(name, getattr(self, name), positive=name == "horizon")
            object.__setattr__(self, name, value)
        object.__setattr__(self, "projection", _checked_projection(self.projection, self.model.dim))
        self.model._check(self.initial.mean, self.start)

    @property
    def _vector(self) -> np.ndarray:
        """The projection as a vector."""
        if not isinstance(self.projection, int):
            return self.projection
        vector = np.zeros(self.model.dim)
        vector[self.projection] = 1.0
        return vector


def _checked_projection(projection: Any, dim: int) -> int | np.ndarray:
    if isinstance(projection, numbers.Integral) and not isinstance(projection, bool):
        if not -dim <= int(projection) < dim:
            raise InputError(f"projection must be a component's index from 0 to {dim - 1}, got {projection}.")
        return int(projection) % dim
    vector = checks.array("projection", projection)
    if vector.shape not in ((dim,), (1, dim)):
        raise InputError(
            f"projection must be a component's index or a vector of length {dim}, got {projection!r}."
        )
    if not vector.any():
        raise InputError("projection is zero, so it watches nothing. Give an index or a non-zero vector.")
    return vector.reshape(dim)

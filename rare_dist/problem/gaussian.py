"""The initial law."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from . import checks


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Gaussian:
    """The normal law N(mean, cov), the paper's ρ₀.

    Give ``std`` (a number or a vector) or ``cov``. A zero ``std`` and a singular ``cov`` are valid, and
    with neither the start is fixed at ``mean``.
    """

    mean: np.ndarray
    cov: np.ndarray

    def __init__(
        self, mean: ArrayLike, *, std: ArrayLike | None = None, cov: ArrayLike | None = None
    ) -> None:
        centre = np.atleast_1d(checks.array("mean", mean))
        if centre.ndim != 1 or centre.size == 0:
            raise InputError(f"mean must be a number or a vector, got shape {centre.shape}.")
        if std is not None and cov is not None:
            raise InputError("Give std or cov, not both.")
        if cov is None:
            spread = checks.array("std", 0.0 if std is None else std)
            if spread.shape not in ((), centre.shape):
                raise InputError(
                    f"std must be a number or a vector of length {centre.size}, like mean, got shape "
                    f"{spread.shape}. For a matrix, use cov."
                )
            if (spread < 0).any():
                raise InputError(f"std must not be negative, got {spread}.")
            cov = np.diag(np.broadcast_to(spread**2, centre.shape))
        object.__setattr__(self, "mean", centre)
        object.__setattr__(self, "cov", checks.covariance("cov", cov, centre.size))

    @classmethod
    def from_ensemble(cls, members: ArrayLike) -> "Gaussian":
        """The law with the sample mean and covariance of ``members``, one member a row."""
        rows = checks.array("members", members)
        if rows.ndim not in (1, 2) or len(rows) < 2 or rows.size == 0:
            raise InputError(f"members must have one member a row, and at least two, got shape {rows.shape}.")
        rows = rows.reshape(len(rows), -1)
        offsets = rows - rows[0]  # Exactly zero where the members agree, so that no variance is invented.
        return cls(rows[0] + offsets.mean(axis=0), cov=np.atleast_2d(np.cov(offsets, rowvar=False)))

    @property
    def dim(self) -> int:
        return self.mean.size

    @property
    def std(self) -> np.ndarray:
        return np.sqrt(np.diag(self.cov))

    @cached_property
    def _factor(self) -> np.ndarray:
        """L, of shape (dim, rank), with L Lᵀ = cov."""
        std = self.std
        if np.count_nonzero(self.cov) == np.count_nonzero(std):
            return np.ascontiguousarray(np.diag(std)[:, std > 0])
        scale = np.where(std > 0, std, 1.0)
        values, vectors = np.linalg.eigh(self.cov / np.outer(scale, scale))
        kept = values > 1e-14 * self.dim * values[-1]
        return np.ascontiguousarray(std[:, None] * vectors[:, kept] * np.sqrt(values[kept]))

    def __repr__(self) -> str:
        name, spread = ("cov", self.cov) if np.triu(self.cov, 1).any() else ("std", self.std)
        with np.printoptions(threshold=12, precision=6):
            shown = [np.array2string(part.squeeze(), separator=", ") for part in (self.mean, spread)]
        return f"Gaussian({shown[0]}, {name}={shown[1]})"

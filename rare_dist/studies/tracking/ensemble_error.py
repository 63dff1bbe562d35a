"""How much of a row's probability is the chance of one finite ensemble.

Write the start as u = m + L ξ, with ξ standard normal. If the law's mean moves by δm and its covariance by
δC, both in units of ξ, then to first order

    δ log p = E[ξ | hit] · δm + ½ tr((E[ξ ξᵀ | hit] − I) δC).

The proposal knows the moments of ξ given a hit, and the filter's companions supply samples of δm and δC.
"""

import math

import numpy as np

from ...filtering.filter import FilterState
from ...problem.gaussian import Gaussian


def log_error(
    state: FilterState, law: Gaussian, normal: np.ndarray, tilt: tuple[np.ndarray, np.ndarray]
) -> float:
    """The standard deviation of log p over repeated ensembles. ``normal`` is the watched direction."""
    shift, spread = tilt
    if shift.size == 0:
        return 0.0
    whitened = (state.companions - law.mean) @ _whitening(law, normal).T
    means = whitened.mean(axis=1)
    anomalies = whitened - means[:, None]
    size = whitened.shape[1]
    excess = spread + np.outer(shift, shift) - np.eye(len(shift))
    changes = means @ shift + ((anomalies @ excess) * anomalies).sum(axis=(1, 2)) / (2 * (size - 1))
    return float(changes.std(ddof=1)) * math.sqrt(size / len(state.members))


def _whitening(law: Gaussian, normal: np.ndarray) -> np.ndarray:
    """A left inverse of L.

    An ensemble smaller than the dimension has many, and its companions lie outside its span. This one reads
    the watched quantity exactly, wherever they lie.
    """
    std = np.where(law.std > 0, law.std, 1.0)
    inverse = np.linalg.pinv(law._factor / std[:, None]) / std
    watched = normal @ law._factor
    if variance := watched @ watched:
        inverse += np.outer(watched, normal - watched @ inverse) / variance
    return inverse

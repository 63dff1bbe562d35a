"""The analysis step of the ensemble Kalman filter.

Shapes: an ensemble is (members, d), H is (m, d) and Γ is (m, m). Leading axes stack independent ensembles.
"""

import numpy as np

ANALYSES = ("perturbed", "sqrt")


def assimilate(
    members: np.ndarray,
    value: np.ndarray,
    observe: np.ndarray,
    obs_cov: np.ndarray,
    analysis: str,
    inflation: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """The ensemble given the entries of ``value`` that are not NaN.

    With the observations whitened, one thin SVD U s Vᵀ of the observed anomalies gives the gain and the
    symmetric square root alike. No d × d or members × members matrix is formed, and no covariance is
    inverted, so the ensemble may be smaller or much larger than the dimension.
    """
    seen = ~np.isnan(value)
    if not seen.any():
        return members
    root = np.linalg.cholesky(obs_cov[np.ix_(seen, seen)])
    # SciPy's triangular solve wakes the BLAS threads at any size, and they then spin on the estimates' cores.
    std = np.sqrt(np.diag(obs_cov))[seen, None]
    whitened = np.linalg.solve(root / std, np.column_stack([observe[seen], value[seen]]) / std)
    h, y = whitened[:, :-1], whitened[:, -1]

    mean = members.mean(axis=-2, keepdims=True)
    anomalies = inflation * (members - mean)
    scale = np.sqrt(members.shape[-2] - 1)
    observed = anomalies @ h.T
    u, s, vt = np.linalg.svd(observed / scale, full_matrices=False)
    modes = u.mT @ anomalies
    s = s[..., None, :]
    misfit = y - mean @ h.T
    if analysis == "perturbed":
        misfit = misfit - observed + rng.standard_normal(observed.shape)
    weights = (misfit @ vt.mT) * (s / (1 + s**2) / scale)
    if analysis == "sqrt":
        weights = weights + u * (1 / np.sqrt(1 + s**2) - 1)
    return mean + anomalies + weights @ modes

"""What the tests of tracks share: a cheap estimate, and the exact Kalman filter."""

import warnings

import numpy as np
from scipy import linalg

import rare_dist as rd

CHEAP = {"threshold": -1e6, "method": "mc", "budget": 1000, "rtol": 0.9, "seed": 1}
"""Every row starts past this threshold, so that only the filter takes time."""


def quietly(*args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return rd.track(*args, **options)


def kalman(drift, noise, initial, series, observe, obs_cov):
    """For du = A u dt + B dW with an H and a Γ for each time: means, scores in turn, and log densities."""
    mean, cov, found = initial.mean, initial.cov, []
    stationary = linalg.solve_continuous_lyapunov(drift, -noise @ noise.T)
    gaps = np.diff(series.times, prepend=series.times[0])
    for gap, value, h, gamma in zip(gaps, series.values, observe, obs_cov, strict=True):
        flow, seen, scores = linalg.expm(drift * gap), ~np.isnan(value), np.full(len(value), np.nan)
        mean, cov = flow @ mean, flow @ (cov - stationary) @ flow.T + stationary
        h, misfit = h[seen], value[seen] - h[seen] @ mean
        total = h @ cov @ h.T + gamma[np.ix_(seen, seen)]
        root, gain = np.linalg.cholesky(total), cov @ h.T @ np.linalg.inv(total)
        scores[seen] = np.linalg.solve(root, misfit)
        mean, cov = mean + gain @ misfit, cov - gain @ h @ cov
        found.append(
            (mean, scores, -np.nansum(scores**2) / 2 - np.log(np.diag(root) * np.sqrt(2 * np.pi)).sum())
        )
    return [np.array(part) for part in zip(*found, strict=True)]

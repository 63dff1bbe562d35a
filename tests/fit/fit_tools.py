"""Series with known parameters, and slow twins of the likelihood. Neither uses the package's own steps."""

import math

import numpy as np
from scipy.integrate import solve_ivp
from scipy.stats import multivariate_normal

import rare_dist as rd


def simulate(drift, noise, rows, *, gap=1.0, error=0.1, seed=0, steps=200):
    """Euler's method for one component, from 1."""
    rng, x, path = np.random.default_rng(seed), 1.0, []
    for kicks in (rng.standard_normal((rows, steps)) * math.sqrt(gap / steps)).tolist():
        path.append(x)
        for kick in kicks:
            x += drift(x) * gap / steps + noise(x) * kick
    return rd.Observations(gap * np.arange(rows), path + error * rng.standard_normal(rows))


def kalman_by_integration(coefficients, observations, initial, sensor, cuts=()):
    """``coefficients(t)`` is (A, b, B), and ``sensor(row)`` is (H, offset, Γ). They jump at ``cuts``."""
    mean, cov, dim, total = initial.mean, initial.cov, initial.dim, 0.0

    def moments(t, state, start, end):
        a, b, noise = map(np.asarray, coefficients(np.clip(t, start + 1e-11, end - 1e-11)))
        p = state[dim:].reshape(dim, dim)
        return np.r_[a @ state[:dim] + b, (a @ p + p @ a.T + noise @ noise.T).ravel()]

    times = observations.times
    for row, value in enumerate(observations.values):
        edges = [times[row - 1], *(t for t in cuts if times[row - 1] < t < times[row]), times[row]]
        for span in zip(edges, edges[1:], strict=False) if row else ():
            state = solve_ivp(
                moments, span, np.r_[mean, cov.ravel()], "DOP853", args=span, rtol=1e-9, atol=1e-11
            )
            mean, cov = state.y[:dim, -1], state.y[dim:, -1].reshape(dim, dim)
        if (seen := ~np.isnan(value)).any():
            h, offset, gamma = map(np.asarray, sensor(row))
            h, misfit = h[seen], (value - h @ mean - offset)[seen]
            spread = h @ cov @ h.T + gamma[np.ix_(seen, seen)]
            total += multivariate_normal(cov=spread).logpdf(misfit)
            gain = cov @ h.T @ np.linalg.inv(spread)
            mean, cov = mean + gain @ misfit, cov - gain @ h @ cov
    return total


def distances(fit, truth):
    """From the truth, in standard errors."""
    found = fit.params | {"obs_cov": fit.obs_cov}
    return np.array([(found[name] - value) / fit.std_errors[name] for name, value in truth.items()])

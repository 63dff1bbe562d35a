"""Hitting probabilities by closed forms and by quadrature. Nothing here uses rare_dist."""

import math

import numpy as np
from scipy import integrate, sparse
from scipy.special import log_ndtr, ndtr


def brownian(gap, drift, variance):
    """The chance that Brownian motion with this total drift and variance rises by ``gap``."""
    gap, s = np.maximum(gap, 0.0), np.sqrt(variance)
    return ndtr((drift - gap) / s) + np.exp(2 * drift * gap / variance + log_ndtr(-(drift + gap) / s))


def over_normal(function, mean, std, kink=None):
    """The mean of ``function`` under N(mean, std²)."""
    edges = np.linspace(-14, 14, 57)
    if kink is not None:
        edges = np.unique(np.r_[edges, (kink - mean) / std])

    def integrand(z):
        return math.exp(-z * z / 2) / math.sqrt(2 * math.pi) * function(mean + std * z)

    return sum(
        integrate.quad(integrand, a, b, epsabs=0, epsrel=1e-9)[0]
        for a, b in zip(edges, edges[1:], strict=False)
    )


def _nodes(diffusion, low, high, dt):
    """Gauss–Legendre nodes and weights on panels two step deviations wide, and finer at the top."""
    edges, share = [high], 0.25
    while edges[-1] > low:
        edges.append(edges[-1] - share * diffusion(edges[-1], 0.0) * math.sqrt(dt))
        share = min(2 * share, 2.0)
    edges = np.array(edges[::-1])
    points, weights = np.polynomial.legendre.leggauss(7)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + points)).ravel(), (half * weights).ravel()


def chain(drift, diffusion, mean, std, threshold, horizon, steps, low, *, bridge=True, timed=False):
    """The chance that the Euler chain from N(mean, std²) hits. Paths below ``low`` are lost."""
    dt = horizon / steps
    nodes, weights = _nodes(diffusion, low, threshold, dt)

    def step(x, t):
        """The chance of a hit within the step, and the matrix that carries the survivors to the nodes."""
        centre, s = x + drift(x, t) * dt, np.abs(diffusion(x, t)) * math.sqrt(dt) + 0 * x
        density = np.exp(-(((nodes - centre[:, None]) / s[:, None]) ** 2) / 2) / s[:, None]
        density *= weights / math.sqrt(2 * math.pi)
        density[density < 1e-60] = 0.0
        if not bridge:
            return ndtr((centre - threshold) / s), sparse.csr_array(density)
        density *= -np.expm1(-2 * np.outer((threshold - x) / s**2, threshold - nodes))
        return brownian(threshold - x, centre - x, s**2), sparse.csr_array(density)

    gamma = np.zeros(len(nodes))
    for k in range(steps - 1, 0 if std == 0 else -1, -1):
        if timed or k == steps - 1:
            hit, carry = step(nodes, k * dt)
        gamma = hit + carry @ gamma
    if std == 0:
        hit, carry = step(np.array([float(mean)]), 0.0)
        return float((hit + carry @ gamma)[0])
    start = np.exp(-(((nodes - mean) / std) ** 2) / 2) / (std * math.sqrt(2 * math.pi))
    return float(ndtr((mean - threshold) / std) + (start * weights) @ gamma)


def limit(at_steps, steps):
    """The SDE's own value, by Richardson's extrapolation of log p from three fine chains."""
    return math.exp(np.array([1, -6, 8]) @ np.log([at_steps(steps * k) for k in (1, 2, 4)]) / 3)


def upcrossings(flow, noise, cov, threshold, horizon, steps):
    """The mean number of times that a linear Euler chain, centred on 0, steps up past the threshold.

    The first component is watched, and has no noise of its own.
    """
    dt, total = horizon / steps, 0.0
    step, kick = np.eye(len(flow)) + dt * flow, dt * np.outer(noise, noise)
    speeds, weights = np.polynomial.legendre.leggauss(64)
    speeds, weights = 6 * (speeds + 1), 6 * weights * np.exp(-18 * (speeds + 1) ** 2) / math.sqrt(2 * math.pi)
    for _ in range(steps):
        rise = dt * math.sqrt(flow[0] @ cov @ flow[0])
        shared = dt * cov[0] @ flow[0] / rise
        gaps, rest = threshold - shared * speeds, math.sqrt(cov[0, 0] - shared**2)
        total += weights @ (ndtr((rise * speeds - gaps) / rest) - ndtr(-gaps / rest))
        cov = step @ cov @ step.T + kick
    return float(total)

"""The case lorenz63_x, by importance sampling in plain NumPy. Nothing here uses rare_dist.

python -m benchmarks.lorenz_reference

Paths hit either at once, from a start by the threshold, or at the very end. Half of them are sent each way.
"""

import math

import numpy as np

MEAN, STD, THRESHOLD, DT, STEPS = np.array([1.509, -1.531, 25.46]), 0.3, 3.0, 0.0025, 100
SIZE = 3 * (STEPS + 1)


def _heights(normals):
    """x after each step, for each column of standard normals."""
    u = MEAN[:, None] + STD * normals[:3]
    heights = [u[0]]
    for noise in normals[3:].reshape(STEPS, 3, -1):
        x, y, z = u
        u = u + DT * np.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z]) + math.sqrt(DT) * noise
        heights.append(u[0])
    return np.array(heights)


def _likeliest(step):
    point = np.zeros(SIZE)
    for _ in range(30):
        height = _heights(np.c_[point, point[:, None] + 1e-6 * np.eye(SIZE)])[step]
        slope = (height[1:] - height[0]) / 1e-6
        point = slope * (THRESHOLD - height[0] + slope @ point) / (slope @ slope)
    return point


def estimate(samples, seed=0, batch=10_000):
    """The probabilities of a hit in the first half of the horizon, and at all, and their standard errors."""
    rng, centres, parts = np.random.default_rng(seed), np.c_[_likeliest(0), _likeliest(STEPS)], []
    for _ in range(samples // batch):
        normals = rng.standard_normal((SIZE, batch)) + centres[:, rng.integers(2, size=batch)]
        weights = 1 / np.exp(centres.T @ normals - (centres**2).sum(axis=0)[:, None] / 2).mean(axis=0)
        gaps = np.maximum(THRESHOLD - _heights(normals), 0.0)
        missed = np.cumprod(-np.expm1(-2 * gaps[:-1] * gaps[1:] / DT), axis=0)
        parts.append(weights * (1 - missed[[STEPS // 2, -1]]))
    parts = np.concatenate(parts, axis=1)
    return parts.mean(axis=1), parts.std(axis=1) / math.sqrt(samples)


if __name__ == "__main__":
    for name, value, error in zip(("early hits", "all hits"), *estimate(10**7), strict=True):
        print(f"{name}: {value:.4e} ± {error:.1e}")

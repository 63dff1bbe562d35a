"""Fitting: four parameters on 2,500 days, and how often the intervals of nonlinear fits cover the truth.

python -m benchmarks.fitting [--twins COUNT]
"""

import argparse
import math
import time
import warnings

import numpy as np
from scipy.optimize import minimize

import rare_dist as rd

DAYS = 2500
START = {"initial": rd.Gaussian(1.0), "observe": 1.0}
WELL = rd.SDE(
    lambda x, t, p: p.a * x - p.b * x**3, lambda x, t, p: p.noise, params={"a": 1, "b": 1, "noise": 0.6}
)
ROOT = rd.SDE(
    lambda x, t, p: p.rate * (p.mean - x),
    lambda x, t, p: p.noise * abs(x) ** 0.5,
    params={"rate": 0.3, "mean": 1.0, "noise": 0.5},
    bounds=(0, None),
)
GROWTH = rd.SDE(
    lambda x, t, p: p.rate * x * (1 - x / p.capacity),
    lambda x, t, p: p.noise * x,
    params={"rate": 0.5, "capacity": 2.0, "noise": 0.2},
)
TWINS = [
    ("double well", WELL, 0.04),
    ("double well, poor sensor", WELL, 0.25),
    ("square-root noise", ROOT, 0.04),
    ("logistic growth", GROWTH, 0.04),
]


def series(model, obs_cov, rows, gap, count, steps=400):
    """By Euler's method in NumPy, so that the truth shares no steps with the fit."""
    rng, x, p = np.random.default_rng(1), np.ones(count), argparse.Namespace(**model.params)
    paths = np.empty((rows, count))
    for row in range(rows):
        paths[row] = x
        for kick in math.sqrt(gap / steps) * rng.standard_normal((steps, count)):
            x = x + model.drift(x, 0, p) * gap / steps + model.diffusion(x, 0, p) * kick
    seen = paths + math.sqrt(obs_cov) * rng.standard_normal(paths.shape)
    return [rd.Observations(gap * np.arange(rows), values) for values in seen.T]


def fit_from_afar(model, observations, obs_cov, seed=1):
    """With its CPU seconds. Each unknown starts at twice or half its true value."""
    start = {name: value * (2, 0.5)[k % 2] for k, (name, value) in enumerate(model.params.items())}
    settings = {"free": [*start, "obs_cov"], "obs_cov": obs_cov / 2, "seed": seed, **START}
    began = time.process_time()
    return rd.fit(model.with_params(**start), observations, **settings), time.process_time() - began


def by_hand(values, start):
    """The peer: Kalman's filter for one component in plain Python, under SciPy's default optimiser."""

    def cost(guess):
        rate, level, noise, obs_cov = math.exp(guess[0]), guess[1], math.exp(guess[2]), math.exp(guess[3])
        mean, variance, total, decay = 1.0, 0.0, 0.0, math.exp(-rate)
        for value in values:
            spread, misfit = variance + obs_cov, value - mean
            total += (misfit**2 / spread + math.log(2 * math.pi * spread)) / 2
            mean = level + decay * (mean + variance / spread * misfit - level)
            variance = decay**2 * variance * obs_cov / spread + noise**2 * (1 - decay**2) / (2 * rate)
        return total

    began = time.process_time()
    return -minimize(cost, start).fun, time.process_time() - began


def speed():
    linear = rd.models.ornstein_uhlenbeck(0.2, 1.0, 0.5)
    (days,) = series(linear, 0.04, DAYS, 1.0, 1, steps=50)
    for model in (linear, WELL):  # Compiles.
        fit_from_afar(model, days[:100], 0.04)
    fit, seconds = fit_from_afar(linear, days, 0.04)
    height, peer = by_hand(days.values[:, 0].tolist(), [math.log(0.4), 0.5, 0.0, math.log(0.02)])
    print(
        f"Ornstein–Uhlenbeck, {DAYS:,} days: {seconds:.2f} s, {seconds / peer:.1f} times a filter written by "
        f"hand for this model; log-likelihood {fit.log_likelihood:.4f} against {height:.4f}"
    )
    for name, model, obs_cov in TWINS:
        fit, seconds = fit_from_afar(model, series(model, obs_cov, DAYS, 1.0, 1, steps=100)[0], obs_cov)
        print(
            f"{name}: {seconds:.1f} s, {seconds / peer:.0f} times that peer; "
            f"{fit.ensemble_size} members, dt {fit.dt}"
        )


def coverage(count):
    for name, model, obs_cov in TWINS:
        truth = model.params | {"obs_cov": obs_cov}
        twins = enumerate(series(model, obs_cov, 1000, 0.5, count))
        fits = [fit_from_afar(model, observations, obs_cov, seed)[0] for seed, observations in twins]
        covered = {
            key: sum(f.ci[key][0] <= value <= f.ci[key][1] for f in fits) for key, value in truth.items()
        }
        scores = np.array([(fit.values - list(truth.values())) / np.sqrt(np.diag(fit.cov)) for fit in fits])
        print(
            f"{name}, {count} twins of 1,000 rows: covered {covered}; "
            f"mean error {scores.mean(axis=0).round(2)} standard errors; "
            f"{sum(fit.converged for fit in fits)} converged, "
            f"{sum(bool(fit.warnings) for fit in fits)} warned",
            flush=True,
        )


def main(twins=0):
    warnings.simplefilter("ignore", rd.ModelWarning)
    coverage(twins) if twins else speed()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--twins", type=int, default=0, help="measure the coverage on this many series a model"
    )
    main(parser.parse_args().twins)

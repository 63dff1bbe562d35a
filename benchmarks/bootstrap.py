"""The bootstrap beside ``scipy.stats.bootstrap``, in CPU time, for the mean and the standard deviation.

python -m benchmarks.bootstrap [--quick]
"""

import argparse

import numpy as np
import scipy.stats

import rare_dist as rd

from .contests import cpu_seconds


def both_statistics(weights, axis):
    return np.stack([weights.mean(axis), weights.std(axis, ddof=1)])


def main(quick=False):
    size, replicates, peer_replicates = (100_000, 500, 50) if quick else (1_000_000, 10_000, 200)
    model = rd.SDE(lambda x: x - x**3, 0.5)
    problem = rd.Problem(model, rd.Gaussian(-1.0, std=0.2), threshold=1.2, horizon=1.0)
    result = rd.estimate(problem, "both", samples=size, dt=0.01, seed=1, progress=False)
    rd.bootstrap(result, 2, progress=False)  # Compiles.
    ours, found = cpu_seconds(rd.bootstrap, result, replicates, seed=1, progress=False)
    print(f"J = {size:,} weights, of which {result.hits:,} are positive; B = {replicates:,}")
    print(f"rd.bootstrap: {ours:.2f} CPU s; std in [{found.std_ci[0]:.5g}, {found.std_ci[1]:.5g}]")

    options = {"n_resamples": peer_replicates, "method": "percentile", "rng": 1}
    trials = {
        batch: cpu_seconds(scipy.stats.bootstrap, (result.weights,), both_statistics, batch=batch, **options)
        for batch in (1, 10)
    }
    batch = min(trials, key=lambda batch: trials[batch][0])
    theirs, (low, high) = (
        trials[batch][0] * replicates / peer_replicates,
        trials[batch][1].confidence_interval,
    )
    print(
        f"scipy.stats.bootstrap at its better batch size, {batch}, scaled from B = {peer_replicates}: "
        f"{theirs:.1f} CPU s; std in [{low[1]:.5g}, {high[1]:.5g}]"
    )
    print(f"Per core: {theirs / ours:.1f} × SciPy")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="a small size, to check that it runs")
    main(parser.parse_args().quick)

"""Starts that are not Gaussian: how often the intervals hold, and which law forecasts a double well best.

python -m benchmarks.laws [--seeds N] [--rows N] [PART ...]
"""

import argparse
import math
import time
import warnings

import numpy as np
from scipy.special import log_ndtr, logsumexp

import rare_dist as rd

NOISE = 0.5
SKEWED = np.random.default_rng(0).gamma(2.0, 0.25, 500)


def normals(law):
    """The weights, and the means and variances of the first component, from a law's public attributes."""
    if isinstance(law, rd.Mixture):
        return law.weights, *np.array([(part.mean[0], part.cov[0, 0]) for part in law.gaussians]).T
    x, h = law.members[:, 0], law.bandwidth
    return (
        np.full(len(x), 1 / len(x)),
        x.mean() + math.sqrt(1 - h * h) * (x - x.mean()),
        h * h * x.var() + 0 * x,
    )


def chances(law, level):
    """For each component, its weight times the chance that NOISE · W reaches the level within the time 1."""
    found = []
    for weight, mean, variance in zip(*normals(law), strict=True):
        if variance == 0:
            found.append(weight * min(1.0, 2 * math.exp(log_ndtr((mean - level) / NOISE))))
            continue
        std = math.sqrt(variance)
        edges = np.linspace(0, max(level - mean, 0) + 12 * std, 4001)
        gaps = (edges[1:] + edges[:-1]) / 2
        logs = log_ndtr(-gaps / NOISE) - (level - gaps - mean) ** 2 / variance / 2
        short = 2 * math.exp(logsumexp(logs)) * (edges[1] - edges[0]) / math.sqrt(2 * math.pi * variance)
        found.append(weight * (short + math.exp(log_ndtr((mean - level) / std))))
    return np.array(found)


def brownian(law, level):
    return rd.Problem(rd.SDE(lambda x: 0 * x, NOISE, dim=law.dim), law, level, 1.0)


def rare_component(dim=1):
    usual, rare = rd.Gaussian(np.zeros(dim), std=0.3), rd.Gaussian(np.ones(dim), cov=0.1 + 0.15 * np.eye(dim))
    return rd.Mixture([usual, rare], [1 - 1e-4, 1e-4])


def skewed(dim=1, bandwidth=None):
    others = SKEWED[:, None] + np.random.default_rng(1).standard_normal((len(SKEWED), dim - 1))
    return rd.Ensemble(np.c_[SKEWED, others], bandwidth)


CASES = {
    "Mixture, weight 1e-4": (rare_component(), 3.3),
    "The same, further": (rare_component(), 5.6),
    "The same, in 5 dimensions": (rare_component(5), 4.5),
    "Skewed ensemble of 500": (skewed(), 4.0),
    "The same, further ": (skewed(), 5.65),
    "The same, bandwidth 0": (skewed(bandwidth=0), 5.0),
    "The same, in 5 dimensions ": (skewed(5), 5.0),
}


def coverage(options):
    print(
        "| Start | Probability | Largest part | Held | Reliable | Mean ratio | CPU ms "
        "|\n|---|---|---|---|---|---|---|"
    )
    for name, (law, level) in CASES.items():
        parts, problem = chances(law, level), brownian(law, level)
        rd.estimate(problem, rtol=0.3, seed=0, progress=False)
        began = time.process_time()
        runs = [rd.estimate(problem, rtol=0.05, seed=seed, progress=False) for seed in range(options.seeds)]
        each, exact = (time.process_time() - began) / len(runs), parts.sum()
        held, reliable = np.mean([(run.ci[0] <= exact <= run.ci[1], run.reliable) for run in runs], axis=0)
        ratio = np.mean([run.probability for run in runs]) / exact
        print(
            f"| {name.strip()} | {exact:.1e} | {parts.max() / exact:.0%} | {held:.1%} | {reliable:.0%} | "
            f"{ratio:.4f} | {1e3 * each:.0f} |",
            flush=True,
        )


def twin(options):
    """The log score is the mean of -log of the probability that was given to what happened."""
    model, times = rd.models.double_well(), np.arange(options.rows + 1.0)
    print(
        "| obs_cov | Level | Events | Law | Expected | Log score | Less the Gaussian's "
        "|\n|---|---|---|---|---|---|---|"
    )
    for obs_cov, level in ((4.0, 0.5), (4.0, 1.5)):
        sensor = {"initial": rd.Gaussian(0.0, std=1.0), "observe": 1.0, "obs_cov": obs_cov}
        truth = rd.twin_experiment(model, times, **sensor, seed=0)
        happened, scores = truth.crossed(level), {}
        for law in ("gaussian", "kde", "mixture"):
            track = rd.track(
                model, truth.observations, **sensor, threshold=level, law=law, seed=1, progress=False
            )
            p = np.clip(track.probability[:-1], 1e-12, 1 - 1e-12)
            scores[law] = -np.log(np.where(happened, p, 1 - p))
            # Neighbouring rows are alike, so the error comes from the means of long blocks.
            blocks = [block.mean() for block in np.array_split(scores[law] - scores["gaussian"], 20)]
            print(
                f"| {obs_cov:g} | {level:g} | {happened.sum()} | {law} | {p.sum():.0f} | "
                f"{scores[law].mean():.4f} | "
                f"{np.mean(blocks):+.4f} ± {np.std(blocks, ddof=1) / math.sqrt(len(blocks)):.4f} |",
                flush=True,
            )


PARTS = {"coverage": coverage, "twin": twin}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.laws", description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--rows", type=int, default=400)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}")
    warnings.simplefilter("ignore", rd.ReliabilityWarning)
    warnings.simplefilter("ignore", rd.ModelWarning)
    for part in options.parts or PARTS:
        PARTS[part](options)


if __name__ == "__main__":
    main()

"""Uncertain parameters, slopes and thresholds: how often their intervals hold, and what they cost.

python -m benchmarks.uncertainty [coverage] [fields] [cost] [--seeds COUNT]
"""

import argparse
import math
import time
from dataclasses import replace

import dask
import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtr

import rare_dist as rd

WALK = rd.SDE(lambda x, t, p: p.drift, lambda x, t, p: p.noise, params={"drift": -0.5, "noise": 0.5})
RELAXING = rd.SDE(
    lambda x, t, p: p.force + p.rate * (p.base - x) + p.ramp * t,
    lambda x, t, p: p.noise,
    params={"force": 0.2, "rate": 1.0, "base": 0.5, "ramp": 0.1, "noise": 0.5},
)
Z = stats.norm.isf(0.025)


def walk(drift=-0.5, noise=0.5, threshold=3.0, mean=0.0):
    """The chance that Brownian motion with drift reaches the threshold by t = 1."""
    gap = threshold - mean
    return ndtr((drift - gap) / noise) + np.exp(2 * drift * gap / noise**2 + log_ndtr(-(gap + drift) / noise))


def relaxing(force=0.2, rate=1.0, base=0.5, ramp=0.1, noise=0.5, threshold=3.0, mean=0.5):
    """The chance that RELAXING ends above the threshold at t = 2, from a start of deviation 0.2."""
    kept = math.exp(-2 * rate)
    centre = mean * kept + (force / rate + base - ramp / rate**2) * (1 - kept) + 2 * ramp / rate
    return ndtr((centre - threshold) / math.sqrt(0.04 * kept**2 + noise**2 * (1 - kept**2) / (2 * rate)))


def walk_problem(threshold=3.0, **more):
    return rd.Problem(WALK, rd.Gaussian(0.0), threshold, 1.0, **more)


def relaxing_problem():
    return rd.Problem(RELAXING, rd.Gaussian(0.5, std=0.2), event=rd.Above(0, 3.0).at_end(), horizon=2.0)


def averaged(chance, law):
    """By the trapezoidal rule in the law's normal score."""
    z = np.linspace(-14, 14, 5601)
    values = np.where(z < 0, law.ppf(ndtr(z)), law.isf(ndtr(-z)))
    return float(chance(values) @ stats.norm.pdf(z) * (z[1] - z[0]))


def exact_slopes(chance, at):
    return {
        name: math.log(chance(**at | {name: value + 1e-5}) / chance(**at | {name: value - 1e-5})) / 2e-5
        for name, value in at.items()
    }


AVERAGES = {
    "lognormal noise, 10%": ("noise", stats.lognorm(0.1, scale=0.5), 3.0),
    "lognormal noise, 3%": ("noise", stats.lognorm(0.03, scale=0.5), 3.5),
    "lognormal noise, 30%": ("noise", stats.lognorm(0.3, scale=0.5), 5.0),
    "gamma noise": ("noise", stats.gamma(100, scale=0.005), 3.0),
    "uniform noise": ("noise", stats.uniform(0.4, 0.2), 3.0),
    "normal drift": ("drift", stats.norm(-0.5, 0.3), 3.0),
}
SLOPES = {
    "walk": (walk_problem, walk, WALK.params | {"threshold": 3.0, "mean": 0.0}, "auto"),
    "five parameters": (
        relaxing_problem,
        relaxing,
        RELAXING.params | {"threshold": 3.0, "mean": 0.5},
        "auto",
    ),
    "walk, by splitting": (
        lambda: walk_problem(2.0),
        walk,
        WALK.params | {"threshold": 2.0, "mean": 0.0},
        "splitting",
    ),
}


def average_case(name):
    parameter, law, threshold = AVERAGES[name]
    truth = averaged(lambda values: walk(**{parameter: values}, threshold=threshold), law)
    return walk_problem(threshold, uncertain={parameter: law}), truth


def show(name, truth, values, intervals, results):
    held = np.mean([low <= truth <= high for low, high in intervals])
    bias, reliable = np.mean(values) / truth - 1, np.mean([result.reliable for result in results])
    print(f"{name:38} {truth:11.4g}  held {held:4.0%}  bias {bias:+.2%}  reliable {reliable:.0%}", flush=True)


def coverage(seeds):
    for name in AVERAGES:
        problem, truth = average_case(name)
        runs = [rd.estimate(problem, rtol=0.05, seed=seed) for seed in range(seeds)]
        show(name, truth, [run.probability for run in runs], [run.ci for run in runs], runs)
    for name, (problem, chance) in {
        "walk": (walk_problem(), walk),
        "at the end": (relaxing_problem(), relaxing),
    }.items():
        truth = brentq(lambda level, chance=chance: math.log(chance(threshold=level) / 1e-9), 1, 5)
        runs = [rd.threshold_for(problem, 1e-9, seed=seed) for seed in range(seeds)]
        show(
            f"level for 1e-9, {name}", truth, [run.threshold for run in runs], [run.ci for run in runs], runs
        )
    for name, (problem, chance, at, method) in SLOPES.items():
        runs = [
            rd.sensitivity(problem(), 0.05 if method == "auto" else 0.2, method=method, seed=seed)
            for seed in range(seeds)
        ]
        for key, truth in exact_slopes(chance, at).items():
            slopes, errors = np.transpose([(run.slopes[key], run.std_errors[key]) for run in runs])
            show(
                f"{name} ({chance(**at):.0e}): {key}",
                truth,
                slopes,
                np.c_[slopes - Z * errors, slopes + Z * errors],
                runs,
            )


def field_problems():
    """Three of the fields' cases, with their constants as parameters."""
    duffing = rd.SDE(
        lambda u, t, p: (u[1], -p.damping * u[1] - p.stiffness * (u[0] + p.cubic * u[0] ** 3)),
        lambda u, t, p: (0.0, p.noise),
        dim=2,
        params={
            "damping": 0.2 * math.pi,
            "stiffness": 4 * math.pi**2,
            "cubic": 1.0,
            "noise": math.sqrt(math.tau),
        },
    )
    maier_stein = rd.SDE(
        lambda u, t, p: (u[0] - u[0] ** 3 - p.alpha * u[0] * u[1] ** 2, -p.mu * (1 + u[0] ** 2) * u[1]),
        lambda u, t, p: p.noise,
        dim=2,
        params={"alpha": 10.0, "mu": 1.0, "noise": 0.15},
    )
    lorenz = rd.SDE(
        lambda u, t, p: (p.sigma * (u[1] - u[0]), u[0] * (p.rho - u[2]) - u[1], u[0] * u[1] - p.beta * u[2]),
        lambda u, t, p: p.noise,
        dim=3,
        params={"sigma": 10.0, "rho": 28.0, "beta": 8 / 3, "noise": 1.0},
    )
    arrival = rd.Below(lambda u: (u[0] - 1) ** 2 + u[1] ** 2, 0.04)
    return {
        "duffing": rd.Problem(duffing, rd.Gaussian([0, 0]), event=rd.Outside(0, -1.4, 1.4), horizon=12),
        "maier_stein": rd.Problem(maier_stein, rd.Gaussian([-1, 0]), event=arrival, horizon=20),
        "lorenz63": rd.Problem(lorenz, rd.Gaussian([1.509, -1.531, 25.46], std=0.5), 19.3, 1),
    }


def fields(seeds):
    """Separate runs, each with a proposal and a seed of its own, at steps that change log p by about ±0.5."""
    for name, problem in field_problems().items():
        found, seed = rd.sensitivity(problem, inputs=list(problem.model.params), seed=0), 0
        for key, value in problem.model.params.items():
            step, runs = min(0.5 / abs(found.slopes[key]), 0.1 * value), []
            for moved in (value - step, value + step):
                model, seed = problem.model.with_params(**{key: moved}), seed + 1
                runs.append(rd.estimate(replace(problem, model=model), rtol=0.03, seed=seed))
            slope = math.log(runs[1].probability / runs[0].probability) / (2 * step)
            error = math.hypot(*(run.std_error / run.probability for run in runs)) / (2 * step)
            apart = (found.slopes[key] - slope) / math.hypot(error, found.std_errors[key])
            print(
                f"{name:12} {key:10} {found.slopes[key]:9.4g} ± {found.std_errors[key]:<7.2g} separate runs "
                f"{slope:9.4g} ± {error:<7.2g} {apart:+.1f} errors apart",
                flush=True,
            )


def seconds(call, problem, *arguments, repeats=9, **options):
    """The median CPU time. Each call has other parameters, so that none finds its equation solved."""
    times = []
    for seed in range(repeats + 1):
        noise = problem.model.params["noise"] * (1 + 1e-9 * (time.process_time() % 1))
        fresh = replace(problem, model=problem.model.with_params(noise=noise))
        began = time.process_time()
        call(fresh, *arguments, seed=seed, **options)
        times.append(time.process_time() - began)
    return float(np.median(times[1:]))


def cost(seeds):
    """Over one estimate at its own default accuracy of 1%, and over one at the 5% of the others."""
    well = rd.SDE(
        lambda x, t, p: p.tilt + p.a * x - p.b * x**3 + p.force * math.sin(t),
        lambda x, t, p: p.noise,
        params={"tilt": 0.05, "a": 1.0, "b": 1.0, "force": 0.1, "noise": 0.18},
    )
    oscillator = rd.SDE(
        lambda u, t, p: (u[1], p.force * math.sin(t) - p.damping * u[1] - p.k * u[0] - p.cubic * u[0] ** 3),
        lambda u, t, p: (0.0, p.noise),
        dim=2,
        params={"damping": 0.3, "k": 1.0, "cubic": 0.3, "force": 0.1, "noise": 0.3},
    )
    problems = {
        "relaxing, at the end": relaxing_problem(),
        "relaxing, at any time": rd.Problem(RELAXING, rd.Gaussian(0.5, std=0.2), 3.0, 2.0),
        "forced well": rd.Problem(well, rd.Gaussian(-1.0, std=0.1), 0.0, 5.0),
        "forced oscillator": rd.Problem(oscillator, rd.Gaussian([0, 0], std=0.1), 1.8, 10.0),
    }
    for name, problem in problems.items():
        tight, loose = (seconds(rd.estimate, problem, rtol=rtol) for rtol in (0.01, 0.05))
        for call, arguments in ((rd.sensitivity, ()), (rd.threshold_for, (1e-9,))):
            taken = seconds(call, problem, *arguments)
            print(
                f"{name:22} {call.__name__:14} {taken:6.3f} s  ×{taken / tight:.1f} at 1%  "
                f"×{taken / loose:.1f} at 5%"
            )
    for name in AVERAGES:
        problem, ratios = average_case(name)[0], []
        for rtol in (0.01, 0.05):
            taken, plain = (
                seconds(rd.estimate, one, rtol=rtol) for one in (problem, replace(problem, uncertain=None))
            )
            ratios.append(f"×{taken / plain:.1f} at {rtol:.0%}")
        print(f"{name:22} {'uncertain':14} {'  '.join(ratios)}", flush=True)


def main():
    parts = {part.__name__: part for part in (coverage, fields, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all if none is named")
    parser.add_argument("--seeds", type=int, default=200)
    options = parser.parse_args()
    with dask.config.set(num_workers=1):
        for name in options.parts or parts:
            parts[name](options.seeds)


if __name__ == "__main__":
    main()

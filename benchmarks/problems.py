"""Unlike problems, written as a user would write them, each with a truth that is found without rare_dist."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline

import rare_dist as rd

from . import truths


@dataclass(frozen=True)
class Known:
    problem: rd.Problem
    steps: int
    """Of the chain that is studied where dt is given."""
    chain: Callable[[int], float]
    exact: Callable[[], float]

    @property
    def dt(self):
        return self.problem.horizon / self.steps

    @cache  # noqa: B019
    def truth(self, with_dt):
        return self.chain(self.steps) if with_dt else self.exact()


def _scalar(
    drift, diffusion, mean, std, threshold, horizon, *, steps, low, fine=128, timed=False, exact=None
):
    def chain(n):
        return truths.chain(drift, diffusion, mean, std, threshold, horizon, n, low, timed=timed)

    problem = rd.Problem(rd.SDE(drift, diffusion), rd.Gaussian(mean, std=std), threshold, horizon)
    return Known(problem, steps, chain, exact or (lambda: truths.limit(chain, fine)))


def _level(value):
    return lambda x, t: value


def _oblique():
    """Correlated Brownian motion in five dimensions, watched along an oblique vector, from above."""
    rng = np.random.default_rng(5)
    mixing, spread = rng.normal(size=(5, 5)) / 2, rng.normal(size=(5, 5)) / 5
    drift, watch = np.array([0.3, -0.2, 0.1, 0.0, 0.4]), np.array([1.0, -2.0, 0.5, 1.5, -1.0])
    noise, std = np.linalg.norm(watch @ mixing), np.linalg.norm(watch @ spread)
    initial = rd.Gaussian(np.zeros(5), cov=spread @ spread.T)
    model = rd.SDE(lambda x: drift, mixing, dim=5)
    problem = rd.Problem(model, initial, -8 * noise, 2.0, projection=watch, direction="below")

    def exact(steps=None):
        return truths.over_normal(
            lambda gap: truths.brownian(gap, -2 * watch @ drift, 2 * noise**2), 8 * noise, std, 0
        )

    return Known(problem, 50, exact, exact)


def _two_routes():
    """A load of either sign raises the level towards its square."""
    model = rd.SDE(lambda u: (u[1] ** 2 - u[0], 0.0), [0.5, 0.0], dim=2)
    problem = rd.Problem(model, rd.Gaussian([0.0, 0.0], std=[0.0, 0.5]), 3.0, 1.0)

    def chain(steps):
        pulls = np.linspace(0, 9, 28)
        given = [truths.chain(lambda x, t, m=m: m - x, _level(0.5), 0, 0, 3, 1, steps, -1.5) for m in pulls]
        spline = CubicSpline(pulls, np.log(given))
        return truths.over_normal(lambda load: math.exp(spline(min(load**2, 9))), 0.0, 0.5)

    return Known(problem, 50, chain, lambda: truths.limit(chain, 32))


def _hidden_well():
    """A double well that drives two other modes, seen in a skew basis, so that every component is coupled."""
    basis = np.array([[1.0, 0.5, -0.3], [0.2, 1.0, 0.4], [-0.6, 0.3, 1.0]])
    inverse = np.linalg.inv(basis)

    def drift(u):
        a, b, c = inverse @ u
        return basis @ np.array([a - a**3, np.sin(a) - b + c, a * a - 2 * c - b])

    def chain(steps):
        return truths.chain(lambda x, t: x - x**3, _level(0.35), -1, 0.1, 0.6, 3, steps, -2)

    initial = rd.Gaussian(basis @ [-1.0, 0.0, 0.0], cov=0.01 * basis @ basis.T)
    problem = rd.Problem(rd.SDE(drift, 0.35 * basis, dim=3), initial, 0.6, 3.0, projection=inverse[0])
    return Known(problem, 100, chain, lambda: truths.limit(chain, 128))


def _oscillator():
    """A structure shaken from rest. So rare a peak hardly comes twice, so its mean count is its chance."""
    flow, noise, threshold, horizon = np.array([[0.0, 1.0], [-1.0, -0.4]]), np.array([0.0, 0.5]), 3.5, 12.0
    model = rd.SDE(lambda u: flow @ u, noise, dim=2)
    problem = rd.Problem(model, rd.Gaussian([0.0, 0.0], std=0.1), threshold, horizon)

    def chain(steps):
        return truths.upcrossings(flow, noise, problem.initial.cov, threshold, horizon, steps)

    return Known(problem, 240, chain, lambda: truths.limit(chain, 4096))


def _price():
    return float(truths.brownian(math.log(4), 0.05 - 0.25**2 / 2, 0.25**2))


def _growing_noise():
    return float(truths.brownian(6.0, 0.0, 0.25 + 0.5 + 1 / 3))


PROBLEMS = {
    "double well": _scalar(lambda x, t: x - x**3, _level(0.4), -1.0, 0.1, 0.5, 1.0, steps=100, low=-2.2),
    "multiplicative noise": _scalar(
        lambda x, t: 0.05 * x, lambda x, t: 0.25 * x, 100.0, 0, 400.0, 1.0, steps=100, low=30, exact=_price
    ),
    "small noise": _scalar(
        lambda x, t: -np.sin(x), _level(0.02), 0.0, 0.005, 0.15, 1.0, steps=100, low=-0.06
    ),
    "long horizon": _scalar(
        lambda x, t: -x, _level(1.0), 0.0, 0.5, 4.0, 50.0, steps=1000, low=-4.5, fine=2000
    ),
    "stiff drift": _scalar(
        lambda x, t: -100 * x - 50 * x**3, _level(3.0), 0.0, 0.1, 1.0, 0.5, steps=500, low=-1.2, fine=2000
    ),
    "growing noise": _scalar(
        lambda x, t: 0.0,
        lambda x, t: 0.5 + t,
        0.0,
        0,
        6.0,
        1.0,
        steps=40,
        low=-3,
        timed=True,
        exact=_growing_noise,
    ),
    "seasonal, in pascals": _scalar(
        lambda x, t: (101_325 - x) / 2e5 + 0.004 * np.sin(t / 5e4),
        _level(1.5),
        *(101_000.0, 200.0, 104_500.0, 432_000.0),
        steps=60,
        low=98_500,
        fine=64,
        timed=True,
    ),
    "two symmetric routes": _two_routes(),
    "oblique, 5-D": _oblique(),
    "oscillator": _oscillator(),
    "coupled well, 3-D": _hidden_well(),
}

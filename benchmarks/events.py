"""Events of every kind whose probability has a closed form, and the CPU seconds in which each reaches ±2%."""

import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import quad
from scipy.special import ndtr

import rare_dist as rd

from . import truths
from .contests import print_table


class Closed(NamedTuple):
    problem: rd.Problem
    value: float


def _brownian(dim, event, horizon=1.0, drift=0.0):
    model = rd.SDE(lambda x: drift + 0 * x, 1.0, dim=dim)
    return rd.Problem(model, rd.Gaussian(np.zeros(dim)), event=event, horizon=horizon)


def leaves_band(low, high, drift, horizon):
    """The chances that Brownian motion from 0 leaves first at each side, by the method of images."""

    def side(near, towards):
        width = high - low
        images = near + 2 * width * np.arange(-6, 7)

        def density(t):
            tilt = math.exp(towards * near - towards**2 * t / 2)
            return tilt * (images * np.exp(-(images**2) / (2 * t))).sum() / math.sqrt(2 * math.pi * t**3)

        return quad(density, 0, horizon, epsabs=0)[0]

    return np.array([side(-low, -drift), side(high, drift)])


def leaves_ball(radius, horizon):
    """Brownian motion from the centre of a ball in three dimensions."""
    odd = np.arange(1, 40, 2) * radius
    return radius * math.sqrt(8 / (math.pi * horizon)) * np.exp(-(odd**2) / (2 * horizon)).sum()


def _both_at_the_end(first, second, correlation):
    def density(x):
        rest = (correlation * x - second) / math.sqrt(1 - correlation**2)
        return math.exp(-x * x / 2) / math.sqrt(2 * math.pi) * ndtr(rest)

    model = rd.SDE(lambda x: (0.0, 0.0), [[1, 0], [correlation, math.sqrt(1 - correlation**2)]], dim=2)
    event = (rd.Above(0, first) & rd.Above(1, second)).at_end()
    problem = rd.Problem(model, rd.Gaussian([0, 0]), event=event, horizon=1.0)
    return Closed(problem, quad(density, first, first + 8, epsabs=0)[0])


def _before(noise, start, low, high):
    def scale(end):
        return quad(lambda x: math.exp((x**4 / 2 - x * x) / noise**2), low, end, epsabs=0)[0]

    event = rd.Above(0, high).before(rd.Below(0, low))
    problem = rd.Problem(rd.SDE(lambda x: x - x**3, noise), rd.Gaussian(start), event=event, horizon=math.inf)
    return Closed(problem, scale(start) / scale(high))


EVENTS = {
    "a band": Closed(
        _brownian(1, rd.Outside(0, -5.0, 5.5), drift=0.3), leaves_band(-5.0, 5.5, 0.3, 1.0).sum()
    ),
    "a ball, 3-D": Closed(_brownian(3, rd.Above(lambda x: x @ x, 6.5**2)), leaves_ball(6.5, 1.0)),
    "any of 40 sites": Closed(
        _brownian(40, rd.AnyOf([rd.Above(site, 7.0) for site in range(40)])),
        -math.expm1(40 * math.log1p(-2 * ndtr(-7.0))),
    ),
    "a moving level": Closed(
        _brownian(1, rd.Above(0, lambda t: 7 - 2 * t)), float(truths.brownian(7.0, 2.0, 1.0))
    ),
    "both at the end": _both_at_the_end(5.0, 4.0, 0.4),
    "B before A": _before(0.17, -0.85, -0.95, 0.8),
}


def main():
    from .references import from_scratch

    rows = []
    for name, (problem, value) in EVENTS.items():
        _, *runs = (from_scratch(problem, rtol=0.02, seed=seed) for seed in range(6))
        assert all(result.reliable for _, result in runs)
        seconds = [spent for spent, _ in runs]
        rows.append(
            [
                name,
                f"{value:.4e}",
                f"{runs[0][1].probability:.4e}",
                f"{np.median(seconds):.2g}",
                f"{max(seconds):.2g}",
            ]
        )
    print_table(["`rtol=0.02`", "Closed form", "Estimate", "CPU s, median of 5", "Longest"], rows)

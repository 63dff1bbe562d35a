"""Models whose fingerprints are recorded in fingerprints.json.

Run as a script, it prints the fingerprint that the installed version gives each.
"""

import json
import math
import warnings

import numpy as np
from scipy.interpolate import CubicSpline

import rare_dist as rd

MATRIX, KNOTS = np.arange(9.0).reshape(3, 3) - 4, np.linspace(0.0, 5.0, 40)
LEVELS, RAIN = np.arange(40.0) % 7, [0.0, 1.0, 3.0]
PARAMS = {"c": 0.7, "n": 3, "v": [1.0, 2.0, 3.0], "m": np.diag([2.0, 4.0, 8.0])}
CURVE = CubicSpline([0.0, 1.0, 2.0, 4.0], [0.0, 2.0, 1.0, 3.0])


def filled(x, t, p):
    out = np.zeros(3)
    for i in range(p.n):
        out[i] = x[i - 1] * p.v[i] + float(p.c)
    out[1:] -= x[:-1] ** p.n
    return out


def branching(x, t):
    if x[0] > 0 and 10 <= t % 24 < 10.25:
        return x[1], 1.0, max(x[2], 0.0)
    return (-x[0], min(x), np.max([x[1], 0.0])) if x[2] > 1 else (0, 0, 0)


def careful(x):
    try:
        return math.sqrt(x * x + 1)
    except ValueError:
        return 0.0


def looping(x):
    while abs(x) > 1:
        x /= 2
    return -x


class Spring:
    def __init__(self):
        self.stiffness = 2.0

    def __call__(self, x):
        return [-self.stiffness * math.sin(u) for u in x]


def three(drift, diffusion=1.0):
    return rd.SDE(drift, diffusion, dim=3, params=PARAMS)


TRACED = {
    **{name: getattr(rd.models, name)() for name in rd.models.__all__ if name != "ornstein_uhlenbeck"},
    "ornstein_uhlenbeck": rd.models.ornstein_uhlenbeck(1.0, 0.5, 0.3),
    "forced": three(lambda x, t, p: (x[1], -p.c * math.sin(x[0]) + math.cos(t), 2 ** x[2] / 3), [0, 0.3, 1]),
    "matrices": three(
        lambda x, t, p: MATRIX @ x + np.dot(x, MATRIX) + np.linalg.solve(p.m, x), MATRIX[:, 1:]
    ),
    "arrays": three(
        lambda x: np.roll(x, 1) * np.tanh(x) - x.mean() + np.linalg.norm(x), lambda x: np.diag(x)
    ),
    "choices": three(
        lambda x: np.where(~(x > 0) | (x > 2), np.abs(x), np.clip(x, -1, 1)) + np.maximum(x, 0.2)
    ),
    "filled": three(filled, lambda x, t, p: (p.c, 0.0, t * x[0])),
    "branching": three(branching),
    "an object": three(Spring()),
    "few knots": rd.SDE(
        lambda x, t: np.interp(t, [0, 1, 3], [3, 1, 4]) - x, lambda r: 0.2 * math.sqrt(max(r, 0))
    ),
    "forty knots": rd.SDE(lambda x, t: np.interp(t, KNOTS, LEVELS) - x, 0.5),
    "an except": rd.SDE(careful, 0.5),
}
UNTRACED_AT_FIRST = {
    "an index": rd.SDE(lambda x, t: RAIN[int(t)] - np.sin(x), lambda x: 0.5),
    "a loop": rd.SDE(looping, 0.5),
}
"""The first release hashed their bytecode, which is that of one version of Python."""

UNSEEN_AT_FIRST = {"a spline": rd.SDE(lambda x, t: CURVE(t) - x, 0.5)}


def snapshot(model):
    return model._snapshot(np.full(model.dim, 0.5), 0.0)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    models = TRACED | UNTRACED_AT_FIRST | UNSEEN_AT_FIRST
    print(json.dumps({name: snapshot(model).fingerprint for name, model in models.items()}))

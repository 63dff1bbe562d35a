"""A model's compiled form gives the values that its Python functions give."""

import functools
import math
import pickle
import platform
import re
from fractions import Fraction

import numba
import numpy as np
import pytest
import scipy.special

import rare_dist as rd
from benchmarks import truths
from rare_dist.compiler import calling, native
from rare_dist.compiler.adjoint import adjoint
from rare_dist.compiler.graph import Program
from rare_dist.problem.task import Task
from rare_dist.proposals.chain import Coefficients

MATRIX = np.arange(9.0).reshape(3, 3) - 4
GAIN = np.float64(1.5)
PARAMS = {"c": 0.7, "n": 3, "v": [1.0, 2.0, 3.0], "m": MATRIX + 9 * np.eye(3)}


def task_of(drift, diffusion=1.0, dim=3, params=PARAMS):
    model = rd.SDE(drift, diffusion, dim=dim, params=params)
    return Task.of(rd.Problem(model, rd.Gaussian(np.full(dim, 0.5)), 9.0, 1.0))


def assert_same_drift(task, drift, points=None):
    points = np.random.default_rng(0).normal(size=(task.dim, 50)) * 2 if points is None else points
    python = calling.bound("drift", drift, task.dim, rd.SDE(drift, 1.0, params=PARAMS).params)
    expected = np.array([np.ravel(python(point, 0.3)) for point in points.T], dtype=float).T
    np.testing.assert_allclose(Coefficients(task).drift(points, 0.3), expected, rtol=1e-12, atol=1e-13)


def filled(x, t, p):
    out = np.zeros(3)
    for i in range(p.n):
        out[i] = x[i - 1] * p.v[i]
    out[1:] -= x[:-1] ** 2
    return out


def branching(x):
    if x[0] > 0 and x[1] < 1:
        return x[1], 1.0, max(x[2], 0.0)
    return (-x[0], min(x), abs(x[1])) if x[2] > 1 else (0, 0, 0)


@numba.njit
def jitted(x):
    return np.sin(x) * 2


class Spring:
    stiffness = 2.0

    def __call__(self, x):
        return self.force(x)

    def force(self, x):
        return [-self.stiffness * math.sin(u) for u in x]


TRACEABLE = {
    "tuple": lambda x, t, p: (x[1], -p.c * math.sin(x[0]) + math.cos(t), math.exp(-(x[2] ** 2))),
    "NumPy scalars": lambda x: (GAIN * x[0], MATRIX[0, 1] - x[1], MATRIX[2, 2] / (1 + x[2] ** 2)),
    "matrix": lambda x: MATRIX @ x + np.dot(x, MATRIX) - x.sum(),
    "matrix parameter": lambda x, t, p: np.linalg.solve(p.m, x) + p.m.T @ x,
    "roll": lambda x: np.roll(x, 1) * np.tanh(x) - x.mean(),
    "array": lambda x: np.array([x[0] * x[1], np.linalg.norm(x), np.sum(x**2)]),
    "where": lambda x: np.where(x > 0, np.sqrt(np.abs(x)), np.clip(x, -1, 1)) + np.maximum(x, 0.2),
    "concatenate": lambda x: np.concatenate([np.diff(x), [x[0]]]),
    "interp": lambda x, t: np.interp(x, [-1, 0, 2], [3, 1, 4]) + np.interp(t, [0, 1], [0, 5]),
    "special": lambda x: scipy.special.expit(x) + np.arctan(x) + math.erf(x[0]),
    "filled": filled,
    "branching": branching,
    "jitted": jitted,
    "object": Spring(),
    "partial": functools.partial(lambda k, x: k * x, 3.0),
}


@pytest.mark.parametrize("name", TRACEABLE)
def test_plain_python_becomes_vector_code(name):
    task = task_of(TRACEABLE[name])
    assert isinstance(task.dynamics.code, Program)
    assert_same_drift(task, TRACEABLE[name])


@pytest.mark.parametrize("name", sorted(set(rd.models.__all__) - {"ornstein_uhlenbeck"}))
def test_built_in_models_are_traced(name):
    model = getattr(rd.models, name)()
    assert isinstance(model._snapshot(np.ones(model.dim), 0.0).code, Program)


@pytest.mark.parametrize(
    ("function", "low", "high"),
    [
        *((f, -700, 700) for f in (np.exp, np.expm1, np.tanh, np.sinh, np.cosh)),
        *((f, -1e5, 1e5) for f in (np.sin, np.cos, np.cbrt)),
        *((f, 0, 1e300) for f in (np.log, np.log1p, np.log10, np.sqrt)),
    ],
)
def test_elementary_functions_keep_double_precision(function, low, high):
    sizes = np.geomspace(1e-12, high, 3000)
    points = np.r_[sizes, -sizes if low else [], math.nan]
    found = Coefficients(task_of(lambda x: function(x), dim=1)).drift(points[None], 0.0)[0]
    np.testing.assert_allclose(found, function(points), rtol=2e-14, atol=2e-15 * (high == 1e5))


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
@pytest.mark.parametrize("name", ["tuple", "roll", "matrix", "where"])
def test_the_assembly_has_packed_arithmetic_and_no_calls(name):
    text = native.assembly(task_of(TRACEABLE[name]).dynamics.code)
    assert re.search(r"(mul|fmadd\d+)pd", text)
    assert not re.search(r"(mul|add|sub|div|fmadd\d+)sd|call", text)


@pytest.mark.parametrize("name", ["tuple", "roll", "array", "where", "special", "branching"])
def test_the_adjoint_is_the_gradient(name):
    dynamics, rng = task_of(TRACEABLE[name]).dynamics, np.random.default_rng(1)
    point, weights, scalars = rng.normal(size=3), rng.normal(size=3), [0.3, 0.1, 1.0, *dynamics.scalars[3:]]

    def total(x):
        return weights @ dynamics.code.evaluate(x, scalars)

    differences = [(total(point + h) - total(point - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    gradient = adjoint(dynamics.code, 3).evaluate(np.r_[point, weights], scalars)
    np.testing.assert_allclose(gradient, differences, rtol=1e-6, atol=1e-8)


def newton(x, t, p):
    """Its number of turns depends on the state, so it cannot be traced."""
    root = 1.0 + x * x
    while abs(root * root - 1 - x * x) > 1e-14 * root * root:
        root = (root + (1 + x * x) / root) / 2
    return -p.c * x / root


def test_numba_takes_what_cannot_be_traced(recwarn):
    task = task_of(newton, dim=1)
    assert not isinstance(task.dynamics.code, Program) and not recwarn
    assert_same_drift(pickle.loads(pickle.dumps(task)), newton)


def test_python_takes_the_rest_with_one_warning():
    model = rd.SDE(lambda x: float(Fraction(x) * 0 + Fraction(1, 2)), 1.0)
    with pytest.warns(rd.CompilationWarning, match="Fraction") as caught:
        result = rd.estimate(rd.Problem(model, rd.Gaussian(0.0), 5.0, 1.0), dt=0.1, rtol=0.05, seed=1)
    assert len(caught) == 1
    assert abs(result.probability - truths.brownian(5.0, 0.5, 1.0)) < 4 * result.std_error


def test_routes_are_found_without_an_adjoint():
    def drift(x, t, p):
        return x[1], newton(x[0], t, p) - x[1]

    def traced(x, t, p):
        return x[1], -p.c * x[0] / math.sqrt(1 + x[0] ** 2) - x[1]

    models = [rd.SDE(f, [0.0, 1.0], dim=2, params={"c": 1.0}) for f in (drift, traced)]
    slow, fast = (rd.estimate(rd.Problem(m, rd.Gaussian([0, 0]), 2.0, 1.0), dt=0.05, seed=1) for m in models)
    assert slow.reliable and slow.proposal == fast.proposal
    assert abs(slow.probability - fast.probability) < 4 * math.hypot(slow.std_error, fast.std_error)


def test_a_changed_parameter_compiles_nothing():
    first, second = (task_of(lambda x, t, p: p.c * x, params={"c": c}) for c in (1.0, 2.0))
    assert first.dynamics.function() is second.dynamics.function()
    assert Coefficients(second).drift(np.ones((3, 1)), 0.0)[0, 0] == 2.0


@pytest.mark.parametrize("body", ["k * x", "k * newton(x, t, p)"], ids=["traced", "numba"])
def test_a_changed_global_is_seen(body):
    scope = {"k": 1.0, "newton": newton}
    drift = eval(f"lambda x, t, p: {body}", scope)
    before = task_of(drift, dim=1)
    assert task_of(drift, dim=1).dynamics.fingerprint == before.dynamics.fingerprint
    scope["k"] = 2.0
    after = task_of(drift, dim=1)
    assert after.dynamics.fingerprint != before.dynamics.fingerprint
    assert_same_drift(after, drift)


def test_the_midpoint_rule_moves_the_drift_half_a_step_on_and_leaves_the_diffusion():
    def drift(x, t):
        return np.array([x[1] * t, np.sin(x[0]), x[0] * x[2]])

    dynamics, x = task_of(drift, lambda x, t: x[0] * t, params={}).dynamics, np.array([0.3, -1.2, 2.0])
    step, plain = (dynamics.by_midpoint().code.evaluate(x, [0.7, *scalars]) for scalars in ([0.2, 1], [1, 0]))
    assert step == pytest.approx([*(x + 0.2 * drift(x + 0.1 * drift(x, 0.7), 0.8)), 0.3 * 0.7])
    assert plain[:3] == pytest.approx(drift(x, 0.7))

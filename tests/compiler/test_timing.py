"""Where a model jumps in time, and how fast it changes between its jumps."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import rare_dist as rd

pytestmark = pytest.mark.filterwarnings("ignore::rare_dist.CompilationWarning")

RAIN, DAYS = np.arange(60.0) % 7, np.arange(0.0, 49.0, 12.0)
BUMP = CubicSpline(np.linspace(0, 48, 4801), np.exp(-0.5 * ((np.linspace(0, 48, 4801) - 20.1) / 0.05) ** 2))
NARROW = math.acos(0.9999) / 3
MARKS = {
    "a daily pulse": (lambda t: 4.0 if 10 <= t % 24 < 10.25 else 0.0, [10, 10.25, 24, 34, 34.25]),
    "a step": (lambda t: 1.0 * (t > 7.3), [7.3]),
    "a tent": (lambda t: max(0.0, 1 - abs(t - 20.1) / 0.2), [19.9, 20.1, 20.3]),
    "a table": (lambda t: RAIN[int(t / 12)], [12, 24, 36]),
    "knots": (lambda t: np.interp(t - 1, DAYS, [0, 1, 5, 2, 2]), [1, 13, 25, 37]),
    "a smooth wave": (lambda t: math.sin(3 * t), []),
}
TRACED_MARKS = {
    "a narrow window": (lambda t: 1.0 * ((t - 20.1) ** 2 < 1e-8), [20.1 - 1e-4, 20.1 + 1e-4]),
    "crests": (
        lambda t: 1.0 * (math.sin(3 * t) > 0.9999),
        [(math.pi / 2 + 2 * math.pi * k) / 3 + side * NARROW for k in range(23) for side in (-1, 1)],
    ),
    "a fast square wave": (lambda t: 1.0 * (math.sin(100 * math.pi * t) > 0), np.arange(1, 4800) / 100),
    "a spline": (BUMP, []),
}
RATES = {
    "a sine on a large mean": (lambda t: 1000 + math.sin(3 * t), 3.0),
    "a decay": (lambda t: math.exp(-t / 2), 0.5),
    "a bell": (lambda t: math.exp(-0.5 * ((t - 20.1) / 0.05) ** 2), 1.5 / 0.05),
    "a line": (lambda t: 3 * t + 1, 0.0),
    "jumps alone": (MARKS["a daily pulse"][0], 0.0),
    "a sine with a jump": (lambda t: math.cos(t) + (t > 7), 1.0),
}
TRACED_RATES = {
    "a fast sine": (lambda t: math.sin(1e4 * t), 1e4),
    "a narrow bell": (lambda t: math.exp(-0.5 * ((t - 20.1) / 1e-4) ** 2), 1.5 / 1e-4),
    "a bell long past": (lambda t: math.exp(-0.5 * ((t + 2) / 0.2) ** 2), 0.0),
    "a sharp switch": (lambda t: math.tanh((t - 20.1) / 1e-3), math.sqrt(2) / 1e-3),
    "a Lorentzian": (lambda t: 1 / (1 + ((t - 20.1) / 1e-3) ** 2), 2.68 / 1e-3),
    "a bell in a spline": (BUMP, 1.5 / 0.05),
}


def forced(force, traced=True, **params):
    drift = (lambda x, t: force(t) - x) if traced else (lambda x, t: force(t) - float(Fraction(x)))
    dynamics = rd.SDE(drift, 1.0)._snapshot(np.zeros(1), 0.0, 48.0)
    assert dynamics.traced == traced
    return dynamics


@pytest.mark.parametrize("name", MARKS | TRACED_MARKS)
def test_the_marks_of_a_traced_model(name):
    force, marks = (MARKS | TRACED_MARKS)[name]
    np.testing.assert_allclose(forced(force).marks(0.0, 48.0), marks, rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", MARKS)
def test_the_marks_of_an_untraced_model(name):
    force, marks = MARKS[name]
    marks = [mark for mark in marks if (name, mark) != ("a daily pulse", 24)]  # Its values do not jump there.
    is_kink = name in ("a tent", "knots")
    np.testing.assert_allclose(
        forced(force, False).marks(0.0, 48.0), marks, rtol=0, atol=1e-4 if is_kink else 1e-10
    )


@pytest.mark.parametrize(
    ("name", "traced"), [*((name, True) for name in RATES | TRACED_RATES), *((name, False) for name in RATES)]
)
def test_the_forcing_rate(name, traced):
    force, rate = (RATES | TRACED_RATES)[name]
    assert forced(force, traced).forcing_rate(0.0, 48.0) == pytest.approx(rate, rel=0.1)


def test_time_that_acts_only_through_the_state_has_a_rate():
    wave = rd.SDE(lambda x, t: math.sin(x - 5 * t), lambda x, t: x * math.cos(2 * t))._snapshot(
        np.zeros(1), 0.0
    )
    assert wave.forcing_rate(0.0, 3.0) == pytest.approx(5.0, rel=0.01)
    assert len(wave.marks(0.0, 3.0)) == 0


def test_marks_lie_strictly_inside_and_count_the_extras():
    level = {"level": lambda x, t: 1.0 + (t > 30)}
    dynamics = rd.SDE(lambda x: -x, 1.0)._snapshot(np.zeros(1), 0.0, extras=level)
    assert dynamics.autonomous and dynamics.marks(24.0, 48.0).tolist() == [30.0]
    assert forced(MARKS["a daily pulse"][0]).marks(24.0, 34.25).tolist() == pytest.approx([34.0])

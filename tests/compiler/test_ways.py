"""A function runs in the quickest way that is right, and its own errors are named."""

import math
import pickle
from fractions import Fraction

import numba
import numpy as np
import pytest

import rare_dist as rd
from benchmarks import truths
from rare_dist.compiler import native
from rare_dist.compiler.adjoint import adjoint
from rare_dist.compiler.graph import Graph

POINTS, TEN, RAIN = np.linspace(-3, 3, 13), 10, np.r_[np.zeros(5), np.full(6, 0.6)]


def snapshot(drift, diffusion=1.0, horizon=1.0, dim=1, params=None, **options):
    return rd.SDE(drift, diffusion, dim=dim, params=params)._snapshot(
        np.full(dim, 0.5), 0.0, horizon, **options
    )


def way(dynamics, name="drift"):
    return next((call.way for call in dynamics.programs[name].externals), "traced")


def root(a):
    """Its number of turns depends on the argument, so it cannot be traced."""
    guess = a
    while abs(guess * guess - a) > 1e-14 * a:
        guess = (guess + a / guess) / 2
    return guess


def newton(x, t, p):
    return -p.c * x / root(1.0 + x * x) + t


def exactly(x):
    return float(Fraction(x) / 2)


def test_numba_takes_what_cannot_be_traced(run, recwarn):
    dynamics = snapshot(newton, lambda x: 1 + x * x, params={"c": 0.7})
    assert (way(dynamics), way(dynamics, "diffusion")) == ("numba", "traced")
    assert not dynamics.traced and not dynamics.baked and not recwarn
    copy = pickle.loads(pickle.dumps(dynamics))
    copy.scalars[copy.places["c"]] = 2.0
    expected = -2 * POINTS / np.hypot(1, POINTS) + 0.3
    np.testing.assert_allclose(run(copy, POINTS, 0.3)[:, 0], expected, rtol=1e-12)
    np.testing.assert_allclose(copy.programs["drift"].evaluate([POINTS], copy.scalars, 0.3)[0], expected)
    assert dynamics.programs["drift"].cost > 20 * dynamics.programs["diffusion"].cost


@pytest.mark.slow
def test_python_takes_the_rest_with_one_warning():
    model = rd.SDE(lambda x: float(Fraction(x) * 0 + Fraction(1, 2)), 1.0)
    with pytest.warns(rd.CompilationWarning, match="Fraction") as caught:
        result = rd.estimate(rd.Problem(model, rd.Gaussian(0.0), 5.0, 1.0), dt=0.1, rtol=0.1, seed=1)
    assert len(caught) == 1
    assert abs(result.probability - truths.brownian(5.0, 0.5, 1.0)) < 4 * result.std_error


@pytest.mark.filterwarnings("ignore::rare_dist.CompilationWarning")
@pytest.mark.parametrize("slow", [root, lambda a: math.sqrt(2 * exactly(a))], ids=["numba", "python"])
def test_a_call_has_several_results_parameters_that_vary_and_an_adjoint(slow):
    def drift(x, t, p, root):
        return x[1] * p.v[1] * p.rain(t), -p.c * x[0] / root(1 + x[0] ** 2) * x[1]

    params = {"c": 0.7, "v": [1.0, 2.0], "rain": rd.Series([0, 1, 2], [1, 3, 2])}
    found = []
    for function in (lambda x, t, p: drift(x, t, p, slow), lambda x, t, p: drift(x, t, p, math.sqrt)):
        dynamics, graph = snapshot(function, dim=2, params=params, varying=["c"]), Graph()
        x, t = [graph.leaf("row", i) for i in range(3)], graph.leaf("scalar", 0) + 0.4
        step = graph.program(
            dynamics.drift_at([u + a for u, a in zip(x, dynamics.drift_at(x, t), strict=True)], t)
        )
        rows = np.random.default_rng(0).normal(size=(6, 11))
        rows[0, 0] = 0.0
        found.append(
            [dynamics, *(native.compiled(f)(rows, 3, dynamics.scalars) for f in (step, adjoint(step, 3)))]
        )
    (called, *theirs), (traced, *ours) = found
    assert way(called) == ("numba" if slow is root else "python") and traced.traced
    np.testing.assert_allclose(theirs, ours, rtol=1e-6, atol=1e-8)


def test_a_whole_parameter_can_count_numbas_loops(run):
    def drift(x, t, p):
        return sum([root(1.0 + x * x + k) for k in range(p.n)])  # noqa: C419

    dynamics = snapshot(drift, params={"n": 2, "c": 1.0})
    assert way(dynamics).startswith("numba")
    np.testing.assert_allclose(run(dynamics, POINTS, 0.0)[:, 0], np.hypot(1, POINTS) + np.sqrt(2 + POINTS**2))


@pytest.mark.parametrize(
    ("drift", "right"),
    [
        (lambda x: root(4.0 + 0 * x + x * x) * 0 + 50 * TEN**-2, 0.5),
        (lambda x, t: root(4.0 + x * x) * 0 + (TEN**20 * 1e-20 if t > 80 else 0.0), 1.0),
    ],
    ids=["a negative power", "an overflow, late"],
)
def test_numba_is_not_used_where_its_integers_are_wrong(drift, right, run):
    with pytest.warns(rd.CompilationWarning, match="it gave"):
        dynamics = snapshot(drift, horizon=100.0)
    assert run(dynamics, [1.0], 90.0) == pytest.approx(right)


@pytest.mark.filterwarnings("ignore::rare_dist.CompilationWarning")
def test_an_except_does_not_hide_that_tracing_failed(run):
    spikes = {7: 5.0}

    def drift(x):
        try:
            return -x + spikes.get(int(x / 100), 0.0)
        except:  # noqa: E722
            return -x

    assert run(snapshot(drift), [0.0, 750.0], 0.0)[:, 0] == pytest.approx([0.0, -745.0])


def two_faced(x, t):
    """It knows a symbol from a number, but shows it only far from the start."""
    return -x + (x > 500) * (type(t) is type(1.0))  # noqa: UP003


@pytest.mark.filterwarnings("ignore::rare_dist.CompilationWarning")
@pytest.mark.parametrize("name", ["drift", "diffusion"])
def test_a_difference_at_visited_states_changes_the_way(name, run):
    dynamics = snapshot(two_faced) if name == "drift" else snapshot(np.negative, two_faced)
    assert dynamics.traced and dynamics.checked_at(POINTS[:, None], np.zeros(13)) is dynamics
    checked = dynamics.checked_at(np.array([[600.0], [np.nan]]), np.zeros(2))
    assert run(checked, [600.0], 0.0, name) == -599
    assert checked.fingerprint == dynamics.fingerprint and checked.key != dynamics.key
    on_worker = pickle.loads(pickle.dumps(dynamics))
    assert on_worker.checked_at(np.array([[600.0]]), np.zeros(1)) is on_worker


def test_a_global_that_changes_later_does_not_reach_a_snapshot():
    scope = {"k": 1.0}
    dynamics = snapshot(eval("lambda x: k * x", scope))
    scope["k"] = 2.0
    assert dynamics.checked_at(POINTS[:, None], np.zeros(13)) is dynamics


def test_an_index_past_the_end_is_named(run):
    def drift(x, t):
        return -x + RAIN[int(t)]

    assert run(snapshot(drift, horizon=11.0), [0.0], 11.0) == 0.6
    with pytest.raises(
        rd.InputError, match=r"drift raised IndexError .* t = 11\..*index 11 is out of bounds"
    ):
        snapshot(drift, horizon=20.0)
    by_state = snapshot(lambda x: -x, extras={"observe": lambda x: RAIN[int(x)]})
    with pytest.raises(rd.InputError, match="observe raised IndexError at x = 40"):
        by_state.checked_at(np.array([[1.0], [40.0]]), np.zeros(2))


def test_the_error_behind_a_blow_up_is_looked_for_beyond_the_states():
    dynamics, seen = snapshot(lambda x: RAIN[int(x)]), (np.array([[1.0], [9.0]]), np.zeros(2))
    assert dynamics.checked_at(*seen) is dynamics
    with pytest.raises(rd.InputError, match="index 11 is out of bounds"):
        dynamics.checked_at(*seen, blown=True)


def test_leaving_the_domain_is_a_blow_up_and_no_error():
    dynamics = snapshot(lambda x: math.sqrt(x) + math.exp(x))
    assert dynamics.checked_at(np.array([[-1.0], [1e4]]), np.zeros(2), blown=True) is dynamics


def test_only_what_the_program_relies_on_is_baked():
    params = {"a": 1.0, "n": 2, "e": 0.3, "flag": 1, "off": 0.0, "noise": 0.5}

    def drift(x, t, p):
        return p.a * x**p.n + abs(x) ** p.e if p.flag else x

    first = snapshot(drift, lambda x, t, p: (p.off, p.noise), dim=2, params=params)
    assert first.baked == {"n", "flag", "off"} and first.rows.tolist() == [1]
    second = snapshot(
        drift, lambda x, t, p: (p.off, p.noise), dim=2, params=params | {"a": 3.0, "noise": 2.0}
    )
    assert second.programs == first.programs and second.fingerprint == first.fingerprint
    assert second.scalars[second.places["a"]] == 3.0 and second.key != first.key


@pytest.mark.slow
def test_the_wrong_answers_of_the_first_release_are_right():
    """The values are those of the Euler chain at the given step, to three digits."""

    def guarded(x, t):
        try:
            return -x + RAIN[int(t)]
        except Exception:
            return -x

    scope = {"zeros": np.zeros(20)}
    helped = eval("lambda x, t: -force(x) + zeros[int(t)]", scope)
    cases = [
        (lambda x, t: -x + scope["zeros"][int(t)] + 50 * TEN**-2, None, 1.0, 1.0, 0.01, 1.54e-2),
        (guarded, None, 1.6, 10.0, 0.1, 9.05e-3),
        (helped, lambda x: 1.0 * x, 1.0, 1.0, 0.01, 4.32e-4),
        (helped, lambda x: 3.0 * x, 1.0, 1.0, 0.01, 3.01e-8),
    ]
    for drift, force, threshold, horizon, dt, right in cases:
        scope["force"] = force and numba.vectorize(force)
        problem = rd.Problem(rd.SDE(drift, 0.4), rd.Gaussian(0.0), threshold, horizon)
        result = rd.estimate(problem, dt=dt, rtol=0.05, seed=1)
        assert abs(result.probability - right) < 4 * result.std_error + 0.005 * right


@pytest.mark.slow
def test_an_untraced_model_is_steered_like_its_traced_twin():
    def drift(x, t, p):
        return x[1], -p.c * x[0] / root(1 + x[0] ** 2) - x[1]

    def traced(x, t, p):
        return x[1], -p.c * x[0] / math.sqrt(1 + x[0] ** 2) - x[1]

    models = [rd.SDE(f, [0.0, 1.0], dim=2, params={"c": 1.0}) for f in (drift, traced)]
    slow, fast = (rd.estimate(rd.Problem(m, rd.Gaussian([0, 0]), 2.0, 1.0), dt=0.05, seed=1) for m in models)
    assert slow.reliable
    assert abs(slow.probability - fast.probability) < 4 * math.hypot(slow.std_error, fast.std_error)

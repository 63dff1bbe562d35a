import math
import warnings

import numpy as np
import pytest
from fit_tools import distances, simulate

import rare_dist as rd

pytestmark = pytest.mark.filterwarnings("error")
WELL = rd.SDE(
    lambda x, t, p: p.a * x - p.b * x**3, lambda x, t, p: p.noise, params={"a": 0.5, "b": 0.5, "noise": 1}
)
TRUTH = {"a": 1.0, "b": 1.0, "noise": 0.6}
SENSOR = {"initial": rd.Gaussian(1.0, std=0.1), "observe": 1.0, "obs_cov": 0.01}


def in_the_well(rows, **options):
    return simulate(lambda x: x - x**3, lambda x: 0.6, rows, gap=0.5, **options)


def test_a_seed_fixes_the_digits_and_another_hardly_moves_them():
    observations = in_the_well(200)
    first, again, other = (rd.fit(WELL, observations, free=list(TRUTH), **SENSOR, seed=s) for s in (1, 1, 2))
    assert first.to_dict() == again.to_dict() and first.params != other.params
    assert not first.exact and first.converged and first.consistent is None
    assert np.abs(distances(first, other.params)).max() < 0.5
    assert np.abs(distances(first, TRUTH)).max() < 3


def test_noise_that_depends_on_a_bounded_state():
    observations = simulate(lambda x: 0.3 * (1 - x), lambda x: 0.5 * math.sqrt(abs(x)), 400)
    functions = (lambda x, t, p: p.rate * (1 - x), lambda x, t, p: p.noise * math.sqrt(x))
    model = rd.SDE(*functions, params={"rate": 1.0, "noise": 0.2}, bounds=(0, None))
    fit = rd.fit(model, observations, free=["rate", "noise"], **SENSOR, seed=1)
    assert not fit.exact and np.abs(distances(fit, {"rate": 0.3, "noise": 0.5})).max() < 3


def test_a_sensor_that_is_nonlinear_and_has_a_parameter():
    hidden = simulate(lambda x: 0.2 * (1 - x), lambda x: 0.3, 300, error=0)
    values = np.exp(0.7 * hidden.values[:, 0]) + 0.1 * np.random.default_rng(1).standard_normal(300)
    model = rd.SDE(lambda x: 0.2 * (1 - x), 0.3, params={"power": 1.0})
    sensor = SENSOR | {"observe": lambda x, t, p: math.exp(p.power * x)}
    fit = rd.fit(model, rd.Observations(hidden.times, values), free=["power"], **sensor, seed=1)
    assert not fit.exact and abs(distances(fit, {"power": 0.7})[0]) < 3 and fit.std_errors["power"] < 0.05


def test_a_model_that_is_linear_only_at_its_start_is_not_taken_for_linear():
    model = rd.SDE(lambda x, t, p: -x * abs(x) ** p.power, 0.6, params={"power": 0})
    fit = rd.fit(model, simulate(lambda x: -(x**3), lambda x: 0.6, 300), free=["power"], **SENSOR, seed=1)
    assert not fit.exact and abs(distances(fit, {"power": 2})[0]) < 3 and fit.params["power"] > 1
    assert fit.dt < 1 and fit.ensemble_size <= 512


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_members_that_a_long_step_makes_wild_do_not_bar_the_climb(seed):
    model = rd.SDE(lambda x, t, p: -x * abs(x) ** p.power, 0.6, params={"power": 0.5})
    observations = simulate(lambda x: -(x**3), lambda x: 0.6, 300)
    fit, fine = (
        rd.fit(model, observations, free=["power"], **SENSOR, dt=dt, seed=seed) for dt in (None, 0.1)
    )
    assert fit.dt < 1 and fit.ensemble_size <= 512
    assert abs(distances(fine, fit.params)[0]) < 0.5


def test_a_drift_that_jumps_does_not_shrink_the_errors():
    """Its ensemble's likelihood is a staircase, whose steps look like information."""
    observations = simulate(lambda x: -math.copysign(0.3, x), lambda x: 0.5, 400, gap=0.5)
    model = rd.SDE(lambda x, t, p: -p.pull if x > 0 else p.pull, 0.5, params={"pull": 1.0})
    fit = rd.fit(model, observations, free=["pull"], **SENSOR, seed=1)
    with_the_whole_path = 0.5 / math.sqrt(200)
    assert 0.9 < fit.std_errors["pull"] / with_the_whole_path < 2  # Samples tell less than the path.
    assert abs(distances(fit, {"pull": 0.3})[0]) < 3


def test_a_product_is_seen_through_an_ensemble_too():
    model = rd.SDE(lambda x, t, p: p.a * p.b * (x - x**3), 0.6, params={"a": 1.0, "b": 2.0})
    with pytest.warns(rd.ModelWarning, match="tell a and b apart"):
        rd.fit(model, in_the_well(100), free=["a", "b"], **SENSOR, seed=1)


def test_a_given_step_is_kept_and_one_that_blows_up_is_named():
    observations = in_the_well(60)
    fit = rd.fit(WELL, observations, free=["noise"], **SENSOR, dt=0.1, ensemble_size=64, seed=1)
    assert (fit.dt, fit.ensemble_size) == (0.1, 64)
    with pytest.raises(rd.InputError, match="cannot start.*smaller dt"):
        rd.fit(WELL.with_params(b=500), observations, free=["noise"], **SENSOR, dt=0.5)


def test_a_search_that_the_models_domain_stops_says_so():
    observations = simulate(lambda x: 0.3 * (1 - x), lambda x: 0.5 * math.sqrt(abs(x)), 100)
    model = rd.SDE(lambda x, t, p: 0.3 * (p.mean - x), lambda x: 0.5 * math.sqrt(x), params={"mean": 9.0})
    with pytest.warns(rd.ModelWarning) as caught:
        fit = rd.fit(model, observations, free=["mean"], **SENSOR | {"obs_cov": 1e-4}, seed=1)
    assert not fit.converged and "short of a maximum" in str(caught[-1].message)


@pytest.mark.slow
def test_a_model_and_a_sensor_that_cannot_be_traced_give_the_same_fit():
    ones, observations = np.ones(2), in_the_well(150)
    traced = rd.fit(WELL, observations, free=["a", "noise"], **SENSOR, seed=1)
    model = rd.SDE(
        lambda x, t, p: ones[int(x) % 2] * p.a * x - p.b * x**3, WELL.diffusion, params=WELL.params
    )
    sensor = SENSOR | {"observe": lambda x: x * ones[int(x) % 2]}
    assert rd.fit(model, observations, free=["a", "noise"], **sensor, seed=1).values == pytest.approx(
        traced.values
    )


@pytest.mark.slow
def test_the_intervals_cover_where_the_gaussian_filter_alone_is_biased():
    """Through errors half as large as the wells' distance from the barrier, its noise is too high."""
    truth, count = TRUTH | {"obs_cov": 0.25}, 6
    fits = [
        rd.fit(WELL, in_the_well(1000, error=0.5, seed=seed), free=list(truth), **SENSOR, seed=seed)
        for seed in range(count)
    ]
    found = np.array([distances(fit, truth) for fit in fits])
    assert np.abs(found.mean(axis=0)).max() < 3 / math.sqrt(count) and np.abs(found).max() < 3.5
    assert np.mean([fit.bias["noise"] / fit.std_errors["noise"] for fit in fits]) > 0.5


def test_a_trace_is_held_against_its_function_where_the_observations_lead():
    """A symbol is no float, so the trace misses the branch, and near the start nothing shows that."""
    model = rd.SDE(
        lambda x, t, p: p.push * (0.5 if isinstance(x, float) and x > 50 else 1), 1.0, params={"push": 1}
    )
    path = simulate(lambda x: 2.0 if x > 50 else 4.0, lambda x: 1.0, 40)
    with warnings.catch_warnings(action="ignore", category=rd.CompilationWarning):
        fit = rd.fit(model, path, free=["push"], **SENSOR, seed=1)
    assert not fit.exact and abs(distances(fit, {"push": 4})[0]) < 3

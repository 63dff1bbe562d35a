import json
import math
import pickle
from importlib import resources

import numpy as np
import pandas as pd
import pytest
from fit_tools import kalman_by_integration, simulate
from scipy.stats import multivariate_normal, norm

import rare_dist as rd

pytestmark = pytest.mark.filterwarnings("error")
NILE = rd.read_observations(resources.files("rare_dist.examples") / "nile.csv", time="year", columns="volume")
WALK = rd.SDE(lambda x: 0.0, lambda x, t, p: p.noise, params={"noise": 30.0})
OU = rd.models.ornstein_uhlenbeck(rate=1.0, mean=0.0, noise=1.0)
SERIES = simulate(lambda x: 0.3 * (2 - x), lambda x: 0.5, 300, error=0.3)
SENSOR = {"initial": rd.Gaussian(1.0, std=1.0), "observe": 1.0, "obs_cov": 0.09}


def nile(model=WALK, **changes):
    settings = {"initial": rd.Gaussian(1000, std=1000), "observe": 1, "obs_cov": 1e4}
    return rd.fit(model, NILE, **{"free": [*model.params, "obs_cov"], **settings, **changes})


def nile_density(step_variance, obs_cov):
    years = np.arange(100)
    cov = 1e6 + step_variance * np.minimum.outer(years, years) + obs_cov * np.eye(100)
    return multivariate_normal(np.full(100, 1000), cov).logpdf(NILE.values[:, 0])


@pytest.mark.parametrize(("noise", "obs_cov"), [(30, 1e4), (1, 1), (-1000, 1e-3), (1e-3, 1e7), (0, 1e4)])
def test_the_nile_from_any_start(noise, obs_cov):
    fit = nile(WALK.with_params(noise=noise), obs_cov=obs_cov)
    assert fit.params["noise"] == pytest.approx(math.sqrt(1468), rel=3e-4)
    assert fit.obs_cov == pytest.approx(15_100, abs=3)
    assert fit.log_likelihood == pytest.approx(-640.38, abs=0.005)
    assert fit.log_likelihood == pytest.approx(nile_density(fit.params["noise"] ** 2, fit.obs_cov), abs=1e-8)
    assert fit.aic == pytest.approx(4 - 2 * fit.log_likelihood)
    assert fit.exact and fit.converged and fit.consistent and fit.model.params == fit.params


def test_standard_errors_are_those_of_the_densitys_curvature():
    fit = nile(rd.SDE(lambda x: 0.0, lambda x, t, p: math.sqrt(p.q), params={"q": 100.0}))
    moves = np.diag([10.0, 30.0])
    hessian = [
        [
            sum(i * j * nile_density(*fit.values + i * a + j * b) for i in (-1, 1) for j in (-1, 1))
            / (4 * a.sum() * b.sum())
            for a in moves
        ]
        for b in moves
    ]
    np.testing.assert_allclose(fit.cov, -np.linalg.inv(hessian), rtol=0.01)
    assert list(fit.std_errors.values()) == pytest.approx(np.sqrt(np.diag(fit.cov)))


def two_columns(rows=25):
    rng = np.random.default_rng(3)
    values = rng.standard_normal((rows, 2))
    values[[0, 7, 8]] = values[3, 0] = values[11, 1] = np.nan
    return rd.Observations(5 + np.cumsum(rng.uniform(0.1, 1.2, rows)), values)


def test_a_model_that_changes_with_time_has_its_exact_likelihood():
    def drift(x, t, p):
        friction = 0.5 + 0.3 * math.sin(t)
        return np.array([[0, 1], [-p.k, -friction]]) @ x + [0, math.cos(2 * t)]

    def coefficients(t):
        a = [[0, 1], [-fit.params["k"], -0.5 - 0.3 * math.sin(t)]]
        return a, [0, math.cos(2 * t)], [[0.2, 0], [0.1, 1 + 0.5 * math.cos(t)]]

    model = rd.SDE(drift, lambda x, t: [[0.2, 0], [0.1, 1 + 0.5 * math.cos(t)]], dim=2, params={"k": 2.0})
    observations, initial, gamma = two_columns(), rd.Gaussian([1, 0], std=[1, 0]), [[0.5, 0.2], [0.2, 0.3]]
    fit = rd.fit(
        model,
        observations,
        free="k",
        initial=initial,
        observe=lambda x, t: (x[0] + 0.1, (x[0] - x[1]) * t / 10),
        obs_cov=gamma,
    )

    def sensor(row):
        return [[1, 0], observations.times[row] / 10 * np.array([1, -1])], [0.1, 0], gamma

    expected = kalman_by_integration(coefficients, observations, initial, sensor)
    assert fit.exact and fit.log_likelihood == pytest.approx(expected, abs=2e-4)


def test_a_stiff_model_with_a_sensor_for_each_time():
    a, observations, rng = np.array([[-40.0, 39], [0, -0.2]]), two_columns(), np.random.default_rng(4)
    h, variances = rng.standard_normal((25, 2, 2)), rng.uniform(0.5, 1, (25, 2))
    variances[np.isnan(observations.values)] = np.nan
    model, initial = rd.SDE(lambda x: a @ x, [1.0, 0.3], dim=2), rd.Gaussian([0, 0], std=1)
    fit = rd.fit(model, observations, free=["obs_cov"], initial=initial, observe=h, obs_cov=variances)
    np.testing.assert_allclose(fit.obs_cov, variances * fit.values[0])
    expected = kalman_by_integration(
        lambda t: (a, 0, np.diag([1, 0.3])),
        observations,
        initial,
        lambda n: (h[n], 0, np.diag(fit.obs_cov[n])),
    )
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("drift", "exact"),
    [
        (lambda x, t, p: -(x - 2) / (1 / p.rate), True),
        (lambda x, t, p: p.rate * (2 - x) if t >= 0 else -x, True),
        (lambda x, t, p: math.exp(math.log(p.rate)) * (2 - x**1), True),
        (lambda x, t, p: p.rate * ((x - 1) ** 2 - x * x + 3) / 2, False),
    ],
)
def test_a_linear_model_gives_one_fit_however_it_is_written(drift, exact):
    plain = rd.fit(OU.with_params(mean=2, noise=0.5), SERIES, free=["rate"], **SENSOR)
    fit = rd.fit(rd.SDE(drift, 0.5, params={"rate": 1}), SERIES, free=["rate"], **SENSOR, seed=1)
    assert fit.exact == exact
    assert fit.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-6 if exact else 0.01)
    assert fit.values == pytest.approx(plain.values, abs=plain.std_errors["rate"] * (1e-3 if exact else 0.05))


@pytest.mark.parametrize(("space", "time"), [(1e-7, 1e5), (1e8, 1e-4)])
def test_units_change_nothing(space, time):
    free = ["rate", "mean", "noise", "obs_cov"]
    plain = rd.fit(OU, SERIES, free=free, **SENSOR)
    factors = np.array([1 / time, space, space / math.sqrt(time), space**2])
    fit = rd.fit(
        OU.with_params(rate=factors[0], noise=factors[2]),
        rd.Observations(SERIES.times * time, SERIES.values * space),
        free=free,
        initial=rd.Gaussian(space, std=space),
        observe=1,
        obs_cov=space**2,
    )
    np.testing.assert_allclose(fit.values / factors, plain.values, rtol=1e-3)
    np.testing.assert_allclose(np.sqrt(np.diag(fit.cov)) / factors, np.sqrt(np.diag(plain.cov)), rtol=0.01)


def test_an_array_is_fitted_entry_by_entry_and_so_is_each_columns_variance():
    other = simulate(lambda x: -x, lambda x: 0.5, 300, error=0.5, seed=1)
    both = rd.Observations(SERIES.times, np.c_[SERIES.values, other.values])
    model = rd.SDE(lambda x, t, p: [0.3, 1] * (p.mean - x), 0.5, dim=2, params={"mean": [0, 0]})
    sensor = {"initial": rd.Gaussian([1, 1], std=1), "observe": np.eye(2), "obs_cov": [1, 1]}
    fit = rd.fit(model, both, free=["mean", "obs_cov"], **sensor)
    alone = rd.fit(OU.with_params(noise=0.5), other, free=["mean", "obs_cov"], **SENSOR)
    assert fit.names == ("mean[0]", "mean[1]", "obs_cov[0]", "obs_cov[1]")
    assert [fit.params["mean"][1], fit.obs_cov[1]] == pytest.approx(alone.values, abs=1e-4)
    assert fit.std_errors["obs_cov"][1] == pytest.approx(alone.std_errors["obs_cov"], rel=0.01)


def test_a_bound_that_holds_gives_the_fit_with_that_value_fixed():
    fixed = rd.fit(OU.with_params(rate=0.6), SERIES, free=["mean", "noise"], **SENSOR)
    with pytest.warns(rd.ModelWarning, match="rate ended at its bound, 0.6"):
        fit = rd.fit(OU, SERIES, free=["rate", "mean", "noise"], bounds={"rate": (0.6, 5)}, **SENSOR)
    assert fit.converged and 0.6 < fit.params["rate"] < 0.6 + 1e-5 and fit.ci["rate"][0] == 0.6
    assert fit.values[1:] == pytest.approx(fixed.values, abs=1e-4)
    rates = fit.law.from_normals(np.random.default_rng(0).standard_normal((3, 1000)))[0]
    assert 0.6 < rates.min() < np.median(rates) < 0.6 + fit.std_errors["rate"]


def test_a_bound_that_does_not_hold_changes_nothing():
    plain = rd.fit(OU, SERIES, free=OU.params.keys(), **SENSOR)
    bounds = {"rate": (0, 1), "mean": (None, 1e6), "noise": (0.01, math.inf)}
    fit = rd.fit(OU, SERIES, free=OU.params.keys(), bounds=bounds, **SENSOR)
    np.testing.assert_allclose(fit.values, plain.values, rtol=1e-4)
    np.testing.assert_allclose(np.diag(fit.cov), np.diag(plain.cov), rtol=0.01)


def test_a_parameter_of_the_noise_whose_sign_matters_may_change_it():
    model = rd.SDE(lambda x: 0.3 * (2 - x), lambda x, t, p: math.exp(p.log_noise), params={"log_noise": 1.0})
    fit = rd.fit(model, SERIES, free=["log_noise"], **SENSOR)
    assert abs(fit.params["log_noise"] - math.log(0.5)) < 3 * fit.std_errors["log_noise"] < 0.3


@pytest.mark.parametrize("rate", [lambda p: p.a * p.b, lambda p: p.a + 2 * p.b])
def test_what_cannot_be_told_apart_is_named_and_the_rest_keeps_its_error(rate):
    params = {"a": 1.0, "b": 0.5, "unused": 3.0, "noise": 1.0}
    model = rd.SDE(lambda x, t, p: rate(p) * (2 - x), lambda x, t, p: p.noise, params=params)
    with pytest.warns(rd.ModelWarning) as caught:
        fit = rd.fit(model, SERIES, free=list(params), **SENSOR)
    assert [str(warning.message) for warning in caught] == list(fit.warnings)
    assert "nothing about unused" in fit.warnings[0] and "cannot tell a and b apart" in fit.warnings[1]
    assert [fit.std_errors[name] for name in ("a", "b", "unused")] == [math.inf] * 3
    plain = rd.fit(OU.with_params(mean=2), SERIES, free=["rate", "noise"], **SENSOR)
    assert fit.params["unused"] == 3 and fit.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-5)
    assert fit.std_errors["noise"] == pytest.approx(plain.std_errors["noise"], rel=0.05)
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["std_errors"]["a"] is None
    assert "not determined" in str(fit)


def test_what_can_hardly_be_told_apart_is_named():
    model = rd.SDE(lambda x, t, p: p.a + p.b * (1 + t / 1e4) - 0.3 * x, 0.5, params={"a": 0.3, "b": 0.3})
    with pytest.warns(rd.ModelWarning, match="hardly tell a and b apart"):
        rd.fit(model, SERIES, free=["a", "b"], **SENSOR)


def test_heavy_tails_are_reported_and_widen_the_error_of_the_noise():
    steps = np.random.default_rng(0).laplace(size=2000) * np.random.default_rng(1).choice([1, 3], 2000)
    fit = rd.fit(
        WALK, rd.Observations(np.arange(2000), steps.cumsum()), free=["noise"], **SENSOR | {"obs_cov": 1e-9}
    )
    assert fit.consistent is False and "contradict" in str(fit)
    expected = np.std(steps**2) / math.sqrt(2000) / (2 * fit.params["noise"])
    assert fit.std_errors["noise"] == pytest.approx(expected, rel=0.02)


def test_the_law_has_the_fits_spread_and_can_be_traced():
    fit = rd.fit(OU, SERIES, free=["obs_cov", "rate", "noise", "mean"], bounds={"rate": (0, 9)}, **SENSOR)
    law = pickle.loads(pickle.dumps(fit.law))
    assert law.names == ("rate", "noise", "mean")
    z = np.random.default_rng(0).standard_normal((3, 40_000))
    draws = law.from_normals(z)
    np.testing.assert_allclose(np.median(draws, axis=1), fit.values[1:], rtol=0.01)
    np.testing.assert_allclose(draws.std(axis=1), np.sqrt(np.diag(fit.cov))[1:], rtol=0.06)
    assert np.corrcoef(draws)[0, 1] == pytest.approx(
        fit.cov[1, 2] / math.sqrt(fit.cov[1, 1] * fit.cov[2, 2]), abs=0.02
    )
    traced = rd.SDE(law.from_normals, 0, dim=3)._snapshot(np.zeros(3), 0.0).programs["drift"]
    np.testing.assert_allclose(traced.evaluate(z, ()), draws)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"free": []}, "free is empty.*rate, mean, noise, obs_cov"),
        ({"free": ["rat"]}, "free must be one of.*Did you mean 'rate'"),
        ({"free": ["rate", "rate"]}, "'rate' twice"),
        ({"free": {"rate": (0, 1)}}, "list of names.*bounds="),
        ({"free": 3}, "free must be one of"),
        ({"bounds": (0, 1)}, "bounds must be a dict"),
        ({"bounds": {"mean": (0, 1)}}, "bounds.*'rate', got 'mean'"),
        ({"bounds": {"rate": (2, 0)}}, "low below high"),
        ({"bounds": {"rate": 2}}, r"must be \(low, high\)"),
        ({"bounds": {"rate": (2, 3)}}, "rate starts at 1.0, outside its bounds"),
        ({"initial": rd.Gaussian([0, 0])}, "dim of 1"),
        ({"observe": [[1], [1]]}, "observe's 2 rows"),
        ({"obs_cov": 0}, "positive definite"),
        ({"observations": SERIES[:1]}, "too few to fit 1"),
        ({"observations": SERIES.values}, "observations must be an rd.Observations"),
        ({"model": "ou"}, "model must be an rd.SDE"),
        ({"model": OU.with_params(rate=-1e4)}, "cannot start.*at the time 1"),
        ({"dt": -1}, "dt must be positive"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(rd.InputError, match=message):
        rd.fit(**{"model": OU, "observations": SERIES, "free": ["rate"], **SENSOR, **changes})


@pytest.mark.parametrize("between", ["hold", "linear"])
def test_an_input_with_its_own_times_keeps_the_likelihood_exact(between):
    knots, rain = 0.7 * np.arange(40) - 0.1, np.random.default_rng(2).exponential(size=40)
    series = rd.Series(knots, rain, between=between)
    functions = (lambda x, t, p: p.gain * p.rain(t) - 2 * x, lambda x, t, p: 0.3 + 0.2 * p.rain(t))
    model = rd.SDE(*functions, params={"rain": series, "gain": 1.0})
    fit = rd.fit(model, SERIES[:25], free=["gain"], **SENSOR)

    def coefficients(t):
        value = rain[np.searchsorted(knots, t) - 1] if between == "hold" else np.interp(t, knots, rain)
        return [[-2]], [fit.params["gain"] * value], [[0.3 + 0.2 * value]]

    sensor = ([[1]], 0, [[0.09]])
    expected = kalman_by_integration(coefficients, SERIES[:25], SENSOR["initial"], lambda n: sensor, knots)
    assert fit.exact and fit.log_likelihood == pytest.approx(expected, abs=2e-4)
    with pytest.raises(rd.InputError, match="'rain', which is an input"):
        rd.fit(model, SERIES[:25], free=["rain"], **SENSOR)
    with pytest.raises(rd.InputError, match="rain.*27.[29]"):
        rd.fit(model, SERIES[:40], free=["gain"], **SENSOR)


def test_a_dated_input_lines_up_with_dated_observations():
    hours, rain = (
        pd.date_range("2024-01-01", periods=60, freq="h"),
        np.random.default_rng(2).exponential(size=60),
    )

    def fitted(times, observations):
        params = {"rain": rd.Series(times, rain, between="hold"), "gain": 1.0}
        model = rd.SDE(lambda x, t, p: p.gain * p.rain(t) - x, 0.5, params=params)
        return rd.fit(model, observations, free=["gain"], **SENSOR)

    dated = rd.Observations.from_pandas(pd.Series(SERIES.values[:40, 0], hours[7:47]), time_unit="h")
    assert fitted(hours, dated).values == pytest.approx(fitted(np.arange(60) - 7, SERIES[:40]).values)


def test_a_probability_is_averaged_over_the_law():
    """Brownian motion's drift is fitted, so its end is normal, with the drift's variance added."""
    model = rd.SDE(lambda x, t, p: p.push, 0.5, params={"push": 0.0})
    fit = rd.fit(model, SERIES[:6], free=["push"], **SENSOR)
    end = rd.Above(0, 5.0).at_end()
    problem = rd.Problem(fit.model, rd.Gaussian(0), event=end, horizon=6.0, uncertain=fit.law)
    found = rd.estimate(problem, "mc", samples=200_000, dt=1.0, seed=1)
    expected = norm(6 * fit.params["push"], math.hypot(6 * fit.std_errors["push"], 0.5 * math.sqrt(6))).sf(5)
    assert abs(found.probability - expected) < 4 * found.std_error

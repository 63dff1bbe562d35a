"""The filter with sensors that change or are not linear, with localisation, and with bounds."""

import math

import numpy as np
import pytest
from scipy import stats
from track_tools import CHEAP, kalman, quietly

import rare_dist as rd
from rare_dist.filtering.bounds import confine
from rare_dist.filtering.localisation import Taper, gaspari_cohn
from rare_dist.filtering.operators import checked_sensor

A, B = np.array([[-0.4, 0.0], [0.8, -0.7]]), np.array([[0.5, 0.0], [0.2, 0.4]])
LINEAR, START = rd.SDE(lambda x: A @ x, B, dim=2), rd.Gaussian([1.0, -1.0], std=0.5)
TIMES = np.array([0.0, 0.3, 0.8, 1.0, 1.7])
H = np.array([[[np.cos(t), np.sin(t)], [0, 1]] for t in TIMES])
GAMMA = np.array([[0.10, 0.03], [0.03, 0.05]]) * (1 + 3 * TIMES[:, None, None])
SERIES = rd.Observations(TIMES, [[1.2, -0.7], [0.3, np.nan], [np.nan, np.nan], [np.nan, 0.9], [0.1, 0.4]])
SETUP = CHEAP | {"initial": START, "observe": H, "obs_cov": GAMMA}


@pytest.mark.parametrize("observe", [H, lambda x, t: (math.cos(t) * x[0] + math.sin(t) * x[1], x[1])])
def test_a_changing_sensor_gives_the_kalman_filters_means_scores_and_likelihood(observe):
    size = 40_000
    track = rd.track(LINEAR, SERIES, **SETUP | {"observe": observe}, ensemble_size=size)
    means, scores, densities = kalman(A, B, START, SERIES, H, GAMMA)
    np.testing.assert_allclose(track.mean, means, atol=4 / np.sqrt(size))
    np.testing.assert_allclose(track.innovation, scores, atol=8 / np.sqrt(size))
    np.testing.assert_allclose(track.log_likelihood, densities, atol=16 / np.sqrt(size))


def test_a_store_continues_with_a_changing_sensor_and_refuses_a_changed_one(tmp_path):
    whole, store = rd.track(LINEAR, SERIES, **SETUP, horizon=1), tmp_path / "a.zarr"
    rd.track(LINEAR, SERIES[:3], **SETUP | {"observe": H[:3], "obs_cov": GAMMA[:3]}, horizon=1, store=store)
    tracker = rd.Tracker(LINEAR, **SETUP | {"observe": np.eye(2), "obs_cov": 1}, horizon=1, store=store)
    tracker.update(TIMES[3], SERIES.values[3], observe=H[3], obs_cov=GAMMA[3])
    with pytest.raises(rd.StoreError, match="row 0, .* its obs_cov was"):
        rd.track(LINEAR, SERIES, **SETUP | {"obs_cov": 2 * GAMMA}, horizon=1, store=store)
    assert (
        rd.track(LINEAR, SERIES, **SETUP, horizon=1, store=store).to_dict() | {"store": None}
        == whole.to_dict()
    )


def test_an_update_may_bring_its_own_variance_to_a_store_that_had_one_for_all(tmp_path):
    setup, variances = (
        SETUP | {"observe": np.eye(2), "obs_cov": 0.1, "horizon": 1},
        [0.1, 0.1, np.nan, 0.4, 0.1],
    )
    for time, value, variance in zip(TIMES, SERIES.values, variances, strict=True):
        row = rd.Tracker(LINEAR, **setup, store=tmp_path / "a.zarr").update(time, value, obs_cov=[variance])
    np.testing.assert_array_equal(
        row.mean, rd.track(LINEAR, SERIES, **setup | {"obs_cov": variances}).mean[-1]
    )
    with pytest.raises(rd.InputError, match="must keep its shape"):
        rd.Tracker(LINEAR, **setup).update(0, [0, 0], observe=[1, 0])


def test_a_skewed_forecast_has_its_own_scores_and_density():
    """A normal law with the forecast's moments would put 12 at 4.8 standard deviations."""
    setup = CHEAP | {"initial": rd.Gaussian(0, std=1), "observe": math.exp, "obs_cov": 1e-4, "horizon": 1}
    for value in (0.5, 12.0):
        row = rd.Tracker(rd.SDE(lambda x: -x, 1.0), **setup, ensemble_size=100_000).update(0, value)
        assert row.innovation[0] == pytest.approx(math.log(value), abs=0.05)
        assert row.log_likelihood == pytest.approx(stats.lognorm(1).logpdf(value), abs=0.5)


def test_a_sensor_that_is_undefined_for_some_members_says_so():
    setup = CHEAP | {"initial": rd.Gaussian(1, std=1), "observe": math.log, "obs_cov": 0.1, "horizon": 1}
    with pytest.raises(rd.InputError, match="observe is not finite at time 0 .* give the model bounds"):
        rd.Tracker(rd.SDE(lambda x: -x, 1.0), **setup).update(0, 0.0)
    assert rd.Tracker(rd.SDE(lambda x: -x, 1.0, bounds=(0, None)), **setup).update(0, 0.0).consistent


@pytest.mark.parametrize(("low", "high"), [(0.5, np.inf), (-np.inf, -6.0), (-0.3, 1.0)])
def test_a_normal_ensemble_is_confined_to_the_truncated_normal(low, high):
    members = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None]
    confined, inside = confine(members, np.array([low]), np.array([high])), (members > low) & (members < high)
    np.testing.assert_array_equal(confined[inside], members[inside])
    assert stats.kstest(confined[:, 0], stats.truncnorm(low, high).cdf).statistic < 0.002


def test_members_stay_inside_the_bounds_when_observations_lie_outside():
    model = rd.SDE(lambda x: 0.1 - x, 0.3, bounds=(0, None))
    setup = CHEAP | {"initial": rd.Gaussian(0.1, std=0.2), "observe": 1, "obs_cov": 0.01, "inflation": 1.2}
    tracker = rd.Tracker(model, **setup, horizon=1)
    for time, value in enumerate([-0.1, 0.02, -0.15]):
        tracker.update(time, value)
        assert tracker.ensemble.min() > 0
    assert tracker.ensemble.mean() < 0.07


def test_the_taper_is_gaspari_and_cohns():
    np.testing.assert_allclose(
        gaspari_cohn(np.array([0, 0.5, 1, 1.5, 2, 9])), [1, 263 / 384, 5 / 24, 19 / 1152, 0, 0]
    )


@pytest.mark.parametrize(
    ("observe", "options"),
    [
        (np.eye(8)[[7]], {"radius": 1, "period": 8}),
        (lambda x: x[7] ** 3, {"radius": 1, "period": 8}),
        (np.ones(8), {"radius": 10, "positions": 10 * np.arange(8), "observed_at": [-10], "period": 80}),
        (np.eye(8)[[7]], {"radius": 1, "positions": np.c_[np.arange(8), np.ones(8)], "period": (8, None)}),
    ],
)
def test_an_observation_reaches_its_neighbours_round_a_ring(observe, options):
    sensor = checked_sensor(rd.SDE(lambda x: -x, 1, dim=8), observe, 1, np.ones(8), 0.0)
    reach, _ = Taper.checked(rd.Localisation(**options), 8, 1).weights(sensor)
    np.testing.assert_allclose(reach[:, 0], [5 / 24, 0, 0, 0, 0, 0, 5 / 24, 1], atol=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: 4, "must be an rd.Localisation"),
        (lambda: {"radius": 1, "periods": 2}, "Did you mean 'period'"),
        (lambda: rd.Localisation(0), "radius must be positive"),
        (lambda: rd.Localisation(1, period=-2), "period must be positive"),
        (lambda: rd.Localisation(1, positions=[0, 1, 2]), "each of the 2 components, got 3"),
        (lambda: rd.Localisation(1, observed_at=[0]), "each of the 2 observed columns"),
        (lambda: rd.Localisation(1, observed_at=np.eye(2)), "as many coordinates"),
        (lambda: rd.Localisation(1, positions=[0, 500], period=2), "positions span"),
    ],
)
def test_a_bad_localisation_is_named(make, message):
    with pytest.raises(rd.InputError, match=message):
        rd.track(LINEAR, SERIES, **SETUP, localisation=make())


@pytest.mark.slow
def test_ten_members_follow_lorenz_96_if_localised_and_say_so_if_they_do_not():
    model, sensor = rd.models.lorenz96(noise=0.0), {"observe": np.eye(40), "obs_cov": 1.0}
    rest = rd.Gaussian(np.eye(40)[0], std=0.03)
    start = rd.Gaussian(rd.twin_experiment(model, [0, 5], initial=rest, **sensor, seed=1).truth[-1], std=1)
    twin = rd.twin_experiment(model, 0.05 * np.arange(80), initial=start, **sensor, seed=1)
    setup = CHEAP | sensor | {"initial": start, "ensemble_size": 10, "analysis": "sqrt", "inflation": 1.04}
    local = quietly(model, twin.observations, **setup, localisation=rd.Localisation(7, period=40))
    whole = quietly(model, twin.observations, **setup)
    errors = [np.sqrt(np.mean((track.mean - twin.truth)[40:] ** 2)) for track in (local, whole)]
    # While ten members spin up they may lose a site for a time, so their scores are judged afterwards.
    assert errors[0] < 0.3 and abs(local.innovation[40:].std() - 1) < 4 / np.sqrt(2 * 40 * 40)
    assert errors[1] > 1 and not whole.consistent[-1]

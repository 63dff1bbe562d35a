import json
import math
from dataclasses import replace

import numpy as np
import pytest
from track_tools import quietly

import rare_dist as rd

MODEL = rd.models.ornstein_uhlenbeck(0.5, 0.0, 1.0)
SETUP = {"initial": rd.Gaussian(0, std=1), "observe": 1, "obs_cov": 0.01, "threshold": 1.0, "seed": 1}
SETUP |= {"method": "mc", "budget": 2000, "rtol": 0.2, "dt": 0.05, "ensemble_size": 200}
VALUES = np.array([0.0, 0.5, 1.0, 1.7, 0.2, np.nan, 0.99, 1.2])
SERIES = rd.Observations(np.arange(8), VALUES)
NAN = np.nan


@pytest.fixture(scope="module")
def track():
    return replace(
        quietly(MODEL, SERIES, **SETUP), probability=np.array([0.2, 0.4, 0.9, 1, 0.5, 0.5, 0.8, 1])
    )


def test_the_counts_and_scores_are_those_worked_by_hand(track):
    found = track.verify()
    np.testing.assert_array_equal(found.outcome, [0, 1, 1, 1, NAN, 0, 1, NAN])
    assert (found.rows, found.events, found.past_rows, found.unknown_rows) == (4, 2, 3, 1)
    assert (found.expected, found.past_expected, found.least_probability) == pytest.approx((1.9, 2.9, 0.4))
    assert found.brier == pytest.approx((0.2**2 + 0.6**2 + 0.5**2 + 0.2**2) / 4)
    assert (found.brier_climatology, found.brier_persistence, found.skill) == pytest.approx((0.25, 0.5, 0.31))
    assert found.calibration["events"].tolist() == [0, 1, 0, 1]
    assert (found.calibration["ci_high"][0], found.calibration["ci_low"][1]) == pytest.approx((0.975, 0.025))
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["outcome"][4] is None
    assert "Counted apart: 3 rows that start past" in repr(found) and "Brier" in found._repr_html_()
    assert track.verify(rows=track.time >= 4).rows == 2


@pytest.mark.parametrize(
    ("change", "values"),
    [
        ({"obs_cov": 25}, VALUES),
        ({"observe": -30, "obs_cov": 9}, -30 * VALUES),
        ({"observe": math.exp}, np.exp(VALUES)),
    ],
    ids=["a filter that does not follow", "other units", "a function"],
)
def test_the_outcomes_are_the_observations_own(track, change, values):
    other = quietly(MODEL, rd.Observations(SERIES.times, values), **SETUP | change)
    np.testing.assert_array_equal(other.verify().outcome, track.verify().outcome)


def test_a_long_horizon_sees_every_observation_in_it_and_a_short_one_none():
    found = quietly(MODEL, SERIES, **SETUP, horizon=2).verify()
    np.testing.assert_array_equal(found.outcome, [1, 1, 1, 1, 0, 1, NAN, NAN])
    assert "No row can be scored" in repr(quietly(MODEL, SERIES, **SETUP, horizon=0.5).verify())


@pytest.mark.slow
def test_a_right_model_verifies_and_one_with_half_the_noise_does_not():
    sensor = {name: SETUP[name] for name in ("initial", "observe", "obs_cov")}
    twin = rd.twin_experiment(MODEL, np.arange(400), **sensor, seed=1)
    right, calm = (quietly(MODEL.with_params(noise=noise), twin.observations, **SETUP) for noise in (1, 0.5))
    true, seen = right.verify(twin.crossed(1.0)), right.verify()
    assert abs(true.events - true.expected) < 3.5 * true.expected_std and true.skill > 0
    assert (
        abs(seen.events - seen.expected_seen) < 3.5 * np.sqrt(seen.expected_seen) < true.events - seen.events
    )
    assert seen.skill_seen > max(seen.skill, 0)
    assert not calm.verify(twin.crossed(1.0)).agrees and "MORE events" in repr(calm.verify())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"outcomes": [True]}, "each of the 8 rows"),
        ({"outcomes": np.full(8, 0.5)}, "True, False or NaN"),
        ({"outcomes": SERIES}, "twin.crossed"),
        ({"rows": slice(50, 60)}, "rows must pick some"),
        ({"rows": "1986"}, "rows must pick some"),
    ],
)
def test_bad_input_is_named(track, arguments, message):
    with pytest.raises(rd.InputError, match=message):
        track.verify(**arguments)


def test_the_figure_draws_the_bands_the_counts_and_the_innovations(track):
    calibration, counts, innovations = rd.plot.verification(track).children
    assert calibration.renderers[2].data_source.data["x"].tolist() == [0.2, 0.4, 0.5, 0.8]
    assert counts.renderers[-1].data_source.data["y"].tolist() == [0, 1, 1, 1, 1, 1, 2, 2]
    np.testing.assert_array_equal(innovations.renderers[1].data_source.data["y"], track.innovation[:, 0])

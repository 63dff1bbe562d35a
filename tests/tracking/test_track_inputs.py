"""Tracks of models that change with time: short inputs, series, and dates."""

import datetime
import math

import numpy as np
import pandas as pd
import pytest
from track_tools import CHEAP

import rare_dist as rd
from rare_dist.studies.tracking import rows as estimates

pytestmark = pytest.mark.filterwarnings("ignore::rare_dist.ModelWarning")
UNSEEN = rd.Observations([0, 24], [0.0, np.nan])
EXACT = {"initial": rd.Gaussian(0.0), "observe": 1, "obs_cov": 1e-6}
POURED = 4 * -math.expm1(-0.02 * 0.25) / 0.02 * math.exp(-0.02 * 13.75)


@pytest.mark.parametrize(
    ("drift", "params", "expected"),
    [
        (lambda x, t: -0.02 * x + (4.0 if 10 <= t % 24 < 10.25 else 0.0), {}, POURED),
        (
            lambda x, t, p: -0.02 * x + p.q(t),
            {"q": rd.Series([0, 10, 10.25, 50], [0, 4, 0, 0], "hold")},
            POURED,
        ),
        (lambda x, t: np.interp(t, [10, 10.05, 10.1], [0, 20, 0]), {}, 1.0),
        (lambda x, t: math.exp(-(((t - 10.1) / 0.02) ** 2)), {}, 0.02 * math.sqrt(math.pi)),
        (lambda x, t: math.sin(32 * 2 * math.pi * t / 24) ** 2, {}, 12.0),
        (lambda x, t: 20 * (1 - x) if 10 <= t < 10.2 else 0.0, {}, -math.expm1(-4)),
    ],
    ids=["pulse", "series", "spike", "bell", "fast wave", "valve"],
)
def test_the_filter_and_the_twin_see_a_short_input(drift, params, expected):
    model = rd.SDE(drift, 1e-4, params=params)
    assert rd.track(model, UNSEEN, **EXACT, **CHEAP).mean[1, 0] == pytest.approx(expected, abs=1e-4)
    assert rd.twin_experiment(model, [0, 24], **EXACT, seed=1).truth[1, 0] == pytest.approx(
        expected, abs=2e-3
    )


def test_the_filter_sees_a_short_burst_of_noise():
    model, size = rd.SDE(lambda x: 0 * x, lambda x, t: 2.0 if 10 <= t < 10.25 else 0.0), 10_000
    track = rd.track(model, UNSEEN, **EXACT, **CHEAP, ensemble_size=size)
    assert track.cov[1, 0, 0] == pytest.approx(1.0, abs=4 * math.sqrt(2 / size))


HOURS = np.datetime64("2024-03-01T00") + np.arange(-24, 10_000)
RAIN = np.maximum(np.sin(np.arange(len(HOURS)) ** 2), 0)
GAUGE = rd.Observations(2.0 * np.arange(8), 1 + 0.1 * np.cos(np.arange(8)), dates=HOURS[24:40:2])
SETUP = {"initial": rd.Gaussian(1, std=0.2), "observe": 1, "obs_cov": 0.04, "threshold": 1.5, "horizon": 4}
SETUP |= {"method": "mc", "budget": 4000, "rtol": 0.5, "ensemble_size": 50, "dt": 0.5, "seed": 1}


def rain(hours, values=RAIN):
    """From a day before the first observation, to so many hours after it."""
    return rd.Series(HOURS[: 24 + hours], values[: 24 + hours], "hold")


def river(series):
    return rd.SDE(lambda x, t, p: p.rain(t) - 0.3 * x, 0.3, params={"rain": series})


def rows_of(track):
    return track.to_dict() | {"store": None}


@pytest.fixture(scope="module")
def whole():
    return rd.track(river(rain(18)), GAUGE, **SETUP)


@pytest.fixture
def estimated(monkeypatch):
    found, real = [], estimates.starting_law
    monkeypatch.setattr(estimates, "starting_law", lambda state: found.append(state.row) or real(state))
    return found


def test_dated_inputs_line_up_with_dated_observations(whole):
    numbered = rd.Series(np.arange(-24, 18), RAIN[:42], "hold")
    plain = rd.track(river(numbered), rd.Observations(GAUGE.times, GAUGE.values), **SETUP)
    np.testing.assert_array_equal(plain.mean, whole.mean)


@pytest.mark.parametrize(
    ("series", "message"),
    [
        (rain(16), "last row looks 4 ahead .* 'rain' ends at 2024-03-01 16:00"),
        (
            rain(18, np.where(np.arange(len(RAIN)) == 29, np.nan, RAIN)),
            "'rain' has a gap at 2024-03-01 05:00",
        ),
        (rd.Series(HOURS[26:60], RAIN[26:60]), "'rain' starts at 2024-03-01 02:00"),
    ],
)
def test_an_input_that_does_not_last_is_named_with_the_date(series, message):
    with pytest.raises(rd.InputError, match=message):
        rd.track(river(series), GAUGE, **SETUP)


@pytest.mark.parametrize(("changed", "first"), [(None, 6), (-5, 6), (13, 5), (10, 4), (1, 0)])
def test_a_store_redoes_only_the_rows_whose_inputs_changed(tmp_path, whole, estimated, changed, first):
    """Row n starts at hour 2 n, and looks four hours ahead."""
    guessed = RAIN + (np.arange(len(RAIN)) - 24 == changed)
    rd.track(river(rain(14, guessed)), GAUGE[:6], **SETUP, store=tmp_path / "a.zarr")
    estimated.clear()
    rd.track(river(rain(10_000)), GAUGE, **SETUP, store=tmp_path / "a.zarr")
    assert sorted(estimated) == list(range(first, 8))
    assert rows_of(rd.open(tmp_path / "a.zarr")) == rows_of(whole)


def test_a_tracker_continues_a_dated_store_whose_forecast_of_rain_was_wrong(tmp_path, whole, estimated):
    store = tmp_path / "a.zarr"
    rd.track(river(rain(12, RAIN + (np.arange(len(RAIN)) == 35))), GAUGE[:5], **SETUP, store=store)
    estimated.clear()
    tracker = rd.Tracker(river(rain(14)), **SETUP, store=store)
    tracker.update("2024-03-01T11:00+01:00", GAUGE.values[5])
    with pytest.raises(rd.InputError, match="'rain' ends at 2024-03-01 14:00"):
        tracker.update(12, GAUGE.values[6])
    tracker.set_inputs(rain=rain(18))
    tracker.update(12, GAUGE.values[6])
    tracker.update(datetime.datetime(2024, 3, 1, 14), GAUGE.values[7])
    assert estimated == [4, 5, 6, 6, 7] and tracker.date == GAUGE.dates[-1]
    assert rows_of(rd.open(store)) == rows_of(whole)


def test_a_tracker_begins_with_dates_and_takes_corrected_inputs(whole):
    tracker = rd.Tracker(river(rain(18, RAIN + 1)), **SETUP, time_unit="h")
    for date, value in zip(pd.DatetimeIndex(GAUGE.dates), GAUGE.values, strict=True):
        tracker.update(date, value)
    with pytest.raises(rd.InputError, match="ends at"):
        tracker.set_inputs(rain=rain(9))
    with pytest.raises(rd.InputError, match=r"model's series \['rain'\]"):
        tracker.set_inputs(snow=rain(18))
    tracker.set_inputs(rain=rain(18))
    assert rows_of(tracker.to_track()) == rows_of(whole)


def test_a_tracker_keeps_to_the_calendar_of_a_monthly_store(tmp_path):
    months = pd.Series([0.1, 0.2, 0.0, 0.3], pd.date_range("2023-11-30", periods=4, freq="ME"))
    series, model = rd.Observations.from_pandas(months, time_unit="M"), rd.SDE(lambda x: -x, 1.0)
    setup = CHEAP | {
        "initial": rd.Gaussian(0, std=1),
        "observe": 1,
        "obs_cov": 0.1,
        "store": tmp_path / "a.zarr",
    }
    rd.track(model, series[:2], **setup)
    with pytest.raises(rd.InputError, match="another unit"):
        rd.Tracker(model, **setup, time_unit="D")
    tracker = rd.Tracker(model, **setup)
    assert tracker.update("2024-01-31", 0.0).time == 2
    for time, message in [("2024-01-31", "later than .* 2024-01-31"), ("soon", "or a date such as")]:
        with pytest.raises(rd.InputError, match=message):
            tracker.update(time, 0.0)
    tracker.update(3, 0.3)
    np.testing.assert_array_equal(rd.track(model, series, **setup).dates, months.index)

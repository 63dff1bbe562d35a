"""The model held against the data."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from track_tools import CHEAP, quietly

import rare_dist as rd
from rare_dist.filtering.consistency import Scrutiny
from rare_dist.viz.report import write_report

MODEL, ROWS = rd.models.ornstein_uhlenbeck(0.5, 2.0, 0.5), 200
SETUP = CHEAP | {"initial": rd.Gaussian(2.0, std=0.5), "observe": 1, "obs_cov": 0.01, "ensemble_size": 200}
SETUP |= {"dt": 0.05}
ONSET = np.arange(ROWS) >= 40


def series(kick=np.random.Generator.standard_normal, change=lambda y: y):
    """The model's exact chain, observed."""
    rng, x = np.random.default_rng(0), [2.0]
    for size in kick(rng, ROWS - 1) * 0.5 * np.sqrt(-np.expm1(-1)):
        x.append(2 + np.exp(-0.5) * (x[-1] - 2) + size)
    return rd.Observations(np.arange(ROWS), change(np.array(x) + 0.1 * rng.standard_normal(ROWS)))


def test_a_right_model_is_consistent_and_says_so():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        track = rd.track(MODEL, series(), **SETUP)
    assert track.consistent.all() and "are consistent with the model" in repr(track)
    assert abs(track.innovation.mean()) < 4 / np.sqrt(ROWS) and abs(track.innovation.std() - 1) < 3 / np.sqrt(
        ROWS
    )


@pytest.mark.parametrize(
    ("data", "words", "first"),
    [
        (
            series(change=lambda y: np.where(np.arange(ROWS) == 40, -9.0, y)),
            "At 40: A wild value.* below",
            40,
        ),
        (series(change=lambda y: y + ONSET), "A bias.* above", 40),
        (series(change=lambda y: 100 * y), "far off.* other units", 0),
        (series(change=lambda y: y / 100), "A bias.* below.* units", 0),
        (series(lambda rng, n: rng.standard_normal(n) * (1 + ONSET[1:])), "Too little spread", 40),
        (series(lambda rng, n: rng.standard_normal(n) / 10), "Too much spread", 0),
    ],
    ids=["wild", "bias", "large units", "small units", "narrow", "wide"],
)
def test_a_misfit_is_named_and_not_before_it_begins(data, words, first):
    with pytest.warns(rd.ModelWarning, match=words) as caught:
        track = rd.track(MODEL, data[:100], **SETUP)
    assert len(caught) == 1 and track.reliable.all()
    assert track.consistent[:first].all() and not track.consistent[first + 50 :].any()


def findings(scores):
    scrutiny = Scrutiny(list("abcdefgh")[: scores.shape[1]])
    return " ".join(text for row in scores for text in scrutiny.see(row))


def test_heavy_tails_are_named_though_the_variance_is_right_and_no_value_is_wild():
    scores = np.random.default_rng(0).standard_t(3, (1500, 1)) / np.sqrt(2.2)
    assert findings(np.clip(scores, -4.9, 4.9)).startswith("The tails are too heavy")


def test_errors_that_persist_are_named():
    noise = np.random.default_rng(0).standard_normal(301)
    assert "The errors persist" in findings((noise[1:] + noise[:-1])[:, None] / np.sqrt(2))


def test_the_column_at_fault_is_named_even_among_gaps():
    rng = np.random.default_rng(0)
    scores = np.where(rng.random((150, 8)) < 0.3, np.nan, rng.standard_normal((150, 8)))
    assert findings(scores) == "" and "observations of 'c' lie" in findings(scores + np.eye(8)[2])


@pytest.mark.slow
def test_independent_normal_scores_are_seldom_accused():
    rng = np.random.default_rng(0)
    assert sum(bool(findings(rng.standard_normal((300, 1 + track % 3)))) for track in range(200)) <= 10


def test_both_verdicts_travel_together_and_a_tracker_goes_on_with_them(tmp_path):
    data, store = series(change=lambda y: np.where(np.arange(ROWS) == 3, 9.0, y)), tmp_path / "a.zarr"
    quietly(MODEL, data[:6], **SETUP, store=store)
    track = rd.open(store)
    for text in (
        repr(track),
        track._repr_html_(),
        write_report(store, tmp_path / "a.html").read_text("utf-8"),
    ):
        assert (
            "eliable" in text and "observations contradict the model" in text and "At 3: A wild value" in text
        )
    verdict = json.loads(json.dumps(track.to_dict(), allow_nan=False))["verdict"]
    assert (verdict["reliable"], verdict["consistent"]) == (True, False)
    with pytest.warns(rd.ModelWarning, match="At 3: A wild value"):
        row = rd.Tracker(MODEL, **SETUP, store=store).update(6, data.values[6])
    assert row.reliable and not row.consistent and "At 3: A wild value" in repr(row)
    assert rd.open(store).to_dict() | {"store": None} == quietly(MODEL, data[:7], **SETUP).to_dict()


def test_an_update_that_is_refused_as_wild_leaves_no_trace():
    tracker = rd.Tracker(MODEL, **SETUP, horizon=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(rd.ModelWarning):
            tracker.update(0, -999)
        assert tracker.update(0, None).consistent and tracker.update(1, 2.0).consistent


def test_a_tide_fitted_to_a_calm_day_is_contradicted_hours_before_the_surge():
    """The water level at NOAA CO-OPS station 8729108 in October 2018, in the public domain."""
    path = Path(__file__).parents[1] / "data/surge.csv"
    gauge = rd.read_observations(path, time="Date Time", columns="Water Level", time_unit="h")[::10]
    speeds, level = 2 * np.pi / np.array([12.42, 23.93]), gauge.values[:, 0]
    basis = np.c_[
        np.ones(24), np.cos(np.outer(np.arange(24), speeds)), np.sin(np.outer(np.arange(24), speeds))
    ]
    weights = np.linalg.lstsq(basis, level[:24])[0]
    noise = np.diff(level[:24] - basis @ weights).std()

    def tide(x, t):
        return x + weights @ np.r_[1, np.cos(speeds * t), np.sin(speeds * t)]

    setup = CHEAP | {"initial": rd.Gaussian(0, std=0.3), "observe": tide, "obs_cov": 0.03**2}
    with pytest.warns(rd.ModelWarning):
        track = rd.track(rd.SDE(lambda x: -0.1 * x, noise), gauge[:44], **setup)
    assert track.consistent[:24].all() and not track.consistent[np.argmax(level > 5) - 3]

"""What a track's rows start from, and what they average over."""

import math

import numpy as np
import pytest
from scipy import stats

import rare_dist as rd
from benchmarks.laws import NOISE, chances
from rare_dist.filtering.shapes import fitted_mixture, plainly_not_gaussian

pytestmark = pytest.mark.filterwarnings("ignore::rare_dist.ModelWarning")
WALK = rd.SDE(lambda x, t, p: p.push, NOISE, params={"push": 0.0})
HUMPS = rd.Mixture([rd.Gaussian(-1, std=0.2), rd.Gaussian(1, std=0.2)], [0.7, 0.3])
SETUP = {"initial": HUMPS, "observe": 1.0, "obs_cov": 25.0, "horizon": 1.0, "seed": 1}
SERIES = rd.Observations([0.0, 0.01, 0.02], [0.5, np.nan, -0.5])


def first_row(**options):
    tracker = rd.Tracker(WALK, **SETUP | options)
    return tracker.update(0.0, None), tracker.ensemble


def test_a_mixture_finds_the_humps_where_a_gaussian_warns():
    exact = chances(HUMPS, 3.0).sum()
    with pytest.warns(rd.ReliabilityWarning, match='plainly not Gaussian.*law="mixture"'):
        row = first_row(threshold=3.0)[0]
    assert row.codes == ("not_gaussian",)
    assert row.probability > 10 * exact
    row, members = first_row(threshold=3.0, law="mixture")
    assert row.codes == ()
    assert row.probability == pytest.approx(exact, abs=4 * math.hypot(row.ensemble_error, row.std_error))
    assert row.ensemble_error < 0.3 * exact
    assert row.cov == pytest.approx(members.var(ddof=1))


def test_a_kde_row_is_the_estimate_from_the_ensemble():
    row, members = first_row(threshold=4.0, law="kde")
    assert row.probability == pytest.approx(chances(rd.Ensemble(members), 4.0).sum(), abs=4 * row.std_error)


@pytest.mark.slow
@pytest.mark.parametrize(("law", "level"), [("mixture", 3.0), ("kde", 3.0), ("mixture", 1.2), ("kde", 1.2)])
def test_the_ensemble_error_is_the_scatter_over_ensembles(law, level):
    rows = [
        first_row(threshold=level, law=law, seed=seed, ensemble_size=300, rtol=0.02)[0] for seed in range(30)
    ]
    told = np.median([row.ensemble_error / row.probability for row in rows])
    assert 0.5 < told / np.log([row.probability for row in rows]).std(ddof=1) < 2


@pytest.mark.parametrize("analysis", ["perturbed", "sqrt"])
@pytest.mark.parametrize("size", [10, 200])
def test_a_linear_model_raises_no_alarm(analysis, size):
    model, sensor = rd.SDE(lambda x: -x, 1.0, dim=3), {"observe": [1, 1, 0], "obs_cov": 0.1}
    sensor["initial"] = rd.Gaussian(np.zeros(3), std=1)
    series = rd.twin_experiment(model, np.arange(60), **sensor, seed=0).observations
    cheap = {"threshold": -1e6, "method": "mc", "budget": 1000, "rtol": 0.9, "seed": 0}
    assert not any(rd.track(model, series, **sensor, **cheap, analysis=analysis, ensemble_size=size).codes)


@pytest.mark.parametrize("count", [8, 50, 1000])
def test_normal_samples_pass_and_others_do_not(count):
    rng = np.random.default_rng(count)
    assert all(plainly_not_gaussian(rng.standard_normal((count, 4))) is None for _ in range(500))
    if count > 8:
        for column in (HUMPS._draw(count, rng)[:, 0], rng.lognormal(0, 1.5, count)):
            assert plainly_not_gaussian(np.c_[np.ones(count), rng.standard_normal(count), column]) == 2


@pytest.mark.parametrize("dim", [1, 40])
def test_a_fit_keeps_the_moments_and_finds_a_small_hump(dim):
    rng = np.random.default_rng(0)
    members = 0.2 * rng.standard_normal((1000, dim))
    assert isinstance(fitted_mixture(members, members), rd.Gaussian)
    members[:20, -1] += 2
    law = fitted_mixture(members, members)
    assert sorted(law.weights) == pytest.approx([0.02, 0.98], abs=1e-3)
    assert law.mean == pytest.approx(members.mean(axis=0), abs=1e-6)
    assert law.cov == pytest.approx(np.atleast_2d(np.cov(members.T)), abs=1e-3)


@pytest.mark.parametrize("law", ["gaussian", "kde"])
def test_rows_average_over_uncertain_parameters_and_the_filter_does_not(law):
    asked = {"event": rd.Above(0, 3.0).at_end(), "initial": rd.Gaussian(0, std=0.3), "law": law}
    row, members = first_row(**asked, uncertain={"push": stats.norm(0.2, 0.4)})
    np.testing.assert_array_equal(members, first_row(**asked)[1])
    h = 1.0 if law == "gaussian" else rd.Ensemble(members).bandwidth
    means = members.mean() + math.sqrt(1 - h * h) * (members - members.mean())
    exact = stats.norm.sf(2.8, means, math.sqrt(h * h * members.var() + NOISE**2 + 0.16)).mean()
    assert row.probability == pytest.approx(exact, abs=4 * row.std_error)
    assert 0 < row.ensemble_error < row.probability


@pytest.mark.parametrize(
    "more", [{"law": "kde"}, {"law": "mixture", "uncertain": {"push": stats.norm(0, 0.1)}}]
)
def test_a_store_continues_only_with_the_same_law(more, tmp_path):
    options, store = SETUP | {"threshold": 3.0, "ensemble_size": 200}, tmp_path / "track.zarr"
    rd.track(WALK, SERIES[:2], **options, **more, store=store)
    with pytest.raises(rd.StoreError, match="law is"):
        rd.track(WALK, SERIES, **options, store=store)
    continued, tracker = (
        rd.track(WALK, SERIES, **options, **more, store=store),
        rd.Tracker(WALK, **options, **more),
    )
    live = [tracker.update(*pair).probability for pair in zip(SERIES.times, SERIES.values, strict=True)]
    assert continued.probability.tolist() == live
    assert rd.open(store).settings["law"] == more["law"]


@pytest.mark.parametrize(
    ("options", "words"),
    [({"law": "KDE"}, "law must be one of"), ({"uncertain": {"pull": stats.norm()}}, "'pull'")],
)
def test_a_bad_choice_says_why(options, words):
    with pytest.raises(rd.InputError, match=words):
        rd.track(WALK, SERIES, **SETUP, threshold=3.0, **options)

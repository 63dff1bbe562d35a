"""The report's text: its order, its verdicts, and the code that repeats the job."""

import html
import math
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import uniform
from viz_tools import AWKWARD, asking, brownian, langevin, quietly, run, small_track, well

import rare_dist as rd
from rare_dist.viz.report import write_report


def sections(store):
    """Each section's text, in the page's order."""
    page = write_report(store, store.with_suffix(".html")).read_text(encoding="utf-8")
    found = re.findall(r'<section id="(\w+)">(.*?)</section>', page[: page.index("</main>")], re.DOTALL)
    return {name: html.unescape(re.sub("<.*?>", " ", text)) for name, text in found}


def repeated(store, **names):
    sections(store)
    code = re.search("<pre>(.*?)</pre>", store.with_suffix(".html").read_text(encoding="utf-8"), re.DOTALL)[1]
    quietly(exec, html.unescape(code), names)
    return names["result"]


def test_the_answer_comes_first(tmp_path):
    result = run(well(4.0), store=tmp_path / "run.zarr")
    text = sections(tmp_path / "run.zarr")
    assert list(text) == ["answer", "trust", "figures", "again"]
    digits = re.search(r"(\d\.\d+) × 10⁻²⁷", text["answer"])[1]
    assert float(digits) * 1e-27 == pytest.approx(result.probability, rel=1e-3, abs=0)
    assert "Reliable." in text["answer"] and "not in the interval" in text["trust"]
    assert "rd.bootstrap(result)" in text["figures"]


def test_a_run_with_no_hits_gives_a_bound_and_its_warning(tmp_path):
    result = run(well(4.0), "mc", store=tmp_path / "run.zarr")
    text = sections(tmp_path / "run.zarr")
    assert "No hits in 10,000 paths" in text["answer"] and "Not reliable." in text["answer"]
    assert result.warnings[0] in text["trust"]


def test_a_start_past_the_threshold_and_a_fixed_start_have_reports(tmp_path):
    run(brownian(-1.0), "auto", dt=None, store=tmp_path / "run.zarr")
    text = sections(tmp_path / "run.zarr")
    assert re.search(r"\s1\s+95% interval: 1 to 1", text["answer"]) and "start is fixed" in text["figures"]


def test_jobs_that_stopped_before_any_answer_have_reports(tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("rare_dist.run.driver.Run._merge", interrupt)
    with pytest.raises(KeyboardInterrupt):
        run(well(), store=tmp_path / "run.zarr")
    with pytest.raises(KeyboardInterrupt):
        rd.sweep(well(), thresholds=[1], dt=0.1, store=tmp_path / "sweep.zarr")
    for name in ("run.zarr", "sweep.zarr"):
        answer = sections(tmp_path / name)["answer"]
        assert "Unfinished." in answer and "Reliable." not in answer


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (well(-2.0, direction="below", start=1.0, monitoring="grid"), {"chunk_size": 3000}),
        (well(), {"dt": None, "samples": None, "rtol": 0.02}),
        (langevin([0.5, 1.0]), {}),
    ],
)
def test_the_code_repeats_a_run(tmp_path, problem, options):
    result = run(problem, store=tmp_path / "run.zarr", **options)
    again = repeated(tmp_path / "run.zarr")
    assert (again.probability, again.ci, again.problem) == (result.probability, result.ci, result.problem)


A, B = rd.Above, rd.Below


@pytest.mark.parametrize(
    ("problem", "question"),
    [
        (asking(rd.Outside(0, -3, 3), start=1.0), "|x| ≥ 3, between t = 1 and t = 2"),
        (asking(A(0, 3).before(B(0, -1)), math.inf), "x ≥ 3 before x ≤ -1, from t = 0 on, however long"),
        (
            asking(rd.AnyOf([rd.Outside(0, -3, 2), (A(1, 1) & (A([1, 1], 3) | B(0, -2))).at_end()]), dim=2),
            "east ≤ -3 or east ≥ 2, or (north ≥ 1 and (east + north ≥ 3 or east ≤ -2)) at the end",
        ),
    ],
)
def test_the_code_spells_out_an_event_of_fixed_levels(tmp_path, problem, question):
    result = run(problem, "auto", samples=2000, dt=0.1, store=tmp_path / "run.zarr")
    assert question in sections(tmp_path / "run.zarr")["answer"]
    again = repeated(tmp_path / "run.zarr", model=problem.model)
    assert (again.ci, again.problem) == (result.ci, result.problem)
    assert np.array_equal(again.shares, result.shares)


def test_the_code_asks_for_the_functions_and_series_that_a_store_lacks(tmp_path):
    params = {"push": rd.Series([0.0, 2.0], [0.0, 1.0]), "noise": 1.0}
    model = rd.SDE(lambda x, t, p: p.push(t), lambda x, t, p: p.noise, params=params)
    problem = rd.Problem(model, rd.Gaussian(0.0), event=A(0, lambda t: 3 + t), horizon=1.0)
    result = run(problem, "auto", samples=2000, dt=0.1, store=tmp_path / "run.zarr")
    text = sections(tmp_path / "run.zarr")["again"]
    assert "First define event" in text and "series as they were then: push" in text
    assert repeated(tmp_path / "run.zarr", model=model, event=problem.event).ci == result.ci


def test_the_code_asks_for_the_law_of_uncertain_parameters(tmp_path):
    problem = well(uncertain={"noise": uniform(0.4, 0.2)})
    result = run(problem, samples=2000, dt=0.1, store=tmp_path / "run.zarr")
    assert repeated(tmp_path / "run.zarr", model=problem.model, uncertain=problem.uncertain).ci == result.ci


def test_a_union_has_its_shares_largest_first_and_its_times(tmp_path):
    result = run(asking(rd.Outside(0, -3.2, 3)), "auto", store=tmp_path / "run.zarr")
    text = sections(tmp_path / "run.zarr")
    low, high = result.shares
    assert re.search(rf"x ≥ 3\s+{high:.1%}\s+x ≤ -3.2\s+{low:.1%}", text["answer"])
    assert "early values are rough" in text["figures"]


def test_a_sweep_of_a_band_repeats(tmp_path):
    problem = asking(rd.Outside(0, -9, 9).before(rd.Above(0, 20.0)))
    swept = {"thresholds": [2, 3], "horizons": [1, math.inf]}
    grid = quietly(rd.sweep, problem, "mc", **swept, samples=500, dt=0.25, store=tmp_path / "sweep.zarr")
    assert "|x| ≥ the threshold before x ≥ 20" in sections(tmp_path / "sweep.zarr")["answer"]
    assert repeated(tmp_path / "sweep.zarr", model=problem.model).to_dict() == grid.to_dict() | {
        "store": None
    }


@pytest.mark.slow
@pytest.mark.parametrize("form", ["std", "factor"])
def test_a_long_start_that_is_described_without_its_covariance(tmp_path, form):
    members = np.random.default_rng(1).normal(0.0, 0.3, (5, 520))
    initial = rd.Gaussian(members[0], std=0.3) if form == "std" else rd.Gaussian.from_ensemble(members)
    problem = rd.Problem(rd.SDE(lambda x: -x, 1.0, dim=520), initial, 2.0, 1.0)
    result = run(problem, samples=500, dt=0.25, store=tmp_path / "run.zarr")
    assert form in result.problem["initial"]
    assert "No figure of the control" not in sections(tmp_path / "run.zarr")["figures"]
    given = {"model": problem.model} | ({"initial": initial} if form == "factor" else {})
    assert repeated(tmp_path / "run.zarr", **given).ci == result.ci


@pytest.mark.parametrize("name", ["run_v1", "run_levels_v1", "run_splitting_v1", "sweep_v1"])
def test_a_store_of_the_first_release_has_a_report(tmp_path, name):
    store = shutil.copytree(Path(__file__).parents[1] / f"data/stores/{name}.zarr", tmp_path / "old.zarr")
    text = sections(store)
    assert "Probability" in text["answer"] and "What comes first" not in text["answer"]
    assert ("No figure of the probability by time" in text["figures"]) == name.startswith("run")


def test_an_own_model_is_not_mistaken_for_the_built_in_of_its_name(tmp_path):
    model = rd.SDE(lambda x: x - x**3, lambda x, t, p: p.noise, params={"noise": 0.5}, name="double_well")
    result = run(replace(well(), model=model), store=tmp_path / "run.zarr")
    assert "First define model" in sections(tmp_path / "run.zarr")["again"]
    assert repeated(tmp_path / "run.zarr", model=model.with_params(noise=9.0)).ci == result.ci


def test_a_track_leads_with_its_latest_row_and_repeats(tmp_path):
    track = small_track(store=tmp_path / "track.zarr")
    answer = sections(tmp_path / "track.zarr")["answer"]
    assert answer.index("2020-06-01") < answer.index("Reliable.") < answer.index("2020-05-01")
    assert np.array_equal(repeated(tmp_path / "track.zarr").probability, track.probability)


def test_a_sweep_counts_its_doubts_and_repeats(tmp_path):
    swept = {"thresholds": [0.0, 3.0], "horizons": [1, 2], "params": {"noise": [0.6]}}
    grid = quietly(rd.sweep, well(), "mc", **swept, samples=5000, dt=0.1, store=tmp_path / "sweep.zarr")
    text = sections(tmp_path / "sweep.zarr")
    assert "Not reliable: 2 of 4 points." in text["answer"] and "threshold = 3, horizon = 2" in text["trust"]
    assert repeated(tmp_path / "sweep.zarr").to_dict() == grid.to_dict() | {"store": None}


def test_users_text_stays_text(tmp_path):
    model = rd.SDE(lambda x: -x, 1.0, name=f"{AWKWARD}\nraise SystemExit")
    run(replace(well(), model=model), label=AWKWARD, store=tmp_path / "run.zarr")
    assert AWKWARD in sections(tmp_path / "run.zarr")["answer"]
    assert "<img src=x" not in (tmp_path / "run.html").read_text(encoding="utf-8")
    assert repeated(tmp_path / "run.zarr", model=model).finished


def test_a_failure_leaves_the_earlier_report(tmp_path):
    (tmp_path / "report.html").write_text("earlier")
    with pytest.raises(rd.StoreError, match="no store"):
        write_report(tmp_path / "absent.zarr", tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text() == "earlier"

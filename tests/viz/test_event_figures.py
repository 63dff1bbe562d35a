"""The figures of events show the sets, levels and times that were asked about."""

import math

import numpy as np
import pytest
from bokeh.models import Span, Title
from scipy.stats import norm
from viz_tools import asking, brownian, column, disc_run, panels, run, series, squared_distance, well_run

import rare_dist as rd

A, B = rd.Above, rd.Below


def quick(problem, method="auto", **options):
    return run(problem, method, **{"samples": 2000, "dt": 0.05} | options)


def outline(renderer):
    data = renderer.data_source.data
    return np.array(
        [np.concatenate([ring for shape in data[name] for ring in shape[0]]) for name in ("xs", "ys")]
    )


def test_by_time_follows_the_reflection_principle(tmp_path):
    result = run(brownian(4.0, start=2.0), store=tmp_path / "run.zarr")
    band, line, _ = series(rd.plot.by_time(tmp_path / "run.zarr"))["both"]
    times, p, high = column(line, "x"), column(line, "y"), column(band, "y2")
    assert times[0] < 2.6 and (times[-1], p[-1]) == pytest.approx((3.0, result.probability))
    late = times >= 2.6
    assert (np.abs(p - 2 * norm.sf(4 / np.sqrt(times - 2)))[late] < 4 / 1.96 * (high - p)[late]).all()
    assert (high < 2 * p).all()


def test_the_plane_has_the_sets_and_the_paths_that_end_in_them():
    plot = rd.plot.plane(disc_run())
    drawn = series(plot)
    assert squared_distance(outline(drawn["the event"][0])) == pytest.approx(0.25, abs=0.002)
    assert outline(drawn["stops the path"][0])[1].max() == pytest.approx(-1.0)
    ends = np.array([[path[-1] for path in column(drawn["steered"][0], name)] for name in ("xs", "ys")])
    dots = plot.renderers[plot.renderers.index(drawn["steered"][0]) + 1]
    assert column(dots, "x").tolist() == ends[0, squared_distance(ends) <= 0.25].tolist() != []
    assert [item for item in plot.above if isinstance(item, Title)] == []
    swapped = series(rd.plot.plane(disc_run(), components=("north", 0)))
    assert outline(swapped["stops the path"][0])[0].max() == pytest.approx(-1.0)


def test_the_plane_says_where_it_cuts_a_set_that_it_cannot_show_whole():
    moving = rd.plot.plane(quick(asking(A(0, lambda t: 2 + t), dim=2)))
    time = float(moving.above[0].text.text.split("t = ")[1].rstrip("."))
    assert outline(series(moving)["the event"][0])[0].min() == pytest.approx(2 + time, abs=0.005)
    hidden = rd.plot.plane(quick(asking(A([1, 0, 1], 4), dim=3)), components=(0, 1))
    assert "other components fixed" in hidden.above[0].text.text


def test_a_hit_in_a_component_that_is_not_shown_does_not_fill_the_plane():
    result = quick(asking(rd.AnyOf([A(0, 3.5), A(1, 3.5), A(2, 2.0), A(3, 2.0)]), dim=4))
    (renderers,) = [found for name, found in series(rd.plot.plane(result)).items() if "the event" in name]
    assert outline(renderers[0]).max(axis=0).min() == pytest.approx(3.5, abs=0.05)


def test_paths_have_a_panel_for_each_quantity_with_its_own_levels():
    top, bottom = panels(rd.plot.paths(disc_run()))
    assert [plot.yaxis[0].axis_label.text for plot in (top, bottom)] == ["squared_distance", "north"]
    assert [plot.select_one(Span).location for plot in (top, bottom)] == [0.25, -1.0]
    assert "stops the path" in series(bottom) and "threshold" not in series(bottom)
    assert {path[0] for path in column(series(top)["plain"][0], "ys")} == {10.0}


def test_a_moving_level_is_a_curve():
    (level,) = series(rd.plot.paths(quick(asking(B(0, lambda t: -2 - t * t)))))["threshold"]
    assert column(level, "y") == pytest.approx(-2 - column(level, "x") ** 2)


def test_many_quantities_share_the_gap_to_the_nearest():
    plot = rd.plot.paths(quick(asking(rd.AnyOf([A(i, 3 + i) for i in range(4)]), dim=4)))
    steered = column(series(plot)["steered"][0], "ys")
    assert {path[0] for path in steered} == {3.0} and min(path[-1] for path in steered) <= 0


def test_an_endless_run_survives_its_store_and_is_drawn(tmp_path):
    problem = asking(A(0, 3).before(B(0, -1)), math.inf)
    result = run(problem, "auto", dt=None, store=tmp_path / "run.zarr")
    opened = rd.open(tmp_path / "run.zarr")
    assert opened.problem == result.problem and opened.problem["horizon"] == math.inf
    assert opened.by_time.identical(result.by_time) and opened.event == "x ≥ 3 before x ≤ -1"
    assert abs(opened.probability - 1 / 4) < 4 * opened.std_error
    assert rd.plot.paths(opened, problem).x_range.end < math.inf


@pytest.mark.slow
def test_shares_and_codes_survive_a_store_and_a_cluster(tmp_path):
    problem = asking(rd.Outside(0, -3, 3.3))
    here = quick(problem, "mc", chunk_size=500)
    with rd.connect("local") as client:
        quick(problem, "mc", chunk_size=500, client=client, store=tmp_path / "run.zarr")
        swept = {"problem": asking(rd.Outside(0, -1, 1)), "thresholds": [2, 3], "samples": 2000, "seed": 1}
        there = rd.sweep(**swept, dt=0.05, client=client)
    opened = rd.open(tmp_path / "run.zarr")
    assert (opened.ci, opened.codes) == (here.ci, here.codes) and "few_hits" in opened.codes
    assert np.array_equal(opened.shares, here.shares) and opened.by_time.identical(here.by_time)
    assert there.to_dict() == rd.sweep(**swept, dt=0.05).to_dict()


def test_gamma_of_a_linear_function_ends_at_its_level():
    box = panels(rd.plot.control(quick(asking(A(lambda x: 2 * x + 1, 7)), "both")))[0].renderers[0].glyph
    assert box.y + box.dh == pytest.approx(7) and box.y < 1


@pytest.mark.parametrize(
    ("draw", "advice"),
    [
        (lambda: rd.plot.plane(well_run("both")), "needs two components"),
        (lambda: rd.plot.plane(disc_run(), components=(1, "north")), "two different"),
        (lambda: rd.plot.plane(disc_run(), components=("est", 1)), "Did you mean 'east'"),
        (lambda: rd.plot.control(disc_run()), "only for one fixed threshold"),
        (lambda: rd.plot.by_time(well_run("mc", 4.0)), "no hits"),
        (lambda: rd.plot.by_time(quick(asking(A(0, 2).at_end()))), "only at the end"),
    ],
)
def test_what_cannot_be_drawn_gets_advice(draw, advice):
    with pytest.raises(rd.InputError, match=advice):
        draw()

"""rd.sweep of events."""

import json
import math

import numpy as np
import pytest
from bokeh.models import Span
from scipy.stats import norm
from viz_tools import asking, quietly

import rare_dist as rd

A, B = rd.Above, rd.Below
QUICK = {"samples": 2000, "dt": 0.05, "seed": 1}


def test_both_sides_of_a_band_move_with_the_threshold():
    problem = asking(rd.Outside(0, -7.25, 7.25))
    grid = rd.sweep(problem, thresholds=[3, 5], horizons=[1, 2], rtol=0.05, dt=0.05, seed=1)
    exact = 4 * norm.sf(np.divide.outer([3, 5], np.sqrt([1, 2])))
    assert (np.abs(grid.probability - exact) < 4 * grid.std_error).all()
    assert grid.event == grid.to_xarray().attrs["event"] == "|x| ≥ the threshold"
    assert "7.25" not in json.dumps(grid.to_dict()) + repr(grid)


def test_a_stop_stays_where_it_is_and_a_horizon_may_be_endless(tmp_path):
    problem = asking(A(0, 9).before(B(0, -1)))
    grid = quietly(
        rd.sweep, problem, thresholds=[1, 3], horizons=[math.inf, 1], rtol=0.03, seed=1, store=tmp_path / "s"
    )
    assert (np.abs(grid.probability[:, 0] - [1 / 2, 1 / 4]) < 4 * grid.std_error[:, 0]).all()
    opened = rd.open(tmp_path / "s")
    assert opened.axes["horizon"].tolist() == [math.inf, 1] and opened.to_dict() == grid.to_dict()
    limits = rd.plot.sweep(opened, x="horizon").select(Span)
    assert {line.location for line in limits} == set(grid.probability[:, 0])


def test_a_store_is_extended_whatever_the_level_that_is_swept_and_refuses_another_event(tmp_path):
    first = rd.sweep(asking(rd.Outside(0, -1, 1)), thresholds=[3], **QUICK, store=tmp_path)
    more = rd.sweep(asking(rd.Outside(0, -2, 2)), thresholds=[4, 3], **QUICK, store=tmp_path)
    assert more.probability[1] == first.probability[0] and rd.open(tmp_path).to_dict() == more.to_dict()
    for other in (A(0, 1), rd.Outside(0, -1, 1).at_end(), rd.Outside(0, -1, 1).before(A(0, 5))):
        with pytest.raises(rd.StoreError, match="holds a different sweep"):
            rd.sweep(asking(other), thresholds=[4, 3], **QUICK, store=tmp_path)


@pytest.mark.parametrize("own", [0.0, 7.25])
def test_a_level_in_params_is_swept_and_stays_out_of_the_words(own):
    def excess(x, t, p):
        return x - p.level

    model = rd.SDE(lambda x: 0.0, 1.0, params={"level": own})
    problem = rd.Problem(model, rd.Gaussian(0.0), event=A(excess, 0), horizon=1.0)
    grid = rd.sweep(problem, params={"level": [3, 4]}, **QUICK)
    assert (np.abs(grid.probability - 2 * norm.sf([3, 4])) < 4 * grid.std_error).all()
    assert grid.event == "excess ≥ 0" and "7.25" not in json.dumps(grid.problem["event"])


@pytest.mark.parametrize(
    ("event", "swept", "message"),
    [
        (rd.Outside(0, -1, 2), {"thresholds": [1]}, "no one threshold"),
        (A(0, lambda t: 1 + t), {"thresholds": [1]}, "no one threshold"),
        (rd.Outside(0, -1, 1), {"thresholds": [1, 0]}, "must be positive"),
        (rd.Outside(0, -1, 1), {"horizons": [1, math.inf]}, "nothing stops a path"),
        (rd.Outside(0, -1, lambda t: 2 - t), {"horizons": [1, 5]}, "low must be below high"),
    ],
)
def test_an_event_that_cannot_be_swept_so_is_refused_before_any_work(tmp_path, event, swept, message):
    with pytest.raises(rd.InputError, match=message):
        rd.sweep(asking(event), **swept, store=tmp_path / "s")
    assert list(tmp_path.iterdir()) == []

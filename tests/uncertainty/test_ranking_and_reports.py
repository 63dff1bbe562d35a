"""The figure that ranks the inputs, and the reports of averages, slopes and thresholds."""

import html
import re

import pytest
from bokeh.models import HBar
from scipy import stats

import rare_dist as rd
from rare_dist.viz.report import write_report


def problem():
    model = rd.models.ornstein_uhlenbeck(rate=1.0, mean=0.0, noise=0.5)
    return rd.Problem(
        model, rd.Gaussian(0.0, std=0.2), 2.0, 1.0, uncertain={"rate": stats.gamma(100, scale=0.01)}
    )


def test_the_figure_ranks_what_matters():
    found = rd.sensitivity(problem(), 0.1, seed=1)
    plot = rd.plot.sensitivity(found)
    assert set(plot.y_range.factors[-2:]) == {"noise", "threshold"} and plot.y_range.factors[0] == "mean"
    bars = [one.data_source.data for one in plot.renderers if isinstance(one.glyph, HBar)]
    drawn = {name: change for data in bars for name, change in zip(data["name"], data["change"], strict=True)}
    assert drawn["noise"] == pytest.approx(0.005 * found.slopes["noise"]) and drawn["threshold"] < 0
    assert len(rd.plot.sensitivity(found, most=1).y_range.factors) == 1
    with pytest.raises(rd.InputError, match="Try rd.plot.sensitivity"):
        rd.plot.sweep(found)


@pytest.mark.parametrize(
    ("call", "arguments", "words"),
    [
        (rd.estimate, (), "95% interval"),
        (rd.sensitivity, (), "Slope of log p"),
        (rd.threshold_for, (1e-9,), "Threshold tried"),
    ],
)
def test_a_report_has_the_laws_and_code_that_repeats_its_digits(call, arguments, words, tmp_path):
    found = call(problem(), *arguments, rtol=0.1, store=tmp_path / "a.zarr", label="<b>dike")
    page = write_report(tmp_path / "a.zarr", tmp_path / "a.html").read_text(encoding="utf-8")
    assert words in page and "gamma(a=100, loc=0, scale=0.01)" in page and "<b>dike" not in page
    exec(html.unescape(re.search("<pre>(import rare_dist.*?)</pre>", page, re.DOTALL)[1]), scope := {})
    assert scope["result"].ci == found.ci and "averaged over rate" in repr(found)

"""How the paths are steered: the backward equation's solution."""

from typing import Any

import numpy as np
from bokeh.models import Column, HoverTool, LinearColorMapper, Range1d
from bokeh.models.annotations.legends import ColorBar
from bokeh.palettes import Cividis256, Viridis256

from .. import display
from ..results.estimate import Result
from . import style
from .inputs import NothingToDraw, one
from .output import File, finished

_PIXELS = 200


def control(result: Any, *, file: File = None) -> Column:
    """γ, the chance of still reaching the threshold, and the control that it gives, over time and state.

    The run must have solved the backward equation for one threshold: "initial", "wiener" and "both" do, and
    "auto" may.
    """
    run = one(result, Result)
    tables = {name: values for name, (_, values) in run._tables().items()}
    problem, (boundary, *others) = run.problem, display.event_of(run.problem)["boundaries"]
    if "log_gamma" not in tables:
        if others or boundary["function"] or boundary["moving"] or display.only_at_end(problem):
            raise NothingToDraw(
                "γ and the control are drawn only for one fixed threshold of a linear quantity, watched "
                "throughout. For this event, rd.plot.paths and rd.plot.plane show the steering."
            )
        raise NothingToDraw(
            f"This run ({run.method}: {run.proposal}) kept no table of γ over time and the watched quantity. "
            'To see one, plot rd.estimate(problem, "both", samples=10_000).'
        )
    threshold, sign, vector = boundary["level"], boundary["sign"], np.zeros(problem["model"]["dim"])
    for index, weight in boundary["weights"]:
        vector[index : index + 1] = weight  # Past the end is an uncertain parameter's, which sets no range.
    gaps = sign * (threshold - tables["kbe_position"])
    gap = max(sign * (threshold - boundary["offset"] - vector @ problem["initial"]["mean"]), 0.0)
    spread = _spread(problem["initial"], vector)
    reach = min(gaps[-1], 1.25 * gap + 3 * spread) or gaps[-1]

    # An image needs even spacing, and the solver's nodes crowd towards the threshold and the end.
    centres = (np.arange(_PIXELS) + 0.5) / _PIXELS
    span = tables["kbe_time"][-1] - problem["start"] or problem["horizon"]  # The table ends a step early.
    times = problem["start"] + span * centres
    shown = reach * (centres[::-1] if sign > 0 else centres)
    log_gamma, push = (
        _resampled(_resampled(tables[name], gaps, shown).T, tables["kbe_time"], times)
        for name in ("log_gamma", "control")
    )
    log_gamma = np.minimum(log_gamma / np.log(10), 0.0)

    # Near the end γ collapses and the control grows without bound, so the first times set the colours.
    depth = np.ceil(-2 * np.nanmin(log_gamma[:, 0])) or 1.0
    strongest = float(np.nanquantile(sign * push[log_gamma >= -depth], 0.97)) or 1.0
    colours = Cividis256 if sign > 0 else Cividis256[::-1]
    low, high = sorted([0.0, sign * strongest])
    bottom = min(threshold, threshold - sign * reach)
    box = {"x": problem["start"], "y": bottom, "dw": span, "dh": reach}
    ranges = Range1d(box["x"], box["x"] + box["dw"]), Range1d(bottom, bottom + reach)
    name = style.quantity_name(problem["model"], boundary)
    of = " (Markovian projection)" if len(vector) > 1 or problem.get("uncertain") else ""
    panels = []
    for title, bar, image, mapper in [
        (
            f"γ: the chance of reaching {threshold:g} in the time left{of}",
            "log₁₀ γ",
            log_gamma,
            LinearColorMapper(palette=Viridis256, low=-depth, high=0),
        ),
        (
            f"The control: the drift that is added to the noise{of}",
            "control",
            push,
            LinearColorMapper(palette=colours, low=low, high=high),
        ),
    ]:
        plot = style.panel(title, "Time t", name, 300, x_range=ranges[0], y_range=ranges[1])
        glyph = plot.image([image.astype(np.float32)], color_mapper=mapper, **box)
        tooltips = [("t", "$x"), ("state", "$y"), (bar, "@image")]
        plot.add_tools(HoverTool(renderers=[glyph], tooltips=tooltips, visible=False))
        scale = ColorBar(color_mapper=mapper, title=bar, width=14, major_label_text_font_size="13px")
        scale.update(title_text_font_style="normal", title_text_color=style.INK)
        plot.add_layout(scale, "right")
        plot.update(min_border_right=110, frame_align=True)
        plot.grid.visible = False
        panels.append(plot)
    _contours(panels[0], box, centres, log_gamma, depth)
    return finished(style.stack(*panels), "γ and the control", file)


def _spread(initial: dict[str, Any], vector: np.ndarray) -> float:
    """The standard deviation of vector · start. A long start is described without its covariance."""
    if "cov" in initial:
        return float(np.sqrt(max(vector @ initial["cov"] @ vector, 0.0)))
    loads = vector @ initial["factor"] if "factor" in initial else vector * initial.get("std", 0.0)
    return float(np.linalg.norm(loads))


def _resampled(rows: np.ndarray, nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.array([np.interp(points, nodes, row) for row in rows])


def _contours(plot: Any, box: dict[str, Any], centres: np.ndarray, values: np.ndarray, depth: float) -> None:
    step = next(step for step in (0.5, 1, 2, 5, 10, 20, 50, 100, depth) if depth <= 10 * step)
    x, y = box["x"] + box["dw"] * centres, box["y"] + box["dh"] * centres
    levels = -np.arange(step, depth + step / 2, step)[::-1]
    plot.contour(x, y, values, levels, line_color="white", line_alpha=0.45)

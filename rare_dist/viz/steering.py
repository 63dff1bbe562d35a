"""How the paths are steered: the backward equation's solution, and the paths themselves."""

from typing import Any

import numpy as np
from bokeh.models import Column, HoverTool, LinearColorMapper, Plot, Range1d
from bokeh.models.annotations.legends import ColorBar
from bokeh.palettes import Cividis256, Viridis256

from ..errors import InputError
from ..problem import checks
from ..problem.problem import Problem
from ..results.estimate import Result
from . import style
from .inputs import NothingToDraw, one
from .output import File, finished

_PIXELS = 200
_MOST_POINTS = 500
_MOST_VALUES = 2**25


def control(result: Any, *, file: File = None) -> Column:
    """γ, the chance of still reaching the threshold, and the control that it gives, over time and state.

    The run must have solved the backward equation: "initial", "wiener" and "both" do, and "auto" may.
    """
    run = one(result, Result)
    tables = {name: values for name, (_, values) in run._tables().items()}
    if "log_gamma" not in tables:
        raise NothingToDraw(
            f"γ and the control come from the backward equation, which this run did not use "
            f'({run.method}: {run.proposal}). To see them, plot rd.estimate(problem, "both", samples=10_000).'
        )
    problem = run.problem
    threshold, vector = problem["threshold"], np.array(problem["projection"])
    sign = 1.0 if problem["direction"] == "above" else -1.0
    gaps = sign * (threshold - tables["kbe_position"])
    gap = max(sign * (threshold - vector @ problem["initial"]["mean"]), 0.0)
    spread = np.sqrt(max(vector @ problem["initial"]["cov"] @ vector, 0.0))
    reach = min(gaps[-1], 1.25 * gap + 3 * spread) or gaps[-1]

    # An image needs even spacing, and the solver's nodes crowd towards the threshold and the end.
    centres = (np.arange(_PIXELS) + 0.5) / _PIXELS
    times = problem["start"] + problem["horizon"] * centres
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
    box = {"x": problem["start"], "y": bottom, "dw": problem["horizon"], "dh": reach}
    ranges = Range1d(box["x"], box["x"] + box["dw"]), Range1d(bottom, bottom + reach)
    name, of = style.watched_name(vector), " (Markovian projection)" if len(vector) > 1 else ""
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


def _resampled(rows: np.ndarray, nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.array([np.interp(points, nodes, row) for row in rows])


def _contours(plot: Any, box: dict[str, Any], centres: np.ndarray, values: np.ndarray, depth: float) -> None:
    step = next(step for step in (0.5, 1, 2, 5, 10, 20, 50, 100, depth) if depth <= 10 * step)
    x, y = box["x"] + box["dw"] * centres, box["y"] + box["dh"] * centres
    levels = -np.arange(step, depth + step / 2, step)[::-1]
    plot.contour(x, y, values, levels, line_color="white", line_alpha=0.45)


def paths(result: Any, problem: Problem | None = None, *, count: int = 40, file: File = None) -> Plot:
    """``count`` plain paths and as many steered ones, against the threshold.

    The paths are drawn afresh, which takes the model: with a result from a store, give its ``problem`` too.
    """
    from ..proposals.plan import make_plan
    from ..proposals.sampler import plain_sampler, sample_paths

    run, count = one(result, Result), checks.whole("count", count)
    task = _task(run, problem)
    plan = make_plan(task, run.method, None if run.time_step_error is not None else run.dt, run.seed)
    steps = max(run.steps or plan.levels)
    if count * steps * task.dim > _MOST_VALUES:
        most = _MOST_VALUES // (steps * task.dim)
        advice = f"Give count={most} or less" if most else "Plot a run with a larger dt"
        raise InputError(f"count={count} paths of {steps:,} steps are too many to draw. {advice}.")
    sampler = plan.sampler(steps)
    # Splitting copies paths, and steers none.
    steered = sampler.steers or sampler.tables().keys() - {"forecast_steps"}
    projection, threshold = np.array(run.problem["projection"]), run.problem["threshold"]
    kinds = [
        ("plain", plain_sampler(sampler.chain), style.GREY),
        *([("steered", sampler, style.BLUE)] if steered else []),
    ]
    title = "Plain and steered paths" if steered else f"Plain paths: {run.method} steers none here"
    span = Range1d(task.start, task.start + 1.01 * task.horizon)
    plot = style.panel(title, "Time t", style.watched_name(projection), x_range=span)
    entries, extremes = {}, [threshold]
    for name, source, color in kinds:
        times, states, crossed = sample_paths(source, count, run.seed)
        watched = states @ projection
        ends = np.maximum(np.isfinite(watched).sum(axis=0) - 1, 0)
        kept = [np.unique(np.linspace(0, end, _MOST_POINTS).round().astype(int)) for end in ends]
        xs, ys = [times[at] for at in kept], [watched[at, path] for path, at in enumerate(kept)]
        lines = plot.multi_line(xs, ys, color=color, line_width=1.2, alpha=0.55)
        last = watched[ends[crossed], crossed]
        marks = plot.scatter(times[ends[crossed]], last, size=7, color=color, line_color="white")
        lines.js_link("visible", marks, "visible")
        entries[name] = [lines]
        extremes += [path.min() for path in ys] + [path.max() for path in ys]
    plot.y_range = style.linear_range(extremes)
    style.legend(plot, entries | {"threshold": [style.rule(plot, threshold)]})
    return finished(plot, title, file)


def _task(run: Result, problem: Problem | None) -> Any:
    from ..problem.task import Task

    if problem is None:
        if run._task is None:
            raise NothingToDraw(
                "Drawing paths takes the model's code, which a store does not hold. Give the problem too: "
                "rd.plot.paths(result, problem)."
            )
        return run._task
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be the run's rd.Problem, got a {type(problem).__name__}.")
    task = Task.of(problem)
    described = task.describe()
    described["model"]["name"] = run.problem["model"]["name"]
    if other := [name for name, value in described.items() if value != run.problem[name]]:
        raise InputError(f"problem differs from the run's in its {' and '.join(other)}. Give the run's own.")
    return task

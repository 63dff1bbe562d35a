"""The initial law, and the laws from which the proposals draw their starts."""

import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh.models import Plot

from ..errors import InputError
from ..problem import checks
from ..problem.mixtures import described
from . import style
from .inputs import NothingToDraw, named_results
from .output import File, finished
from .start_laws import Normals, is_flat, start_law

_SHARES = (0.99, 0.9, 0.5)


def densities(*results: Any, components: int | Sequence[int] | None = None, file: File = None) -> Plot:
    """The initial density, and the tilted one from which each result's paths started.

    It is that of the watched quantity, unless ``components`` names one component, or two for contours. For
    an event that is not one threshold, it is that of the first component.
    """
    runs = named_results(results)
    first = next(iter(runs.values()))
    problem = first.problem
    if any(run.problem[key] != problem[key] for run in runs.values() for key in ("initial", "projection")):
        raise InputError("These results differ in their initial law or projection. Draw each by itself.")
    axes = _axes(components, problem)
    initial = described(problem["initial"])
    if is_flat((loads := axes @ initial._root) @ loads.T):
        other = " Choose others with components=." if initial._rank else ""
        what = "is fixed" if len(axes) == 1 else "lies on a line"
        raise NothingToDraw(f"The start {what} in the quantity shown, so it has no density to draw.{other}")
    laws = {"original": start_law(first, axes, tilted=False)}
    for name, run in runs.items():
        moved = run._tables().keys() & {"start_shift", "start_direction", "part_share"}
        laws[f"{name} (tilted)" if moved else f"{name} (as the original)"] = start_law(run, axes, tilted=True)
    watched = [place for place, axis in enumerate(axes) if (axis == problem["projection"]).all()]
    plot, entries = (_curves if len(axes) == 1 else _contours)(laws, [style.watched_name(a) for a in axes])
    for place in watched[:1]:
        thresholds = sorted({run.problem["threshold"] for run in runs.values()})
        span = plot.y_range if place else plot.x_range
        span.start, span.end = _widened(span.start, span.end, thresholds)
        entries["threshold"] = [style.rule(plot, value, upright=place == 0) for value in thresholds]
    style.legend(plot, entries)
    return finished(plot, "Initial densities", file)


def _widened(start: float, end: float, thresholds: list[float]) -> tuple[float, float]:
    """Take the thresholds in, unless they are so far off that the densities would become spikes."""
    width = end - start
    near = [value for value in thresholds if start - 3 * width < value < end + 3 * width]
    return min([start, *(v - width / 20 for v in near)]), max([end, *(v + width / 20 for v in near)])


def _axes(components: Any, problem: dict[str, Any]) -> np.ndarray:
    dim = len(problem["initial"]["mean"])
    if components is None:
        return np.eye(1, dim) if problem["projection"] is None else np.array([problem["projection"]])
    given = components if isinstance(components, list | tuple | np.ndarray) else [components]
    chosen = [checks.whole("components", index, least=0) for index in given]
    if len(chosen) not in (1, 2) or len(set(chosen)) < len(chosen) or max(chosen) >= dim:
        raise InputError(
            f"components must be one index, or two different ones, from 0 to {dim - 1}, "
            f"got {reprlib.repr(components)}."
        )
    return np.eye(dim)[chosen]


def _curves(laws: dict[str, Normals], names: list[str]) -> tuple[Any, dict[str, list[Any]]]:
    ends = [law.ends() for law in laws.values()]
    span: Any = style.linear_range(*ends)
    x = np.unique([np.linspace(part.min(), part.max(), 400) for part in ends])
    plot = style.panel("Where the paths start", names[0], "Density", 360, x_range=span)
    plot.y_range.start = 0
    entries = {}
    for index, (name, law) in enumerate(laws.items()):
        y = law.density(x[:, None])
        if index == 0:
            entries[name] = [plot.varea(x, 0, y, color=style.GREY, alpha=0.35)]
        else:
            color, dash, _ = style.look(index - 1)
            entries[name] = [plot.line(x, y, color=color, line_dash=dash, line_width=2.5)]
    return plot, entries


def _contours(laws: dict[str, Normals], names: list[str]) -> tuple[Any, dict[str, list[Any]]]:
    from contourpy import contour_generator

    title = "Where the paths start: contours around 50%, 90% and 99% of them"
    plot = style.panel(title, names[0], names[1], 480)
    entries, drawn = {}, []
    for index, (name, law) in enumerate(laws.items()):
        x, y = (np.linspace(column.min(), column.max(), 120) for column in law.ends().T)
        z = law.density(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
        ranked = np.sort(z)[::-1]
        levels = np.interp(_SHARES, np.cumsum(ranked) / ranked.sum(), ranked)
        tracer = contour_generator(x, y, z.reshape(len(y), len(x)), line_type="Separate")
        rings: list[Any] = [ring for level in levels for ring in tracer.lines(level)]
        drawn += rings
        xs, ys = ([ring[:, column] for ring in rings] for column in (0, 1))
        if index == 0:
            entries[name] = [plot.patches(xs, ys, color=style.GREY, fill_alpha=0.18, line_alpha=0.6)]
        else:
            color, dash, _ = style.look(index - 1)
            entries[name] = [plot.multi_line(xs, ys, color=color, line_dash=dash, line_width=2)]
    plot.x_range, plot.y_range = map(style.linear_range, np.concatenate(drawn).T)
    return plot, entries

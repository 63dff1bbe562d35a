"""Paths in the plane of two components, over the event's sets."""

import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh.models import Plot, Range1d
from bokeh.models.annotations.labels import Title

from .. import display
from ..errors import InputError
from ..problem import checks
from ..problem.problem import Problem
from ..problem.task import Task
from ..problem.watch import Clause
from ..results.estimate import Result
from . import style
from .inputs import NothingToDraw, one
from .output import File, finished
from .replay import Bundle, distance, draw_bundle, gaps, replayed, task_of

_DURING, _AT_END, _STOPS = "the event", "the event, at the end", "stops the path"
_COLORS = {_DURING: style.RED, _AT_END: style.PURPLE, _STOPS: style.INK}
_NODES = 161
_MARGINS = (0.12, 0.5, 1.5)
"""Around the paths, as shares of their extent. The least is taken at which all of the sets show."""
_PROBES = 64
"""The states at which it is tried whether the sets depend on the time, or on the components not shown."""


def plane(
    result: Any,
    problem: Problem | None = None,
    *,
    components: Sequence[int | str] | None = None,
    count: int = 20,
    file: File = None,
) -> Plot:
    """``count`` plain paths and as many steered ones in the plane of two components, over the event's sets.

    ``components`` are two indices or names, by default the first that the event weighs. Sets that move, or
    that depend on other components, are cut at the end of one path, and the figure says so. With a result
    from a store, give its ``problem`` too.
    """
    run = one(result, Result)
    task = task_of(run, problem, "plane")
    pair = _pair(components, task)
    task, title, bundles = replayed(run, task, count)
    through, time = _cut(task, bundles, pair)
    seen = np.concatenate([states for bundle in bundles for states in bundle.states])
    sets = _sets(task)
    for margin in (*_MARGINS, _MARGINS[0]):  # If a set never shows, a wide view would only shrink the paths.
        spans: list[Any] = [style.linear_range(seen[:, c], margin=margin) for c in pair]
        x, y = (np.linspace(span.start, span.end, _NODES) for span in spans)
        depths = _depths(task, sets, pair, x, y, through, time)
        if all((depth <= 0).any() for depth in depths.values()):
            break
    names = [display.component_words(run.problem["model"], c) for c in pair]
    ranges = {name: Range1d(axis[0], axis[-1]) for name, axis in (("x_range", x), ("y_range", y))}
    plot = style.panel(title, names[0], names[1], 520, **ranges)
    entries = {}
    for name, depth in depths.items():
        entries[name if (depth <= 0).any() else f"{name} (not in view)"] = [
            _fill(plot, x, y, depth, _COLORS[name])
        ]
    for bundle in bundles:
        xs, ys = ([states[:, c] for states in bundle.states] for c in pair)
        entries[bundle.name] = draw_bundle(plot, bundle, xs, ys)
    start = task.initial.mean[pair, None]
    entries["mean start"] = [plot.scatter(*start, marker="x", size=12, line_width=3, color=style.INK)]
    if note := _cut_note(task, pair, seen, through, time):
        plot.add_layout(
            Title(text=style.plain(note), text_font_style="normal", text_color=style.INK), "above"
        )
    style.legend(plot, entries)
    return finished(plot, title, file)


def _pair(components: Any, task: Task) -> list[int]:
    dim = task.own_initial.dim
    if dim == 1:
        raise NothingToDraw("A plane needs two components, and this model has one. Try rd.plot.paths.")
    if components is None:
        weighed = [
            index for boundary in task.watch.boundaries for index, _ in boundary.weights if index < dim
        ]
        return sorted(list(dict.fromkeys([*weighed, 0, 1]))[:2])
    names, chosen = list(task.dynamics.names or ())[:dim], []
    for item in components if isinstance(components, list | tuple | np.ndarray) else ():
        if isinstance(item, str) and names:
            item = names.index(checks.choice("Each of components", item, names))
        chosen.append(checks.whole("Each of components", item, least=0))
    if len(chosen) != 2 or chosen[0] == chosen[1] or max(chosen) >= dim:
        raise InputError(
            f"components must be two different names, or indices from 0 to {dim - 1}, "
            f"got {reprlib.repr(components)}."
        )
    return chosen


def _cut(task: Task, bundles: list[Bundle], pair: list[int]) -> tuple[np.ndarray, float]:
    """The state and the time of a typical hit, among those that the two components shown took part in."""
    mean, clauses, ends = task.initial.mean, [member.clause for member in task.watch.hits], []
    for bundle in bundles:
        for path in np.flatnonzero(bundle.hit):
            state, time = bundle.states[path][-1], bundle.times[path][-1]
            undone = state.copy()
            undone[pair] = mean[pair]
            if distance(clauses, gaps(task, undone[None], time))[0] > 0:
                ends.append((state, time))
    return sorted(ends, key=lambda end: end[1])[len(ends) // 2] if ends else (mean, task.start + task.horizon)


def _sets(task: Task) -> dict[str, list[Clause]]:
    hits = task.watch.hits
    found = {
        _DURING: [member.clause for member in hits if not member.at_end],
        _AT_END: [member.clause for member in hits if member.at_end],
        _STOPS: list(task.watch.stops),
    }
    return {name: clauses for name, clauses in found.items() if clauses}


def _depths(
    task: Task,
    sets: dict[str, list[Clause]],
    pair: list[int],
    x: np.ndarray,
    y: np.ndarray,
    through: np.ndarray,
    time: float,
) -> dict[str, np.ndarray]:
    """The gap to each set at the nodes (y, x). One row at a time, since a state may be long."""
    states, rows = np.tile(through, (len(x), 1)), dict[str, list[np.ndarray]]()
    states[:, pair[0]] = x
    for height in y:
        states[:, pair[1]] = height
        for name, clauses in sets.items():
            when = task.start + task.horizon if name == _AT_END else time
            rows.setdefault(name, []).append(distance(clauses, gaps(task, states, when)))
    return {name: np.array(found) for name, found in rows.items()}


def _fill(plot: Any, x: np.ndarray, y: np.ndarray, depth: np.ndarray, color: str) -> Any:
    from contourpy import contour_generator

    tracer = contour_generator(x, y, np.ma.masked_invalid(depth), fill_type="OuterOffset")
    filled: Any = tracer.filled(-np.inf, 0.0)
    shapes = [np.split(points, offsets[1:-1]) for points, offsets in zip(*filled, strict=True)]
    xs, ys = ([[[ring[:, c].tolist() for ring in shape]] for shape in shapes] for c in (0, 1))
    return plot.multi_polygons(xs, ys, color=color, fill_alpha=0.18, line_width=1.5)


def _cut_note(task: Task, pair: list[int], seen: np.ndarray, through: np.ndarray, time: float) -> str:
    """What the reader must know, if the sets are not the same wherever and whenever the plane is cut."""
    states = seen[np.linspace(0, len(seen) - 1, _PROBES).astype(int)]
    cut = np.tile(through, (_PROBES, 1))
    cut[:, pair] = states[:, pair]
    times, here = task.start + task.horizon * np.arange(_PROBES) / _PROBES, gaps(task, states, time)
    moves, hidden = (
        not np.array_equal(here, other, equal_nan=True)
        for other in (gaps(task, states, times), gaps(task, cut, time))
    )
    watched = any(not member.at_end for member in task.watch.hits) or bool(task.watch.stops)
    parts = [f"at t = {time:.3g}"] * (moves and watched) + ["with the other components fixed"] * hidden
    return f"The sets are drawn {' and '.join(parts)}." * bool(parts)

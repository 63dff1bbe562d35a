"""When the event happens: its probability by each time."""

from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, Plot

from .. import display
from ..errors import StoreError
from ..results.estimate import Result
from ..stats.assessment import Z
from . import style
from .inputs import NothingToDraw, flagged, named_results
from .marks import hover_columns
from .output import File, finished

_DECADES = 6
"""How far the axis reaches below the least final value. Few paths hit earlier than that."""


def by_time(*results: Any, file: File = None) -> Plot:
    """The probability that the event has happened by each time, on a log axis, for one result or several.

    The band is 1.96 standard errors to either side. A curve begins where that band leaves zero for good.
    """
    runs = named_results(results)
    curves = {name: _curve(name, run) for name, run in runs.items()}
    floor = min(curve[1, -1] for curve in curves.values()) / 10**_DECADES
    span: Any = style.log_range(*(np.maximum(curve[1:], floor)[[0, 2]] for curve in curves.values()))
    events = {run.event for run in runs.values()}
    starts = [run.problem["start"] for run in runs.values()]
    plot = style.panel(
        f"Probability by each time: {events.pop()}" if len(events) == 1 else "Probability by each time",
        "Time t",
        "Probability by then",
        x_range=style.linear_range(starts, *(curve[0] for curve in curves.values()), margin=0.015),
        y_axis_type="log",
        y_range=span,
    )
    entries = {}
    for index, (name, (times, p, low, high)) in enumerate(curves.items()):
        color, dash, marker = style.look(index)
        source = ColumnDataSource(
            {"time": times, "p": p, "low": np.maximum(low, span.start / 10), "high": high}
            | hover_columns(p, low, high, np.full(len(p), runs[name].reliable))
        )
        band = plot.varea("time", "low", "high", source=source, color=color, alpha=0.2)
        line = plot.line("time", "p", source=source, color=color, line_dash=dash, line_width=2)
        last = plot.scatter(times[-1:], p[-1:], marker=marker, size=8, color=color)
        style.hover(plot, [line], {"t": "time", "probability": "value", "band": "interval"}, mode="vline")
        entries[flagged(name, runs[name])] = [band, line, last]
    style.legend(plot, entries)
    return finished(plot, "Probability by each time", file)


def _curve(name: str, run: Result) -> np.ndarray:
    """Rows of times, probabilities, and the band's ends."""
    if display.only_at_end(run.problem):
        raise NothingToDraw(
            f"The event of {name!r} is looked at only at the end, so it has no earlier times."
        )
    try:
        data = run.by_time
    except StoreError as error:
        raise NothingToDraw(str(error)) from None
    p, half = data.probability.values, Z * data.std_error.values
    if not p[-1] > 0:
        raise NothingToDraw(f'The run {name!r} has no hits to time. Use more samples, or method="auto".')
    first = np.flatnonzero(np.r_[True, (p <= half)[:-1]])[-1]
    return np.array([data.time.values, p, np.maximum(p - half, 0.0), np.minimum(p + half, 1.0)])[:, first:]

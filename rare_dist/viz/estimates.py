"""Estimates with their intervals: along a run, and side by side."""

import math
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, FixedTicker, LinearAxis, PlainText, Plot, Range1d

from .. import display
from ..problem import checks
from ..results.estimate import Result
from ..stats.assessment import Z
from . import style
from .inputs import NothingToDraw, flagged, named_results
from .output import File, finished

_LEAST_EFFECTIVE = 4.0
"""The effective sample size at which a curve begins. Before it, a normal interval means nothing."""
_LINEAR_WITHIN = 8.0
"""The ratio between estimates beyond which they share a log axis."""


def convergence(*results: Any, reference: float | None = None, file: File = None) -> Plot:
    """The estimate and its 95% interval against the number of paths, for one result or several.

    ``results`` are results or stores, a list of them, or a dict that names them. ``reference`` is a known
    value to draw as a line.
    """
    runs, known = _started(named_results(results)), _known(reference)
    histories = {name: _history(result) for name, result in runs.items()}
    lows, highs = np.concatenate([history[2:] for history in histories.values()], axis=1)
    label, unit, axis, span = _probability_axis(list(runs.values()), known, np.r_[lows, highs])
    counts = style.log_range(*(history[0] for history in histories.values()), margin=0.02)
    title = "The estimate and its 95% interval as the paths add up"
    plot = style.panel(
        title, "Paths", label, x_axis_type="log", y_axis_type=axis, x_range=counts, y_range=span
    )
    entries = {}
    for index, (name, (samples, *values)) in enumerate(histories.items()):
        color, dash, marker = style.look(index)
        middle, low, high = (_placed(part / unit, span, axis) for part in values)
        source = ColumnDataSource(
            {"samples": samples, "middle": middle, "low": low, "high": high}
            | {"paths": [f"{count:,.0f}" for count in samples]}
            | _words([name] * len(samples), *values)
        )
        on = {"source": source, "color": color}
        band = plot.varea("samples", "low", "high", alpha=0.16, **on)
        last = plot.segment(samples[-1:], low[-1:], samples[-1:], high[-1:], color=color, line_width=2)
        line = plot.line("samples", "middle", line_width=2, line_dash=dash, **on)
        dots = plot.scatter("samples", "middle", marker=marker, size=7 if len(samples) < 40 else 4, **on)
        entries[flagged(name, runs[name])] = [band, line, dots]
        band.js_link("visible", last, "visible")
        style.hover(plot, [dots], _FIELDS | {"paths": "paths"})
    if known:
        entries["reference"] = [style.rule(plot, known[0] / unit)]
    style.legend(plot, entries)
    return finished(plot, "Convergence", file)


def compare(*results: Any, reference: float | None = None, file: File = None) -> Plot:
    """Final estimates side by side: each 95% interval, and the variance reduction against crude Monte Carlo.

    The arguments are those of ``convergence``.
    """
    runs, known = _started(named_results(results)), _known(reference)
    values = np.array([(result.probability, *result.ci) for result in runs.values()]).T
    label, unit, axis, span = _probability_axis(list(runs.values()), known, values[1:])
    rows, height = Range1d(start=len(runs) - 0.5, end=-0.5), 120 + 42 * len(runs)
    title = "Estimates with their 95% intervals"
    plot = style.panel(title, label, "Run", height, x_axis_type=axis, x_range=span, y_range=rows)
    for row, (name, result) in enumerate(runs.items()):
        color, _, marker = style.look(row)
        middle, low, high = _placed(values[:, row : row + 1] / unit, span, axis)
        plot.segment(low, [row], high, [row], color=color, line_width=3)
        source = ColumnDataSource({"x": middle, "y": [row]} | _words([name], *values[:, row : row + 1]))
        fill = color if result.reliable else "white"
        dot = plot.scatter("x", "y", source=source, marker=marker, size=10, line_color=color, fill_color=fill)
        style.hover(plot, [dot], _FIELDS)
    gains = LinearAxis(axis_label=style.plain("Variance reduction"), axis_label_text_font_style="normal")
    gains.update(axis_label_text_color=style.INK, major_label_text_font_size="13px")
    plot.add_layout(gains, "right")
    names = [style.wrapped(flagged(name, result), 24) for name, result in runs.items()]
    for side, texts in zip(plot.yaxis, (names, map(_gain, runs.values())), strict=True):
        side.update(ticker=FixedTicker(ticks=list(range(len(runs)))), axis_line_color=None)
        side.major_tick_line_color = None
        side.major_label_overrides = {row: PlainText(text=text) for row, text in enumerate(texts)}
    if known:
        style.legend(plot, {"reference": [style.rule(plot, known[0] / unit, upright=True)]})
    return finished(plot, "Estimates side by side", file)


_FIELDS = {"run": "name", "probability": "value", "95% interval": "interval"}


def _started(runs: dict[str, Result]) -> dict[str, Result]:
    for name, result in runs.items():
        if not result.samples:
            raise NothingToDraw(f"The run {name!r} has no paths yet. Open its store again when it has some.")
    return runs


def _known(reference: float | None) -> list[float]:
    return [] if reference is None else [checks.number("reference", reference, positive=True)]


def _history(result: Result) -> np.ndarray:
    """Rows of paths, estimates, and the intervals' ends. They finish at the result's own figures."""
    earlier = [point for point in result.history if 0 < point[0] < result.samples]
    points = np.array([*earlier, (result.samples, result.probability, *result.ci)], dtype=float).T
    return np.c_[_opening(result, points[0, 0]), points]


def _opening(result: Result, before: float) -> np.ndarray:
    """The history within the first chunk, from the kept weights. One level of several cannot give it."""
    kept = result.weights if len(result.steps) == 1 else np.empty(0)
    paths = result.samples / max(result._source.draws, 1)
    kept = np.nan_to_num(kept[: int(before / paths)], posinf=0.0)
    if not kept.any() or (first := math.ceil(100 / paths)) > 0.8 * len(kept):
        return np.empty((4, 0))
    counts = np.geomspace(first, len(kept), 2 + int(6 * math.log10(len(kept) / first))).astype(int)[:-1]
    scale = kept.max()
    mean, square = (np.cumsum((kept / scale) ** power)[counts - 1] / counts for power in (1, 2))
    half = Z * np.sqrt(np.maximum(square - mean**2, 0.0) / np.maximum(counts - 1, 1))
    points = np.vstack(
        [counts * paths, np.clip(scale * np.array([mean, mean - half, mean + half]), 0.0, 1.0)]
    )
    return points[:, np.cumsum(counts * mean**2 > _LEAST_EFFECTIVE * square) > 0]


def _probability_axis(
    results: list[Result], known: list[float], ends: np.ndarray
) -> tuple[str, float, str, Range1d]:
    """The label, unit, type and range of an axis that holds the estimates, and the ends if they are near.

    One wide interval would flatten the rest, so it may run off the axis.
    """
    centres = np.array([r.probability if r.probability > 0 else r.ci[1] for r in results] + known)
    centres = centres[np.isfinite(centres) & (centres > 0)]
    if centres.size and centres.max() > _LINEAR_WITHIN * centres.min():
        return "Probability", 1.0, "log", style.log_range(centres, [r.ci for r in results])
    label, unit = style.in_units("Probability", centres.max(initial=0.0))
    finals = np.array([(r.probability, *r.ci) for r in results]).ravel()
    span: Any = style.linear_range(finals / unit, np.divide(known, unit), margin=0.0)
    start, end = span.start, span.end
    near = np.clip(ends / unit, start - 3 * (end - start), end + 3 * (end - start))
    return label, unit, "linear", style.linear_range(near, [start, end])


def _placed(values: np.ndarray, span: Any, axis: str) -> np.ndarray:
    """Zero and infinity have no place on an axis, so they go to its edge and past it."""
    return np.clip(values, span.start if axis == "log" else 0.0, 1e3 * max(span.end, 0.0))


def _words(names: list[str], *values: np.ndarray) -> dict[str, Any]:
    shown = [display.interval(*point) for point in zip(*values, strict=True)]
    return {"name": names, "value": [v for v, _ in shown], "interval": [ends for _, ends in shown]}


def _gain(result: Result) -> str:
    gain = result.variance_reduction
    if not math.isfinite(gain):
        return "–"
    if gain < 1e7:
        return f"{float(f'{gain:.3g}'):,.10g} ×"
    digits, exponent = f"{gain:.1e}".split("e")
    return f"{digits}·{style.power_of_ten(int(exponent))} ×"

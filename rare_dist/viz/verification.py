"""Whether a track's forecasts came true: calibration, the running count of events, and the innovations."""

from typing import Any

import numpy as np
from bokeh.models import Column, ColumnDataSource

from ..results.track import Track
from ..results.verification import Verification
from ..stats.assessment import Z
from . import style
from .inputs import NothingToDraw, one
from .output import File, finished
from .tracks import mark_contradiction, time_axis

_MOST_COLUMNS = 4
_LEAST_SHOWN = 1e-5
"""Bands of smaller forecasts are drawn here, so that they do not crowd the others into a corner."""


def verification(track: Any, *, file: File = None) -> Column:
    """How often the event followed each size of forecast, the events so far, and each observation's surprise.

    ``track`` is a track, its store, or what its ``verify`` returns.
    """
    found = track if isinstance(track, Verification) else one(track, Track).verify()
    rows = found._track
    x, shared = time_axis(rows)
    panels = [_calibration(found), _counts(found, x, shared)] if found.rows else []
    if not np.isnan(rows.innovation).all():
        panels.append(_innovations(rows, x, shared))
    if not panels:
        raise NothingToDraw("No row has an outcome, and nothing was observed. Track more observations.")
    panels[-1].xaxis.axis_label = "Time" if rows.dates is None else "Date"
    return finished(style.stack(*panels), "Verification", file)


def _calibration(found: Verification) -> Any:
    bands = found.calibration
    forecast = np.maximum(bands["forecast"], _LEAST_SHOWN)
    axes = {f"{axis}_range": style.log_range(forecast, bands["ci_high"], 1.0) for axis in "xy"}
    floor: Any = axes["y_range"].start
    title = f"Calibration, over the {found.rows:,} rows that start short of the event"
    plot = style.panel(
        title, "Mean forecast", "Frequency of the event", 340, x_axis_type="log", y_axis_type="log", **axes
    )
    source = ColumnDataSource(
        {
            "x": forecast,
            "low": np.maximum(bands["ci_low"], floor),
            "high": bands["ci_high"],
            "y": np.where(bands["events"] > 0, bands["frequency"], np.nan),
            "bound": np.where(bands["events"] > 0, np.nan, bands["ci_high"]),
            "forecast": [f"{p:.2g}" for p in bands["forecast"]],
            "events": [f"{k:,} of {n:,}" for k, n in zip(bands["events"], bands["rows"], strict=True)],
        }
    )
    ideal = plot.line([floor, 1], [floor, 1], color=style.GREY, line_dash="dashed", line_width=2)
    bars = plot.segment("x", "low", "x", "high", source=source, color=style.SKY, line_width=3)
    dots = plot.scatter("x", "y", source=source, color=style.BLUE, size=9)
    look = {"marker": "inverted_triangle", "size": 9, "fill_color": "white", "line_color": style.INK}
    bounds = plot.scatter("x", "bound", source=source, **look)
    style.hover(plot, [dots, bounds], {"mean forecast": "forecast", "events": "events"})
    entries = {"frequency, 95% interval": [bars, dots], "no event: upper bound": [bounds], "perfect": [ideal]}
    style.legend(plot, entries)
    return plot


def _counts(found: Verification, x: np.ndarray, shared: dict[str, Any]) -> Any:
    p, came = (np.where(found.scored, values, 0.0) for values in (found._track.probability, found.outcome))
    variance = np.cumsum(np.maximum(p * (1 - p), 0.0))
    expected, reach = np.cumsum(p), Z * found.expected_std * np.sqrt(variance / (variance[-1] or 1.0))
    plot = style.panel("Events so far, against the summed probability", "", "Events", 260, **shared)
    band = plot.varea(x, np.maximum(expected - reach, 0), expected + reach, color=style.SKY, alpha=0.4)
    entries = {"summed probability, 95% band": [band, plot.line(x, expected, color=style.BLUE, line_width=2)]}
    if np.isfinite(found.expected_seen):
        seen = np.cumsum(np.where(found.scored, np.r_[found._track.standing_chance[1:], 0.0], 0.0))
        entries["expected to be observed"] = [
            plot.line(x, seen, color=style.GREEN, line_dash="dashed", line_width=2)
        ]
    counted = plot.step(x, np.cumsum(came), mode="after", color=style.ORANGE, line_width=2)
    style.legend(plot, entries | {"events observed" if found.from_observations else "events": [counted]})
    return plot


def _innovations(rows: Track, x: np.ndarray, shared: dict[str, Any]) -> Any:
    """Of many columns, those that stray furthest."""
    shown = np.sort(np.argsort(-np.nansum(rows.innovation**2, axis=0), kind="stable")[:_MOST_COLUMNS])
    span = style.linear_range(-3.5, 3.5, rows.innovation[:, shown])
    title = "Each observation's surprise, as a standard normal score"
    plot = style.panel(title, "", "Innovation", 240, y_range=span, **shared)
    entries = {
        "95% if the model is right": [plot.varea(x[[0, -1]], [-Z, -Z], [Z, Z], color=style.SKY, alpha=0.4)]
    }
    for index, column in enumerate(shown):
        color, _, marker = style.look(index)
        dots = plot.scatter(
            x, rows.innovation[:, column], marker=marker, color=color, size=5 if len(x) < 200 else 2.5
        )
        entries["innovation" if len(shown) == 1 else f"of {rows.observations.names[column]}"] = [dots]
    style.legend(plot, entries | mark_contradiction(plot, x, rows))
    return plot

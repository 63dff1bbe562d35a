"""What the figures share: colours, axes, legends and hover text."""

import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from bokeh.models import (
    Column,
    CustomJSTickFormatter,
    HoverTool,
    NoOverlap,
    PlainText,
    Range1d,
)
from bokeh.models.annotations.geometry import Span
from bokeh.models.annotations.legends import Legend, LegendItem
from bokeh.plotting import figure

from ..display import printable, quantity_words

WIDTH = 860
INK, GREY, PALE = "#1f2933", "#7b8794", "#e9ecef"
# Okabe and Ito's colours, which stay apart under each kind of colour blindness.
BLUE, ORANGE, GREEN, PURPLE, SKY, RED = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"

_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_TINY = 1e-305

# Bokeh's own labels round 3e-30 to a power of ten, and its superscripts change size with the zoom.
_TICK_LABEL = """
const [digits, exponent] = Number(tick.toPrecision(12)).toExponential().split("e")
const power = Number(exponent)
const plain = ticks.every((t) => t == 0 || (Math.abs(t) >= 0.999e-3 && Math.abs(t) < 1e5))
if (plain || tick == 0 || tick == 1) return tick.toLocaleString("en-US", {maximumSignificantDigits: 12})
const raised = [...String(power)].map((c) => c == "-" ? "⁻" : "⁰¹²³⁴⁵⁶⁷⁸⁹"[c]).join("")
return `${digits == "1" ? "" : digits + "×"}10${raised}`
"""


class Look(NamedTuple):
    """Series differ in dash and marker too, so that none is known by its colour alone."""

    color: str
    dash: str
    marker: str


def look(index: int) -> Look:
    colors = (BLUE, ORANGE, GREEN, PURPLE, INK, SKY)
    dashes = ("solid", "dashed", "dotdash", "dotted", "12 4")
    markers = ("circle", "square", "triangle", "diamond", "hex", "star", "plus")
    return Look(colors[index % 6], dashes[index % 5], markers[index % 7])


def plain(text: str) -> PlainText:
    """Text that Bokeh does not typeset, whatever dollar signs it holds."""
    return PlainText(text=shortened(text, 90))


def shortened(text: str, width: int) -> str:
    """Cut in the middle, since labels that are alike tend to differ at an end."""
    text = printable(text)
    return text if len(text) <= width else f"{text[: width // 2]}…{text[1 - width // 2 :]}"


def wrapped(text: str, width: int) -> str:
    return "\n".join(textwrap.wrap(shortened(text, 2 * width), width)) or " "


def power_of_ten(exponent: int) -> str:
    return f"10{str(exponent).translate(_SUPERSCRIPT)}"


def panel(title: str, x_label: str, y_label: str, height: int = 400, **options: Any) -> Any:
    """Empty axes. The wheel is left to scroll the page."""
    plot: Any = figure(
        height=height,
        sizing_mode="stretch_width",
        max_width=WIDTH,
        tools="box_zoom,pan,wheel_zoom,reset,save",
        active_drag="box_zoom",
        outline_line_color=None,
        min_border_left=72,
        min_border_right=24,
        **options,
    )
    plot.toolbar.update(logo=None, autohide=True)
    plot.title.update(text=plain(title) if title else "", text_font_size="14px", text_color=INK)
    plot.xaxis.axis_label = plain(x_label) if x_label else None
    plot.yaxis.axis_label = plain(y_label) if y_label else None
    for axis in plot.axis:
        axis.update(
            axis_label_text_font_style="normal",
            axis_label_text_font_size="13px",
            axis_label_text_color=INK,
            major_label_text_font_size="13px",
            axis_line_color=GREY,
            major_tick_line_color=GREY,
            minor_tick_line_color=None,
            major_label_policy=NoOverlap(min_distance=6),
        )
    plot.grid.grid_line_color = PALE
    for axis, name in ((plot.xaxis, "x_axis_type"), (plot.yaxis, "y_axis_type")):
        if options.get(name) == "log":
            axis.formatter = tick_labels()
            axis.ticker.desired_num_ticks = 7
    return plot


def tick_labels() -> CustomJSTickFormatter:
    return CustomJSTickFormatter(code=_TICK_LABEL)


def stack(*panels: Any) -> Column:
    return Column(children=list(panels), sizing_mode="stretch_width", max_width=WIDTH, spacing=12)


def log_range(*values: Any, margin: float = 0.04) -> Range1d:
    """A range for a log axis that holds those of the values that are positive, and at least a decade."""
    found = np.concatenate([np.ravel(part) for part in values]).astype(float)
    found = np.log10(np.maximum(found[np.isfinite(found) & (found > 0)], _TINY))
    low, high = (found.min(), found.max()) if found.size else (-1.0, 0.0)
    pad = max(margin * (high - low), (1.1 - (high - low)) / 2)
    return Range1d(start=10.0 ** max(low - pad, -307), end=10.0 ** (high + pad))


def linear_range(*values: Any, margin: float = 0.05) -> Range1d:
    found = np.concatenate([np.ravel(part) for part in values]).astype(float)
    found = found[np.isfinite(found)]
    low, high = (found.min(), found.max()) if found.size else (0.0, 1.0)
    pad = margin * (high - low) if high > low else 0.05 * abs(high) or 1.0
    return Range1d(start=low - pad, end=high + pad)


def in_units(name: str, size: float) -> tuple[str, float]:
    """An axis label, and the power of ten by which to divide values of about that size."""
    exponent = math.floor(math.log10(max(size, _TINY))) if 0 < size < math.inf else 0
    if -2 <= exponent <= 3:
        return name, 1.0
    return f"{name} (× {power_of_ten(exponent)})", 10.0**exponent


def legend(plot: Any, entries: Mapping[str, Sequence[Any]]) -> None:
    """A legend under the axes, where it hides no data. A click on an entry hides its series."""
    items = [
        LegendItem(label={"value": shortened(label, 48)}, renderers=list(renderers))
        for label, renderers in entries.items()
    ]
    longest = max(min(len(label), 48) for label in entries)
    short = sum(len(label) + 8 for label in entries) <= 96
    columns = len(items) if short else max(1, 96 // (longest + 8))
    box = Legend(items=items, ncols=columns, location="center", click_policy="hide", border_line_color=None)
    box.update(label_text_font_size="13px", label_text_color=INK, glyph_width=30, label_standoff=4)
    box.update(glyph_height=12, label_height=12, spacing=12, padding=4, margin=2)
    plot.add_layout(box, "below")
    plot.height += 27 * math.ceil(len(items) / columns)


def hover(plot: Any, renderers: Sequence[Any], fields: Mapping[str, str], **options: Any) -> None:
    """Bokeh escapes what it reads from a column, so users' text must come that way."""
    tooltips = [(label, f"@{column}") for label, column in fields.items()]
    plot.add_tools(HoverTool(renderers=list(renderers), tooltips=tooltips, visible=False, **options))


def rule(plot: Any, at: float, *, upright: bool = False, color: str = RED, dash: str = "dashed") -> Any:
    """A line across the axes. Returns an unseen glyph that stands for it in a legend."""
    style: dict[str, Any] = {"line_color": color, "line_dash": dash, "line_width": 2}
    plot.add_layout(Span(location=at, dimension="height" if upright else "width", **style))
    return plot.line([math.nan], [math.nan], **style)


def watched_name(projection: Sequence[float] | np.ndarray) -> str:
    """What to call projection · x on an axis."""
    weights = [(index, weight) for index, weight in enumerate(projection) if weight]
    boundary = {"weights": weights, "offset": 0.0, "words": None, "function": None}
    return quantity_name({"dim": len(projection)}, boundary)


def quantity_name(model: dict[str, Any], boundary: dict[str, Any]) -> str:
    """What to call a described boundary's quantity on an axis: as the event's words do."""
    words = quantity_words(model, boundary)
    return f"State {words}" if not model.get("names") and re.fullmatch(r"x(\[\d+\])?", words) else words

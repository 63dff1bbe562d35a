"""What a probability rests on: its inputs, ranked."""

from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, Plot

from ..problem import checks
from ..results.sensitivity import CHANGE, Sensitivity
from ..stats.assessment import Z
from . import style
from .inputs import NothingToDraw, distinct, one
from .output import File, finished

_ROW, _FRAME = 30, 130
"""The pixels of a bar, and of all else."""


def sensitivity(slopes: Any, *, most: int = 15, file: File = None) -> Plot:
    """A bar for each input: how log p changes when that input rises by 1% of its size.

    The ``most`` that matter most are drawn, the strongest on top, each with its 95% interval.
    """
    found = one(slopes, Sensitivity)
    ranked = [row for row in found.ranking if row.size > 0 and np.isfinite(row.effect)]
    rows = ranked[: checks.whole("most", most)]
    if not rows:
        raise NothingToDraw("No input has both a slope and a size. The result's warnings say why.")
    names = list(distinct([style.shortened(row.name, 28) for row in rows], rows))
    effects, errors = np.transpose([(row.effect, Z * row.std_error * row.size * CHANGE) for row in rows])
    change, low, high = effects, effects - errors, effects + errors
    title = f"What the probability of {found.probability:.3g} rests on"
    title += f" ({len(rows)} of {len(ranked)} inputs)" * (len(rows) < len(ranked))
    plot = style.panel(
        (f"{found.label}: {title}" if found.label else title) + " (not reliable)" * (not found.reliable),
        "Change in log p for a rise of 1%, with its 95% interval (0.1 is about 10% of p)",
        "",
        height=_FRAME + _ROW * len(rows),
        x_range=style.linear_range(low, high, 0.0),
        y_range=names[::-1],
    )
    plot.ygrid.visible = False
    columns = {
        "name": np.array(names),
        "change": change,
        "low": low,
        "high": high,
        "rise": np.array([f"{row.value:.4g} by {CHANGE * row.size:.3g}" for row in rows]),
        "slope": np.array([f"{row.slope:+.4g} ± {row.std_error:.2g}" for row in rows]),
    }
    entries = {}
    for words, color, chosen in (
        ("raises it", style.RED, effects >= 0),
        ("lowers it", style.BLUE, effects < 0),
    ):
        if chosen.any():
            source = ColumnDataSource({name: values[chosen].tolist() for name, values in columns.items()})
            bars = plot.hbar(y="name", right="change", height=0.62, color=color, source=source)
            ends = plot.segment("low", "name", "high", "name", color=style.INK, line_width=2, source=source)
            bars.js_link("visible", ends, "visible")
            style.hover(plot, [bars], {"input": "name", "raised from": "rise", "slope of log p": "slope"})
            entries[f"a rise {words}"] = [bars]
    style.legend(plot, entries)
    return finished(plot, "Sensitivity", file)

"""How the weights spread: their tail, and the bootstrap of their mean and standard deviation."""

import math
from typing import Any

import numpy as np
from bokeh.models import Column, Plot

from ..results.bootstrap import Bootstrap
from ..results.estimate import Result
from ..studies.bootstrap import saved_bootstrap
from . import style
from .inputs import NothingToDraw, distinct, flagged, listed, named_results, one, opened
from .output import File, finished

_RANKS = 400
_BINS = 48


def weights(*results: Any, file: File = None) -> Plot:
    """The share of the kept weights that reach each multiple of their mean, for one result or several.

    A curve that ends by falling more steeply than the guide line has a variance that can be believed.
    """
    runs = named_results(results)
    tails = {name: _tail(name, run) for name, run in runs.items()}
    largest = max(sizes[0] for sizes, _ in tails.values())
    least = min(shares[0] for _, shares in tails.values())
    plot = style.panel(
        "The tail of the weights",
        "Weight / mean weight",
        "Share of the weights that are larger",
        x_axis_type="log",
        y_axis_type="log",
        x_range=style.log_range(0.1, 2 * largest, 10.0, margin=0.0),
        y_range=style.log_range(least, 1.0),
    )
    entries = {}
    for index, (name, (sizes, shares)) in enumerate(tails.items()):
        color, dash, marker = style.look(index)
        line = plot.line(np.maximum(sizes, 1e-3), shares, color=color, line_dash=dash, line_width=2)
        dots = plot.scatter(sizes[:10], shares[:10], color=color, marker=marker, size=6)
        k = runs[name].pareto_k
        entries[flagged(name, runs[name]) + (f", k = {k:.2f}" if math.isfinite(k) else "")] = [line, dots]
    reach = np.array([1.0, 2 / math.sqrt(least)])
    guide = plot.line(reach, reach**-2, color=style.GREY, line_width=6, alpha=0.3, level="underlay")
    style.legend(plot, entries | {"slope at which the variance is infinite": [guide]})
    return finished(plot, "The tail of the weights", file)


def _tail(name: str, run: Result) -> tuple[np.ndarray, np.ndarray]:
    """Weights over their mean, largest first, and the share of the weights that are at least as large."""
    kept = run.weights
    if not len(kept):
        raise NothingToDraw(f"The run {name!r} kept no weights. Make it with a larger keep_weights.")
    hits = np.sort(kept[np.isfinite(kept) & (kept > 0)])[::-1]
    if not len(hits):
        raise NothingToDraw(
            f'None of the kept weights of {name!r} is a hit. Use more samples, or method="auto".'
        )
    hits = hits / hits[0]
    ranks = np.unique(np.r_[np.geomspace(1, len(hits), _RANKS), np.linspace(1, len(hits), _RANKS)].round())
    sizes = hits[ranks.astype(int) - 1] * (len(kept) / hits.sum())
    return np.r_[sizes, 0.0], np.r_[ranks, len(hits)] / len(kept)


def bootstrap(*bootstraps: Any, file: File = None) -> Column:
    """The replicates of the weights' mean and standard deviation, with their 95% intervals underneath.

    ``bootstraps`` come from ``rd.bootstrap``, or are stores that hold one; or a list or a dict of them.
    """
    names, items = listed(bootstraps)
    found = [_bootstrap(opened(item)) for item in items]
    named = distinct(names or [item.label or item.method for item in found], found)
    panels = []
    for statistic, words in (("mean", "mean"), ("std", "standard deviation")):
        plot, entries = _histograms(named, statistic, words)
        panels.append(plot)
    style.legend(plot, entries)
    for above, below in zip(panels[0].renderers, plot.renderers, strict=True):
        below.js_link("visible", above, "visible")
    return finished(style.stack(*panels), "Bootstrap", file)


def _bootstrap(given: Any) -> Bootstrap:
    if not isinstance(given, Result):
        return one(given, Bootstrap)
    if (saved := saved_bootstrap(given)) is None:
        raise NothingToDraw("No bootstrap of this run is stored. Make one with rd.bootstrap(result).")
    return saved


def _histograms(named: dict[str, Bootstrap], statistic: str, words: str) -> tuple[Any, dict[str, list[Any]]]:
    replicates = [getattr(item, f"{statistic}s") for item in named.values()]
    centres = np.array([getattr(item, statistic) for item in named.values()])
    is_log = bool(centres.max() > 8 * centres.min() > 0)
    label, unit = style.in_units(f"{words.capitalize()} of the weights", 1.0 if is_log else centres.max())
    span: Any = (style.log_range if is_log else style.linear_range)(*(part / unit for part in replicates))
    title = f"Bootstrap of the {words}, with its 95% interval"
    axis = "log" if is_log else "linear"
    plot = style.panel(title, label, "Replicates, peak = 1", 260, x_axis_type=axis, x_range=span)
    plot.yaxis.ticker = [0, 0.5, 1]
    entries = {}
    for index, ((name, item), values) in enumerate(zip(named.items(), replicates, strict=True)):
        color, dash, marker = style.look(index)
        counts, edges = _counted(values / unit)
        x = np.maximum(np.repeat(edges, 2), span.start)
        y = np.r_[0, np.repeat(counts / counts.max(), 2), 0]
        area = plot.patch(x, y, color=color, fill_alpha=0.2, line_alpha=0)
        line = plot.line(x, y, color=color, line_dash=dash, line_width=1.5)
        ends, level = (
            np.maximum(np.divide(getattr(item, f"{statistic}_ci"), unit), span.start),
            -0.1 * (index + 1),
        )
        bar = plot.line(ends, [level] * 2, color=color, line_width=3)
        dot = plot.scatter([centres[index] / unit], [level], color=color, marker=marker, size=9)
        entries[name] = [area, line, bar, dot]
    plot.y_range = style.linear_range(level - 0.03, 1.0)
    return plot, entries


def _counted(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A histogram. Counts of hits take few values, and even bins would hold unequal numbers of those."""
    seen = np.unique(values.astype(np.float32)).astype(float)
    if len(seen) == 1:
        return np.array([len(values)]), np.repeat(seen, 2)
    if len(seen) > len(values) / 4:
        return np.histogram(values, min(_BINS, math.isqrt(len(values)) + 1))
    spacing = float(np.median(np.diff(seen)))
    width = spacing * math.ceil((seen[-1] - seen[0]) / spacing / _BINS)
    return np.histogram(values, np.arange(seen[0] - spacing / 2, seen[-1] + spacing + width, width))

"""The dashboard page's layout: a card for each run or study, with its figures and a plot of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh.models import Column, ColumnDataSource, CustomJSTickFormatter, Range1d, Row
from bokeh.models.widgets import Div
from bokeh.plotting import figure

from . import text as text
from .board import Board, Run

CARDS = 8
_COUNT = """
const power = Math.max(0, Math.min(4, Math.floor(Math.log10(tick) / 3)));
return `${+(tick / 1000 ** power).toPrecision(4)} ${" kMGT"[power]}`.trim();
"""


class Page:
    """One browser tab's view of the board. ``size`` gives the cluster's workers and threads."""

    def __init__(self, board: Board, size: Callable[[], tuple[int, int]]) -> None:
        self._board, self._size = board, size
        self._heading = _html(sizing_mode="stretch_width", margin=(12, 10, 4, 10))
        self._cards: list[_Card] = []
        self.root = Column(children=[self._heading], sizing_mode="stretch_width", max_width=1400)
        self.refresh()

    def refresh(self) -> None:
        runs = self._board.newest_first()
        self._heading.text = text.heading(*self._size(), len(runs), max(len(runs) - CARDS, 0))
        # The board never shrinks below CARDS runs, so cards are reused, unless they are of the other kind.
        for place, run in enumerate(runs[:CARDS]):
            kind = _StudyCard if run.status.get("study") else _RunCard
            if place == len(self._cards) or not isinstance(self._cards[place], kind):
                self._cards[place : place + 1] = [kind()]
            self._cards[place].show(run)
        children: Any = [self._heading, *(card.root for card in self._cards)]
        if self.root.children != children:
            self.root.children = children


class _Card(ABC):
    def __init__(self, **axes: Any) -> None:
        self._shown: dict[str, Any] | None = None
        self._summary = _html(width=430, margin=(16, 24, 12, 20))
        self._plot: Any = figure(
            height=220,
            min_width=280,
            sizing_mode="stretch_width",
            margin=(8, 16, 4, 0),
            tools="",
            toolbar_location=None,
            x_range=Range1d(start=0, end=1),
            outline_line_color=None,
            min_border_left=80,
            min_border_right=20,
            **axes,
        )
        self._draw(self._plot)
        (legend,) = self._plot.legend
        legend.update(orientation="horizontal", location="top_right", border_line_color=None, padding=2)
        legend.update(label_text_font_size="12px", margin=0, spacing=12)
        for axis in self._plot.axis:
            axis.update(axis_label_text_font_style="normal", minor_tick_line_color=None)
            axis.update(axis_line_color="#9aa5b1", major_tick_line_color="#9aa5b1")
        self._plot.grid.grid_line_color = "#eef0f3"
        self.root = Row(
            children=[self._summary, self._plot],
            sizing_mode="stretch_width",
            margin=(8, 10),
            styles={"background": "white", "border": "1px solid #dde2e7", "border-radius": "8px"},
        )

    def show(self, run: Run) -> None:
        if run.status is not self._shown:
            self._shown = run.status
            self._summary.text = text.summary(run.status)
            self._fill(run)

    @abstractmethod
    def _draw(self, plot: Any) -> None: ...

    @abstractmethod
    def _fill(self, run: Run) -> None: ...


class _RunCard(_Card):
    """One estimate, whose interval narrows as the paths grow."""

    def __init__(self) -> None:
        super().__init__(y_range=Range1d(start=0, end=1), x_axis_label="Paths")

    def _draw(self, plot: Any) -> None:
        self._source = ColumnDataSource({"paths": [], "estimate": [], "low": [], "high": []})
        style = {"source": self._source, "color": text.BLUE}
        plot.line("paths", "estimate", line_width=2, legend_label="Estimate", **style)
        plot.varea("paths", "low", "high", alpha=0.2, legend_label="95% interval", **style)
        self._latest = plot.scatter([], [], size=7, color=text.BLUE).data_source
        plot.xaxis.formatter = CustomJSTickFormatter(code=_COUNT)

    def _fill(self, run: Run) -> None:
        paths, *values = np.array(run.points).reshape(-1, 4).T
        exponent = text.exponent_of(values[0][-1] or values[2][-1]) if run.points else 0
        estimate, low, high = np.array(values) / 10.0**exponent
        self._source.data = {"paths": paths, "estimate": estimate, "low": low, "high": high}
        self._latest.data = {"x": paths[-1:], "y": estimate[-1:]}
        self._plot.yaxis.axis_label = f"Probability{text.times_ten_to(exponent).replace('×', '/')}"
        expected = run.status["expected_samples"] if run.status["state"] != "finished" else None
        self._plot.x_range.end = 1.02 * max(expected or 1, run.status["samples"] or 1)
        if run.points:
            # The first intervals can be so wide that they would flatten the rest.
            reach = min(np.abs(np.r_[low, high] - estimate[-1]).max(), 5 * (high[-1] - low[-1]))
            reach = 1.2 * reach or 0.1
            self._plot.y_range.update(start=max(estimate[-1] - reach, 0), end=estimate[-1] + reach)


class _StudyCard(_Card):
    """Many estimates, each with its interval, on a logarithmic axis."""

    def __init__(self) -> None:
        super().__init__(y_range=Range1d(start=0.1, end=1), y_axis_type="log", y_axis_label="Probability")

    def _draw(self, plot: Any) -> None:
        self._source = ColumnDataSource({"x": [], "low": [], "high": []})
        plot.segment(
            "x", "low", "x", "high", source=self._source, color="#9aa5b1", legend_label="95% interval"
        )
        self._dots = [
            plot.scatter([], [], size=6, color=text.BLUE, legend_label="Reliable"),
            plot.scatter([], [], size=7, color=text.ORANGE, marker="triangle", legend_label="Not reliable"),
        ]

    def _fill(self, run: Run) -> None:
        study = run.status["study"]
        marks = {name: np.frombuffer(column, "<f8") for name, column in study["marks"].items()}
        x, probability, high = marks["x"], marks["probability"], marks["ci_high"]
        drawn = np.r_[probability, high]
        drawn = drawn[np.isfinite(drawn) & (drawn > 0)]
        least, most = np.log10([drawn.min(), drawn.max()]).clip(-250, 1) if len(drawn) else (-1, 0)
        span = max(most - least, 1)
        bottom = 10 ** (least - 0.1 * span)
        self._plot.y_range.update(start=bottom, end=10 ** (most + 0.25 * span))  # With room for the legend.
        self._source.data = {"x": x, "low": np.maximum(marks["ci_low"], bottom), "high": high}
        for dots, reliable in zip(self._dots, (1, 0), strict=True):
            chosen = (marks["reliable"] == reliable) & (probability > 0)
            dots.data_source.data = {"x": x[chosen], "y": probability[chosen]}
        timed = study["axis"] == "Time"
        first, last = (x.min(), x.max()) if timed else (1, run.status["expected_samples"])
        margin = 0.03 * (last - first) or 1
        self._plot.x_range.update(start=first - margin, end=last + margin)
        self._plot.xaxis.axis_label = study["axis"]


def _html(**layout: Any) -> Div:
    # Bokeh would otherwise typeset whatever a label holds between dollar signs.
    return Div(disable_math=True, stylesheets=[text.STYLE], **layout)

"""What a series of probabilities on a log axis must not hide: zeros, and estimates in doubt."""

from typing import Any

import numpy as np

from .. import display
from . import style


def doubt_marks(
    plot: Any, x: np.ndarray, probability: np.ndarray, upper: np.ndarray, reliable: np.ndarray
) -> dict[str, list[Any]]:
    """Mark them, and return the legend's entries. A zero is drawn at its upper bound."""
    floor, entries = plot.y_range.start, {}
    if (zero := probability == 0).any():
        bounds = np.clip(np.nan_to_num(upper[zero], nan=1.0), floor, 1.0)
        look = {"marker": "inverted_triangle", "size": 9, "fill_color": "white", "line_color": style.INK}
        entries["no hits: upper bound"] = [plot.scatter(x[zero], bounds, **look)]
    if (doubted := ~reliable & ~zero).any():
        heights = np.fmax(probability[doubted], floor)
        look = {"marker": "x", "size": 12, "line_width": 2, "color": style.RED}
        entries["not reliable"] = [plot.scatter(x[doubted], heights, **look)]
    return entries


def hover_columns(
    probability: np.ndarray, low: np.ndarray, high: np.ndarray, reliable: np.ndarray
) -> dict[str, Any]:
    shown = [display.interval(*point) for point in zip(probability, low, high, strict=True)]
    return {
        "value": [value for value, _ in shown],
        "interval": [ends for _, ends in shown],
        "reliable": ["yes" if flag else "NO" for flag in reliable],
    }

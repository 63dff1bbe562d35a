"""Tables of text, for a terminal and for a notebook; and arrays as JSON."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np


def aligned(table: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, cells, widths)).rstrip() for cells in table]


def html_summary(title: str, table: Sequence[Sequence[str]], notes: Sequence[str]) -> str:
    """The table's first line is its header."""
    rows = "".join(
        "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"
        for tag, cells in zip(["th", *["td"] * len(table)], table, strict=False)
    )
    text = "<br>".join(map(html.escape, notes))
    body = f"<p><b>{html.escape(title)}</b></p><table>{rows}</table><p>{text}</p>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def listed(values: np.ndarray) -> Any:
    """With None for NaN and infinity."""
    if values.dtype.kind == "f":
        values = np.where(np.isfinite(values), values.astype(object), None)  # type: ignore[call-overload]
    return values.tolist()

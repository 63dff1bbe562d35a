"""The report's pieces of HTML. Every function takes plain text, and escapes it."""

import html
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from .. import display
from .style import power_of_ten


class Picture(NamedTuple):
    name: str
    draw: Callable[[], Any]
    caption: str


class Contents(NamedTuple):
    """``answer``, ``trust`` and ``again`` are lists of HTML pieces."""

    title: str
    answer: list[str]
    trust: list[str]
    pictures: list[Picture]
    again: list[str]


def safe(text: str) -> str:
    return html.escape(display.printable(text))


def paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{safe(text)}</p>' if kind else f"<p>{safe(text)}</p>"


def verdict(sound: bool, headline: str, text: str) -> str:
    return f'<p class="verdict{"" if sound else " doubt"}"><b>{safe(headline)}</b> {safe(text)}</p>'


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{safe(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "\n".join(line("td", cells) for cells in rows)
    return (
        f'<div class="scroll"><table><thead>{line("th", header)}</thead><tbody>{body}</tbody></table></div>'
    )


def code(text: str) -> str:
    return "<pre>" + "\n".join(map(safe, text.split("\n"))) + "</pre>"


def typeset(number: str) -> str:
    """3.1e-05 as 3.1 × 10⁻⁵."""
    digits, _, exponent = number.partition("e")
    return f"{digits} × {power_of_ten(int(exponent))}" if exponent else number


def estimate(value: float, low: float, high: float) -> tuple[str, str]:
    """A probability and its interval, in words."""
    shown, ends = display.interval(value, low, high)
    shown = "no hits" if value == 0 else typeset(shown) if math.isfinite(value) else "none"
    return shown, " to ".join(map(typeset, ends[1:-1].split(", ")))


def short(value: float | None) -> str:
    if value is None or math.isnan(value):
        return "–"
    return f"{value:,.0f}" if 1000 <= value < 1e9 else typeset(f"{value:.3g}")

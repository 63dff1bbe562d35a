"""Labelled figures as terminal text and as HTML. Users' text stays text in both."""

import html
import math
from collections.abc import Sequence
from typing import Any


def printable(text: str) -> str:
    """One line, with control characters spelled out so that a terminal does not obey them."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def as_text(title: str, rows: Sequence[tuple[str, str]], notes: Sequence[str]) -> str:
    width = max(len(name) for name, _ in rows)
    lines = [title, *(f"  {name:{width}}  {value}" for name, value in rows), *notes]
    return "\n".join(map(printable, lines))


def as_html(title: str, rows: Sequence[tuple[str, str]], notes: Sequence[str]) -> str:
    def safe(text: str) -> str:
        return html.escape(printable(text))

    left = 'style="text-align:left"'
    cells = "".join(f"<tr><th {left}>{safe(a)}</th><td {left}>{safe(b)}</td></tr>" for a, b in rows)
    body = f"<p><b>{safe(title)}</b></p><table>{cells}</table>" + "".join(f"<p>{safe(n)}</p>" for n in notes)
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def interval(value: float, low: float, high: float) -> tuple[str, str]:
    """A value and its interval, with the digits that the interval's width makes meaningful."""
    digits = 4
    if 0 < high - low < value < math.inf:
        digits = min(max(math.ceil(math.log10(value / (high - low))) + 2, digits), 12)
    shown = [f"{x:g}" if x in (0, 1) else f"{x:#.{digits}g}" for x in (value, low, high)]
    return shown[0], f"[{shown[1]}, {shown[2]}]"


def strict(value: Any) -> Any:
    """A copy that JSON can hold: lists for tuples, and None for NaN and infinity."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def event_words(problem: dict[str, Any]) -> str:
    """From a problem as results describe it. A sweep's may have None for its threshold."""
    if problem.get("event"):
        return str(problem["event"]["words"])
    used = [index for index, weight in enumerate(problem["projection"]) if weight]
    names = problem["model"].get("names")
    name = names[used[0]] if names else "x" if len(problem["projection"]) == 1 else f"x[{used[0]}]"
    quantity = name if [problem["projection"][index] for index in used] == [1] else "the projection"
    level = "the threshold" if problem["threshold"] is None else f"{problem['threshold']:g}"
    return f"{quantity} {'≥' if problem['direction'] == 'above' else '≤'} {level}"


def question(problem: dict[str, Any]) -> str:
    """What a result is the probability of."""
    threshold, horizon = problem["threshold"], problem["horizon"]
    within = "" if horizon == math.inf else f" within {'the horizon' if horizon is None else f'{horizon:g}'}"
    if problem.get("event"):
        return f"Probability of {event_words(problem)}{within and f',{within}'}"
    level = "the threshold" if threshold is None else f"{threshold:g}"
    return f"Probability of going at or {problem['direction']} {level}{within}"

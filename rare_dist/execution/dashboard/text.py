"""The words and figures on the dashboard page, as HTML. Whatever a user wrote is escaped here."""

import math
from html import escape
from typing import Any

BLUE, ORANGE = "#0072B2", "#D55E00"
STYLE = f"""
:host {{ font: 14px/1.4 system-ui, Helvetica, Arial, sans-serif; color: #1f2933; }}
.bk-clearfix {{ display: block !important; width: 100%; }}
h1 {{ font-size: 22px; margin: 0; display: inline; margin-right: 14px; }}
h2 {{ font-size: 17px; margin: 0 0 6px; overflow-wrap: anywhere; }}
.quiet, dt {{ color: #59636e; }}
.tag {{ border-radius: 10px; padding: 2px 10px; margin-right: 6px; font-size: 12px; background: #e8ebee; }}
.running {{ background: #dcedf8; color: #005a8e; }}
.good {{ background: #d9f2e8; color: #00644a; }}
.bad {{ background: #fde6d5; color: #973f00; font-weight: 600; }}
.estimate {{ font-size: 32px; font-weight: 600; margin-top: 10px; font-variant-numeric: tabular-nums; }}
.caption {{ font-size: 12px; margin: 10px 0 -12px; }}
.estimate small {{ font-size: 16px; font-weight: 400; }}
.bar {{ height: 8px; border-radius: 4px; background: #e3e7eb; margin: 14px 0 10px; overflow: hidden; }}
.bar div {{ height: 100%; background: {BLUE}; }}
dl {{ display: flex; justify-content: space-between; gap: 14px; margin: 0; }}
dt {{ font-size: 12px; }}
dd {{ margin: 0; font-variant-numeric: tabular-nums; white-space: nowrap; }}
"""
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_UNKNOWN = "–"


def heading(workers: int, threads: int, runs: int, hidden: int) -> str:
    text = f"{_counted(workers, 'worker')}, {_counted(threads, 'thread')}"
    if hidden:
        text += f" · {_counted(hidden, 'more run')} not shown"
    empty = (
        ""
        if runs
        else "<p>No run yet. Each estimate, sweep or track on this cluster appears here as it starts.</p>"
    )
    return f'<h1>Rare events</h1><span class="quiet">{text}</span>{empty}'


def summary(status: dict[str, Any]) -> str:
    running = status["state"] == "running"
    done, expected = status["samples"] or 0, status["expected_samples"]
    share = 1.0 if status["state"] == "finished" else min(done / expected, 1.0) if expected else 0.0
    tags = [("running" * running, status["state"].capitalize()), _reliability(status), ("", status["method"])]
    study, rate = status.get("study"), status["samples_per_second"]
    facts = {
        "Progress": f"{math.floor(100 * share)}%",
        "Estimates" if study else "Paths": _count(done)
        + (f" of {_count(expected)}" if expected and share < 1 else ""),
        **({"A minute": _rate(rate)} if study else {"Paths a second": _count(rate)}),
        "Time left": _duration(status["seconds_left"] if running else None),
    }
    caption = '<div class="quiet caption">Highest estimate</div>' if study and done else ""
    return (
        f"<h2>{escape(status['label'] or 'Estimate')}</h2>"
        + "".join(f'<span class="tag {kind}">{escape(text)}</span>' for kind, text in tags if text)
        + caption
        + _estimate(status["probability"], status["ci_low"], status["ci_high"])
        + f'<div class="bar" role="progressbar" aria-valuenow="{100 * share:.0f}">'
        + f'<div style="width: {100 * share:.1f}%"></div></div><dl>'
        + "".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in facts.items())
        + "</dl>"
    )


def exponent_of(value: float) -> int:
    """The power of ten in which a probability is shown."""
    return 0 if value <= 0 or value >= 0.01 else max(math.floor(math.log10(value)), -300)


def times_ten_to(exponent: int) -> str:
    return f" × 10{str(exponent).translate(_RAISED)}" if exponent else ""


def _estimate(probability: float | None, low: float | None, high: float | None) -> str:
    if probability is None or low is None or high is None:
        value, interval = _UNKNOWN, "No estimate yet"
    elif probability <= 0:
        exponent = exponent_of(high)
        value, interval = "No hits", f"95% upper bound {high / 10.0**exponent:.2g}{times_ten_to(exponent)}"
    else:
        exponent, half = exponent_of(probability), (high - low) / 2
        unit, power = 10.0**exponent, times_ten_to(exponent)
        decimals = min(max(1 - math.floor(math.log10(half / unit)), 1), 8) if half > 0 else 3
        percent = 100 * half / probability
        value = f"{probability / unit:.{decimals}f}{power} "
        value += f'<small class="quiet">± {percent:{".0f" if percent >= 10 else ".2g"}}%</small>'
        interval = f"95% interval {low / unit:.{decimals}f} to {high / unit:.{decimals}f}{power}"
    return f'<div class="estimate">{value}</div><div class="quiet interval">{interval}</div>'


def _reliability(status: dict[str, Any]) -> tuple[str, str]:
    if status["reliable"] is None:
        return "", ""
    if status["reliable"]:
        return "good", "✓ Reliable"
    if study := status.get("study"):
        return "bad", f"! {_count(study['unreliable'])} not reliable"
    return "bad", "! Not reliable yet" if status["state"] == "running" else "! Not reliable"


def _count(value: float | None) -> str:
    if value is None:
        return _UNKNOWN
    for size, letter in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if value >= 0.9995 * size:
            return f"{value / size:.3g} {letter}"
    return f"{value:.0f}"


def _rate(per_second: float | None) -> str:
    if per_second is None:
        return _UNKNOWN
    return f"{60 * per_second:.2g}" if 60 * per_second < 10 else _count(60 * per_second)


def _duration(seconds: float | None) -> str:
    if seconds is None:
        return _UNKNOWN
    minutes, seconds = divmod(math.ceil(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return (
        f"{hours} h {minutes} min" if hours else f"{minutes} min {seconds} s" if minutes else f"{seconds} s"
    )


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"

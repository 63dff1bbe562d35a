"""The paper's four tables, recomputed.

``paper.json`` holds their settings, the published figures and their source. The estimates and relative
errors are text there, to keep the digits as they were printed.
"""

import itertools
import json
import secrets
import warnings
from collections.abc import Sequence
from importlib import resources
from typing import Any

import rare_dist as rd

from ..execution.progress import Progress
from ..problem import checks

_LINE = "{:>4}  {:<8}{:>11}{:>9}{:>11}{:1}  {:>10}{:>8}{:>11}"


def select(tables: Sequence[str], methods: Sequence[str]) -> dict[str, Any]:
    """The published data, cut down to those tables and methods. An empty choice means all."""
    paper = json.loads((resources.files("rare_dist.cli") / "paper.json").read_text(encoding="utf-8"))
    rows = [row for table in paper["tables"].values() for row in table["rows"]]
    for index, row in enumerate(rows):
        row["index"] = index
    for method in methods:
        checks.choice("--method", method, dict.fromkeys(row["method"] for row in rows))
    for name in tables:
        checks.choice("--table", name, paper["tables"])
    paper["tables"] = [
        {"name": name, **table, "rows": [r for r in table["rows"] if not methods or r["method"] in methods]}
        for name, table in paper["tables"].items()
        if not tables or name in tables
    ]
    return paper


def recompute(
    paper: dict[str, Any],
    *,
    samples: int,
    monitoring: str,
    seed: int | None,
    client: Any,
    progress: bool | None,
) -> dict[str, Any]:
    """Add ``ours`` to each row. A row's seed does not depend on which other rows were chosen."""
    seed = secrets.randbits(31) if seed is None else seed
    cells = [(table, row) for table in paper["tables"] for row in table["rows"]]
    with Progress(len(cells) * samples, "reproduce", progress) as bar, warnings.catch_warnings():
        warnings.simplefilter("ignore", rd.ReliabilityWarning)  # Each row carries its own.
        for done, (table, row) in enumerate(cells):
            label = f"{table['name']}, K = {row['threshold']:g}, {row['method']}"
            bar.update(done * samples, text=label)
            problem = rd.Problem(
                getattr(rd.models, table["model"])(),
                rd.Gaussian(table["mean"], std=table["std"]),
                row["threshold"],
                paper["horizon"],
                projection=table["projection"],
                monitoring=monitoring,
            )
            row["ours"] = rd.estimate(
                problem,
                row["method"],
                samples=samples,
                dt=paper["dt"],
                seed=100 * seed + row.pop("index"),
                client=client,
                keep_weights=0,
                progress=False,
                label=label,
            ).to_dict()
        bar.update(len(cells) * samples)
    return paper | {"samples": samples, "monitoring": monitoring, "seed": seed}


def render(comparison: dict[str, Any]) -> str:
    lines = []
    for table in comparison["tables"]:
        lines += [
            table["title"],
            f"{'':16}{' ours ':-^29}   {' published ':-^29}",
            _LINE.format(
                "K", "method", "estimate", "error", "reduction", "", "estimate", "error", "reduction"
            ),
        ]
        for threshold, rows in itertools.groupby(table["rows"], key=lambda row: f"{row['threshold']:g}"):
            for position, row in enumerate(rows):
                first = "" if position else threshold
                lines.append(_LINE.format(first, row["method"], *_ours(row["ours"]), *_published(row)))
        lines += [table["note"], ""] if table["note"] else [""]
    lines += [
        "error: half the 95% interval, over the estimate. reduction: of variance, against crude Monte Carlo.",
        "*: not reliable; --json gives the reason, and more --samples may mend it.",
        "Ours: {samples:,} paths each, dt = {dt}, {monitoring} monitoring, seed {seed}.".format(**comparison),
        f"Published: {comparison['source']}.",
    ]
    return "\n".join(lines)


def _ours(result: dict[str, Any]) -> tuple[str, str, str, str]:
    mark = "" if result["reliable"] else "*"
    probability, (low, high) = result["probability"], result["ci"]
    if not probability or low is None or high is None:
        return "no hits" if probability == 0 else "-", "-", "-", mark
    percent = 100 * (high - low) / 2 / probability
    error = f"{percent:.0f}%" if percent >= 10 else f"{percent:.2g}%"
    return f"{probability:.3e}", error, _factor(result["variance_reduction"]), mark


def _published(row: dict[str, Any]) -> tuple[str, str, str]:
    if (figures := row["published"]) is None:
        return "-", "-", "-"
    return figures["probability"], figures["error"], _factor(figures["variance_reduction"])


def _factor(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if 100 <= value < 1e8 else f"{value:.3g}"

import json
import math
from pathlib import Path

import pytest

from rare_dist.cli import paper

REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "cases.json").read_text())
CASES = {case["name"]: case for case in REFERENCE}


def recompute(tables, methods, samples=10_000, monitoring="continuous"):
    chosen = paper.select(tables, methods)
    return paper.recompute(
        chosen, samples=samples, monitoring=monitoring, seed=1, client=None, progress=False
    )


def rows_of(comparison):
    for table in comparison["tables"]:
        for row in table["rows"]:
            yield table, row, CASES[f"{table['name']}_K{row['threshold']:g}"]


def test_the_shipped_figures_agree_with_the_reference_cases():
    rows = list(rows_of(paper.select([], [])))
    assert len(rows) == 4 * 4 * 5
    for table, row, case in rows:
        for key in ("model", "mean", "std", "projection"):
            assert table[key] == case[key]
        published = row["published"] or {"variance_reduction": None}
        assert published["variance_reduction"] == case["paper"]["variance_reduction"].get(row["method"], 1)
        if row["method"] == "both":
            assert sum(published["ci"]) / 2 == pytest.approx(case["paper"]["value"], rel=1e-12)


@pytest.mark.parametrize(
    ("tables", "monitoring", "truth"), [([], "continuous", "euler"), (["langevin"], "grid", "euler_grid")]
)
def test_our_figures_agree_with_the_reference_values(tables, monitoring, truth):
    rows = list(rows_of(recompute(tables, ["both"], monitoring=monitoring)))
    assert len(rows) == 4 * (len(tables) or 4)
    for _, row, case in rows:
        ours = row["ours"]
        tolerance = 4 * math.hypot(ours["std_error"], case[truth]["std_error"])
        assert ours["samples"] == 10_000
        assert ours["probability"] == pytest.approx(case[truth]["value"], abs=tolerance)


def test_a_row_keeps_its_digits_whatever_else_is_chosen():
    alone = recompute(["double_well_std1"], ["both"])["tables"][0]["rows"]
    among = recompute(["double_well_std0.2", "double_well_std1"], ["mc", "both"])["tables"][1]["rows"]
    assert [row["ours"]["probability"] for row in alone] == [
        row["ours"]["probability"] for row in among[1::2]
    ]
    assert len({row["ours"]["seed"] for row in among}) == 8


def test_the_text_has_ours_beside_the_published_with_marks_notes_and_credit():
    comparison = recompute(["charney_devore"], ["mc", "both"], samples=2000)
    text = paper.render(comparison)
    rare, steered = [line.split() for line in text.splitlines()[9:11]]
    assert rare[:2] == ["1.4", "mc"]
    assert rare[-4].endswith("*")
    assert rare[-3:] == ["2.1e-05", "43%", "1"]
    ours = comparison["tables"][0]["rows"][-1]["ours"]
    assert steered[:2] == ["both", f"{ours['probability']:.3e}"]
    assert steered[-3:] == ["1.81e-05", "0.3%", "38,467"]
    assert "the cause is unknown" in text
    assert "arXiv:2403.12793" in text

"""The reference cases in data/cases.json, as problems."""

import json
import math
from pathlib import Path

import rare_dist as rd

CASES = {case["name"]: case for case in json.loads((Path(__file__).parent / "data/cases.json").read_text())}
PAPER_CASES = [name for name, case in CASES.items() if "paper" in case]


def problem_of(name, **options):
    case = CASES[name]
    return rd.Problem(
        getattr(rd.models, case["model"])(),
        rd.Gaussian(case["mean"], std=case["std"]),
        case["threshold"],
        case["horizon"],
        projection=case["projection"],
        **options,
    )


def errors_apart(result, reference):
    """How many standard errors, of both together, lie between a result and a reference value."""
    return abs(result.probability - reference["value"]) / math.hypot(result.std_error, reference["std_error"])

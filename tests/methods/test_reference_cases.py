import math

import numpy as np
import pytest
from cases import CASES, PAPER_CASES, errors_apart, problem_of

import rare_dist as rd
from benchmarks import lorenz_reference, truths

pytestmark = pytest.mark.filterwarnings("ignore::rare_dist.ReliabilityWarning")


def run(name, method="auto", **options):
    return rd.estimate(problem_of(name), method, dt=CASES[name]["dt"], seed=1, **options)


@pytest.mark.parametrize("name", PAPER_CASES)
@pytest.mark.parametrize("method", ["mc", "ce", "initial", "wiener"])
def test_the_papers_methods_agree_or_say_that_they_cannot(name, method):
    result = run(name, method, samples=100_000)
    if result.reliable:
        assert errors_apart(result, CASES[name]["euler"]) < 4
    else:
        assert "hits" in result.warnings[0] or "heavy tail" in result.warnings[0]
        assert CASES[name]["euler"]["value"] < 0.01 or method == "wiener"


@pytest.mark.parametrize("name", PAPER_CASES)
def test_both_is_reliable_and_as_good_as_the_papers(name):
    result = run(name, "both", samples=200_000)
    assert result.reliable
    assert errors_apart(result, CASES[name]["euler"]) < 4
    assert result.relative_variance <= 1.25 * CASES[name]["paper"]["relative_variance"]


def test_auto_beats_the_paper_on_every_row():
    gains = []
    for name in PAPER_CASES:
        result = run(name, samples=100_000)
        assert result.reliable and errors_apart(result, CASES[name]["euler"]) < 4, name
        gains.append(CASES[name]["paper"]["relative_variance"] / result.relative_variance)
    assert min(gains) >= 13
    assert np.exp(np.mean(np.log(gains))) >= 30


@pytest.mark.parametrize("name", ["double_well_K4", "langevin_position", "lorenz96_x0"])
def test_auto_serves_the_hard_cases(name):
    result = run(name, rtol=0.01)
    assert result.reliable and result.ci[1] - result.ci[0] <= 0.02 * result.probability
    assert errors_apart(result, CASES[name]["euler"]) < 4


@pytest.mark.slow
def test_lorenz63_counts_its_late_hits():
    (early, whole), (early_error, error) = lorenz_reference.estimate(300_000)
    listed = CASES["lorenz63_x"]["euler"]
    assert abs(whole - listed["value"]) < 4 * math.hypot(error, listed["std_error"])
    assert listed["value"] - early > 10 * early_error
    result = run("lorenz63_x", rtol=0.01)
    assert result.reliable and errors_apart(result, {"value": whole, "std_error": error}) < 4


@pytest.mark.parametrize("name", [name for name in CASES if "exact" in CASES[name]])
def test_without_dt_the_answer_is_the_sdes_own(name):
    result = rd.estimate(problem_of(name), rtol=0.002, seed=1)
    assert result.reliable and result.time_step_error is not None
    assert result.ci[1] - result.ci[0] <= 0.004 * result.probability
    assert (
        abs(result.probability - CASES[name]["exact"]["value"])
        < 4 * result.std_error + result.time_step_error
    )
    assert result.pde_value == pytest.approx(CASES[name]["exact"]["value"], rel=0.02)


@pytest.mark.parametrize("name", [name for name in CASES if "euler_grid" in CASES[name]])
@pytest.mark.parametrize("method", ["both", "auto"])
def test_grid_monitoring(name, method):
    result = rd.estimate(problem_of(name, monitoring="grid"), method, dt=0.01, samples=50_000, seed=1)
    assert result.reliable and errors_apart(result, CASES[name]["euler_grid"]) < 4


@pytest.mark.parametrize(
    "name",
    [
        "double_well_std0.2_K1.2",
        "double_well_std1_K3",
        "langevin_K3",
        "langevin_position",
        pytest.param("double_well_K4", marks=pytest.mark.slow),
    ],
)
def test_splitting(name):
    result = run(name, "splitting", rtol=0.1)
    assert result.reliable and errors_apart(result, CASES[name]["euler"]) < 4


@pytest.mark.parametrize("name", ["double_well_std0.2_K1.2", "double_well_std1_K2", "double_well_K4"])
def test_the_quadrature_that_other_tests_trust_matches_the_reference(name):
    case = CASES[name]

    def chain(steps):
        functions = (lambda x, t: 2 * x / (1 + 2 * x**2) ** 2 - x / 2, lambda x, t: 0.5)
        return truths.chain(*functions, -1.0, case["std"], case["threshold"], 1.0, steps, -4.0)

    for value, known in ((chain(100), case["euler"]), (truths.limit(chain, 100), case["exact"])):
        assert abs(value - known["value"]) < 4 * known["std_error"]


def test_a_time_step_error_that_looks_small_by_accident_is_still_covered():
    """At 4, 16 and 64 steps this case's logarithms lie almost on a line, whose limit is 0.2% off."""
    name = "double_well_std0.2_K1"
    results = [rd.estimate(problem_of(name), rtol=0.002, seed=seed) for seed in range(40)]
    assert sum(low <= CASES[name]["exact"]["value"] <= high for low, high in (r.ci for r in results)) >= 33

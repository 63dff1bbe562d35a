"""Results at the edges, and the verdict on whether to trust them."""

import math

import pytest

import rare_dist as rd
from benchmarks import bad_proposals

STILL = rd.SDE(lambda x: 0.0, 1.0)
METHODS = ["auto", "mc", "ce", "initial", "wiener", "both", "splitting"]


def doubted(match, *args, **options):
    with pytest.warns(rd.ReliabilityWarning, match=match):
        result = rd.estimate(*args, seed=1, **options)
    assert not result.reliable
    return result


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("start", [1.0, 2.0])
def test_a_start_at_or_past_the_threshold_gives_one(method, start):
    result = rd.estimate(rd.Problem(STILL, rd.Gaussian(start), 1.0, 1.0), method)
    assert (result.probability, result.ci, result.reliable) == (1.0, (1.0, 1.0), True)


def test_no_hits_gives_an_upper_bound():
    result = doubted(
        "upper bound", rd.Problem(STILL, rd.Gaussian(0.0), 9.0, 1.0), "mc", dt=0.1, samples=10_000
    )
    assert result.probability == 0 and result.std_error > 0
    assert result.ci == pytest.approx((0.0, 1 - 0.025 ** (1 / 10_000)))


def test_an_event_that_cannot_happen_is_given_up_on():
    model = rd.SDE(lambda x: (math.tanh(x[1]) - x[0], -x[1]), [0.0, 1.0], dim=2)
    result = doubted("No path reached|budget", rd.Problem(model, rd.Gaussian([0, 0]), 1.5, 1.0), dt=0.05)
    assert result.probability == 0 and 0 < result.ci[1] < 1e-4


def test_a_probability_below_floating_point_is_named():
    assert doubted("too small", rd.Problem(STILL, rd.Gaussian(0.0), 50.0, 1.0), dt=0.01).ci[1] > 0


@pytest.mark.parametrize("method", ["mc", "auto"])
def test_paths_that_leave_the_models_domain_are_neither_hits_nor_misses(method):
    problem = rd.Problem(rd.SDE(lambda x: -math.sqrt(x), 1.0), rd.Gaussian(0.3), 1.5, 1.0)
    result = doubted("NaN.*smaller dt", problem, method, dt=0.05, samples=20_000)
    assert result.blown > 0
    assert result.ci[1] >= result.probability + result.blown / result.samples


def test_an_unstable_step_is_not_counted_as_hits():
    problem = rd.Problem(rd.SDE(lambda x: -(x**3), 1.0), rd.Gaussian(0.0, std=3.0), 20.0, 1.0)
    doubted("dt", problem, "mc", dt=0.1, samples=20_000)


def test_a_run_that_ends_on_its_samples_reports_the_wider_interval():
    result = rd.estimate(rd.Problem(STILL, rd.Gaussian(0.0), 1.0, 1.0), "mc", dt=0.1, rtol=1e-4, samples=5000)
    assert result.samples == 5000 and result.ci[1] - result.ci[0] > 0.02


def test_rtol_does_not_run_a_whole_chunk():
    assert rd.estimate(rd.Problem(STILL, rd.Gaussian(0.0), 6.0, 1.0), dt=0.01, seed=1).samples < 5000


def test_a_method_that_cannot_serve_says_so():
    fixed = rd.Problem(STILL, rd.Gaussian(0.0), 3.0, 1.0)
    hidden = rd.Problem(rd.models.langevin(), rd.Gaussian([0, 0], std=0.5), 3.0, 1.0)
    for problem, method, why in [
        (fixed, "ce", "fixed"),
        (fixed, "initial", "fixed"),
        (hidden, "both", "noise"),
    ]:
        with pytest.raises(rd.InputError, match=f"cannot serve.*{why}"):
            rd.estimate(problem, method, dt=0.1)


def test_grid_monitoring_needs_dt():
    with pytest.raises(rd.InputError, match="needs dt"):
        rd.estimate(rd.Problem(STILL, rd.Gaussian(0.0), 1.0, 1.0, monitoring="grid"))


@pytest.mark.parametrize("name", bad_proposals.SPOILED)
def test_bad_proposals_are_seldom_both_wrong_and_trusted(name):
    assert bad_proposals.tally(name, samples=4000, seeds=40).fooled <= 2

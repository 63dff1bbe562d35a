import functools
import math

import numpy as np
import pytest

from rare_dist.stats import tails
from rare_dist.stats.extrapolation import FIRST_ORDER, ROUGH, SMOOTH, combine
from rare_dist.stats.summary import TAIL, Summary


def merged(weights, pieces):
    return functools.reduce(Summary.merge, map(Summary.of, np.array_split(weights, pieces)), Summary())


@pytest.mark.parametrize("scale", [1.0, 1e-100, 1e-290])
def test_merging_gives_the_moments_of_the_whole(scale):
    unit = np.random.default_rng(0).lognormal(size=10_000) * (np.arange(10_000) > 3000)
    summary = merged(unit * scale, 17)
    assert (summary.count, summary.hits) == (10_000, 6999)
    assert summary.mean / scale == pytest.approx(unit.mean(), rel=1e-12)
    assert summary.relative_variance == pytest.approx(unit.var(ddof=1) / unit.mean() ** 2, rel=1e-12)
    assert summary.effective_size == pytest.approx(unit.sum() ** 2 / (unit @ unit), rel=1e-12)
    assert summary.largest_share == pytest.approx(unit.max() / unit.sum(), rel=1e-12)
    np.testing.assert_array_equal(summary.tail, np.sort(unit * scale)[::-1][:TAIL])


def test_nearly_equal_weights_do_not_cancel():
    wobble = np.random.default_rng(0).normal(size=10_000)
    summary = merged(1e-100 * (1 + 1e-10 * wobble), 9)
    assert summary.relative_variance / 1e-20 == pytest.approx(wobble.var(ddof=1), rel=1e-4)


def test_blown_paths_are_counted_apart():
    summary = Summary.of(np.array([0.0, math.nan, 2.0, math.inf]))
    assert (summary.count, summary.hits, summary.blown, summary.mean) == (4, 1, 2, 0.5)


@pytest.mark.parametrize("shape", [0.2, 0.5, 0.9])
def test_the_pareto_index_is_recovered(shape):
    rng = np.random.default_rng(0)
    found = [tails.pareto_index(Summary.of(rng.random(20_000) ** -shape)) for _ in range(50)]
    assert abs(np.mean(found) - shape) < 4 * (1 + shape) / math.sqrt(50 * TAIL)


def at_levels(error, convergence):
    levels = [Summary.of(np.full(10, 1e-20 * math.exp(error(1 / n)))) for n in (6, 18)]
    found = combine(levels, 1 / 18, convergence)
    return abs(math.log(found.probability / 1e-20)), found.step_error


def test_extrapolation_removes_the_second_order():
    assert at_levels(lambda h: 3 * h * h, SMOOTH)[0] < 1e-12


@pytest.mark.parametrize(("convergence", "least"), [(SMOOTH, 1.5), (FIRST_ORDER, 1.0), (ROUGH, 0.5)])
def test_the_step_error_covers_every_order_that_it_allows(convergence, least):
    for order in (least, least + 0.3, 2, 3):
        off, allowed = at_levels(lambda h, order=order: h**order, convergence)
        assert off <= allowed
    off, allowed = at_levels(lambda h: h ** (least - 0.3), convergence)
    assert off > allowed


def test_levels_that_agree_by_accident_still_get_a_step_error():
    off, allowed = at_levels(lambda h: 0.02 * (h * h - 32.4 * h**4), SMOOTH)
    assert 1e-5 < off < allowed

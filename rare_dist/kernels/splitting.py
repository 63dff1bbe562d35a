"""Splitting within a block: the block is one replicate, and its paths are resampled as they go.

A path's expected offspring times their weight is its own weight, however the offspring are shared out, so the
replicate's total is unbiased.
"""

from typing import Any, NamedTuple

import numpy as np

from .layout import ALIVE, DEVIATION, FOUND, GAP, LOG_WEIGHT, MEAN, PROMISE, SPREAD, STEEPNESS, Chain, Work
from .options import part
from .simd.functions import clipped, exp_wide, log_wide
from .simd.streams import uniforms
from .simd.vectors import WIDTH, double, gather, load, store, where

WEIGHT, SCORE, OFFSPRING = range(3)
BIN, RANKED, PARENT = range(3)


class Branching(NamedTuple):
    """At every ``every``-th step k (never, if 0), the paths are resampled.

    They are ranked by ``slope[k]`` · (x + ``lead[k]`` a dt), or by their PROMISE if there is no slope.
    No levels are placed where less than ``least`` of the probability lies. The rest is scratch space.
    """

    every: int
    slope: np.ndarray
    lead: np.ndarray
    least: float
    bins: np.ndarray
    values: np.ndarray
    order: np.ndarray


@part
def _by_levels(branching: Branching, wide: np.ndarray, paths: int) -> bool:
    """Place levels afresh, so that every factor of e in probability holds about as many paths."""
    values, order, bins = branching.values, branching.order, branching.bins
    low, high, found = np.inf, -np.inf, 0.0
    for i in range(paths):
        found += wide[FOUND, i]
        if values[WEIGHT, i] > 0:
            low, high = min(low, values[SCORE, i]), max(high, values[SCORE, i])
    if not 0 < high - low < np.inf:
        return False

    mass, rate, place = range(3)
    size = bins.shape[1]
    for b in range(size):
        bins[mass, b], bins[place, b] = 0.0, 0.0
    for i in range(0, paths, WIDTH):
        store(
            order, BIN, i, clipped((high - load(values, SCORE, i)) * (size / (high - low)), 0.0, size - 1.0)
        )
    for i in range(paths):
        bins[mass, order[BIN, i]] += values[WEIGHT, i]
        bins[place, order[BIN, i]] += 1
    above, filled = max(branching.least * paths, found if found == found else 0.0, 1e-300), 0.0
    for b in range(size):  # A bin's offspring go by the span of log-probability that it covers.
        above += bins[mass, b]
        bins[rate, b] = 1 / above
        bins[place, b], filled = filled, filled + bins[place, b]
    for i in range(paths):
        b = order[BIN, i]
        order[RANKED, int(bins[place, b])] = i
        bins[place, b] += 1
        values[OFFSPRING, i] = values[WEIGHT, i] * bins[rate, b]
    return True


@part
def _inherit(rows: np.ndarray, row: int, branching: Branching, paths: int) -> None:
    for i in range(0, paths, WIDTH):
        store(branching.values, SCORE, i, gather(rows[row], load(branching.order, PARENT, i)))
    for i in range(0, paths, WIDTH):
        store(rows, row, i, load(branching.values, SCORE, i))


@part
def resample(
    chain: Chain,
    branching: Branching,
    work: Work,
    state: np.ndarray,
    ahead: np.ndarray,
    key: Any,
    counter: int,
    step: int,
    paths: int,
) -> None:
    wide, values, order, ranks = work.wide, branching.values, branching.order, len(branching.slope) > 0
    for i in range(0, paths, WIDTH):
        alive, score = load(wide, ALIVE, i), double(0)
        store(values, WEIGHT, i, where(alive > 0, alive * exp_wide(load(wide, LOG_WEIGHT, i)), 0.0))
        for c in range(chain.dim if ranks else 0):
            now = load(state, c, i)
            score += branching.slope[step, c] * (now + branching.lead[step] * (load(ahead, c, i) - now))
        store(values, SCORE, i, score if ranks else double(load(work.narrow, PROMISE, i)))
    if not _by_levels(branching, wide, paths):
        return

    # Systematic resampling, in order of rank. Each parent marks its first place, and the marks are spread.
    total = 0.0
    for i in range(paths):
        total += values[OFFSPRING, i]
    if not total > 1e-290:
        return
    store(values, SCORE, 0, uniforms(key, counter))
    reach, rate = values[SCORE, 0], paths / total
    for i in range(0, paths + WIDTH, WIDTH):
        store(order, PARENT, i, -1)
    for place in range(paths):
        i = order[RANKED, place]
        if values[OFFSPRING, i] > 0:
            order[PARENT, min(int(reach), paths)] = i
            reach += rate * values[OFFSPRING, i]
    parent = 0
    for i in range(paths + WIDTH):
        parent = order[PARENT, i] if order[PARENT, i] >= 0 else parent
        order[PARENT, i] = parent

    for i in range(0, paths, WIDTH):
        store(wide, LOG_WEIGHT, i, log_wide(load(values, WEIGHT, i) / (rate * load(values, OFFSPRING, i))))
    for i in range(paths):
        wide[ALIVE, i] = 1.0
    for c in range(chain.outputs):
        _inherit(ahead, c, branching, paths)
    for row in (GAP, LOG_WEIGHT, STEEPNESS, SPREAD):
        if chain.varying or row in (GAP, LOG_WEIGHT):
            _inherit(wide, row, branching, paths)
    if not ranks:
        for row in (MEAN, DEVIATION):
            _inherit(work.narrow, row, branching, paths)
        for column in chain.noises:
            _inherit(work.direction, column, branching, paths)

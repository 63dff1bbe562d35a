"""Multilevel splitting within a block: the block is one replicate, and its paths are resampled as they go.

The levels are found afresh at each resampling, so that every factor of e in probability holds about as many
paths. A path's expected offspring times their weight is its own weight, whatever the scores and levels are,
so the replicate's total is unbiased.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .lanes import clipped, exp_wide
from .layout import ALIVE, FOUND, GAP, LOG_WEIGHT, NEXT_GAP, SPARE, Chain, Work
from .options import part
from .streams import uniform


class Branching(NamedTuple):
    """At every ``every``-th step k (never, if 0), paths are ranked by ``slope[k]`` · (x + ``lead[k]`` a dt).

    No levels are placed where less than ``least`` of the probability lies. The rest is scratch space.
    """

    every: int
    slope: np.ndarray
    lead: np.ndarray
    least: float
    bins: np.ndarray
    order: np.ndarray


@part
def resample(
    chain: Chain,
    branching: Branching,
    work: Work,
    state: np.ndarray,
    ahead: np.ndarray,
    key: Any,
    block: int,
    step: int,
    count: int,
) -> None:
    wide = work.wide
    score, weight, alive, log_weight = wide[NEXT_GAP], wide[SPARE], wide[ALIVE], wide[LOG_WEIGHT]
    mass, offspring, log_share, ends = (
        branching.bins[0],
        branching.bins[1],
        branching.bins[2],
        branching.bins[3],
    )
    bin_of, ranked, parent = branching.order[0], branching.order[1], branching.order[2]
    for i in range(count):
        score[i] = 0.0
        weight[i] = alive[i] * exp_wide(log_weight[i]) if alive[i] > 0 else 0.0
    for c in range(chain.dim):
        slope, lead, now, soon = branching.slope[step, c], branching.lead[step], state[c], ahead[c]
        if slope != 0:
            for i in range(count):
                score[i] += slope * (now[i] + lead * (soon[i] - now[i]))
    low, high, found = np.inf, -np.inf, 0.0
    for i in range(count):
        found += wide[FOUND, i]
        if weight[i] > 0:
            low, high = min(low, score[i]), max(high, score[i])
    if not 0 < high - low < np.inf:
        return

    bins = len(mass)
    for b in range(bins):
        mass[b], ends[b] = 0.0, 0.0
    density = bins / (high - low)
    for i in range(count):
        bin_of[i] = int(clipped((high - score[i]) * density, 0.0, bins - 1.0))
    for i in range(count):
        mass[bin_of[i]] += weight[i]
        ends[bin_of[i]] += 1
    above = max(branching.least * count, found if found == found else 0.0, 1e-300)
    total, filled = 0.0, 0.0
    for b in range(bins):  # A bin's offspring go by the span of log-probability that it covers.
        offspring[b] = mass[b] / (above + mass[b])
        above += mass[b]
        total += offspring[b]
        ends[b], filled = filled, filled + ends[b]
    for b in range(bins):
        if mass[b] > 0:
            offspring[b] *= count / total / mass[b]
            log_share[b] = -math.log(offspring[b])
    for i in range(count):
        ranked[int(ends[bin_of[i]])] = i
        ends[bin_of[i]] += 1

    # Systematic resampling, in order of score.
    reach, made, last = uniform(key, block * chain.steps + step), 0, 0
    for place in range(count):
        i = ranked[place]
        if weight[i] > 0:
            reach += weight[i] * offspring[bin_of[i]]
            last = i
            while made < count and made + 1 <= reach:
                parent[made] = i
                made += 1
    for i in range(made, count):  # Rounding can leave the last place empty.
        parent[i] = last
    for c in range(chain.outputs + 1):
        row = ahead[c] if c < chain.outputs else wide[GAP]
        for i in range(count):
            score[i] = row[parent[i]]
        for i in range(count):
            row[i] = score[i]
    for i in range(count):
        log_weight[i], alive[i] = log_share[bin_of[parent[i]]], 1.0

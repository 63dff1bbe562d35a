"""The two kinds of control. Each sets a direction, a mean and a deviation for the next step's noise.

They work in single precision and approximate freely: that can cost variance, but no bias, as ``tilt`` takes
the likelihood ratio from the step that is really made.
"""

import math

import numpy as np

from .layout import DEVIATION, GAP, MEAN, PROMISE, SPREAD, STEEPNESS, Chain, Channels, Table, Work
from .options import inlined, part
from .simd.functions import clipped, exp32, log32
from .simd.vectors import WIDTH, Lanes, gather4, int32, load, single, sqrt, store, where
from .step import NO_NOISE, gap_at

LARGEST_MEAN = 60.0
NARROWEST, WIDEST = 0.6, 1.5
"""The range of a step's variance. At 0.5 the weights' variance would be infinite."""
ROOT_2PI = math.sqrt(2 * math.pi)


@inlined
def follow_table(table: Table, wide: np.ndarray, narrow: np.ndarray, step: int, lanes: int) -> None:
    """Interpolate at each lane's gap. The direction is that of the noise on the gap, and is already set."""
    cells = table.cells[table.row_of_step[step]]
    last = (len(cells) - 1.0) ** 2
    for i in range(0, lanes, WIDTH):
        gap = load(wide, GAP, i)
        if table.warp == 0:
            square = single(gap * table.density)
        else:
            square = log32(clipped(single(1 + table.warp * gap), 1e-30, 1e30)) * (table.density / table.warp)
        store(narrow, MEAN, i, sqrt(clipped(square, 0.0, last)))
    for i in range(0, lanes, WIDTH):
        place = load(narrow, MEAN, i)
        node = int32(place)
        fraction = place - single(node)
        mean, mean_rise, deviation, deviation_rise = gather4(cells, node << 2)
        mean += fraction * mean_rise
        if table.gain != 0:
            mean = clipped(mean * single(load(wide, SPREAD, i) * table.gain), -LARGEST_MEAN, LARGEST_MEAN)
        store(narrow, MEAN, i, mean)
        store(narrow, DEVIATION, i, deviation + fraction * deviation_rise)


@inlined
def _combination(start: Lanes, weights: np.ndarray, rows: np.ndarray) -> Lanes:
    for row in range(len(weights)):
        start += weights[row] * load(rows, row, 0)
    return start


@part
def follow_channels(
    chain: Chain, channels: Channels, work: Work, ahead: np.ndarray, step: int, lanes: int
) -> None:
    """Match the mean and the variance of the step that would be ideal if the channels' model were exact."""
    first, last = channels.first[step], channels.first[step + 1]
    wide, narrow, scores, features, direction = (
        work.wide,
        work.narrow,
        work.scores,
        work.features,
        work.direction,
    )
    root, reference = math.sqrt(chain.dt), channels.scale[chain.watched[0]]
    for i in range(0, lanes, WIDTH):
        for c in range(chain.dim):
            store(features, c, 0, (load(ahead, c, i) - channels.centre[step, c]) * (1 / channels.scale[c]))
        top = single(-1e30)
        for j in range(first, last):
            z = clipped(_combination(single(channels.offset[j]), channels.slope[j], features), -1e3, 1e3)
            store(scores, j - first, 0, z)
            size = channels.log_share[j] - where(z < 0, 0.5 * z * z, 0.0)
            top = where(size > top, size, top)

        # The sums are in units of exp(top) / √(2π).
        total, pull, curve, unit = single(1e-30), single(0), single(0), exp32(-top)
        for j in range(first, last):
            z, share, bite = load(scores, j - first, 0), channels.log_share[j], channels.bite[j]
            density = exp32(share - 0.5 * z * z - top)
            # Boyd's bound on Mills' ratio, which is within 1.2% of it.
            tail = density * math.pi / ((math.pi - 1) * abs(z) + sqrt(z * z + 2 * math.pi))
            total += where(z < 0, tail, channels.share[j] * ROOT_2PI * unit - tail)
            pull += density * bite
            curve -= density * z * (bite * bite)
            store(scores, j - first, 0, density)

        # Where the drift carries a path well clear of the threshold in one step, its chance is the bridge.
        bridge, centre = single(0), gap_at(chain, ahead, i)
        if chain.bridged and len(chain.felt):
            gap = load(wide, GAP, i)
            slope = load(wide, STEEPNESS, i) * gap
            cost = slope * (centre - gap)
            counts = (centre > 2 * gap) & (cost < 1e6)
            chance = where(counts, ROOT_2PI * exp32(single(-cost) - top), 0.0)
            total += chance
            bridge = where(counts, chance * single(slope * reference), 0.0)

        for column in chain.noises:
            store(direction, column, i, 0.0)
        gradient = bridge
        for e in range(len(chain.rows)):
            c, column = chain.rows[e], chain.columns[e]
            if e == 0 or c != chain.rows[e - 1]:
                gradient = bridge * (chain.normal[c] * channels.scale[c] / reference)
                for j in range(first, last):
                    gradient += channels.slope[j, c] * load(scores, j - first, 0)
            factor = root / channels.scale[c]
            if chain.slots[e] < 0:
                entry = single(factor * chain.values[e])
            else:
                entry = single(factor * load(ahead, chain.slots[e], i))
            store(direction, column, i, load(direction, column, i) + entry * gradient)

        square = single(1e-30)
        for column in chain.noises:
            square += load(direction, column, i) * load(direction, column, i)
        # A path that the drift carries over, with no noise to stop it, could only lose by being steered.
        usable = (square > 1e-22) & (square < 1e30) & ((centre > 0) | (load(wide, SPREAD, i) > NO_NOISE))
        length, inverse = sqrt(square), 1 / total
        variance = 1 + curve * inverse - (pull * inverse) * (pull * inverse)
        store(narrow, MEAN, i, channels.strength * clipped(length * inverse, 0.0, LARGEST_MEAN))
        store(narrow, DEVIATION, i, sqrt(clipped(1 + channels.strength * (variance - 1), NARROWEST, WIDEST)))
        store(narrow, PROMISE, i, top + log32(total))
        unit = 1 / length
        for column in chain.noises:
            store(direction, column, i, where(usable, load(direction, column, i) * unit, 0.0))

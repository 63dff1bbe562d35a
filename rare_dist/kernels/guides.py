"""The kinds of guide. Each sets a direction, a mean and a deviation for the noise, or says how promising a
path is.

They work in single precision and approximate freely: that can cost variance, but no bias, as ``tilt`` takes
the likelihood ratio from the step that is really made.
"""

import math

import numpy as np

from ..compiler.graph import STEP, TIME
from .layout import CARRIED, DEVIATION, GAP, LOG_CHANCE, MEAN, Channels, Grid, Guide, Steps, Table, Work
from .options import inlined, part, scalar_sqrt
from .simd.functions import call_model, clipped, exp32, log32
from .simd.vectors import WIDTH, Lanes, count, gather, gather4, int32, load, single, sqrt, store, where

LARGEST_MEAN = 60.0
NARROWEST, WIDEST = 0.6, 1.5
"""The range of a step's variance. At 0.5 the weights' variance would be infinite."""
ROOT_2PI = math.sqrt(2 * math.pi)


@inlined
def follow_table(table: Table, work: Work, state: np.ndarray, dim: int, row: int, lanes: int) -> None:
    """Interpolate at each lane's gap. The direction is that of the noise on the gap, and is already set."""
    cells, narrow = table.cells[row], work.narrow
    last = (len(cells) - 1.0) ** 2
    for i in range(0, lanes, WIDTH):
        gap = load(state, dim + GAP, i)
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
            mean = clipped(mean * single(load(work.sensed, 0, i) * table.gain), -LARGEST_MEAN, LARGEST_MEAN)
        store(narrow, MEAN, i, mean)
        store(narrow, DEVIATION, i, deviation + fraction * deviation_rise)


@inlined
def _steer(guide: Guide, work: Work, i: int, factor: Lanes, variance: Lanes) -> None:
    """Share out among the steps the mean, ``factor`` times the direction as it stands, and the variance."""
    direction, square = work.direction, single(1e-30)
    for column in range(len(direction)):
        square += load(direction, column, i) * load(direction, column, i)
    usable, length = (square > 1e-22) & (square < 1e30), sqrt(square)
    mean = clipped(length * factor, 0.0, LARGEST_MEAN) * (guide.strength / scalar_sqrt(guide.stride))
    store(work.narrow, MEAN, i, mean)
    variance = 1 + (guide.strength / guide.stride) * (variance - 1)
    store(work.narrow, DEVIATION, i, sqrt(clipped(variance, NARROWEST, WIDEST)))
    unit = 1 / length
    for column in range(len(direction)):
        store(direction, column, i, where(usable, load(direction, column, i) * unit, 0.0))


@inlined
def locate(grid: Grid, state: np.ndarray, i: int, fractions: np.ndarray, at: int) -> Lanes:
    """The number of the lowest corner of each lane's cell. How far into it they lie goes to ``fractions``."""
    corner = int32(0)
    for c in range(len(grid.shape)):
        axis, size = grid.axes[c], grid.shape[c]
        place = clipped(single((load(state, c, i) - grid.low[c]) * grid.density[c]), 0.0, len(axis) - 1.001)
        entry = int32(place)
        below = gather(axis, entry)
        place = clipped(
            below + (place - single(entry)) * (gather(axis, entry + 1) - below), 0.0, size - 1.001
        )
        node = int32(place)
        store(fractions, c, at, place - single(node))
        corner = corner * size + node
    return corner


@inlined
def corner_of(shape: np.ndarray, number: int, fractions: np.ndarray, at: int) -> tuple[int, Lanes]:
    """A cell's corner with that number: its offset from the lowest, and its weight in an interpolation."""
    offset, weight = 0, single(1)
    for c in range(len(shape)):
        upper, fraction = (number >> c) & 1, load(fractions, c, at)
        offset, weight = offset * shape[c] + upper, weight * (fraction if upper else 1 - fraction)
    return offset, weight


@part
def follow_grid(guide: Guide, work: Work, state: np.ndarray, row: int, lanes: int) -> None:
    grid, direction = guide.grid, work.direction
    cells, noises = grid.cells[row], len(direction)
    for i in range(0, lanes, WIDTH):
        lowest = locate(grid, state, i, work.features, 0)
        value, first, second, third = single(0), single(0), single(0), single(0)
        for number in range(1 << len(grid.shape)):
            offset, weight = corner_of(grid.shape, number, work.features, 0)
            a, b, c, d = gather4(cells, (lowest + offset) << 2)
            value, first, second, third = (
                value + weight * a,
                first + weight * b,
                second + weight * c,
                third + weight * d,
            )
        store(work.narrow, LOG_CHANCE, i, value)
        store(direction, 0, i, first)
        if noises > 1:
            store(direction, 1, i, second)
        if noises > 2:
            store(direction, 2, i, third)
        _steer(guide, work, i, single(1), single(1) if noises > 2 else third * third)


@inlined
def _combination(start: Lanes, weights: np.ndarray, rows: np.ndarray) -> Lanes:
    other = single(0)
    for row in range(0, len(weights) - 1, 2):  # Two sums hide each other's latency.
        start += weights[row] * load(rows, row, 0)
        other += weights[row + 1] * load(rows, row + 1, 0)
    if len(weights) % 2:
        other += weights[-1] * load(rows, len(weights) - 1, 0)
    return start + other


@inlined
def channel_scores(channels: Channels, work: Work, state: np.ndarray, row: int, i: int) -> Lanes:
    """Put each channel's argument of Φ in ``work.scores``. Gives about the log of the largest term."""
    features, first, top = work.features, channels.first[row], single(-1e6)
    for c in range(len(features)):
        store(features, c, 0, (load(state, c, i) - channels.centre[row, c]) * (1 / channels.scale[c]))
    for j in range(first, channels.first[row + 1]):
        z = clipped(_combination(single(channels.offset[j]), channels.slope[j], features), -1e3, 1e3)
        store(work.scores, j - first, 0, z)
        size = channels.log_share[j] - where(z < 0, 0.5 * z * z, 0.0)
        top = where(size > top, size, top)
    return top


@inlined
def scaled_mass(z: Lanes, log_scale: Lanes) -> tuple[Lanes, Lanes]:
    """φ(z) and Φ(z), each times √(2π) exp(``log_scale``)."""
    density = exp32(log_scale - 0.5 * z * z)
    # Boyd's bound on Mills' ratio, which is within 1.2% of it.
    tail = density * math.pi / ((math.pi - 1) * abs(z) + sqrt(z * z + 2 * math.pi))
    if count(z >= 0):
        tail = where(z < 0, tail, ROOT_2PI * exp32(log_scale) - tail)
    return density, tail


@part
def follow_channels(guide: Guide, work: Work, state: np.ndarray, row: int, lanes: int) -> None:
    """Match the mean and the variance of the noise that would be ideal if the channels' model were exact."""
    channels, scores, direction = guide.channels, work.scores, work.direction
    first, last = channels.first[row], channels.first[row + 1]
    for i in range(0, lanes, WIDTH):
        top = channel_scores(channels, work, state, row, i)
        total, pull, curve = single(1e-30), single(0), single(0)
        for j in range(first, last):
            z, reach = load(scores, j - first, 0), channels.reach[j]
            density, mass = scaled_mass(z, channels.log_share[j] - top)
            total += mass
            pull += density * reach
            curve -= density * z * (reach * reach)
            store(scores, j - first, 0, density * reach)

        for column in range(len(direction)):
            gradient = single(0)
            for j in range(first, last):
                gradient += channels.unit[j, column] * load(scores, j - first, 0)
            store(direction, column, i, gradient)
        inverse = 1 / total
        store(work.narrow, LOG_CHANCE, i, top + log32(total))
        _steer(guide, work, i, inverse, 1 + curve * inverse - (pull * inverse) * (pull * inverse))


@part
def forecast(steps: Steps, guide: Guide, work: Work, state: np.ndarray, step: int, lanes: int) -> None:
    """Rank the paths by the least gap that they would reach with no more noise."""
    dim, total, narrow = steps.dim, len(steps.times) - 1, work.narrow
    for i in range(0, lanes, WIDTH):
        store(narrow, LOG_CHANCE, i, -load(state, dim + GAP, i))
    for leap in range(min(guide.leaps, -(-(total - step) // guide.leap))):
        ahead, at = work.states[2 + leap % 2], step + leap * guide.leap
        for row in range(dim + CARRIED, dim + CARRIED + steps.draws):
            for i in range(0, lanes, WIDTH):
                store(state, row, i, 0.0)
        work.scalars[TIME] = steps.times[at]
        work.scalars[STEP] = steps.times[min(at + guide.leap, total)] - steps.times[at]
        call_model(steps.step, state, ahead, work.scalars, lanes)
        for i in range(0, lanes, WIDTH):
            best, height = load(narrow, LOG_CHANCE, i), single(-load(ahead, dim + GAP, i))
            store(
                narrow,
                LOG_CHANCE,
                i,
                where((height > best) | ((best < 0) & (leap < guide.settling)), height, best),
            )
        state = ahead

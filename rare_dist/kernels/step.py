"""The pieces of one Euler–Maruyama step for a block of paths. Every method steps through these."""

import math

import numpy as np

from .layout import ALIVE, DEVIATION, FOUND, GAP, LOG_WEIGHT, MEAN, ORIGIN, SPREAD, STEEPNESS, Chain, Work
from .options import inlined, part
from .simd.functions import MOST_STRETCH, clipped, exp32, exp_wide, log_near_one, scaled_tail
from .simd.vectors import WIDTH, Lanes, count, double, lane_numbers, load, single, sqrt, store, where

NO_BRIDGE = 1e300
"""The steepness at which no bridge crosses unless its end does."""
NO_NOISE = 1e-150


@inlined
def gap_at(chain: Chain, state: np.ndarray, i: int) -> Lanes:
    gap = double(chain.level)
    for c in chain.watched:
        gap -= chain.normal[c] * load(state, c, i)
    return gap


@part
def begin(chain: Chain, work: Work, starts: np.ndarray, first: int, paths: int, lanes: int) -> int:
    """Load paths from column ``first`` of ``starts``, whose last row is the log-weight. Counts the live."""
    wide, state, live = work.wide, work.states[0], 0
    for i in range(0, lanes, WIDTH):
        origin = double(lane_numbers()) + i
        used = origin < paths
        for c in range(chain.dim):
            store(state, c, i, where(used, load(starts, c, first + i), starts[c, first]))
        gap, log_weight = gap_at(chain, state, i), where(used, load(starts, chain.dim, first + i), 0.0)
        store(wide, GAP, i, gap)
        store(wide, LOG_WEIGHT, i, log_weight)
        store(wide, ALIVE, i, where(used & (gap > 0), 1.0, 0.0))
        store(wide, FOUND, i, where(used & (gap <= 0), exp_wide(log_weight), 0.0))
        store(wide, ORIGIN, i, origin)
        live += count(used & (gap > 0))
    return live


@part
def feel_noise(chain: Chain, work: Work, ahead: np.ndarray, lanes: int) -> None:
    """Find the size of the noise on the gap, and its direction among the noises: √dt bᵀ normal."""
    loading, root = work.loading, math.sqrt(chain.dt)
    for i in range(0, lanes, WIDTH):
        for column in chain.felt:
            store(loading, column, 0, 0.0)
        for e in range(len(chain.rows)):
            weight, column = chain.normal[chain.rows[e]] * root, chain.columns[e]
            if weight != 0:
                entry = double(chain.values[e]) if chain.slots[e] < 0 else load(ahead, chain.slots[e], i)
                store(loading, column, 0, load(loading, column, 0) + weight * entry)
        square = double(0)
        for column in chain.felt:
            square += load(loading, column, 0) * load(loading, column, 0)
        spread = sqrt(square)
        noisy, inverse = spread > NO_NOISE, 1 / spread
        for column in chain.felt:
            store(work.direction, column, i, where(noisy, load(loading, column, 0) * inverse, 0.0))
        store(work.wide, SPREAD, i, spread)
        store(work.wide, STEEPNESS, i, where(noisy & chain.bridged, 2 * inverse * inverse, NO_BRIDGE))


@inlined
def _charged_move(work: Work, i: int, along: Lanes, length: Lanes) -> Lanes:
    """How far the noise moves along the direction, whose squared length is at most 1."""
    stretch = clipped(load(work.narrow, DEVIATION, i) - 1, -MOST_STRETCH, MOST_STRETCH)
    move = load(work.narrow, MEAN, i) + stretch * along
    charge = log_near_one(stretch * length) - move * (along + 0.5 * move * length)
    store(work.wide, LOG_WEIGHT, i, load(work.wide, LOG_WEIGHT, i) + charge)
    return move


@inlined
def tilt(work: Work, columns: np.ndarray, lanes: int) -> None:
    """Give the noise its mean and deviation along the direction, and charge the weight for it.

    This is the one place where a step's likelihood ratio is decided. For the map z → z', it is
    φ(z') |∂z'/∂z| / φ(z), whatever the control, and whether or not the direction has unit length.
    """
    noise, direction = work.noise, work.direction
    if len(columns) == 1:  # The usual case takes a third less time without the inner loops.
        column = columns[0]
        for i in range(0, lanes, WIDTH):
            unit, z = load(direction, column, i), load(noise, column, i)
            store(noise, column, i, z + unit * _charged_move(work, i, unit * z, unit * unit))
        return
    for i in range(0, lanes, WIDTH):
        along, length = single(0), single(0)
        for column in columns:
            unit = load(direction, column, i)
            along += unit * load(noise, column, i)
            length += unit * unit
        move = _charged_move(work, i, along, length)
        for column in columns:
            store(noise, column, i, load(noise, column, i) + load(direction, column, i) * move)


@inlined
def add_noise(chain: Chain, noise: np.ndarray, ahead: np.ndarray, lanes: int) -> None:
    root = math.sqrt(chain.dt)
    for e in range(len(chain.rows)):
        row, column, slot, value = chain.rows[e], chain.columns[e], chain.slots[e], root * chain.values[e]
        for i in range(0, lanes, WIDTH):
            entry = double(value) if slot < 0 else root * load(ahead, slot, i)
            store(ahead, row, i, load(ahead, row, i) + entry * load(noise, column, i))


@part
def clearance(wide: np.ndarray, log_floor: float, lanes: int) -> float:
    """The product of two successive gaps above which no bridge counts, while weights and noise stay put."""
    highest = log_floor
    for i in range(lanes):
        highest = max(highest, wide[LOG_WEIGHT, i])
    return (highest - log_floor) / wide[STEEPNESS, 0]


@inlined
def watch(
    chain: Chain, wide: np.ndarray, ahead: np.ndarray, log_floor: float, clear: float, lanes: int
) -> int:
    """Move the weight of what crossed during the step to FOUND. Gives the number of paths that ended.

    The bridge is a weight, not a coin: with q its chance of crossing, a path adds w q and goes on with
    w (1 - q). A vector of lanes skips this while every w q is below exp(``log_floor``). ``clear`` is
    the ``clearance``, or infinity.
    """
    ended = 0
    for i in range(0, lanes, WIDTH):
        gap = gap_at(chain, ahead, i)
        product = load(wide, GAP, i) * gap
        store(wide, GAP, i, gap)
        if clear < np.inf and count(product > clear) == WIDTH:
            continue
        alive, log_weight = load(wide, ALIVE, i), load(wide, LOG_WEIGHT, i)
        cost = load(wide, STEEPNESS, i) * product
        live = alive > 0
        if count(live & ~((cost > 0) & (cost > log_weight - log_floor))):
            sound = (gap > -np.inf) & (cost == cost)
            cost = where(cost > 0, cost, 0.0)
            gain = where(sound, alive * exp_wide(log_weight - cost), np.nan)
            store(wide, FOUND, i, load(wide, FOUND, i) + where(live, gain, 0.0))
            alive *= 1 - exp32(single(-cost))
            stays = sound & (alive > 1e-200)
            store(wide, ALIVE, i, where(stays, alive, 0.0))
            ended += count(live & ~stays)
    return ended


@part
def conclude(chain: Chain, wide: np.ndarray, ahead: np.ndarray, lanes: int) -> None:
    """The last step is not sampled: its chance of a hit is the frozen-coefficient closed form."""
    for i in range(0, lanes, WIDTH):
        alive, log_weight, spread = load(wide, ALIVE, i), load(wide, LOG_WEIGHT, i), load(wide, SPREAD, i)
        centre = gap_at(chain, ahead, i)
        size = spread + abs(centre)
        for c in range(chain.dim):
            size += abs(load(ahead, c, i))
        inverse = 1 / spread
        here, there = load(wide, GAP, i) * inverse, centre * inverse
        weight, density = exp_wide(log_weight), exp_wide(log_weight - 0.5 * there * there)
        tail = density * scaled_tail(single(abs(there)))
        gain = where(there > 0, tail, weight - tail)
        if chain.bridged:
            back = there - 2 * here
            tail = density * scaled_tail(single(abs(back)))
            gain += where(back < 0, tail, exp_wide(log_weight + 2 * here * (here - there)) - tail)
        gain = where(spread > NO_NOISE, gain, where(centre > 0, 0.0, weight))
        gain = where(size < np.inf, alive * gain, np.nan)
        store(wide, FOUND, i, load(wide, FOUND, i) + where(alive > 0, gain, 0.0))

"""The pieces of one step for a block of paths. Every method steps through these."""

import numpy as np

from ..compiler.graph import STEP, TIME
from .layout import (
    ALIVE,
    CARRIED,
    DEVIATION,
    EARLIER_GAP,
    FOUND,
    GAP,
    HIT,
    LOG_WEIGHT,
    MEAN,
    ORIGIN,
    SHARE,
    STOP,
    Steps,
    Work,
)
from .options import inlined, part
from .plain import feed
from .simd.functions import MOST_STRETCH, call_model, clipped, exp32, exp_wide, log_near_one, scaled_tail
from .simd.vectors import WIDTH, Lanes, count, double, lane_numbers, load, single, store, where

NO_NOISE = 1e-140
NO_STOP = 18.0
"""A bridge into a set that stops paths is ignored above this cost: it is lost in single precision."""


@part
def begin(steps: Steps, work: Work, starts: np.ndarray, first: int, paths: int, lanes: int) -> None:
    """Load paths from column ``first`` of ``starts``, whose last row is the log-weight."""
    wide, given = work.wide, work.states[1]
    for i in range(0, lanes, WIDTH):
        origin = double(lane_numbers()) + i
        used = origin < paths
        for c in range(steps.dim):
            store(given, c, i, where(used, load(starts, c, first + i), starts[c, first]))
        store(wide, LOG_WEIGHT, i, where(used, load(starts, steps.dim, first + i), 0.0))
        store(wide, ALIVE, i, where(used, 1.0, 0.0))
        store(wide, FOUND, i, 0.0)
        store(wide, ORIGIN, i, origin)
    work.scalars[TIME], work.scalars[STEP], work.scalars[steps.last_flag] = steps.times[0], 0.0, 0.0
    call_model(steps.begin, given, work.states[0], work.scalars, lanes)


@part
def sense(steps: Steps, work: Work, state: np.ndarray, lanes: int) -> None:
    """Find the size of the noise on the gap, and its direction among the noises."""
    call_model(steps.sense, state, work.sensed, work.scalars, lanes)
    for column in range(steps.noises):
        for i in range(0, lanes, WIDTH):
            store(work.direction, column, i, load(work.sensed, column + 1, i))


@inlined
def _charged_move(work: Work, i: int, along: Lanes, length: Lanes) -> Lanes:
    """How far the noise moves along the direction, whose squared length is at most 1."""
    stretch = clipped(load(work.narrow, DEVIATION, i) - 1, -MOST_STRETCH, MOST_STRETCH)
    move = load(work.narrow, MEAN, i) + stretch * along
    charge = log_near_one(stretch * length) - move * (along + 0.5 * move * length)
    store(work.wide, LOG_WEIGHT, i, load(work.wide, LOG_WEIGHT, i) + charge)
    return move


@inlined
def tilt(steps: Steps, work: Work, state: np.ndarray, lanes: int) -> None:
    """Feed the step its noise, with a mean and a deviation along the direction, and charge the weight.

    This is the one place where a step's likelihood ratio is decided. For the map z → z', it is
    φ(z') |∂z'/∂z| / φ(z), whatever the control, and whether or not the direction has unit length.
    """
    noise, direction, under = work.noise, work.direction, steps.dim + CARRIED
    if steps.draws == 1:  # The usual case takes a third less time without the inner loops.
        for i in range(0, lanes, WIDTH):
            unit, z = load(direction, 0, i), load(noise, 0, i)
            store(state, under, i, z + unit * _charged_move(work, i, unit * z, unit * unit))
        return
    for i in range(0, lanes, WIDTH):
        along, length = single(0), single(0)
        for column in range(steps.noises):
            unit = load(direction, column, i)
            along += unit * load(noise, column, i)
            length += unit * unit
        move = _charged_move(work, i, along, length)
        for column in range(steps.noises):
            store(state, under + column, i, load(noise, column, i) + load(direction, column, i) * move)
        for column in range(steps.noises, steps.draws):
            store(state, under + column, i, load(noise, column, i))


@part
def _ran_away(steps: Steps, state: np.ndarray, ahead: np.ndarray, i: int) -> Lanes:
    """A path that leaves for infinity outruns any step, which then throws it anywhere. It is a miss."""
    gap = load(state, steps.dim + GAP, i)
    leaving = (gap > steps.far) & ~(gap < load(state, steps.dim + EARLIER_GAP, i))
    calm = leaving
    for c in range(len(steps.wild) if count(leaving) else 0):
        calm &= abs(load(ahead, c, i) - load(state, c, i)) < steps.wild[c]
    return leaving & ~calm


@part
def _note(steps: Steps, ahead: np.ndarray, gain: Lanes, i: int, tally: np.ndarray) -> None:
    """Add each lane's gain to its member's share. The lanes' costs are spent, so their row is free."""
    store(ahead, steps.dim + HIT, i, gain)
    for lane in range(i, i + WIDTH):
        if ahead[steps.dim + HIT, lane] > 0:
            share = int(ahead[steps.dim + SHARE, lane]) if steps.shares > 1 else 0
            tally[share] += ahead[steps.dim + HIT, lane]


@inlined
def watch(
    steps: Steps,
    wide: np.ndarray,
    state: np.ndarray,
    ahead: np.ndarray,
    log_floor: float,
    lanes: int,
    tally: np.ndarray,
    step: int,
) -> int:
    """Move the weight of what crossed during the step to FOUND. Gives the number of paths that ended.

    The bridge is a weight, not a coin: with q its chance of crossing, a path adds w q and goes on with
    w (1 - q). A vector of lanes skips this while every w q is below exp(``log_floor``). Step -1 is the start.
    """
    ended = 0
    for i in range(0, lanes, WIDTH):
        cost, log_weight = load(ahead, steps.dim + HIT, i), load(wide, LOG_WEIGHT, i)
        clear = (cost > 0) & (cost > log_weight - log_floor)
        if steps.stops:
            clear &= load(ahead, steps.dim + STOP, i) > NO_STOP
        if count(clear) == WIDTH:
            continue
        alive = load(wide, ALIVE, i)
        live = alive > 0
        if count(live & ~clear):
            sound = cost == cost
            cost = where(cost > 0, cost, 0.0)
            gain = where(sound, alive * exp_wide(log_weight - cost), np.nan)
            alive *= 1 - exp32(single(-cost))
            if steps.stops:  # If a step crosses into both sets, either may have come first.
                stop = load(ahead, steps.dim + STOP, i)
                stopped = exp32(single(where(stop > 0, -stop, 0.0)))
                gain, alive = gain * (1 - (0.5 if step >= 0 else 0.0) * stopped), alive * (1 - stopped)
            if step >= 0:
                gone = _ran_away(steps, state, ahead, i)
                live, alive, ended = live & ~gone, where(gone, 0.0, alive), ended + count(live & gone)
            gain = where(live, gain, 0.0)
            store(wide, FOUND, i, load(wide, FOUND, i) + gain)
            if len(tally):
                _note(steps, ahead, gain, i, tally[step + 1])
            stays = sound & (alive > 1e-200)
            store(wide, ALIVE, i, where(stays, alive, 0.0))
            ended += count(live & ~stays)
    return ended


@part
def conclude(
    steps: Steps, work: Work, state: np.ndarray, ahead: np.ndarray, lanes: int, tally: np.ndarray
) -> None:
    """The last step is not sampled: its gap is normal, and the chance of a hit has a closed form.

    Two trial steps, one deviation to either side, give that normal's mean and deviation.
    """
    wide, dim, kept = work.wide, steps.dim, steps.noises + 1
    for side in (-1.0, 1.0):
        for i in range(0, lanes, WIDTH):
            store(work.sensed, kept, i, load(ahead, dim + GAP, i))
        feed(work.direction, state, dim + CARRIED, side, lanes)
        call_model(steps.step, state, ahead, work.scalars, lanes)
    for i in range(0, lanes, WIDTH):
        alive, log_weight = load(wide, ALIVE, i), load(wide, LOG_WEIGHT, i)
        near, far, noise = load(ahead, dim + GAP, i), load(work.sensed, kept, i), load(work.sensed, 0, i)
        centre, spread = 0.5 * (near + far), 0.5 * abs(far - near)
        size = spread + abs(centre)
        for c in range(dim):
            size += abs(load(ahead, c, i))
        here, there = load(state, dim + GAP, i) * spread / (noise * noise), centre / spread
        weight, density = exp_wide(log_weight), exp_wide(log_weight - 0.5 * there * there)
        tail = density * scaled_tail(single(abs(there)))
        gain = where(there > 0, tail, weight - tail)
        if steps.bridged:
            back = there - 2 * here
            tail = density * scaled_tail(single(abs(back)))
            gain += where(back < 0, tail, exp_wide(log_weight + 2 * here * (here - there)) - tail)
        gain = where((noise > NO_NOISE) & (spread > 0), gain, where(centre > 0, 0.0, weight))
        gain = where(size < np.inf, alive * gain, np.nan)
        gain = where((alive > 0) & ~_ran_away(steps, state, ahead, i), gain, 0.0)
        store(wide, FOUND, i, load(wide, FOUND, i) + gain)
        if len(tally):
            _note(steps, ahead, gain, i, tally[len(steps.times) - 1])

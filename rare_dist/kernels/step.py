"""The pieces of one Euler–Maruyama step for a block of paths. Every method steps through these."""

import math

import numpy as np

from .controls import unit_rows
from .lanes import F, exp32, exp_wide, log32
from .layout import (
    ALIVE,
    ALONG,
    CHANGE,
    DEVIATION,
    FOUND,
    GAP,
    LOG_WEIGHT,
    MEAN,
    NEXT_GAP,
    ORIGIN,
    SPREAD,
    STEEPNESS,
    TOTAL,
    Chain,
    Work,
)
from .normal import log_cdf
from .options import part

NO_BRIDGE = 1e300
"""The steepness at which no bridge crosses unless its end does."""


@part
def measure(chain: Chain, state: np.ndarray, gap: np.ndarray, lanes: int) -> None:
    for place, c in enumerate(chain.watched):
        weight, row = chain.normal[c], state[c]
        if place == 0:
            for i in range(lanes):
                gap[i] = chain.level - weight * row[i]
        else:
            for i in range(lanes):
                gap[i] -= weight * row[i]


@part
def begin(chain: Chain, work: Work, starts: np.ndarray, first: int, count: int, lanes: int) -> None:
    """Load ``count`` paths from column ``first`` of ``starts``, whose last row is the log-weight."""
    wide = work.wide
    for c in range(chain.dim + 1):
        source, target = starts[c, first:], work.states[0, c] if c < chain.dim else wide[LOG_WEIGHT]
        for i in range(count):
            target[i] = source[i]
        for i in range(count, lanes):
            target[i] = source[0]
    measure(chain, work.states[0], wide[GAP], lanes)
    gap, log_weight, alive, found, origin = (
        wide[GAP],
        wide[LOG_WEIGHT],
        wide[ALIVE],
        wide[FOUND],
        wide[ORIGIN],
    )
    for i in range(lanes):
        alive[i] = 1.0 if (i < count) & (gap[i] > 0) else 0.0
        found[i] = exp_wide(log_weight[i]) if (i < count) & (gap[i] <= 0) else 0.0
        origin[i] = i


@part
def feel_noise(chain: Chain, work: Work, ahead: np.ndarray, lanes: int) -> None:
    """Find the size of the noise on the gap, and its direction among the noises: √dt bᵀ normal."""
    for column in chain.felt:
        loading = work.loading[column]
        for i in range(lanes):
            loading[i] = 0.0
    for e in range(len(chain.rows)):
        weight, loading = chain.normal[chain.rows[e]] * math.sqrt(chain.dt), work.loading[chain.columns[e]]
        if weight != 0:
            varies, value, entry = chain.slots[e] >= 0, chain.values[e], ahead[max(chain.slots[e], 0)]
            for i in range(lanes):
                loading[i] += weight * (entry[i] if varies else value)
    spread, steepness = work.wide[SPREAD], work.wide[STEEPNESS]
    unit_rows(work, chain.felt, spread, lanes)
    for i in range(lanes):
        steepness[i] = 2 / (spread[i] * spread[i]) if chain.bridged & (spread[i] > 1e-150) else NO_BRIDGE


@part
def tilt(work: Work, columns: np.ndarray, lanes: int) -> None:
    """Give the noise its mean and deviation along the direction, and charge the weight for it.

    This is the one place where a step's likelihood ratio is decided. For the map z → z', it is
    φ(z') |∂z'/∂z| / φ(z), whatever the control, and whether or not the direction has unit length.
    """
    narrow, log_weight = work.narrow, work.wide[LOG_WEIGHT]
    mean, deviation, along, length = narrow[MEAN], narrow[DEVIATION], narrow[ALONG], narrow[TOTAL]
    change = narrow[CHANGE]
    for place, column in enumerate(columns):
        z, direction = work.noise[column], work.direction[column]
        for i in range(lanes):
            along[i] = direction[i] * z[i] + (along[i] if place else F(0))
            length[i] = direction[i] * direction[i] + (length[i] if place else F(0))
    for i in range(lanes):
        stretch = deviation[i] - F(1)
        move = mean[i] + stretch * along[i]
        change[i] = move
        log_weight[i] += log32(F(1) + stretch * length[i]) - move * (along[i] + F(0.5) * move * length[i])
    for column in columns:
        z, direction = work.noise[column], work.direction[column]
        for i in range(lanes):
            z[i] += direction[i] * change[i]


@part
def add_noise(chain: Chain, work: Work, ahead: np.ndarray, lanes: int) -> None:
    root = math.sqrt(chain.dt)
    for e in range(len(chain.rows)):
        row, z = ahead[chain.rows[e]], work.noise[chain.columns[e]]
        if chain.slots[e] < 0:
            value = root * chain.values[e]
            for i in range(lanes):
                row[i] += value * z[i]
        else:
            entry = ahead[chain.slots[e]]
            for i in range(lanes):
                row[i] += root * entry[i] * z[i]


@part
def watch(chain: Chain, work: Work, ahead: np.ndarray, log_floor: float, lanes: int) -> int:
    """Move the weight of what crossed during the step to FOUND. Gives the live lanes, or -1 if unchanged.

    The bridge is a weight, not a coin: with q its chance of crossing, a path adds w q and goes on with
    w (1 - q). The block skips this while every w q is below exp(``log_floor``).
    """
    wide = work.wide
    gap, next_gap, steepness = wide[GAP], wide[NEXT_GAP], wide[STEEPNESS]
    log_weight, alive, found = wide[LOG_WEIGHT], wide[ALIVE], wide[FOUND]
    measure(chain, ahead, next_gap, lanes)
    near = 0
    for i in range(lanes):
        cost = steepness[i] * gap[i] * next_gap[i]
        near += (alive[i] > 0) & (not (cost > 0) & (cost > log_weight[i] - log_floor))
        gap[i], next_gap[i] = next_gap[i], cost
    if near == 0:
        return -1
    live = 0
    for i in range(lanes):
        cost = next_gap[i] if next_gap[i] > 0 else 0.0
        sound = (gap[i] > -np.inf) & (next_gap[i] == next_gap[i])
        gain = alive[i] * exp_wide(log_weight[i] - cost) if sound else np.nan
        found[i] += gain if alive[i] > 0 else 0.0
        left = alive[i] * (F(1) - exp32(F(-cost)))
        alive[i] = left if sound & (left > 1e-200) else 0.0
        live += alive[i] > 0
    return live


@part
def conclude(chain: Chain, work: Work, ahead: np.ndarray, log_floor: float, lanes: int) -> None:
    """The last step is not sampled: its chance of a hit is the frozen-coefficient closed form."""
    wide = work.wide
    gap, centre, spread = wide[GAP], wide[NEXT_GAP], wide[SPREAD]
    log_weight, alive, found = wide[LOG_WEIGHT], wide[ALIVE], wide[FOUND]
    measure(chain, ahead, centre, lanes)
    for c in range(chain.dim):
        row = ahead[c]
        for i in range(lanes):
            centre[i] += row[i] - row[i]  # NaN if any component has blown up.
    for i in range(lanes):
        if not alive[i] > 0:
            continue
        s = spread[i]
        if not abs(centre[i]) + s < np.inf:
            found[i] = np.nan
        elif s <= 1e-150:
            found[i] += alive[i] * exp_wide(log_weight[i]) if centre[i] <= 0 else 0.0
        else:
            here, there, room = gap[i] / s, centre[i] / s, log_weight[i] - log_floor
            if there < 0 or 0.5 * there * there < room:
                found[i] += alive[i] * exp_wide(log_weight[i]) * 0.5 * math.erfc(there / math.sqrt(2))
            mirror, back = 2 * here * (here - there), there - 2 * here
            if chain.bridged and mirror - 0.5 * min(back, 0.0) ** 2 > -room:
                found[i] += alive[i] * exp_wide(log_weight[i] + mirror + log_cdf(back))

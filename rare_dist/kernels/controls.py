"""The two kinds of control. Each sets a direction, a mean and a deviation for the next step's noise.

They work in single precision and approximate freely: that can cost variance, but no bias, as ``tilt`` takes
the likelihood ratio from the step that is really made.
"""

import math

import numpy as np

from .lanes import F, clipped, exp32, log32
from .layout import (
    ALONG,
    CHANGE,
    CURVE,
    DEVIATION,
    GAP,
    MEAN,
    NEXT_GAP,
    PULL,
    SPARE,
    SPREAD,
    STEEPNESS,
    TOP,
    TOTAL,
    Chain,
    Channels,
    Table,
    Work,
)
from .options import part

LARGEST_MEAN = 60.0
WIDEST = 1.5
"""The largest variance that a step is given."""


@part
def unit_rows(work: Work, columns: np.ndarray, length: np.ndarray, lanes: int) -> None:
    """Split those rows of the loading, lane by lane, into a length and the direction."""
    for i in range(lanes):
        length[i] = 0.0
    for column in columns:
        loading = work.loading[column]
        for i in range(lanes):
            length[i] += loading[i] * loading[i]
    for i in range(lanes):
        length[i] = math.sqrt(length[i])
    inverse = work.wide[SPARE]
    for i in range(lanes):
        inverse[i] = 1 / length[i] if length[i] > 0 else 0.0
    for column in columns:
        loading, direction = work.loading[column], work.direction[column]
        for i in range(lanes):
            direction[i] = loading[i] * inverse[i]


@part
def follow_table(table: Table, work: Work, step: int, lanes: int) -> None:
    """Interpolate at each lane's gap. The direction is that of the noise on the gap, and is already set."""
    cells = table.cells[table.row_of_step[step]]
    gap, place = work.wide[GAP], work.narrow[ALONG]
    mean, deviation = work.narrow[MEAN], work.narrow[DEVIATION]
    last = F((len(cells) - 1) ** 2)
    if table.warp == 0:
        for i in range(lanes):
            place[i] = np.sqrt(clipped(F(gap[i] * table.density), F(0), last))
    else:
        factor = F(table.density / table.warp)
        for i in range(lanes):
            warped = log32(clipped(F(1 + table.warp * gap[i]), F(1e-30), F(1e30)))
            place[i] = np.sqrt(clipped(warped * factor, F(0), last))
    flat = cells.reshape(cells.size)
    for i in range(lanes):
        node = np.int32(place[i])
        fraction = place[i] - F(node)
        at = np.uint64(np.uint32(node)) * np.uint64(4)
        mean[i] = flat[at] + fraction * flat[at + np.uint64(1)]
        deviation[i] = flat[at + np.uint64(2)] + fraction * flat[at + np.uint64(3)]
    if table.gain != 0:
        spread = work.wide[SPREAD]
        for i in range(lanes):
            mean[i] = clipped(mean[i] * F(spread[i] * table.gain), F(-LARGEST_MEAN), F(LARGEST_MEAN))


@part
def follow_channels(
    chain: Chain, channels: Channels, work: Work, ahead: np.ndarray, step: int, lanes: int
) -> None:
    """Match the mean and the variance of the step that would be ideal if the channels' model were exact.

    NEXT_GAP holds the gap after the drift has acted.
    """
    first, count = channels.first[step], channels.first[step + 1] - channels.first[step]
    narrow, features = work.narrow, work.features
    top, total, curve, pull, unit = narrow[TOP], narrow[TOTAL], narrow[CURVE], narrow[PULL], narrow[ALONG]
    for c in range(chain.dim):
        source, feature = ahead[c], features[c]
        centre, inverse = channels.centre[step, c], 1 / channels.scale[c]
        for i in range(lanes):
            feature[i] = (source[i] - centre) * inverse
    for i in range(lanes):
        top[i], total[i], curve[i], pull[i] = F(-1e30), F(1e-30), F(0), F(0)

    for j in range(count):
        score, offset, share = work.scores[j], channels.offset[first + j], channels.log_share[first + j]
        for i in range(lanes):
            score[i] = offset
        for c in range(chain.dim):
            slope, feature = channels.slope[first + j, c], features[c]
            if slope != 0:
                for i in range(lanes):
                    score[i] += slope * feature[i]
        for i in range(lanes):
            z = clipped(score[i], F(-1e3), F(0))
            size = share - F(0.5) * z * z
            top[i] = size if size > top[i] else top[i]

    for i in range(lanes):
        unit[i] = exp32(-top[i])
    for j in range(count):
        score, share, bite = work.scores[j], channels.log_share[first + j], channels.bite[first + j]
        whole = F(math.sqrt(2 * math.pi)) * exp32(share)
        for i in range(lanes):
            z = clipped(score[i], F(-1e3), F(1e3))
            density = exp32(share - F(0.5) * z * z - top[i])
            # Boyd's bound on Mills' ratio, which is within 1.2% of it.
            tail = density * F(math.pi) / (F(math.pi - 1) * abs(z) + np.sqrt(z * z + F(2 * math.pi)))
            total[i] += tail if z < 0 else whole * unit[i] - tail
            pull[i] += density * bite
            curve[i] -= density * z * (bite * bite)
            score[i] = density

    # Where the drift carries a path well clear of the threshold in one step, the bridge is its best chance.
    gap, centre, steepness, bridge = work.wide[GAP], work.wide[NEXT_GAP], work.wide[STEEPNESS], narrow[CHANGE]
    for i in range(lanes):
        cost = steepness[i] * gap[i] * (centre[i] - gap[i])
        chance = F(math.sqrt(2 * math.pi)) * exp32(F(-cost) - top[i])
        counts = (centre[i] > 2 * gap[i]) & (cost < 1e6)
        total[i] += chance if counts else F(0)
        bridge[i] = chance * F(steepness[i] * gap[i] * channels.scale[chain.watched[0]]) if counts else F(0)

    for c in range(chain.dim):
        feature, weight = (
            features[c],
            F(chain.normal[c] * channels.scale[c] / channels.scale[chain.watched[0]]),
        )
        for i in range(lanes):
            feature[i] = weight * bridge[i]
        for j in range(count):
            slope, density = channels.slope[first + j, c], work.scores[j]
            if slope != 0:
                for i in range(lanes):
                    feature[i] += slope * density[i]
    for column in chain.noises:
        direction = work.direction[column]
        for i in range(lanes):
            direction[i] = F(0)
    for e in range(len(chain.rows)):
        feature, direction = features[chain.rows[e]], work.direction[chain.columns[e]]
        factor = math.sqrt(chain.dt) / channels.scale[chain.rows[e]]
        if chain.slots[e] < 0:
            value = F(factor * chain.values[e])
            for i in range(lanes):
                direction[i] += value * feature[i]
        else:
            entry = ahead[chain.slots[e]]
            for i in range(lanes):
                direction[i] += F(factor * entry[i]) * feature[i]

    mean, deviation, narrowest = narrow[MEAN], narrow[DEVIATION], F(channels.narrowest)
    for i in range(lanes):
        unit[i] = F(1e-30)
    for column in chain.noises:
        direction = work.direction[column]
        for i in range(lanes):
            unit[i] += direction[i] * direction[i]
    for i in range(lanes):
        usable = (unit[i] > F(1e-22)) & (unit[i] < F(1e30))
        length, inverse = np.sqrt(unit[i]), F(1) / total[i]
        variance = F(1) + curve[i] * inverse - (pull[i] * inverse) * (pull[i] * inverse)
        mean[i] = clipped(length * inverse, F(0), F(LARGEST_MEAN))
        deviation[i] = np.sqrt(clipped(variance, narrowest, F(WIDEST)))
        unit[i] = F(1) / length if usable else F(0)
    for column in chain.noises:
        direction = work.direction[column]
        for i in range(lanes):
            direction[i] = direction[i] * unit[i] if unit[i] > 0 else F(0)

"""Draws the paths' starting points, and their log-likelihood ratios."""

import math

import numpy as np

from .lanes import clipped, exp_wide
from .layout import Start
from .normal import LOG_ROOT_2PI
from .options import bare_kernel
from .streams import fill_normals, seed_streams, uniform


@bare_kernel
def draw_starts(
    start: Start,
    streams: np.ndarray,
    noise: np.ndarray,
    scratch: np.ndarray,
    key: np.ndarray,
    first_block: int,
    block_size: int,
    whitened: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill ``whitened`` with ξ, and ``out`` with the state, then the log-weight. A path is a column."""
    rank, tilts, cumulative = len(start.shift), len(start.directions), start.cumulative
    cells = (len(cumulative) - 1) // max(tilts, 1)
    along, ratio = scratch[0], scratch[1]
    for first in range(0, out.shape[1], block_size):
        block, count = first_block + first // block_size, min(block_size, out.shape[1] - first)
        seed_streams(streams, key, block)
        fill_normals(streams, noise, block_size + block_size % 2)
        for r in range(rank):
            xi, z = whitened[r, first:], noise[r]
            for i in range(count):
                xi[i] = z[i]

        for i in range(count if tilts else 0):
            u = uniform(key[4], block * block_size + i)
            if u < cumulative[-1]:
                at, span = 0, len(cumulative) - 1
                while span > 1:
                    half = span // 2
                    at += half * (cumulative[np.uint64(at + half)] <= u)
                    span -= half
                j = at // cells
                place = at - j * cells + (u - cumulative[at]) / (cumulative[at + 1] - cumulative[at])
                move = start.low[j] + start.width[j] * place
                for r in range(rank):
                    move -= start.directions[j, r] * whitened[r, first + i]
                for r in range(rank):
                    whitened[r, first + i] += start.directions[j, r] * move

        for i in range(count):
            ratio[i] = 1 - cumulative[-1]
        for j in range(tilts):
            for i in range(count):
                along[i] = 0.0
            for r in range(rank):
                weight, xi = start.directions[j, r], whitened[r, first:]
                for i in range(count):
                    along[i] += weight * xi[i]
            masses, low, inverse = cumulative[j * cells :], start.low[j], 1 / start.width[j]
            for i in range(count):
                place = (along[i] - low) * inverse
                at = np.uint64(np.int64(clipped(place, 0.0, cells - 1.0)))
                mass = masses[at + np.uint64(1)] - masses[at] if (place >= 0) & (place < cells) else 0.0
                ratio[i] += mass * inverse * exp_wide(0.5 * along[i] * along[i] + LOG_ROOT_2PI)
        log_weight = out[-1, first:]
        for i in range(count):
            log_weight[i] = -math.log(ratio[i]) if tilts else 0.0

        for r in range(rank):
            shift, xi = start.shift[r], whitened[r, first:]
            for i in range(count):
                log_weight[i] -= shift * (xi[i] + 0.5 * shift)
                xi[i] += shift
        for c in range(len(start.mean)):
            row = out[c, first:]
            for i in range(count):
                row[i] = start.mean[c]
            for r in range(rank):
                weight, xi = start.factor[c, r], whitened[r, first:]
                if weight != 0:
                    for i in range(count):
                        row[i] += weight * xi[i]

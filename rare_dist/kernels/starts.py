"""Draws the paths' starting points, and their log-likelihood ratios."""

from typing import NamedTuple

import numpy as np

from .options import bare_kernel, inlined
from .simd.functions import clipped, exp_wide, log_wide
from .simd.streams import fill_normals, seed_streams, uniforms
from .simd.vectors import WIDTH, Lanes, double, gather, int32, load, store, where
from .solvers.normal import LOG_ROOT_2PI


class Start(NamedTuple):
    """The start is mean + L ξ, where ξ - ``shift`` is standard normal but along one direction.

    That direction is ``directions[j]``, and the coordinate along it is uniform on cell c of the grid that
    begins at ``low[j]`` with spacing ``width[j]``, with the probability by which the flattened
    ``cumulative`` rises at (j, c). With the probability that is left over, no direction is changed.
    """

    mean: np.ndarray
    spans: np.ndarray
    """For each row of L, the range of columns outside which it is zero."""
    bands: np.ndarray
    """Each row of L, from the beginning of its span."""
    shift: np.ndarray
    directions: np.ndarray
    low: np.ndarray
    width: np.ndarray
    cumulative: np.ndarray


@inlined
def search(cumulative: np.ndarray, at: Lanes, span: int, u: Lanes) -> Lanes:
    """The last of the ``span`` entries from ``at`` on that is at most u."""
    while span > 1:
        half = span // 2
        at = where(gather(cumulative, at + half) <= u, at + half, at)
        span -= half
    return at


@inlined
def _redraw(start: Start, cells: int, u: Lanes, xi: np.ndarray) -> None:
    """Choose a direction and a place along it by inverting the cumulative masses at u."""
    cumulative, rank = start.cumulative, len(start.shift)
    at = search(cumulative, int32(0), len(cumulative) - 1, u)
    below = gather(cumulative, at)
    place = double(at) + (u - below) / (gather(cumulative, at + 1) - below)
    for j in range(len(start.directions)):
        move = start.low[j] + start.width[j] * (place - j * cells)
        for r in range(rank):
            move -= start.directions[j, r] * load(xi, r, 0)
        move = where((u >= cumulative[j * cells]) & (u < cumulative[(j + 1) * cells]), move, 0.0)
        for r in range(rank):
            store(xi, r, 0, load(xi, r, 0) + start.directions[j, r] * move)


@inlined
def _density_ratio(start: Start, cells: int, xi: np.ndarray) -> Lanes:
    """The mixture's density over the standard normal's."""
    ratio = double(1 - start.cumulative[-1])
    for j in range(len(start.directions)):
        along, inverse = double(0), 1 / start.width[j]
        for r in range(len(start.shift)):
            along += start.directions[j, r] * load(xi, r, 0)
        place = (along - start.low[j]) * inverse
        at = int32(clipped(place, 0.0, cells - 1.0)) + j * cells
        mass = gather(start.cumulative, at + 1) - gather(start.cumulative, at)
        height = mass * inverse * exp_wide(0.5 * along * along + LOG_ROOT_2PI)
        ratio += where((place >= 0) & (place < cells), height, 0.0)
    return ratio


@bare_kernel
def draw_starts(
    start: Start,
    streams: np.ndarray,
    noise: np.ndarray,
    xi: np.ndarray,
    key: np.ndarray,
    first_block: int,
    block_size: int,
    paths: int,
    whitened: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill ``out`` with the state, then the log-weight, and ``whitened`` with ξ if it has rows.

    A path is a column, and both arrays have room for a padded last block.
    """
    rank, tilts = len(start.shift), len(start.directions)
    cells = (len(start.cumulative) - 1) // max(tilts, 1)
    for first in range(0, paths, block_size):
        block, lanes = first_block + first // block_size, min(block_size, paths - first)
        seed_streams(streams, key, block)
        fill_normals(streams, noise, lanes)
        for i in range(0, lanes, WIDTH):
            for r in range(rank):
                store(xi, r, 0, load(noise, r, i))
            log_weight = double(0)
            if tilts:
                _redraw(start, cells, uniforms(key[4], block * block_size + i), xi)
                log_weight = -log_wide(_density_ratio(start, cells, xi))
            for r in range(rank):
                log_weight -= start.shift[r] * (load(xi, r, 0) + 0.5 * start.shift[r])
                store(xi, r, 0, load(xi, r, 0) + start.shift[r])
            for r in range(rank if len(whitened) else 0):
                store(whitened, r, first + i, load(xi, r, 0))
            store(out, len(start.mean), first + i, log_weight)
            for c in range(len(start.mean)):
                value = double(start.mean[c])
                for r in range(start.spans[c, 0], start.spans[c, 1]):
                    value += start.bands[c, r - start.spans[c, 0]] * load(xi, r, 0)
                store(out, c, first + i, value)

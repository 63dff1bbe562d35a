"""Draws starting points from a law with several components: first the component, then the point in it.

The likelihood ratio is that of the pair, so a draw costs no more for a thousand components than for two.
"""

from typing import NamedTuple

import numpy as np

from .options import bare_kernel, inlined
from .simd.functions import clipped, exp_wide, log_wide
from .simd.streams import fill_normals, hashed, seed_streams, uniforms
from .simd.vectors import WIDTH, Lanes, double, gather, int32, load, store, where
from .solvers.normal import LOG_ROOT_2PI
from .starts import search


class MixedStart(NamedTuple):
    """Component k is chosen with the probability by which ``chosen`` rises at k, and is then as a ``Start``.

    The last axis of ``mean`` and ``shift`` runs over the components, that of ``bands`` over their kernels,
    and that of ``directions``, ``low`` and ``width`` over the sets of tilts, as the rows of ``cumulative``
    do.
    """

    chosen: np.ndarray
    log_ratio: np.ndarray
    """The log of each component's weight over its chance of being chosen."""
    expected: np.ndarray
    """The part of the probability that the guide puts down to each. It plays no part in the drawing."""
    kernel_of: np.ndarray
    tilts_of: np.ndarray
    mean: np.ndarray
    spans: np.ndarray
    bands: np.ndarray
    shift: np.ndarray
    directions: np.ndarray
    low: np.ndarray
    width: np.ndarray
    cumulative: np.ndarray


@inlined
def _along(start: MixedStart, j: int, own: Lanes, xi: np.ndarray) -> Lanes:
    along = double(0)
    for r in range(len(start.shift)):
        along += gather(start.directions[j, r], own) * load(xi, r, 0)
    return along


@inlined
def _tilt(start: MixedStart, own: Lanes, u: Lanes, xi: np.ndarray) -> Lanes:
    """Redraw ξ from each lane's own set of tilts. Gives their density over the standard normal's."""
    cumulative, tilts = start.cumulative, len(start.directions)
    cells, first = (cumulative.shape[1] - 1) // tilts, int32(own * cumulative.shape[1])
    at = search(cumulative, first, tilts * cells, u)
    below, tilted = gather(cumulative, at), gather(cumulative, first + tilts * cells)
    cell = double(at - first)
    place = cell + (u - below) / (gather(cumulative, at + 1) - below)
    for j in range(tilts):
        move = gather(start.low[j], own) + gather(start.width[j], own) * (place - j * cells)
        move -= _along(start, j, own, xi)
        move = where((u < tilted) & (cell >= j * cells) & (cell < (j + 1) * cells), move, 0.0)
        for r in range(len(start.shift)):
            store(xi, r, 0, load(xi, r, 0) + gather(start.directions[j, r], own) * move)
    ratio = 1 - tilted
    for j in range(tilts):
        along, inverse = _along(start, j, own, xi), 1 / gather(start.width[j], own)
        place = (along - gather(start.low[j], own)) * inverse
        at = first + int32(clipped(place, 0.0, cells - 1.0)) + j * cells
        mass = gather(cumulative, at + 1) - gather(cumulative, at)
        height = mass * inverse * exp_wide(0.5 * along * along + LOG_ROOT_2PI)
        ratio += where((place >= 0) & (place < cells), height, 0.0)
    return ratio


@bare_kernel
def draw_mixed_starts(
    start: MixedStart,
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
    """As ``draw_starts``. If ``whitened`` has rows, the one after ξ gets the component's number."""
    rank, choosing = len(start.shift), hashed(key[4], 2**62)
    for first in range(0, paths, block_size):
        block, lanes = first_block + first // block_size, min(block_size, paths - first)
        seed_streams(streams, key, block)
        fill_normals(streams, noise, lanes)
        for i in range(0, lanes, WIDTH):
            for r in range(rank):
                store(xi, r, 0, load(noise, r, i))
            k = search(
                start.chosen, int32(0), len(start.log_ratio), uniforms(choosing, block * block_size + i)
            )
            log_weight, kernel = gather(start.log_ratio, k), gather(start.kernel_of, k)
            if len(start.directions):
                u = uniforms(key[4], block * block_size + i)
                log_weight -= log_wide(_tilt(start, gather(start.tilts_of, k), u, xi))
            for r in range(rank):
                shift = gather(start.shift[r], k)
                log_weight -= shift * (load(xi, r, 0) + 0.5 * shift)
                store(xi, r, 0, load(xi, r, 0) + shift)
            if len(whitened):
                for r in range(rank):
                    store(whitened, r, first + i, load(xi, r, 0))
                store(whitened, rank, first + i, double(k))
            store(out, len(start.mean), first + i, log_weight)
            for c in range(len(start.mean)):
                value = gather(start.mean[c], k)
                for r in range(start.spans[c, 0], start.spans[c, 1]):
                    loads = start.bands[c, r - start.spans[c, 0]]
                    value += (double(loads[0]) if len(loads) == 1 else gather(loads, kernel)) * load(xi, r, 0)
                store(out, c, first + i, value)

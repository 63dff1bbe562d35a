"""Resampling with replacement, a block of values at a time, so that every look-up stays in cache."""

import numpy as np

from ..options import bare_kernel
from ..simd.streams import U, hashed

BITS = 12
"""A block has at most 2**BITS values, so that 64 random bits choose five of them."""


@bare_kernel
def add_draws(
    values: np.ndarray, edges: np.ndarray, counts: np.ndarray, keys: np.ndarray, sums: np.ndarray
) -> None:
    """For each replicate r and block b, draw ``counts[r, b]`` of ``values[edges[b]:edges[b + 1]]``.

    Their sum is added to ``sums[r, 0]``, and that of their squares to ``sums[r, 1]``. The length of a block
    is a power of two, so an index is exactly uniform.
    """
    for b in range(len(edges) - 1):
        block = values[edges[b] : edges[b + 1]]
        mask = U(len(block) - 1)
        for r in range(len(keys)):
            key, count = hashed(keys[r], b), counts[r, b]
            total = squares = 0.0
            for i in range(count // 5):
                word = hashed(key, i)
                v0, v1 = block[word & mask], block[(word >> U(BITS)) & mask]
                v2, v3 = block[(word >> U(2 * BITS)) & mask], block[(word >> U(3 * BITS)) & mask]
                v4 = block[(word >> U(4 * BITS)) & mask]
                total += (v0 + v1) + (v2 + v3) + v4
                squares += (v0 * v0 + v1 * v1) + (v2 * v2 + v3 * v3) + v4 * v4
            word = hashed(key, count // 5)
            for _ in range(count % 5):
                value = block[word & mask]
                total, squares, word = total + value, squares + value * value, word >> U(BITS)
            sums[r, 0] += total
            sums[r, 1] += squares

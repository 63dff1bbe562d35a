"""Random numbers: xoshiro256++ streams abreast, and Box–Muller normals in single precision.

A pair of normals takes 64 bits: 40 for the radius, which therefore reaches 7.54 standard deviations (the
mass beyond is 5e-13), and 23 for the angle.
"""

import math
from typing import Any

import numpy as np

from ..options import bare_kernel, inlined, part
from .functions import log32
from .vectors import WIDTH, Lanes, halves, lane_numbers, load, reinterpreted, single, sqrt, store, uint64

U: Any = np.uint64


@inlined
def _mixed(key: Any, counter: Any) -> Any:
    z = key + counter * U(0x9E3779B97F4A7C15)
    z = (z ^ (z >> U(30))) * U(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> U(27))) * U(0x94D049BB133111EB)
    return z ^ (z >> U(31))


@inlined
def hashed(key: Any, counter: int) -> Any:
    """SplitMix64's output at this position of the sequence that starts at ``key``."""
    return _mixed(key, U(counter))


@inlined
def uniforms(key: Any, counter: int) -> Lanes:
    """Numbers in (0, 1), from that position on."""
    return reinterpreted(_mixed(key, uint64(lane_numbers()) + counter) >> 12 | (1023 << 52)) - (1 - 2.0**-53)


@inlined
def seed_streams(state: np.ndarray, key: np.ndarray, block: int) -> None:
    """Start the streams of one block. ``state`` has four rows of ``WIDTH`` words."""
    for word in range(4):
        store(state, word, 0, _mixed(key[word], uint64(lane_numbers()) + block * WIDTH))


@part
def fill_normals(state: np.ndarray, out: np.ndarray, lanes: int) -> None:
    """Fill the first ``lanes`` columns of ``out``, rounded up to a multiple of twice ``WIDTH``."""
    a, b, c, d = load(state, 0, 0), load(state, 1, 0), load(state, 2, 0), load(state, 3, 0)
    for row in range(len(out)):
        for i in range(0, lanes, 2 * WIDTH):
            total = a + d
            radial, angular = halves(((total << 23) | (total >> 41)) + a)
            c ^= a
            d ^= b
            a, b, c, d = a ^ d, b ^ c, c ^ (b << 17), (d << 45) | (d >> 19)
            store(out, row, i, reinterpreted(radial))
            store(out, row, i + WIDTH, reinterpreted(angular))
    for word, value in enumerate((a, b, c, d)):
        store(state, word, 0, value)
    for row in range(len(out)):
        for i in range(0, lanes, 2 * WIDTH):
            radial, angular = reinterpreted(load(out, row, i)), reinterpreted(load(out, row, i + WIDTH))
            u = single(radial & 0x7FFFFFFF) * 2.0**-31 + (single(angular & 511) * 2.0**-40 + 2.0**-41)
            radius = sqrt(abs(-2 * log32(u)))
            angle = single((angular >> 9) | 1) * (math.pi * 2.0**-23)  # In (-π/2, π/2).
            w = angle * angle
            sine = -1 / 5040 + w * (1 / 362880 + w * (-1 / 39916800))
            sine = angle * (1 + w * (-1 / 6 + w * (1 / 120 + w * sine)))
            cosine = -1 / 720 + w * (1 / 40320 + w * (-1 / 3628800 + w * (1 / 479001600)))
            cosine = 1 + w * (-1 / 2 + w * (1 / 24 + w * cosine))
            store(out, row, i, radius * sine)
            store(out, row, i + WIDTH, reinterpreted(reinterpreted(radius * cosine) ^ ((angular >> 9) << 31)))


@bare_kernel
def normals(state: np.ndarray, key: np.ndarray, block: int, out: np.ndarray, lanes: int) -> None:
    """The first normals of a block's streams."""
    seed_streams(state, key, block)
    fill_normals(state, out, lanes)

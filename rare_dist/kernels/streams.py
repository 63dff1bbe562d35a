"""Random numbers: xoshiro256++ streams abreast, and Box–Muller normals in single precision.

A pair of normals takes 64 bits: 40 for the radius, which therefore reaches 7.54 standard deviations (the
mass beyond is 5e-13), and 23 for the angle.
"""

import math
from typing import Any

import numpy as np

from .lanes import F, bits32, from_bits32, log32
from .options import bare_kernel, inlined, part

U: Any = np.uint64


@inlined
def hashed(key: Any, counter: int) -> Any:
    """SplitMix64's output at this position of the sequence that starts at ``key``."""
    z = key + U(counter) * U(0x9E3779B97F4A7C15)
    z = (z ^ (z >> U(30))) * U(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> U(27))) * U(0x94D049BB133111EB)
    return z ^ (z >> U(31))


@inlined
def uniform(key: Any, counter: int) -> float:
    """A number in (0, 1)."""
    return (np.int64(hashed(key, counter) >> U(12)) + 0.5) * 2.0**-52


@part
def seed_streams(state: np.ndarray, key: np.ndarray, block: int) -> None:
    """Start the streams of one block. ``state`` has four rows of state, and one for the output."""
    count = state.shape[1]
    for word in range(4):
        row, base = state[word], key[word]
        for i in range(count):
            row[i] = hashed(base, block * count + i)


@part
def fill_normals(state: np.ndarray, out: np.ndarray, lanes: int) -> None:
    """Fill the first ``lanes`` columns of ``out``, an even number."""
    half = lanes // 2
    s0, s1, s2, s3, output = state[0], state[1], state[2], state[3], state[4]
    words = output.view(np.int32)
    radial, angular = words[:half], words[half:]
    for row in range(len(out)):
        for i in range(half):
            a, b, c, d = s0[i], s1[i], s2[i], s3[i]
            total = a + d
            output[i] = ((total << U(23)) | (total >> U(41))) + a
            c ^= a
            d ^= b
            s0[i], s1[i], s2[i], s3[i] = a ^ d, b ^ c, c ^ (b << U(17)), (d << U(45)) | (d >> U(19))
        first, second = out[row, :half], out[row, half:]
        for i in range(half):
            word = angular[i]
            fine = F(np.int32(word & 511)) * F(2.0**-40) + F(2.0**-41)
            u = F(np.int32(radial[i] & 0x7FFFFFFF)) * F(2.0**-31) + fine
            radius = np.sqrt(abs(F(-2) * log32(u)))
            angle = F(np.int32((word >> 9) | 1)) * F(math.pi * 2.0**-23)  # In (-π/2, π/2).
            w = angle * angle
            sine = F(-1 / 5040) + w * (F(1 / 362880) + w * F(-1 / 39916800))
            sine = angle * (F(1) + w * (F(-1 / 6) + w * (F(1 / 120) + w * sine)))
            cosine = F(-1 / 720) + w * (F(1 / 40320) + w * (F(-1 / 3628800) + w * F(1 / 479001600)))
            cosine = F(1) + w * (F(-1 / 2) + w * (F(1 / 24) + w * cosine))
            first[i] = radius * sine
            second[i] = from_bits32(np.int32(bits32(radius * cosine) ^ ((word >> 9) << 31)))


@bare_kernel
def normals(state: np.ndarray, key: np.ndarray, block: int, out: np.ndarray, lanes: int) -> None:
    """The first normals of a block's streams."""
    seed_streams(state, key, block)
    fill_normals(state, out, lanes)

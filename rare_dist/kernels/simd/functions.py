"""Elementary functions of vectors, and the call into a model's block function."""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir

from ..options import inlined, intrinsic
from .vectors import Lanes, double, int32, reinterpreted, single, where

LOG_2 = math.log(2)


@intrinsic
def call_model(context: Any, address: Any, rows: Any, out: Any, scalars: Any, lanes: Any) -> Any:
    """Call the block function at ``address``. ``rows`` and ``out`` are C-ordered, and equally wide."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        arrays = [context.make_array(signature.args[i])(context, builder, args[i]) for i in (1, 2, 3)]
        values = [*(array.data for array in arrays), args[4], builder.extract_value(arrays[0].shape, 1)]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)
        return context.get_dummy_value()

    return numba.void(numba.int64, rows, out, scalars, numba.int64), build


@inlined
def clipped(x: Lanes, low: float, high: float) -> Lanes:
    """NaN becomes ``low``."""
    x = where(x > low, x, low)
    return where(x < high, x, high)


@inlined
def log32(x: Lanes) -> Lanes:
    """log x in single precision, for a positive normal x."""
    word = reinterpreted(x)
    exponent = (word - 0x3F3504F3) >> 23  # Splits at √½, so that the mantissa is near 1.
    mantissa = reinterpreted(word - (exponent << 23))
    s = (mantissa - 1) / (mantissa + 1)
    w = s * s
    return single(exponent) * LOG_2 + s * (2 + w * (2 / 3 + w * (2 / 5 + w * (2 / 7 + w * (2 / 9)))))


MOST_STRETCH = 0.25
_LOG_SERIES = tuple(
    np.polynomial.Chebyshev.interpolate(lambda s: np.log1p(s) / s, 7, domain=[-MOST_STRETCH, MOST_STRETCH])
    .convert(kind=np.polynomial.Polynomial)
    .coef.tolist()
)


@inlined
def log_near_one(s: Lanes) -> Lanes:
    """log(1 + s) in single precision, for |s| ≤ ``MOST_STRETCH``."""
    a, b, c, d, e, f, g, h = _LOG_SERIES
    w = s * s
    return s * ((a + s * b) + w * ((c + s * d) + w * ((e + s * f) + w * (g + s * h))))


@inlined
def log_wide(x: Lanes) -> Lanes:
    """log x to seven decimals, for any positive normal float64."""
    word = reinterpreted(x)
    mantissa = reinterpreted(word & (2**52 - 1) | (1023 << 52))
    return double(int32(word >> 52) - 1023) * LOG_2 + log32(single(mantissa))


@inlined
def _exp_series(r: Lanes) -> Lanes:
    w = r * r
    tail = (1 / 24 + r * (1 / 120)) + w * (1 / 720 + r * (1 / 5040))
    return 1 + (r + w * ((1 / 2 + r * (1 / 6)) + w * tail))


@inlined
def exp32(x: Lanes) -> Lanes:
    """exp x in single precision, with x clipped to ±60, where products stay clear of subnormal numbers."""
    x = clipped(x, -60.0, 60.0)
    shifted = x * (1 / LOG_2) + (1.5 * 2**23 + 127)
    r = x - (shifted - (1.5 * 2**23 + 127)) * LOG_2
    return _exp_series(r) * reinterpreted(reinterpreted(shifted) << 23)


@inlined
def exp_wide(x: Lanes) -> Lanes:
    """exp x to seven digits over the whole range of float64, and 0 below it or at NaN."""
    within = clipped(x, -708.0, 709.0)
    shifted = within * (1 / LOG_2) + (1.5 * 2**52 + 1023)
    r = within - (shifted - (1.5 * 2**52 + 1023)) * LOG_2
    return where(x > -708.0, _exp_series(single(r)) * reinterpreted(reinterpreted(shifted) << 52), 0.0)


def _tail_series() -> tuple[float, ...]:
    """Interpolates exp(x² / 2) Φ(-x) / t for t = 4 / (4 + x), in powers of 2t - 1, the highest first."""

    def value(t: float) -> float:
        x = 4 / t - 4
        if x < 30:
            return math.exp(x * x / 2) * math.erfc(x / math.sqrt(2)) / 2 / t
        return 1 / (x + 1 / (x + 2 / (x + 3 / (x + 4 / x)))) / math.sqrt(2 * math.pi) / t

    fitted = np.polynomial.Chebyshev.interpolate(np.vectorize(value), 10, domain=[0, 1])
    return tuple(np.polynomial.chebyshev.cheb2poly(fitted.coef)[::-1].tolist())


_TAIL_SERIES = _tail_series()


@inlined
def scaled_tail(x: Lanes) -> Lanes:
    """exp(x² / 2) Φ(-x) in single precision, for x ≥ 0."""
    t = 4 / (4 + x)
    total = single(0)
    for coefficient in _TAIL_SERIES:
        total = total * (2 * t - 1) + coefficient
    return total * t

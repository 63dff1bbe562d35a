"""Branch-free arithmetic for vector loops, and the call into a model's block function."""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from .options import inlined

F: Any = np.float32
"""Marks a constant as single precision, which keeps its loop at twice the lanes an instruction."""


def _reinterpret(source: Any, target: Any) -> Any:
    def define(context: Any, value: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.bitcast(args[0], context.get_value_type(target))

        return target(source), build

    return intrinsic(define)


bits32, from_bits32 = _reinterpret(numba.float32, numba.int32), _reinterpret(numba.int32, numba.float32)
bits64, from_bits64 = _reinterpret(numba.float64, numba.int64), _reinterpret(numba.int64, numba.float64)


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
def clipped(x: Any, low: Any, high: Any) -> Any:
    """NaN becomes ``low``."""
    x = x if x > low else low
    return x if x < high else high


@inlined
def log32(x: Any) -> Any:
    """log x in single precision, for a positive normal x."""
    word = bits32(x)
    exponent = np.int32(word - 0x3F3504F3) >> 23  # Splits at √½, so that the mantissa is near 1.
    mantissa = from_bits32(np.int32(word - (exponent << 23)))
    s = (mantissa - F(1)) / (mantissa + F(1))
    w = s * s
    series = F(2) + w * (F(2 / 3) + w * (F(2 / 5) + w * (F(2 / 7) + w * F(2 / 9))))
    return F(np.int32(exponent)) * F(math.log(2)) + s * series


@inlined
def _exp_series(r: Any) -> Any:
    tail = F(1 / 24) + r * (F(1 / 120) + r * (F(1 / 720) + r * F(1 / 5040)))
    return F(1) + r * (F(1) + r * (F(1 / 2) + r * (F(1 / 6) + r * tail)))


@inlined
def exp32(x: Any) -> Any:
    """exp x in single precision, with x clipped to ±60, where products stay clear of subnormal numbers."""
    x = clipped(x, F(-60), F(60))
    shifted = x * F(1 / math.log(2)) + F(1.5 * 2**23 + 127)
    r = x - (shifted - F(1.5 * 2**23 + 127)) * F(math.log(2))
    return _exp_series(r) * from_bits32(np.int32(bits32(shifted) << 23))


@inlined
def exp_wide(x: float) -> float:
    """exp x to seven digits over the whole range of float64, and 0 below it."""
    within = clipped(x, -708.0, 709.0)
    shifted = within * (1 / math.log(2)) + (1.5 * 2**52 + 1023)
    r = within - (shifted - (1.5 * 2**52 + 1023)) * math.log(2)
    return _exp_series(F(r)) * from_bits64(bits64(shifted) << 52) if x > -708.0 else 0.0

"""Has numba compile a user's function into a block function."""

import re
import warnings
from typing import Any

import numba
import numpy as np

from .arrays import SLACK
from .native import Function
from .plain import Layout, Plain
from .tracing import is_users, rebuilt

_LOOP = """
def block(rows, out, scalars, lanes, stride):
    x, values = np.empty({dim}), np.empty({width})
    p = {parameters}
    for lane in range(lanes):
        t, written = {time}, 0
        {varying}
        for attempt in range(2):  # An input may end just where the horizon does.
            if written == 0:
                for i in range({dim}):
                    x[i] = rows[i * stride + lane]
                try:
                    written = put(values, 0, function({arguments}))
                except Exception:
                    t -= {slack} * abs(t)
        for i in range({width}):
            out[i * stride + lane] = values[i] if written == {width} else np.nan
"""


def jitted(plain: Plain, integers: bool) -> Function | str:
    """The block function, or why numba refuses it."""
    layout, dim = plain.layout, plain.layout.dim
    pointer = numba.types.CPointer(numba.float64)
    try:
        scope: dict[str, Any] = {
            "np": np,
            "put": _put,
            "part": _part,
            "function": _with_helpers(plain.function),
        }
        varying = [f"p.{name} = rows[{dim + k} * stride + lane]" for k, name in enumerate(layout.varying)]
        source = _LOOP.format(
            dim=dim,
            width=plain.width,
            parameters=_parameters(layout, integers, scope) if plain.arity > 2 else "None",
            time=f"rows[{dim + len(varying)} * stride + lane]" if plain.arity > 1 else "0.0",
            varying="; ".join(varying) if plain.arity > 2 else "",
            arguments=", ".join(("x[0]" if dim == 1 else "x", "t", "p")[: plain.arity]),
            slack=SLACK,
        )
        exec(source, scope)
        signature = numba.void(pointer, pointer, pointer, numba.int64, numba.int64)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", numba.NumbaWarning)
            made = numba.cfunc(signature, error_model="numpy")(scope["block"])
    except Exception as error:
        return _reason(error)
    return Function(made.address or 0, made)


def _parameters(layout: Layout, integers: bool, scope: dict[str, Any]) -> str:
    """Puts the class of ``p`` in the scope, and gives the code that makes one. A series is a method."""
    fields: dict[str, tuple[Any, str]] = dict.fromkeys(layout.varying, (numba.float64, "0.0"))
    for name, at in layout.numeric.items():
        value = layout.params[name]
        if np.ndim(value):
            kind = numba.types.Array(numba.float64, value.ndim, "C")
            fields[name] = kind, f"part(scalars, {at.start}, {value.shape})"
        elif integers and isinstance(value, int):
            fields[name] = numba.int64, f"int(scalars[{at.start}])"
        else:
            fields[name] = numba.float64, f"scalars[{at.start}]"
    methods = []
    for name in layout.series:
        tables = {f"{name}_table{k}_": layout.places[name].start + 2 * k for k in range(3)}
        for field, first in tables.items():
            fields[field] = (
                numba.float64[::1],
                f"part(scalars, int(scalars[{first}]), int(scalars[{first + 1}]))",
            )
        methods.append(f"def {name}(self, t): return look_up({', '.join(f'self.{n}' for n in tables)}, t)")
    settings = "; ".join(f"self.{name} = {code}" for name, (_, code) in fields.items()) or "pass"
    scope["look_up"] = _look_up
    exec("\n    ".join(["class Parameters:", f"def __init__(self, scalars): {settings}", *methods]), scope)
    kinds = [(name, kind) for name, (kind, _) in fields.items()]
    scope["Parameters"] = numba.experimental.jitclass(kinds)(scope["Parameters"])
    return "Parameters(scalars)"


@numba.njit
def _look_up(breaks: np.ndarray, levels: np.ndarray, slopes: np.ndarray, t: float) -> float:
    piece = np.searchsorted(breaks, t, side="right")
    return levels[piece] + slopes[piece] * (t - breaks[piece - 1])


@numba.extending.intrinsic
def _moved(context: Any, pointer: Any, offset: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(args[0], [args[1]])

    return pointer(pointer, numba.int64), build


@numba.njit
def _part(scalars: Any, offset: int, shape: Any) -> np.ndarray:
    return numba.carray(_moved(scalars, offset), shape)  # type: ignore[call-arg]


def _put(values: np.ndarray, at: int, value: Any) -> int:
    """Write a number, or nested tuples, lists and arrays, flat into ``values``; give the next position."""
    flat = np.ravel(value)
    values[at : at + len(flat)] = flat
    return at + len(flat)


@numba.extending.overload(_put, strict=False, jit_options={"boundscheck": True})  # type: ignore[typeddict-unknown-key]
def _put_compiled(values: Any, at: Any, value: Any) -> Any:
    def number(values: Any, at: int, value: Any) -> int:
        values[at] = value
        return at + 1

    def mixed(values: Any, at: int, value: Any) -> int:
        return _put(values, _put(values, at, value[0]), value[1:])

    def uniform(values: Any, at: int, value: Any) -> int:
        for item in value:
            at = _put(values, at, item)
        return at

    if isinstance(value, numba.types.Number | numba.types.Boolean):
        return number
    return mixed if isinstance(value, numba.types.Tuple) else uniform


def _with_helpers(function: Any) -> Any:
    """The function under numba, with the plain helpers that it calls."""
    done: dict[int, Any] = {}

    def swap(value: Any) -> Any:
        if not is_users(value):
            return value
        copy = rebuilt(value, swap, {"__name__": value.__module__}, done)
        return numba.njit(copy, error_model="numpy", boundscheck=True)

    return swap(getattr(function, "py_func", function))


def _reason(error: Exception) -> str:
    lines = [line.strip() for line in re.sub(r"\x1b\[[0-9;]*m", "", str(error)).splitlines()]
    return next((line for line in lines if line and not line.startswith("Failed in")), repr(error))[:200]

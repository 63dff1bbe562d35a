"""Models that cannot be traced: numba runs them a path at a time, and failing that, Python does."""

import ctypes
import functools
import hashlib
import re
import types
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numba
import numpy as np

from ..errors import CompilationWarning
from .calling import arity, bound
from .graph import FIRST_PARAMETER, KEEP, STEP, TIME
from .native import Function
from .tracing import global_names, is_users, rebuilt

_POINTER = ctypes.POINTER(ctypes.c_double)
_CALLBACK = ctypes.CFUNCTYPE(None, _POINTER, _POINTER, _POINTER, ctypes.c_int64, ctypes.c_int64)
_compiled: dict[tuple[Any, ...], Function | str] = {}


@dataclass(frozen=True)
class Opaque:
    """The user's own functions. The outputs are the drift, then the flattened diffusion if it is one."""

    functions: dict[str, Callable[..., Any]]
    dim: int
    outputs: int
    params: dict[str, Any]
    digest: str
    _interpreted: list[Function] = field(default_factory=list, init=False)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return _restored, (
            cloudpickle.dumps((self.functions, self.dim, self.outputs, self.params, self.digest)),
        )

    def function(self, warn: bool) -> Function:
        layout = tuple((name, np.shape(value), type(value)) for name, value in self.params.items())
        key = (self.digest, self.dim, self.outputs, layout)
        if key not in _compiled:
            try:
                _compiled[key] = self._by_numba()
            except Exception as error:
                _compiled[key] = reason = _reason(error)
                if warn:
                    warnings.warn(
                        f"The model cannot be compiled by numba ({reason}), so it runs as plain Python, on "
                        "one core a process and hundreds of times slower. Use only numbers, math and NumPy.",
                        CompilationWarning,
                        stacklevel=6,
                    )
        found = _compiled[key]
        return found if isinstance(found, Function) else self._by_python()

    def _by_numba(self) -> Function:
        dim, outputs, params = self.dim, self.outputs, self.params
        record = np.dtype(
            [(name, float, np.shape(value)) for name, value in params.items()] or [("_", float, ())]
        )
        scope: dict[str, Any] = {"np": np, "numba": numba, "record": record, "put": _put, "view": _view}
        calls = []
        for place, (name, function) in enumerate(self.functions.items()):
            scope[name] = _jitted(function)
            arguments = ", ".join(("x[0]" if dim == 1 else "x", "t", "p")[: arity(name, function)])
            calls.append(f"for i in range({dim}): x[i] = rows[i * stride + lane]")
            calls.append(f"put(values, {place * dim}, {name}({arguments}))")
        source = _LOOP.format(calls="\n            ".join(calls), dim=dim, outputs=outputs, **_SCALARS)
        exec(source, scope)
        pointer = numba.types.CPointer(numba.float64)
        signature = numba.void(pointer, pointer, pointer, numba.int64, numba.int64)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", numba.NumbaWarning)
            made = numba.cfunc(signature, error_model="numpy")(scope["model"])
        return Function(made.address or 0, made)

    def _by_python(self) -> Function:
        dim, outputs = self.dim, self.outputs
        calls = [bound(name, function, dim, self.params) for name, function in self.functions.items()]

        def model(rows: Any, out: Any, scalars: Any, lanes: int, stride: int) -> None:
            x = np.ctypeslib.as_array(rows, (dim, stride))[:, :lanes]
            values = np.ctypeslib.as_array(out, (outputs, stride))[:, :lanes]
            values[:] = np.nan
            t = scalars[TIME]
            with np.errstate(all="ignore"):
                for call, part in zip(calls, (values[:dim], values[dim:]), strict=False):
                    for lane, state in enumerate(x.T):
                        try:  # noqa: SIM105
                            part[:, lane] = np.ravel(call(state, t))
                        except Exception:
                            pass  # The NaN stays, and the path is reported as having blown up.
                values[:dim] = scalars[KEEP] * x + scalars[STEP] * values[:dim]

        if not self._interpreted:
            callback = _CALLBACK(model)
            self._interpreted.append(Function(ctypes.cast(callback, ctypes.c_void_p).value or 0, callback))
        return self._interpreted[0]


def _restored(payload: bytes) -> Opaque:
    import cloudpickle

    return Opaque(*cloudpickle.loads(payload))


_SCALARS = {"time": TIME, "step": STEP, "keep": KEEP, "first": FIRST_PARAMETER}
_LOOP = """
def model(rows, out, scalars, lanes, stride):
    x, values, t = np.empty({dim}), np.empty({outputs}), scalars[{time}]
    p = numba.carray(view(scalars, {first}), 1, record)[0]
    for lane in range(lanes):
        try:
            {calls}
        except Exception:
            values[:] = np.nan
        for i in range({dim}):
            values[i] = scalars[{keep}] * rows[i * stride + lane] + scalars[{step}] * values[i]
        for i in range({outputs}):
            out[i * stride + lane] = values[i]
"""


@numba.extending.intrinsic
def _view(context: Any, pointer: Any, offset: Any) -> Any:
    """``pointer + offset``, as a void pointer."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(builder.gep(args[0], [args[1]]), context.get_value_type(numba.types.voidptr))

    return numba.types.voidptr(pointer, numba.int64), build


def _put(values: np.ndarray, at: int, value: Any) -> int:
    """Write a number, or nested tuples, lists and arrays, flat into ``values``; give the next position."""
    flat = np.ravel(value)
    values[at : at + len(flat)] = flat
    return at + len(flat)


@numba.extending.overload(_put, strict=False)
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


def _jitted(function: Any) -> Any:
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


def digest(functions: dict[str, Any]) -> str:
    """A hash of the functions' code, and of the globals, helpers and objects that they can reach."""
    total, seen = hashlib.sha256(), {}

    def visit(value: Any, names: tuple[str, ...] = (), depth: int = 0) -> None:
        value = getattr(value, "py_func", value) if callable(value) else value
        parts: Any = ()
        if value is None or isinstance(value, str | bytes | int | float | complex | np.generic):
            total.update(repr(value).encode())
        elif isinstance(value, np.ndarray) and value.dtype != object:
            total.update(repr(value.shape).encode() + value.tobytes())
        elif id(value) in seen or depth > 12:
            return
        elif isinstance(value, types.CodeType):
            parts = (value.co_code, value.co_names, value.co_consts)
        elif is_users(value):
            names = tuple(global_names(value.__code__))
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            parts = (value.__code__, value.__defaults__, cells, [value.__globals__.get(n) for n in names])
        elif isinstance(value, types.ModuleType):
            parts = (value.__name__, [vars(value).get(name) for name in names])
        elif isinstance(value, functools.partial):
            parts = (value.func, value.args, value.keywords)
        elif isinstance(value, types.MethodType):
            parts = (value.__func__, value.__self__)
        elif isinstance(value, dict):
            parts = list(value.items())
        elif isinstance(value, list | tuple | set | frozenset):
            parts = value if isinstance(value, list | tuple) else sorted(map(repr, value))
        elif hasattr(value, "__name__"):
            parts = (str(value.__name__),)
        else:
            methods = [method for method in vars(type(value)).values() if is_users(method)]
            parts = (type(value).__name__, getattr(value, "__dict__", None), methods)
        if parts and not isinstance(value, types.ModuleType):
            seen[id(value)] = value
        for part in parts:
            visit(part, names, depth + 1)

    visit(functions)
    return total.hexdigest()

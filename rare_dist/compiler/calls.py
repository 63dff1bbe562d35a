"""Functions that cannot be traced, as nodes: numba runs them a path at a time, and failing that, Python."""

import ctypes
import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .graph import TIME, Graph, Program
from .native import SIGNATURE, Function
from .plain import Plain
from .program import External

WAYS = ("numba", "numba with integers", "python")
"""Whole parameters are first given to numba as floats, since its integers overflow and have no 10**-2."""

_COSTS = {"numba": (40.0, 4.0), "python": (4000.0, 200.0)}
"""Rough nanoseconds for a call, and for each number that goes in or out."""

_by_numba: dict[tuple[Any, ...], Function | str] = {}


class Uncompilable(Exception):
    """numba refuses the function."""


@dataclass(frozen=True)
class Call(External):
    """Its arguments are the state, then the time if the function takes it.

    ``digest`` identifies the function, and ``scales`` are the sizes of the state's components.
    """

    plain: Plain = field(compare=False, repr=False)
    way: str
    digest: str
    scales: tuple[float, ...] = field(repr=False)
    token: Any = field(default=None, repr=False)
    """numba freezes the function's globals, and Python does not: there, no two calls are the same."""

    @classmethod
    def of(cls, plain: Plain, way: str, digest: str, x: np.ndarray) -> "Call":
        sizes = np.where(x != 0, np.abs(x), min(np.abs(x).max() or 1.0, 1.0))
        scales = tuple((1e3 ** np.round(np.log10(sizes) / 3)).tolist())  # Coarse, so that few starts differ.
        token = os.urandom(16) if way == "python" else (plain.shape, plain.layout.shapes)
        return cls(plain, way, digest, scales, token)

    @cached_property
    def _hash(self) -> int:
        return hash((self.way, self.digest, self.token))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return _restored, (cloudpickle.dumps(self.plain), self.way, self.digest, self.scales, self.token)

    @property
    def width(self) -> int:
        return self.plain.width

    @property
    def cost(self) -> float:
        each, number = _COSTS[self.way.split()[0]]
        return each + number * (len(self.scales) + self.width)

    @property
    def steps(self) -> tuple[tuple[float, float], ...]:
        """The time's is shorter for its size, since a model changes no more slowly late than early."""
        return (*((1e-5, 1e-7 * scale) for scale in self.scales), *[(1e-9, 1e-7)] * (self.plain.arity > 1))

    def program(self) -> Program:
        graph = Graph()
        state = [graph.leaf("row", i) for i in range(len(self.scales))]
        call = graph.apply(self, *state, *[graph.leaf("scalar", TIME)] * (self.plain.arity > 1))
        return graph.program(graph.apply("output", call, k) for k in range(self.width))

    def function(self) -> Function:
        if self.way == "python":
            return self._by_python
        from .jitting import jitted

        key = (self.way, self.digest, self.token)
        if key not in _by_numba:
            _by_numba[key] = jitted(self.plain, integers=self.way != "numba")
        if isinstance(found := _by_numba[key], str):
            raise Uncompilable(found)
        return found

    @cached_property
    def _by_python(self) -> Function:
        plain, dim, count, width = self.plain, len(self.scales), len(self.steps), self.width
        size = max((at.stop for at in plain.layout.numeric.values()), default=0)
        first = min((at.start for at in plain.layout.numeric.values()), default=0)
        latest = [(b"?", plain.function)]

        def block(rows: int, out: int, scalars: int, lanes: int, stride: int) -> None:
            source, target = (
                _array(at, n * stride).reshape(n, stride) for at, n in ((rows, count), (out, width))
            )
            numbers = _array(scalars, size)
            key, call = latest[0]
            if key != (present := numbers[first:].tobytes()):
                latest[0] = key, call = present, plain.bound(numbers)
            times = source[dim, :lanes].tolist() if count > dim else [0.0] * lanes
            with np.errstate(all="ignore"):
                for lane, time in enumerate(times):
                    try:
                        target[:, lane] = call(source[:dim, lane], time)
                    except Exception:
                        target[:, lane] = np.nan  # The path blows up, and a check then names the error.

        callback = SIGNATURE(block)
        return Function(ctypes.cast(callback, ctypes.c_void_p).value or 0, callback)


def _array(address: int, count: int) -> np.ndarray:
    return np.frombuffer((ctypes.c_double * count).from_address(address))  # type: ignore[call-overload]


def _restored(payload: bytes, *rest: Any) -> Call:
    import cloudpickle

    return Call(cloudpickle.loads(payload), *rest)

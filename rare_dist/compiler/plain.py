"""A user's function as Python runs it, with its parameters read from the scalars."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import SLACK
from .calling import Parameters, arity
from .inputs import Input


@dataclass(frozen=True, eq=False)
class Layout:
    """Where a model's parameters are: among the scalars, or in the rows after its own ``dim`` components."""

    dim: int
    params: dict[str, Any]
    places: dict[str, slice]
    """A series has the offset and the count of each of its three tables there."""
    varying: tuple[str, ...]

    @cached_property
    def series(self) -> dict[str, Input]:
        return {name: value for name, value in self.params.items() if isinstance(value, Input)}

    @cached_property
    def numeric(self) -> dict[str, slice]:
        return {name: at for name, at in self.places.items() if name not in (*self.series, *self.varying)}

    @cached_property
    def shapes(self) -> tuple[Any, ...]:
        """All that compiled code relies on."""
        kinds = ((name, np.shape(self.params[name]), type(self.params[name])) for name in self.numeric)
        return self.dim, self.varying, tuple(kinds), tuple((n, at.start) for n, at in self.places.items())

    def values(self, scalars: np.ndarray) -> dict[str, Any]:
        found: dict[str, Any] = {name: series._quietly for name, series in self.series.items()}
        for name, at in self.numeric.items():
            given = self.params[name]
            if np.ndim(given):
                found[name] = scalars[at].reshape(given.shape).copy()
                found[name].flags.writeable = False
            else:
                value = float(scalars[at.start])
                found[name] = int(value) if isinstance(given, int) and value.is_integer() else value
        return found


@dataclass(frozen=True, eq=False)
class Plain:
    name: str
    function: Callable[..., Any]
    shape: tuple[int, ...]
    layout: Layout

    @cached_property
    def arity(self) -> int:
        return arity(self.name, self.function)

    @property
    def width(self) -> int:
        return math.prod(self.shape)

    def bound(self, scalars: np.ndarray, **instead: Any) -> Callable[[np.ndarray, float], np.ndarray]:
        """The function as f(row, t), flattened. A complex value, as of a negative number's root, is NaN."""
        function, count, width, dim = self.function, self.arity, self.width, self.layout.dim
        values, varying = self.layout.values(scalars) | instead, self.layout.varying
        fixed = Parameters(**values)

        def once(row: np.ndarray, t: float) -> Any:
            p = (
                Parameters(**values, **dict(zip(varying, row[dim:].tolist(), strict=True)))
                if varying
                else fixed
            )
            return function(*(row[0] if dim == 1 else row[:dim].copy(), t, p)[:count])

        def call(row: np.ndarray, t: float) -> np.ndarray:
            try:
                value = once(row, t)
            except (LookupError, ValueError):  # An input may end just where the horizon does.
                value = once(row, t - SLACK * abs(t))
            found = np.array(value)
            found = np.where(found.imag == 0, found.real, np.nan) if found.dtype.kind == "c" else found
            return found.astype(float, copy=False).reshape(width)

        return call


def is_blow_up(error: Exception) -> bool:
    """Whether it is Python's way of giving NaN or infinity."""
    domain = isinstance(error, ValueError) and str(error).startswith(
        ("math domain", "expected a", "cannot conv")
    )
    return domain or isinstance(error, ArithmeticError)

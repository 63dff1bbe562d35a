"""The numbers that a user's function sees in a trace. Each knows the type that it would really have.

Types decide what some operations mean: ``a + b`` is "or" for NumPy's truth values, and a sum for Python's.
"""

import functools
import numbers
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .graph import FIXED, Symbol, Untraceable
from .program import ROUNDINGS
from .recording import Recording
from .rules import RULES, apply

TRUTHS = (bool, np.bool_)
PLAIN = (float, int, np.generic)


def type_of(value: Any) -> type:
    return value.type if isinstance(value, Number) else float if isinstance(value, Symbol) else type(value)


def common_type(values: Iterable[Any]) -> type:
    """The type of an array of these."""
    return _promoted(frozenset(map(type_of, values)))


@functools.cache
def _promoted(types: frozenset[type]) -> type:
    if not all(issubclass(kind, PLAIN) for kind in types):
        raise Untraceable("it makes an array of something other than numbers")
    found = np.result_type(*types).type if types else np.float64
    return np.float64 if issubclass(found, np.floating) else found


def plain(value: Any) -> Any:
    """Without its type. NumPy's numbers become Python's, since they would hand a symbol back to a ufunc."""
    if isinstance(value, Symbol):
        return value.graph.symbols[value.index]
    return value.item() if isinstance(value, np.generic) else value


def typed(value: Any, kind: type) -> Any:
    """A value that is already of that kind, marked as such. Outside a trace, symbols have no types."""
    if not isinstance(value, Symbol):
        return kind(value)
    return Number(value.graph, value.index, kind) if isinstance(value.graph, Recording) else value


def cast(value: Any, kind: type) -> Any:
    old = type_of(value)
    if old is kind or (type(value) is float and kind is np.float64):
        return value
    if isinstance(value, Symbol) and old not in TRUTHS:
        if kind in TRUTHS:
            value = plain(value) != 0
        elif issubclass(kind, int | np.integer) and not issubclass(old, int | np.integer):
            is_whole = value.graph.nodes[value.index][0] in ROUNDINGS
            value = value if is_whole else apply("trunc", value)
    return typed(value, kind)


@functools.cache
def result_type(real: Callable[..., Any], *types: type) -> type:
    """Found by trying it. What Python refuses, such as a difference of NumPy's truths, raises here too."""
    with np.errstate(all="ignore"):
        kind = type(real(*(each(1) for each in types)))
    if issubclass(kind, complex | np.complexfloating):
        raise Untraceable("it computes with complex numbers")
    return kind


def rule_for(name: str, kind: type) -> Callable[..., Any]:
    """The rule of the ufunc ``name``, where its result has that type."""
    if kind in TRUTHS:
        return RULES["bitwise_or" if name == "add" else name]
    return _ON_INTEGERS.get(name, RULES[name])


def _masked(a: Any, b: Any) -> Any:
    number, mask = (b, a) if isinstance(b, Symbol) and b.kind != FIXED else (a, b)
    if int(mask) < 0 or int(mask) & (int(mask) + 1):
        return _on_bits(a, b)
    return number % (int(mask) + 1)


def _on_bits(*args: Any) -> Any:
    raise Untraceable("it works on an integer's bits")


_ON_INTEGERS: dict[str, Callable[..., Any]] = {
    "bitwise_and": _masked,
    "bitwise_or": _on_bits,
    "bitwise_xor": _on_bits,
    "invert": functools.partial(operator.sub, -1),
}


def _operator(real: Callable[..., Any], ufunc: np.ufunc, swapped: bool = False) -> Any:
    name = ufunc.__name__
    divides = name in ("divide", "floor_divide", "remainder")

    def method(self: "Number", other: Any) -> Any:
        if isinstance(other, np.ndarray | list | tuple):
            return ufunc(other, self) if swapped else ufunc(self, other)
        if not isinstance(other, (Symbol, *PLAIN)):
            return NotImplemented
        a, b = (other, self) if swapped else (self, other)
        kind = result_type(real, type_of(a), type_of(b))
        a, b = plain(a), plain(b)
        if divides and not issubclass(kind, np.generic):
            self.graph.raises(b == 0, ZeroDivisionError)
        return typed(rule_for(name, kind)(a, b), kind)

    return method


def _pair(real: Callable[..., Any], ufunc: np.ufunc) -> tuple[Any, Any]:
    return _operator(real, ufunc), _operator(real, ufunc, swapped=True)


class Number(Symbol):
    __slots__ = ("type",)
    graph: Recording

    def __init__(self, graph: Any, index: int, kind: type) -> None:
        self.graph, self.index, self.type = graph, index, kind

    __add__, __radd__ = _pair(operator.add, np.add)
    __sub__, __rsub__ = _pair(operator.sub, np.subtract)
    __mul__, __rmul__ = _pair(operator.mul, np.multiply)
    __truediv__, __rtruediv__ = _pair(operator.truediv, np.divide)
    __pow__, __rpow__ = _pair(operator.pow, np.power)
    __floordiv__, __rfloordiv__ = _pair(operator.floordiv, np.floor_divide)
    __mod__, __rmod__ = _pair(operator.mod, np.remainder)
    __and__, __or__ = _operator(operator.and_, np.bitwise_and), _operator(operator.or_, np.bitwise_or)
    __xor__ = _operator(operator.xor, np.bitwise_xor)
    __rand__, __ror__, __rxor__ = __and__, __or__, __xor__
    __lt__, __gt__ = _operator(operator.lt, np.less), _operator(operator.gt, np.greater)
    __le__, __ge__ = _operator(operator.le, np.less_equal), _operator(operator.ge, np.greater_equal)
    __eq__, __ne__ = _operator(operator.eq, np.equal), _operator(operator.ne, np.not_equal)

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self // other, self % other

    def __invert__(self) -> Any:
        return typed(~plain(self), np.bool_) if self.type is np.bool_ else -1 - self

    def __neg__(self) -> Any:
        return typed(-plain(self), result_type(operator.neg, self.type))

    def __abs__(self) -> Any:
        return typed(abs(plain(self)), result_type(abs, self.type))

    def __round__(self, digits: int | None = None) -> Any:
        if digits is None:
            return typed(apply("rint", self), int)
        return typed(apply("rint", plain(self) * 10.0**digits) / 10.0**digits, self.type)

    def __copy__(self) -> "Number":
        return self

    def __deepcopy__(self, memo: Any) -> "Number":
        return self

    @property
    def real(self) -> "Number":
        return self

    def conjugate(self) -> "Number":
        return self

    def astype(self, dtype: Any) -> Any:
        return cast(self, np.dtype(dtype).type)

    def item(self) -> Any:
        return typed(self, type(plain(self.type(1))))


numbers.Real.register(Number)

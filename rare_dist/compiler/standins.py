"""Stand-ins for ``math``, NumPy and the builtins that accept symbols as well as numbers."""

import builtins
import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from .graph import FIXED, NUMERIC, Symbol, Untraceable

MOST_KNOTS = 512
"""``np.interp`` is traced as one choice a knot, which stops paying for long tables."""


def apply(op: str, *args: Any) -> Any:
    for arg in args:
        if isinstance(arg, Symbol):
            return arg.graph.apply(op, *args)
    return float(NUMERIC[op](*args))


def select(condition: Any, yes: Any, no: Any) -> Any:
    if isinstance(condition, Symbol):
        return apply("select", condition, yes, no)
    return yes if condition else no


def _maximum(a: Any, b: Any) -> Any:
    return select((b > a) | (b != b), b, a)


def _minimum(a: Any, b: Any) -> Any:
    return select((b < a) | (b != b), b, a)


def _sign(x: Any) -> Any:
    return select(x > 0, 1.0, select(x < 0, -1.0, x))


def _copysign(a: Any, b: Any) -> Any:
    return select(b < 0, -abs(a), abs(a))


def _log(x: Any, base: Any = None) -> Any:
    return apply("log", x) if base is None else apply("log", x) / apply("log", base)


_SAME_NAME = "sqrt floor rint exp expm1 log1p sin cos tanh asin acos atan atan2 asinh erf erfc".split()  # noqa: SIM905
RULES: dict[str, Callable[..., Any]] = {
    **{name: functools.partial(apply, name) for name in _SAME_NAME},
    **{f"arc{name}": functools.partial(apply, f"a{name}") for name in ("sin", "cos", "tan", "tan2", "sinh")},
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "floor_divide": operator.floordiv,
    "remainder": operator.mod,
    "negative": operator.neg,
    "positive": operator.pos,
    "conjugate": operator.pos,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "bitwise_and": operator.and_,
    "bitwise_or": operator.or_,
    "logical_and": lambda a, b: (a != 0) & (b != 0),
    "logical_or": lambda a, b: (a != 0) | (b != 0),
    **dict.fromkeys(("logical_not", "invert"), lambda a: a == 0),
    **dict.fromkeys(("pow", "power", "float_power"), operator.pow),
    **dict.fromkeys(("fabs", "absolute"), abs),
    **dict.fromkeys(("radians", "deg2rad"), lambda x: x * (math.pi / 180)),
    "maximum": _maximum,
    "minimum": _minimum,
    "clip": lambda x, low, high: _minimum(_maximum(x, low), high),
    "sign": _sign,
    "copysign": _copysign,
    "heaviside": lambda x, middle: select(x == 0, middle, x > 0),
    "ceil": lambda x: -apply("floor", -x),
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "cbrt": lambda x: _copysign(abs(x) ** (1 / 3), x),
    "hypot": lambda *sides: apply("sqrt", sum(side * side for side in sides)),
    "log": _log,
    "log2": lambda x: _log(x, 2),
    "log10": lambda x: _log(x, 10),
    "exp2": lambda x: 2.0**x,
    "tan": lambda x: apply("sin", x) / apply("cos", x),
    "sinh": lambda x: (apply("expm1", x) - apply("expm1", -x)) / 2,
    "cosh": lambda x: (apply("exp", x) + apply("exp", -x)) / 2,
    "expit": lambda x: 1 / (1 + apply("exp", -x)),
    "ndtr": lambda x: apply("erfc", -x / math.sqrt(2)) / 2,
}


def boxed(value: Any) -> np.ndarray:
    """``value`` as a plain array of objects."""
    return np.asarray(value, dtype=object)


def _wrapped(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.item() if value.ndim == 0 else value.view(Symbols)
    return value


def _symbolic(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_symbolic, value))
    return isinstance(value, Symbol) or (isinstance(value, np.ndarray) and value.dtype == object)


def _vectorised(rule: Callable[..., Any], arity: int) -> Any:
    """The rule as a ufunc. It sees Python's numbers, since NumPy's would hand a symbol back to the ufunc."""
    return np.frompyfunc(
        lambda *args: rule(*(a.item() if isinstance(a, np.generic) else a for a in args)), arity, 1
    )


def _elementwise(rule: Callable[..., Any], *args: Any) -> Any:
    return _wrapped(_vectorised(rule, len(args))(*map(boxed, args)))


def _ufunc(self: Any, ufunc: np.ufunc, method: str, *args: Any, out: Any = None, **options: Any) -> Any:
    name = ufunc.__name__
    options.pop("dtype", None)
    if name == "matmul":
        result = np.matmul(*map(boxed, args))
    elif name in RULES:
        result = getattr(_vectorised(RULES[name], ufunc.nin), method)(*map(boxed, args), **options)
    else:
        result = getattr(ufunc, method)(*(boxed(arg).astype(float) for arg in args), **options)
    if out is None:
        return _wrapped(result)
    out[0][...] = result
    return out[0]


class Symbols(np.ndarray):
    """An array of symbols. NumPy moves its entries about, and ``RULES`` does the arithmetic."""

    __array_ufunc__ = _ufunc  # type: ignore[assignment]

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return _wrapped(super().__array_function__(function, types, args, options))

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Any:
        return self.copy() if np.dtype(dtype) == float else boxed(self).astype(dtype)


Symbol.array_type = Symbols
Symbol.__array_ufunc__ = _ufunc  # type: ignore[attr-defined]


def _on_symbols(real: Callable[..., Any], rule: Callable[..., Any]) -> Callable[..., Any]:
    def function(*args: Any, **options: Any) -> Any:
        return (rule if _symbolic(args) else real)(*args, **options)

    return function


def _creator(real: Callable[..., Any]) -> Callable[..., Any]:
    """An array maker whose float arrays can take symbols."""

    def create(*args: Any, **options: Any) -> Any:
        if _symbolic(args):
            args = tuple(arg for arg in args if arg is not float and arg is not np.float64)
            return _wrapped(real(*args, **{**options, "dtype": object}))
        made = real(*args, **options)
        return _wrapped(made.astype(object)) if made.dtype == float else made

    return create


def _extreme(better: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    def pick(*args: Any) -> Any:
        items = args[0] if len(args) == 1 else args
        return functools.reduce(lambda best, item: select(better(item, best), item, best), items)

    return pick


def _interp(x: Any, knots: Any, values: Any) -> Any:
    if len(knots) > MOST_KNOTS:
        raise Untraceable(f"it interpolates in a table of more than {MOST_KNOTS} knots")

    def at(point: Any) -> Any:
        result = values[0]
        for i in range(1, len(knots)):
            slope = (values[i] - values[i - 1]) / (knots[i] - knots[i - 1])
            result = select(point > knots[i - 1], values[i - 1] + slope * (point - knots[i - 1]), result)
        return select(point > knots[-1], values[-1], result)

    return _elementwise(at, x)


def _of_parameters(real: Callable[..., Any]) -> Callable[..., Any]:
    """A function with no rule: it works on values that are known, such as a matrix of parameters."""
    return lambda *args: _wrapped(boxed(real(*(boxed(arg).astype(float) for arg in args))))


def _solve(matrix: Any, right: Any) -> Any:
    return _wrapped(_of_parameters(np.linalg.inv)(matrix) @ boxed(right))


def _float(value: Any = 0.0) -> Any:
    return value if isinstance(value, Symbol) and value.kind != FIXED else float(value)


_float.dtype = np.dtype(float)  # type: ignore[attr-defined]  # So that it still serves as a dtype.

_CREATORS = "array asarray zeros ones empty full zeros_like ones_like empty_like full_like eye identity"
_REPLACED: list[tuple[Any, Callable[..., Any]]] = [
    *(
        (getattr(math, name), rule)
        for name, rule in RULES.items()
        if hasattr(math, name) and name != "remainder"
    ),
    (builtins.max, _extreme(operator.gt)),
    (builtins.min, _extreme(operator.lt)),
    (math.fsum, sum),
    (np.where, functools.partial(_elementwise, select)),
    (np.interp, _interp),
    (np.linalg.norm, lambda x: RULES["hypot"](*boxed(x).ravel())),
    (np.linalg.solve, _solve),
    *((real, _of_parameters(real)) for real in (np.linalg.inv, np.linalg.cholesky)),
]
STANDINS: dict[int, Any] = {
    **{id(real): _on_symbols(real, rule) for real, rule in _REPLACED},
    **{id(getattr(np, name)): _creator(getattr(np, name)) for name in _CREATORS.split()},
    id(float): _float,
}
"""By the identity of what each stands in for."""

"""Stand-ins for ``math``, NumPy and the builtins that accept symbols as well as numbers."""

import builtins
import functools
import math
import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from . import algebra, lookups
from .arrays import Known, Symbols, array_type, boxed, each, marked, symbolic, wrapped
from .graph import FIXED, Symbol
from .rules import RULES, apply, select
from .typed import cast, common_type, plain, type_of, typed

__all__ = ["RULES", "STANDINS", "OnLists", "apply", "on_symbols", "select"]

_LARGEST_EXPONENT = math.log(sys.float_info.max)
_RAISES: dict[str, tuple[Callable[..., Any], type[Exception]]] = {
    "sqrt": (lambda x: x < 0, ValueError),
    **dict.fromkeys(("log", "log2", "log10"), (lambda x, *base: x <= 0, ValueError)),
    "log1p": (lambda x: x <= -1, ValueError),
    **dict.fromkeys(("asin", "acos"), (lambda x: abs(x) > 1, ValueError)),
    "atanh": (lambda x: abs(x) >= 1, ValueError),
    "acosh": (lambda x: x < 1, ValueError),
    "pow": (lambda x, y: ((x < 0) & (y % 1 != 0)) | ((x == 0) & (y < 0)), ValueError),
    **dict.fromkeys(("exp", "expm1"), (lambda x: x > _LARGEST_EXPONENT, OverflowError)),
    **dict.fromkeys(("sinh", "cosh"), (lambda x: abs(x) > _LARGEST_EXPONENT + math.log(2), OverflowError)),
}
"""Where the functions of ``math`` raise."""


def on_symbols(real: Callable[..., Any], rule: Callable[..., Any]) -> Callable[..., Any]:
    def function(*args: Any, **options: Any) -> Any:
        if symbolic([*args, *options.values()]):
            return rule(*args, **options)
        found = real(*args, **options)
        return found.view(Known) if type(found) is np.ndarray else found

    return function


def _of_math(name: str) -> Callable[..., Any]:
    kind = int if name in ("floor", "ceil", "trunc") else bool if name.startswith("is") else float

    def function(*args: Any) -> Any:
        args = tuple(plain(boxed(arg).item()) for arg in args)
        if name in _RAISES and (graph := lookups.graph_of(*args)) and graph.catching:
            condition, error = _RAISES[name]
            graph.raises(condition(*args), error)
        return typed(RULES[name](*args), kind)

    return function


def _creator(real: Callable[..., Any], dtype_at: int) -> Callable[..., Any]:
    """An array maker whose float arrays can take symbols."""
    is_like = real.__name__.endswith("_like")

    def create(*args: Any, **options: Any) -> Any:
        dtype = args[dtype_at] if len(args) > dtype_at else options.get("dtype")
        if not symbolic([*args, *options.values()]):
            made = real(*args, **options)
            is_float = made.dtype == float or (made.dtype == object and "array" not in real.__name__)
            return wrapped(made.astype(float).astype(object)) if is_float else made.view(Known)
        if dtype is None or np.dtype(dtype) == object:
            kind = array_type(args[0]) if is_like else None
        else:
            kind = np.dtype(dtype).type
        maker = np.zeros_like if real is np.empty_like else real
        first = boxed(args[0]) if is_like else args[0]
        made = maker(first, *args[1:dtype_at], **{**options, "dtype": object})
        return wrapped(made, kind and common_type([kind(1)]))

    return create


def _conversion(real: type) -> type:
    """Stands in for a type such as ``int``. It still serves as a dtype, and in ``isinstance``."""

    class Conversion(type):
        dtype = np.dtype(real)

        def __call__(cls, *args: Any, **options: Any) -> Any:
            if args and isinstance(args[0], Symbols):
                return args[0].astype(real) if issubclass(real, np.generic) else cls(args[0].item())
            if args and isinstance(args[0], Symbol) and args[0].kind != FIXED:
                return cast(args[0], real)
            return real(*args, **options)

        def __instancecheck__(cls, value: Any) -> bool:
            return issubclass(type_of(value), real)

        def __getattr__(cls, name: str) -> Any:
            return getattr(real, name)

    return Conversion(real.__name__, (), {})


def _extreme(real: Callable[..., Any], better: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    def pick(*args: Any, **options: Any) -> Any:
        items = list(args[0] if len(args) == 1 else args)
        if "key" in options or not any(isinstance(item, Symbol) for item in items):
            return real(items, **options)
        types = set(map(type_of, items))
        kind = type(sum(one(1) for one in types)) if len(types) > 1 else types.pop()
        best = functools.reduce(lambda best, item: select(better(item, best), item, best), map(plain, items))
        return typed(best, kind)

    return pick


def _where(condition: Any, yes: Any, no: Any) -> Any:
    kind = np.result_type(array_type(yes), array_type(no)).type
    return marked(each(select, condition, yes, no), common_type([kind(1)]))


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


def _piecewise(x: Any, condlist: Any, funclist: Any) -> Any:
    conditions = list(condlist) if np.ndim(condlist) > np.ndim(x) else [condlist]
    values = [piece(x) if callable(piece) else piece for piece in funclist]
    default = values.pop() if len(values) > len(conditions) else 0.0
    return _select(conditions[::-1], values[::-1], default)


def _isin(element: Any, test_elements: Any, invert: bool = False) -> Any:
    options = each(lambda item: item, test_elements).ravel()
    found = each(
        lambda item: functools.reduce(operator.or_, (item == other for other in options), False), element
    )
    return marked(each(lambda item: 1 - item, found) if invert else found, np.bool_)


def _nan_to_num(x: Any, copy: bool = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    most = sys.float_info.max
    high, low = most if posinf is None else posinf, -most if neginf is None else neginf
    found = _select([np.isnan(x := wrapped(boxed(x))), x > most, x < -most], [nan, high, low], x)
    if not copy and np.ndim(x):
        x[...] = found
    return found


def _round(a: Any, decimals: int = 0) -> Any:
    return np.rint(wrapped(boxed(a)) * 10.0**decimals) / 10.0**decimals


class OnLists:
    """One of NumPy's functions. Given a list of symbols, it would not know them from other objects."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._real, name)
        return OnLists(found) if name in ("reduce", "accumulate", "outer") else found

    def __call__(self, *args: Any, **options: Any) -> Any:
        real = self._real
        is_ufunc = isinstance(getattr(real, "__self__", real), np.ufunc)
        if (is_ufunc or real.__name__ in _REDUCTIONS) and any(isinstance(arg, list | tuple) for arg in args):
            graph = lookups.graph_of(*args)
            if graph is not None and graph.departs():
                args = tuple(wrapped(boxed(arg)) if symbolic(arg) else arg for arg in args)
        found = real(*args, **options)
        return (
            found
            if type(found) is not np.ndarray
            else wrapped(found)
            if symbolic(found)
            else found.view(Known)
        )


_REDUCTIONS = "sum cumsum prod cumprod mean std var max min amax amin ptp any all clip dot".split()  # noqa: SIM905
_CREATORS = {
    **dict.fromkeys(("array", "asarray", "zeros", "ones", "empty", "identity"), 1),
    **dict.fromkeys(("zeros_like", "ones_like", "empty_like"), 1),
    **{"full": 2, "full_like": 2, "eye": 3},
}
"""With the position of the argument ``dtype``."""

_REPLACED: list[tuple[Any, Callable[..., Any]]] = [
    *((getattr(math, name), _of_math(name)) for name in RULES if hasattr(math, name) and name != "remainder"),
    (math.fsum, sum),
    (np.where, _where),
    (np.select, _select),
    (np.piecewise, _piecewise),
    (np.isin, _isin),
    (np.nan_to_num, _nan_to_num),
    (np.gradient, algebra.gradient),
    (np.round, _round),
    (np.interp, lookups.interp),
    (np.searchsorted, lookups.searchsorted),
    (np.digitize, lookups.digitize),
    (math.dist, lambda p, q: algebra.norm(wrapped(boxed(p)) - wrapped(boxed(q))).item()),
    (np.linalg.norm, algebra.norm),
    (np.linalg.solve, algebra.solve),
    (np.linalg.inv, algebra.inverse),
    (np.linalg.det, algebra.determinant),
    (np.linalg.cholesky, algebra.of_parameters(np.linalg.cholesky)),
]
STANDINS: dict[int, Any] = {
    **{id(real): on_symbols(real, rule) for real, rule in _REPLACED},
    **{id(getattr(np, name)): _creator(getattr(np, name), at) for name, at in _CREATORS.items()},
    **{id(real): _conversion(real) for real in (float, int, np.float64, np.int64)},
    id(builtins.max): _extreme(builtins.max, operator.gt),
    id(builtins.min): _extreme(builtins.min, operator.lt),
}
"""By the identity of what each stands in for."""

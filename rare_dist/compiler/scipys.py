"""Stand-ins for SciPy's functions. They are known by name, so that SciPy is not imported for their sake."""

import math
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from . import algebra, lookups
from .arrays import boxed, each, marked, wrapped
from .rules import RULES
from .views import unwrapped


def _logsumexp(a: Any) -> Any:
    top = np.max(a := wrapped(boxed(a)))
    return top + np.log(np.sum(np.exp(a - top)))


def _of_normal(rule: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    def function(x: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
        return marked(each(lambda u, mean, std: rule((u - mean) / std, std), x, loc, scale), np.float64)

    return function


_FUNCTIONS: dict[tuple[str, str], Callable[..., Any]] = {
    ("interpolate", "splev"): lambda x, tck, *rest, **more: lookups.splev(x, unwrapped(tck), *rest, **more),
    ("linalg", "solve"): algebra.solve,
    ("linalg", "inv"): algebra.inverse,
    ("special", "logsumexp"): _logsumexp,
    ("special", "softmax"): lambda x: np.exp(wrapped(boxed(x)) - _logsumexp(x)),
}
_NORMAL = {
    "pdf": _of_normal(lambda z, std: RULES["exp"](-z * z / 2) / (std * math.sqrt(2 * math.pi))),
    "cdf": _of_normal(lambda z, std: RULES["ndtr"](z)),
    "sf": _of_normal(lambda z, std: RULES["ndtr"](-z)),
}


def standin(value: Any) -> Callable[..., Any] | None:
    """What a function of SciPy's, or a method of its normal law, does to symbols, if that is known."""
    if isinstance(value, types.FunctionType) and str(value.__module__).startswith("scipy."):
        return _FUNCTIONS.get((value.__module__.split(".")[1], value.__name__))
    if not isinstance(value, types.MethodType) or not is_normal(value.__self__):
        return None
    law: Any = value.__self__
    rule = _NORMAL.get(value.__name__)
    return (lambda x: rule(x, *law.args, **law.kwds)) if rule and hasattr(law, "dist") else rule


def is_normal(value: Any) -> bool:
    """Whether it is ``scipy.stats.norm``, or that frozen."""
    return (
        type(value).__module__.startswith("scipy.stats")
        and getattr(getattr(value, "dist", value), "name", None) == "norm"
    )

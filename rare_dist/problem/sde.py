"""The model."""

import copy
import keyword
import numbers
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..compiler import calling
from ..errors import InputError
from . import checks

if TYPE_CHECKING:
    from ..compiler.dynamics import Dynamics


class SDE:
    """The Itô equation du = a(u, t) dt + b(u, t) dW.

    Parameters
    ----------
    drift
        a, as a plain Python function ``drift(x, t, p)`` that may leave out trailing arguments. With
        ``dim=1``, x is a number. Otherwise it is an array, and the function returns a tuple or an array.
    diffusion
        b: a number (times the identity), a vector (the diagonal), a matrix with ``dim`` rows, or a function
        like ``drift`` that returns one of those.
    params
        Numbers or arrays, which the functions read as ``p.name``. Changing one compiles nothing.
    name
        What results and stores call the model. The default is the drift function's name.
    names
        The components' names, for events, tables and figures.
    bounds
        ``(low, high)``: where the state lives, such as ``(0, None)``. Each is a number, a vector or None.
        Paths reflect there.
    """

    def __init__(
        self,
        drift: Callable[..., Any],
        diffusion: Any,
        *,
        dim: int = 1,
        params: Mapping[str, Any] | None = None,
        name: str | None = None,
        names: Sequence[str] | None = None,
        bounds: tuple[Any, Any] | None = None,
    ) -> None:
        if not callable(drift):
            raise InputError(f"drift must be a function, such as lambda x: -x, got {drift!r}.")
        if not isinstance(params, Mapping | None):
            raise InputError(f"params must be a dict of names and numbers, got {params!r}.")
        self.dim = checks.whole("dim", dim)
        self.drift = drift
        self.diffusion = diffusion if callable(diffusion) else checks.array("diffusion", diffusion)
        self.params = dict(params or {})
        self.name = str(name or getattr(drift, "__name__", "model")).replace("<lambda>", "model")
        self.names = _checked_names(names, self.dim)
        self.bounds = _checked_bounds(bounds, self.dim)
        self.params = self._checked_params()
        self._functions()

    def with_params(self, **values: Any) -> "SDE":
        """The same model with other values for some of its parameters."""
        for name in values:
            if not self.params:
                raise InputError(f"The model {self.name!r} has no params, so {name!r} cannot be set.")
            checks.choice("The parameter", name, self.params)
        changed = copy.copy(self)
        changed.params = self.params | values
        changed.params = changed._checked_params()
        return changed

    def _checked_params(self) -> dict[str, Any]:
        checked: dict[str, Any] = {}
        for name, value in self.params.items():
            if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
                raise InputError(f"params has the key {name!r}, which cannot be read as p.name. Rename it.")
            values = checks.array(f"params[{name!r}]", value)
            checked[name] = (
                values
                if values.ndim
                else int(value)
                if isinstance(value, numbers.Integral)
                else float(values)
            )
        return checked

    def _functions(self) -> dict[str, Callable[..., Any]]:
        params = self._checked_params()
        found = {"drift": calling.bound("drift", self.drift, self.dim, params)}
        if callable(self.diffusion):
            found["diffusion"] = calling.bound("diffusion", self.diffusion, self.dim, params)
        else:
            calling.check_shape("diffusion", checks.array("diffusion", self.diffusion).shape, self.dim)
        return found

    def _check(self, x: np.ndarray, t: float) -> None:
        """Raise an error that names the cause if the functions do not work at the state x and the time t."""
        for name, function in self._functions().items():
            calling.checked_call(name, function, x, t)

    def _snapshot(
        self,
        x: np.ndarray,
        t: float,
        horizon: float = 0.0,
        extras: Mapping[str, Callable[..., Any]] | None = None,
        varying: Sequence[str] = (),
    ) -> "Dynamics":
        """The model with its present parameters and globals, checked from the state x and the time t on.

        ``extras`` are further functions like ``drift`` that give a number or a vector. The parameters named
        in ``varying`` become trailing components of the state, which x may leave out.
        """
        from ..compiler.dynamics import snapshot

        x, params, extras = np.asarray(x, dtype=float)[: self.dim], self._checked_params(), dict(extras or {})
        for name in varying:
            if not isinstance(params[checks.choice("The parameter", name, params)], int | float):
                raise InputError(f"The parameter {name!r} cannot vary, since it is not a single number.")
        self._check(x, t)
        for name, function in extras.items():
            calling.checked_call(name, calling.bound(name, function, self.dim, params), x, t)
        diffusion = self.diffusion if callable(self.diffusion) else checks.array("diffusion", self.diffusion)
        options: dict[str, Any] = {"names": self.names, "bounds": self.bounds}
        return snapshot(self.drift, diffusion, params, x, t, extras=extras, varying=varying, **options)

    def __repr__(self) -> str:
        return f"SDE({self.name}, dim={self.dim}, params={self.params})"


def _checked_names(names: Any, dim: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    ordered = isinstance(names, Iterable) and not isinstance(names, str | set | frozenset)
    found = tuple(names) if ordered else (names,)
    if len(found) != dim or not all(isinstance(name, str) and name.strip() for name in found):
        raise InputError(
            f"names must be a list with one string a component, {dim} for dim={dim}, "
            f"got {reprlib.repr(names)}."
        )
    if len(set(found)) < dim:
        twice = next(name for name in found if found.count(name) > 1)
        raise InputError(f"names has {twice!r} twice. Give each component a name of its own.")
    return tuple(map(str, found))


def _checked_bounds(bounds: Any, dim: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Two vectors, infinite where a side is open, or None if every side is."""
    if bounds is None:
        return None
    try:
        low, high = (
            np.broadcast_to(np.where(np.equal(side, np.array(None)), beyond, side).astype(float), dim)
            for side, beyond in zip(bounds, (-np.inf, np.inf), strict=True)
        )
    except (TypeError, ValueError):
        raise InputError(
            f"bounds must be (low, high), where each is a number, None or a vector of length {dim}, "
            f"got {reprlib.repr(bounds)}."
        ) from None
    for i in np.flatnonzero(~(low < high)):
        raise InputError(
            f"bounds must be (low, high) with low below high, but component {i} has low {low[i]:g} and high "
            f"{high[i]:g}. Give all the lows first, then all the highs, with None for an open side."
        )
    return (low, high) if np.isfinite([low, high]).any() else None

"""The model."""

import keyword
import numbers
from collections.abc import Callable, Mapping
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
    """

    def __init__(
        self,
        drift: Callable[..., Any],
        diffusion: Any,
        *,
        dim: int = 1,
        params: Mapping[str, Any] | None = None,
        name: str | None = None,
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
        self.params = self._checked_params()
        self._functions()

    def with_params(self, **values: Any) -> "SDE":
        """The same model with other values for some of its parameters."""
        for name in values:
            if not self.params:
                raise InputError(f"The model {self.name!r} has no params, so {name!r} cannot be set.")
            checks.choice("The parameter", name, self.params)
        return SDE(self.drift, self.diffusion, dim=self.dim, params={**self.params, **values}, name=self.name)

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

    def _snapshot(self, x: np.ndarray, t: float) -> "Dynamics":
        """The model with its present parameters and globals, checked at the state x and the time t."""
        from ..compiler.dynamics import snapshot

        self._check(x, t)
        diffusion = self.diffusion if callable(self.diffusion) else checks.array("diffusion", self.diffusion)
        return snapshot(self.drift, diffusion, self._checked_params(), x, t)

    def __repr__(self) -> str:
        return f"SDE({self.name}, dim={self.dim}, params={self.params})"

"""Modules, objects, tables and sparse matrices, as a traced function sees them."""

import inspect
import operator
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Known, boxed, sparse_product, symbolic, wrapped
from .graph import Symbol, Untraceable


def unwrapped(value: Any) -> Any:
    return value._view_of if type(value) is View else value._matrix if type(value) is Sparse else value


class View:
    """An object whose attributes and results pass through ``swap``. What is set on it stays on the view.

    ``on_symbols`` takes the place of a call that has symbols among its arguments.
    """

    def __init__(self, inner: Any, swap: Callable[[Any], Any], on_symbols: Any = None) -> None:
        self._view_of, self._swap, self._on_symbols = inner, swap, on_symbols

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._view_of)

    def __getattr__(self, name: str) -> Any:
        inner, swap = self._view_of, self._swap
        if isinstance(inner, types.ModuleType):
            return swap(getattr(inner, name))
        if name.startswith("__array_"):
            raise AttributeError(name)
        found = inspect.getattr_static(type(inner), name, None)
        if isinstance(found, property) and (getter := swap(found.fget)) is not found.fget:
            return getter(self)
        value = swap(real := getattr(inner, name))
        return View(real, swap) if value is real and isinstance(real, types.MethodType) else value

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array(self._view_of, dtype=dtype)

    def __call__(self, *args: Any, **options: Any) -> Any:
        if self._on_symbols and symbolic(args) and any(isinstance(u, Symbol) for u in boxed(args[0]).flat):
            return self._on_symbols(*args, **options)
        return self._special("__call__", *args, **options)

    def __getitem__(self, key: Any) -> Any:
        if symbolic(key) and (entries := _by_position(self._view_of)) is not None:
            return entries.view(Known)[key]
        return self._special("__getitem__", key)

    def __iter__(self) -> Any:
        return map(
            self._swap,
            self._special("__iter__") if hasattr(self._view_of, "__iter__") else iter(self._view_of),
        )

    def __bool__(self) -> bool:
        return bool(self._view_of)

    def __hash__(self) -> int:
        return hash(self._view_of)

    def _special(self, name: str, *args: Any, **options: Any) -> Any:
        inner, swap = self._view_of, self._swap
        method = getattr(type(inner), name, None)
        if method is None:
            if name in _BINARY:
                return NotImplemented
            raise TypeError(f"{type(inner).__name__} has no {name}")
        if (own := swap(method)) is not method:
            return swap(own(self, *args, **options))
        if name in _BINARY and symbolic(args) and hasattr(inner, "__array__"):
            return getattr(wrapped(boxed(np.asarray(inner))), name)(*args)
        return swap(method(inner, *map(unwrapped, args), **{k: unwrapped(v) for k, v in options.items()}))


_ARITHMETIC = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul", "and", "or")
_BINARY = {f"__{side}{name}__" for name in _ARITHMETIC for side in ("", "r")}
_BINARY |= {f"__{name}__" for name in ("eq", "ne", "lt", "le", "gt", "ge")}
_OTHERS = ("len", "contains", "neg", "abs", "float", "int", "enter", "exit", "instancecheck", "subclasscheck")


def _forwarded(name: str) -> Callable[..., Any]:
    return lambda self, *args: self._special(name, *args)


for _name in (*_BINARY, *(f"__{name}__" for name in _OTHERS)):
    setattr(View, _name, _forwarded(_name))


def _by_position(table: Any) -> np.ndarray | None:
    """The entries of a pandas or xarray object, if an integer picks among them by position."""
    kind = type(table).__name__
    if kind in ("DataArray", "_iLocIndexer", "_iAtIndexer"):
        return np.asarray(getattr(table, "obj", table) if kind != "DataArray" else table)
    labelled = table.obj if kind in ("_LocIndexer", "_AtIndexer") else table
    if type(labelled).__name__ == "Series" and np.array_equal(labelled.index, np.arange(len(labelled))):
        return np.asarray(labelled)
    return None


class Sparse:
    """One of SciPy's sparse matrices, times a factor that may be a symbol."""

    __array_ufunc__ = None

    def __init__(self, matrix: Any, factor: Any = None) -> None:
        self._own, self._factor = matrix, factor

    @property
    def _matrix(self) -> Any:
        return self._own if self._factor is None else self._own * float(self._factor)

    @property
    def T(self) -> "Sparse":  # noqa: N802
        return Sparse(self._own.T, self._factor)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._matrix, name)

    def __matmul__(self, right: Any) -> Any:
        if not symbolic(right):
            return _seen(self._matrix @ unwrapped(right))
        entries = self._own.tocoo()
        if np.shape(right)[:1] != entries.shape[1:]:
            raise Untraceable("its sparse matrix does not fit what it multiplies")
        found = sparse_product(entries.shape[0], entries.row, entries.col, entries.data, right)
        return found if self._factor is None else self._factor * found

    dot = __matmul__

    def __rmatmul__(self, left: Any) -> Any:
        return (self.T @ np.transpose(left)).T

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Symbol):
            return Sparse(self._own, other if self._factor is None else other * self._factor)
        if symbolic(other) and type(self._own).__name__.endswith("matrix"):
            return self @ other
        return _seen(self._matrix * unwrapped(other))

    def __rmul__(self, other: Any) -> Any:
        return self.__rmatmul__(other) if symbolic(other) and np.ndim(other) else self * other

    def __truediv__(self, other: Any) -> Any:
        return self * (1 / other)

    def __neg__(self) -> "Sparse":
        return Sparse(-self._own, self._factor)

    def __add__(self, other: Any) -> Any:
        return _seen(operator.add(self._matrix, unwrapped(other)))

    def __sub__(self, other: Any) -> Any:
        return _seen(operator.sub(self._matrix, unwrapped(other)))


def _seen(value: Any) -> Any:
    return Sparse(value) if hasattr(value, "tocoo") else value

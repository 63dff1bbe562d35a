"""Runs a copy of a plain Python function on symbols. All that it reads is seen through the stand-ins."""

import abc
import builtins
import dis
import functools
import inspect
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from . import lookups, scipys
from .arrays import Known, KnownList, KnownTuple, boxed, marked, symbolic, wrapped
from .graph import Symbol
from .inputs import Input
from .recording import SCOPE_MARK, Recording, TooManyBranches, is_genuine
from .standins import STANDINS, OnLists, on_symbols
from .typed import TRUTHS, type_of, typed
from .views import Sparse, View, unwrapped

LIBRARIES = ("numpy", "scipy", "numba", "pandas", "xarray")
_HARMLESS = (StopIteration, GeneratorExit, ImportError, KeyError)
"""Errors that no symbol causes."""


def global_names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from global_names(constant)


@functools.lru_cache(maxsize=1024)
def read_globals(code: types.CodeType) -> tuple[str, ...]:
    """Those of its names that are globals, and not attributes."""
    names = [
        step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")
    ]
    inner = (name for one in code.co_consts if isinstance(one, types.CodeType) for name in read_globals(one))
    return tuple(dict.fromkeys([*names, *inner]))


def package(value: Any) -> str:
    return str(getattr(value, "__module__", None) or "").partition(".")[0]


def is_users(function: Any) -> bool:
    """Whether this is a Python function that is worth looking inside."""
    return type(function) is types.FunctionType and package(function) not in LIBRARIES


def is_stock_module(name: Any) -> bool:
    first = str(name).partition(".")[0]
    return first in LIBRARIES or (first in sys.stdlib_module_names and first != "__main__")


def is_users_class(kind: Any) -> bool:
    return isinstance(kind, type) and not is_stock_module(kind.__module__)


def rebuilt(
    function: Any,
    swap: Callable[[Any], Any],
    scope: dict[str, Any],
    done: dict[int, Any],
    code: types.CodeType | None = None,
) -> Any:
    """A copy of ``function`` that sees ``swap(value)`` for each global, default and enclosed value.

    ``done`` holds the copies by the identity of their originals, so that recursion ends.
    """
    if id(function) not in done:
        cells = tuple(types.CellType() for _ in function.__closure__ or ())
        copy = done[id(function)] = types.FunctionType(code or function.__code__, scope, closure=cells)
        seen = function.__globals__
        scope.update({name: swap(seen[name]) for name in read_globals(function.__code__) if name in seen})
        for new, old in zip(cells, function.__closure__ or (), strict=True):
            new.cell_contents = swap(old.cell_contents)
        copy.__defaults__ = tuple(map(swap, function.__defaults__ or ())) or None
        copy.__kwdefaults__ = {name: swap(v) for name, v in (function.__kwdefaults__ or {}).items()} or None
    return done[id(function)]


def _catches(code: types.CodeType) -> bool:
    """Whether it has a handler other than a ``with``, or suppresses errors."""
    names = [step.opname for step in dis.get_instructions(code)] if code.co_exceptiontable else []
    return names.count("PUSH_EXC_INFO") > names.count("WITH_EXCEPT_START") or "suppress" in code.co_names


class _Joined:
    def __getitem__(self, key: Any) -> Any:
        return wrapped(np.r_[key])


class Lens:
    """Gives what a traced function sees in place of a value. The original is untouched."""

    def __init__(self, graph: Recording) -> None:
        self._graph, self._joining = graph, False
        self._done: dict[int, Any] = {}
        self._originals: list[Any] = []  # Kept alive, so that their identities are not used again.
        self._catching: set[types.CodeType] = set()
        self._builtins = {name: STANDINS.get(id(value), value) for name, value in vars(builtins).items()}
        self._builtins |= {"__import__": lambda *args: self(builtins.__import__(*args)), "super": self._super}

    def trace(self, function: Callable[..., Any], arguments: Callable[[], tuple[Any, ...]]) -> np.ndarray:
        debugger = sys.gettrace()
        try:
            with np.errstate(all="ignore"):
                try:
                    return self._graph.trace(lambda: self(function)(*arguments()))
                except TooManyBranches:
                    self._done, self._joining = {}, True
                    return self._graph.trace(lambda: self(function)(*arguments()))
        finally:
            if self._catching:
                sys.settrace(debugger)
            self._graph.catching = False

    def __call__(self, value: Any) -> Any:
        if type(value) in (float, int, str, View) or isinstance(value, Symbol | Known | Input):
            return value
        if id(value) in STANDINS:
            return STANDINS[id(value)]
        if id(value) not in self._done:
            self._originals.append(value)
            code = self._of_code(value)
            self._done[id(value)] = self._of_data(value) if code is None else code
        return self._done[id(value)]

    def _of_code(self, value: Any) -> Any:
        if is_users(value) and SCOPE_MARK in value.__globals__:
            return value
        if is_users(value):
            scope = {"__builtins__": self._builtins, "__name__": value.__module__, SCOPE_MARK: True}
            copy = rebuilt(value, self, scope, self._done, self._prepared(value.__code__))
            return functools.partial(self._joined, copy) if self._joining else copy
        if isinstance(value, functools.partial):
            keywords = {name: self(item) for name, item in value.keywords.items()}
            return functools.partial(self(value.func), *map(self, value.args), **keywords)
        if isinstance(value, types.MethodType) and is_users(value.__func__):
            return types.MethodType(self(value.__func__), self(value.__self__))
        if isinstance(value, functools._lru_cache_wrapper):
            return on_symbols(value, self(value.__wrapped__))
        if isinstance(value, np.ufunc | type(np.sum)):
            return OnLists(value)
        if value is np.vectorize:
            return lambda *args, **options: self(value(*args, **options))
        if value is np.r_:
            return _Joined()
        is_numba = package(type(value)) == "numba"
        if is_numba and is_users(getattr(value, "py_func", None)):
            return self(value.py_func)
        if isinstance(value, np.vectorize) or (is_numba and hasattr(value, "_dispatcher")):
            one = self(value._dispatcher.py_func if is_numba else value.pyfunc)
            return on_symbols(value, lambda *x: wrapped(boxed(np.frompyfunc(one, len(x), 1)(*map(boxed, x)))))
        if rule := scipys.standin(value):
            return on_symbols(value, rule)
        return None

    def _of_data(self, value: Any) -> Any:
        kind = type(value)
        if kind is np.ndarray and value.dtype.kind in "biuf" and value.ndim:
            return value.view(Known)
        if kind in (list, tuple):
            return (KnownList if kind is list else KnownTuple)(map(self, value))
        if kind is dict:
            copy = self._done[id(value)] = dict(value)
            copy.update({key: self(item) for key, item in value.items()})
            return copy
        if isinstance(value, type):
            is_plain = kind in (type, abc.ABCMeta) and not issubclass(value, BaseException)
            makes_splines = value.__module__.startswith("scipy.interpolate")
            return View(value, self) if (is_plain and is_users_class(value)) or makes_splines else value
        if kind.__module__.startswith("scipy.sparse") and hasattr(value, "tocoo"):
            return Sparse(value)
        if any(base.__module__.startswith("scipy.interpolate") for base in kind.__mro__):
            return View(value, self, lookups.spline(value))
        is_object = is_users_class(kind) and type(kind) in (type, abc.ABCMeta) and not symbolic(value)
        is_container = isinstance(value, types.ModuleType | types.SimpleNamespace)
        is_number = isinstance(value, float | int | np.ndarray)
        is_known = package(kind) in ("pandas", "xarray") or scipys.is_normal(value)
        return View(value, self) if (is_object and not is_number) or is_container or is_known else value

    def _joined(self, function: Any, /, *args: Any, **options: Any) -> Any:
        """A helper's branches joined as it returns, so that those of many calls add up and do not multiply.

        It is run once a branch, and so must not be given anything that it could change.
        """
        given = (*args, *options.values())
        if self._graph.catching or any(isinstance(arg, np.ndarray | list | dict) for arg in given):
            return function(*args, **options)
        results: list[Any] = []

        def call() -> Any:
            results.append(function(*args, **options))
            return results[-1]

        joined = self._graph.joined(call)
        if joined is None or not all(isinstance(item, Symbol) for item in joined.flat):
            return function(*args, **options)
        kinds = {type_of(item) for result in results for item in boxed(result).flat}
        found = marked(joined, np.bool_ if kinds <= set(TRUTHS) else np.float64)
        if joined.ndim == 0:
            return typed(found, kinds.pop()) if len(kinds) == 1 else found
        return found if isinstance(results[0], np.ndarray) else KnownList(found)

    def _prepared(self, code: types.CodeType) -> types.CodeType:
        """With tuples of numbers that a symbol can index, and watched if it catches errors."""

        def constant(value: Any) -> Any:
            if type(value) is tuple and len(value) > 1 and all(type(item) in (int, float) for item in value):
                return KnownTuple(value)
            return self._prepared(value) if isinstance(value, types.CodeType) else value

        code = code.replace(co_consts=tuple(map(constant, code.co_consts)))
        if _catches(code):
            self._catching.add(code)
            self._graph.catching = True
            sys.settrace(self._watch)
        return code

    def _watch(self, frame: types.FrameType, event: str, argument: Any) -> Any:
        """Notes an error that a symbol causes, which the function's own ``except`` would hide."""
        error = argument[1].with_traceback(argument[2]) if event == "exception" else None
        if error is not None and not isinstance(error, _HARMLESS) and not is_genuine(error):
            self._graph.swallowed = error
        frame.f_trace_lines = False
        return self._watch if frame.f_code in self._catching else None

    def _super(self, *args: Any) -> Any:
        if not args:
            frame = inspect.currentframe().f_back  # type: ignore[union-attr]
            assert frame is not None
            args = frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]]
        return View(super(*map(unwrapped, args)), self)

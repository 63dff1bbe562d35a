"""The fingerprints that the first release gave to models, which its stores hold. Nothing here may change."""

import functools
import hashlib
import sys
import types
from collections.abc import Sequence
from typing import Any

import numpy as np

from .calling import entries
from .graph import FIXED, KEEP, STEP, Graph, Program, Symbol
from .tracing import global_names, is_stock_module, is_users, is_users_class


def _hashed(identity: str, noise: list[tuple[int, int, int, float]]) -> str:
    noise = [entry for entry in noise if entry[2] >= 0 or entry[3] != 0]
    return hashlib.sha256(f"{identity}{noise}".encode()).hexdigest()[:32]


def _inlined(program: Program, graph: Graph) -> list[Symbol]:
    def apply(op: str, *args: Symbol) -> Symbol:
        return graph.apply("floor", args[0] / args[1]) if op == "quotient" else graph.apply(op, *args)

    values = program.values(graph.leaf, apply)
    return [values[i] for i in program.outputs]


def of_trace(
    drift: Program, diffusion: Program | np.ndarray, shape: tuple[int, ...], scalars: np.ndarray
) -> str:
    """It hashed the text of the program for KEEP · x + STEP · drift and the noise's entries that vary."""
    graph, dim = Graph(scalars), len(drift.outputs)
    state, keep, step = (
        [graph.leaf("row", i) for i in range(dim)],
        *(graph.leaf("scalar", i) for i in (KEEP, STEP)),
    )
    outputs = [keep * u + step * a for u, a in zip(state, _inlined(drift, graph), strict=True)]
    matrix: Sequence[Any] = (
        _inlined(diffusion, graph) if isinstance(diffusion, Program) else diffusion.ravel().tolist()
    )
    value = functools.cache(lambda index: float(graph.symbols[index]))
    slots: dict[int, int] = {}
    noise = []
    for i, j, at in entries(shape, dim):
        entry = matrix[at]
        if isinstance(entry, float) or entry.kind == FIXED:
            noise.append((i, j, -1, entry if isinstance(entry, float) else value(entry.index)))
            continue
        if entry.index not in slots:
            slots[entry.index] = len(outputs)
            outputs.append(entry)
        noise.append((i, j, slots[entry.index], 0.0))
    program = graph.program(outputs)
    return _hashed(f"Program(nodes={program.nodes!r}, outputs={program.outputs!r})", noise)


def of_text(drift: Any, diffusion: Any, shape: tuple[int, ...], dim: int) -> str | None:
    """For a model that it could not trace. None if the model holds something that it did not look inside,
    since the fingerprint would then fit other models too."""
    fixed = not callable(diffusion)
    digest = _digest({"drift": drift} if fixed else {"drift": drift, "diffusion": diffusion})
    noise = [
        (i, j, -1, float(diffusion.flat[at])) if fixed else (i, j, dim + at, 0.0)
        for i, j, at in entries(shape, dim)
    ]
    return digest and _hashed(digest, noise)


def _digest(functions: dict[str, Any]) -> str | None:
    total, seen, blind = hashlib.sha256(), {}, []

    def visit(value: Any, names: tuple[str, ...] = (), depth: int = 0) -> None:
        value = getattr(value, "py_func", value) if callable(value) else value
        parts: Any = ()
        if value is None or isinstance(value, str | bytes | int | float | complex | np.generic):
            total.update(repr(value).encode())
        elif isinstance(value, np.ndarray) and value.dtype != object:
            total.update(repr(value.shape).encode() + value.tobytes())
        elif id(value) in seen or depth > 12:
            blind.append(id(value) not in seen and not isinstance(value, types.ModuleType))
            return
        elif isinstance(value, types.CodeType):
            parts = (value.co_code, value.co_names, value.co_consts)
        elif is_users(value):
            names = tuple(global_names(value.__code__))
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            parts = (value.__code__, value.__defaults__, cells, [value.__globals__.get(n) for n in names])
            blind.append(bool(value.__kwdefaults__))
        elif isinstance(value, types.ModuleType):
            parts = (value.__name__, [vars(value).get(name) for name in names])
        elif isinstance(value, functools.partial):
            parts = (value.func, value.args, value.keywords)
        elif isinstance(value, types.MethodType):
            parts = (value.__func__, value.__self__)
        elif isinstance(value, dict):
            parts = list(value.items())
        elif isinstance(value, list | tuple | set | frozenset):
            parts = value if isinstance(value, list | tuple) else sorted(map(repr, value))
        elif hasattr(value, "__name__"):
            parts = (str(value.__name__),)
            blind.append(not is_stock(value))
        else:
            methods = [method for method in vars(type(value)).values() if is_users(method)]
            parts = (type(value).__name__, getattr(value, "__dict__", None), methods)
            if not _is_open(value):
                blind.append(True)
                return
        if parts and not isinstance(value, types.ModuleType):
            seen[id(value)] = value
        for part in parts:
            visit(part, names, depth + 1)

    visit(functions)
    return None if any(blind) else total.hexdigest()


def is_stock(value: Any) -> bool:
    """Whether it is a library's function or class, which its name identifies."""
    name, module = getattr(value, "__name__", None), getattr(value, "__module__", None)
    if isinstance(value, np.ufunc):
        return any(
            getattr(sys.modules.get(home), value.__name__, None) is value
            for home in ("numpy", "scipy.special")
        )
    if not isinstance(name, str) or not is_stock_module(module):
        return False
    return getattr(sys.modules.get(str(module)), name, None) is value


def _is_open(value: Any) -> bool:
    """Whether an object is no more than its ``__dict__`` and its class's own plain methods."""
    kind = type(value)
    if not is_users_class(kind) or kind.__bases__ != (object,) or not hasattr(value, "__dict__"):
        return kind is types.SimpleNamespace
    return all(
        is_users(item) or name.startswith("__") or name in vars(value) for name, item in vars(kind).items()
    )

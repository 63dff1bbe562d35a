"""A model as the kernels need it: one block function, its scalars, and the noise matrix's entries."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .calling import Parameters, arity, bound, check_shape, entries
from .graph import FIRST_PARAMETER, FIXED, KEEP, STEP, TIME, Graph, Program, Symbol, Untraceable
from .standins import Symbols, boxed
from .tracing import trace, with_standins

if TYPE_CHECKING:
    from .fallback import Opaque
    from .native import Function


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Plain data, which a worker can run without the user's code, unless ``code`` is an ``Opaque``.

    The block function's outputs are KEEP · x + STEP · drift, then the diffusion entries that vary. Entry e of
    the noise matrix sits at ``rows[e], columns[e]``. It is output ``slots[e]``, or ``values[e]`` if that
    slot is -1. Columns that are all zero are left out.
    """

    code: "Program | Opaque"
    dim: int
    outputs: int
    scalars: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    slots: np.ndarray
    values: np.ndarray
    autonomous: bool
    fingerprints: tuple[str, ...]
    """The present fingerprint, then those that earlier releases gave the same model."""
    programs: dict[str, Program]
    """``"drift"``, ``"diffusion"`` (one output an entry) and each extra function."""
    places: dict[str, slice]
    """Where each numeric parameter lives in ``scalars``."""
    baked: frozenset[str]
    """The parameters that cannot be changed by overwriting ``scalars``."""
    names: tuple[str, ...] | None = None
    low: np.ndarray = field(default_factory=lambda: np.empty(0))
    high: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def fingerprint(self) -> str:
        return self.fingerprints[0]

    def drift_at(self, x: Sequence[Symbol], t: Symbol) -> list[Symbol]:
        return self.extra_at("drift", x, t)

    def noise_at(self, x: Sequence[Symbol], t: Symbol) -> list[Symbol]:
        """Entry e of the noise matrix, which sits at ``rows[e], columns[e]``."""
        return self.extra_at("diffusion", x, t)

    def extra_at(self, name: str, x: Sequence[Symbol], t: Symbol) -> list[Symbol]:
        return self.programs[name].inline(t.graph, x, {TIME: t})

    @property
    def noises(self) -> int:
        return int(self.columns.max(initial=-1)) + 1

    @property
    def key(self) -> tuple[str, bytes]:
        """Equal for models that compute the same."""
        return self.fingerprint, self.scalars.tobytes()

    def function(self) -> "Function":
        from .native import compiled

        return compiled(self.code) if isinstance(self.code, Program) else self.code.function(warn=False)

    def adjoint(self) -> "Function | None":
        """The block function's reverse derivative, or None if only differences can give it."""
        from .adjoint import adjoint
        from .native import compiled

        return compiled(adjoint(self.code, self.dim)) if isinstance(self.code, Program) else None

    def by_midpoint(self) -> "Dynamics":
        """With the midpoint rule for the drift, if the model was traced."""
        from .midpoint import midpoint

        return replace(self, code=midpoint(self.code, self.dim)) if isinstance(self.code, Program) else self


def snapshot(
    drift: Callable[..., Any],
    diffusion: Any,
    params: Mapping[str, Any],
    x: np.ndarray,
    t: float,
    *,
    extras: Mapping[str, Callable[..., Any]],
    varying: Sequence[str],
    names: tuple[str, ...] | None,
    bounds: tuple[np.ndarray, np.ndarray] | None,
) -> Dynamics:
    """The model as it stands now. It has been checked at the state x and the time t."""
    dim = len(x)
    functions = {"drift": drift, **({"diffusion": diffusion} if callable(diffusion) else {})}
    scalars = np.concatenate([np.zeros(FIRST_PARAMETER), *map(np.ravel, params.values()), [0.0]])
    ends = np.cumsum([FIRST_PARAMETER, *map(np.size, params.values())]).tolist()
    places = {name: slice(a, b) for name, a, b in zip(params, ends, ends[1:], strict=False)}
    code: Program | Opaque
    try:
        code, noise, programs, baked = _traced(functions | extras, diffusion, params, scalars, x, t, varying)
        outputs, identity = len(code.outputs), repr(code)
        autonomous = not any(("scalar", TIME) in programs[name].nodes for name in ("drift", "diffusion"))
    except Exception:  # Whatever stops the trace, the function itself has been seen to work.
        from . import fallback

        fixed = not callable(diffusion)
        value = diffusion if fixed else np.asarray(bound("diffusion", diffusion, dim, params)(x, t))
        noise = [
            (i, j, -1, float(value.flat[at])) if fixed else (i, j, dim + at, 0.0)
            for i, j, at in entries(value.shape, dim)
        ]
        outputs, identity, autonomous = dim + (0 if fixed else value.size), fallback.digest(functions), False
        code = fallback.Opaque(functions, dim, outputs, dict(params), identity)
        code.function(warn=True)
        programs, baked = {}, set(range(len(scalars)))
    noise = [entry for entry in noise if entry[2] >= 0 or entry[3] != 0]
    rows, columns, slots = (np.array([entry[k] for entry in noise], dtype=np.int64) for k in range(3))
    identity += f"{noise}{''.join(repr(programs.get(name)) for name in extras)}"
    identity += "" if bounds is None else repr([side.tolist() for side in bounds])
    low, high = bounds or (np.full(dim, -np.inf), np.full(dim, np.inf))
    return Dynamics(
        code=code,
        dim=dim + len(varying),
        outputs=outputs,
        scalars=scalars,
        rows=rows,
        columns=np.unique(columns, return_inverse=True)[1].astype(np.int64),
        slots=slots,
        values=np.array([entry[3] for entry in noise], dtype=float),
        autonomous=autonomous,
        fingerprints=(hashlib.sha256(identity.encode()).hexdigest()[:32],),
        programs=programs,
        places={name: at for name, at in places.items() if name not in varying},
        baked=frozenset(name for name, at in places.items() if baked & set(range(at.start, at.stop))),
        names=names and (*names, *varying),
        low=np.r_[low, np.full(len(varying), -np.inf)],
        high=np.r_[high, np.full(len(varying), np.inf)],
    )


def _traced(
    functions: dict[str, Any],
    diffusion: Any,
    params: Mapping[str, Any],
    scalars: np.ndarray,
    x: np.ndarray,
    t: float,
    varying: Sequence[str],
) -> tuple[Program, list[tuple[int, int, int, float]], dict[str, Program], set[int]]:
    dim = len(x)
    graph = Graph(scalars.tolist())
    places = iter(range(FIRST_PARAMETER, len(scalars)))
    symbols = {}
    for name, value in params.items():
        flat = boxed([graph.leaf("scalar", next(places)) for _ in range(np.size(value))])
        symbols[name] = flat.reshape(np.shape(value)).view(Symbols) if np.ndim(value) else flat[0]
    trailing = {name: graph.leaf("row", dim + k) for k, name in enumerate(varying)}
    state = boxed([graph.leaf("row", i) for i in range(dim)]).view(Symbols)

    def run(name: str) -> np.ndarray:
        function, count = with_standins(functions[name]), arity(name, functions[name])
        rest = (graph.leaf("scalar", TIME), Parameters(**symbols | trailing))
        result = trace(graph, lambda: function(*(state[0] if dim == 1 else state.copy(), *rest)[:count]))
        check_shape(name, result.shape, dim)
        return result

    traced = {name: run(name) for name in functions}
    whole = graph.program(item for result in traced.values() for item in result.flat)
    calls = [bound(name, f, dim, params) for name, f in functions.items()]
    _verify(whole, calls, scalars, x, t, [params[name] for name in varying])

    keep, step = graph.leaf("scalar", KEEP), graph.leaf("scalar", STEP)
    drift = [*traced["drift"].flat, *[0.0] * len(varying)]
    outputs = [keep * u + step * a for u, a in zip([*state, *trailing.values()], drift, strict=True)]
    matrix = traced.get("diffusion", diffusion)
    slots: dict[int, int] = {}
    noise, kept = [], []
    for i, j, at in entries(matrix.shape, dim):
        entry = graph.lift(matrix.flat[at])
        if entry.kind == FIXED:
            value = graph.value(entry, bake=False) if entry.constant is None else entry.constant
            if value == 0:
                graph.value(entry, bake=True)
                continue
            noise.append((i, j, -1, value))
        else:
            if entry.index not in slots:
                slots[entry.index] = len(outputs)
                outputs.append(entry)
            noise.append((i, j, slots[entry.index], 0.0))
        kept.append(entry)
    parts = {name: result.flat for name, result in traced.items()} | {"drift": drift, "diffusion": kept}
    programs = {name: graph.program(part) for name, part in parts.items()}
    return graph.program(outputs), noise, programs, graph.baked


def _verify(
    program: Program,
    calls: list[Callable[..., Any]],
    scalars: np.ndarray,
    x: np.ndarray,
    t: float,
    trailing: list[float],
) -> None:
    """Compare the program with the functions themselves, in case they treat a symbol unlike a number."""
    jitter = np.sin(np.arange(1.0, 4 * len(x) + 1) ** 2).reshape(4, -1)
    points = x + jitter * np.array([[0.0], [0.1], [1.0], [3.0]]) * np.where(x != 0, np.abs(x), 1.0)
    times = t + np.array([0.0, 0.01, 0.37, 2.9])
    found = np.stack(
        np.broadcast_arrays(times, *program.evaluate([*points.T, *trailing], [times, *scalars[1:]]))[1:], 1
    )
    for point, time, values in zip(points, times, found, strict=True):
        try:
            with np.errstate(all="ignore"):
                real = np.concatenate([np.ravel(call(point, time)) for call in calls], dtype=float)
        except Exception:  # The point lies outside the model's domain.
            continue
        if np.isfinite(real).all() and not np.allclose(values, real, 1e-8, 1e-11 * np.abs(real).max()):
            raise Untraceable("its trace gives other values than it does")

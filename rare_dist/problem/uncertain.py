"""Uncertain parameters, as further components of the state.

Each is a standard normal that stays as it starts, and the model's programs turn those into the parameters. So
whatever steers a path's start steers its parameters too.
"""

import dataclasses
import reprlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..compiler.arrays import boxed, marked
from ..compiler.dynamics import Dynamics
from ..compiler.graph import Graph, Program
from ..compiler.program import SEARCHES
from ..compiler.recording import Recording
from ..compiler.tracing import Lens
from ..errors import InputError
from . import checks
from .quantiles import Marginal
from .sde import SDE
from .series import Series


def entries_of(model: SDE) -> dict[str, tuple[str, int]]:
    """By its label, such as ``"noise"`` or ``"rates[1]"``: each number's parameter, and its place in that."""
    return {
        f"{name}{list(index)}" if index else name: (name, place)
        for name, value in model.params.items()
        if not isinstance(value, Series)
        for place, index in enumerate(np.ndindex(np.shape(value)))
    }


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Independent ``marginals``, one for each label, or else a ``joint`` law."""

    labels: tuple[str, ...]
    marginals: tuple[Marginal, ...] = ()
    joint: Any = None

    @classmethod
    def checked(cls, given: Any, model: SDE) -> "Uncertainty | None":
        """None if nothing is uncertain."""
        is_joint = hasattr(given, "from_normals") and hasattr(given, "names")
        if not (is_joint or isinstance(given, Mapping | None)):
            hint = " Give the fit's law: uncertain=fit.law." if hasattr(given, "law") else ""
            raise InputError(
                "uncertain must be a dict such as {'noise': scipy.stats.lognorm(0.1, scale=0.5)}, or a fit's "
                f"law, got {reprlib.repr(given)}.{hint}"
            )
        labels = tuple(given.names if is_joint else given or ())
        for label in labels:
            _check_label(label, model)
        if is_joint or not labels:
            return cls(labels, joint=given) if labels else None
        labels = tuple(sorted(labels))  # So that the order of the keys changes no digit.
        return cls(labels, tuple(Marginal.checked(f"uncertain[{key!r}]", given[key]) for key in labels))

    def describe(self) -> dict[str, Any]:
        """As JSON data: each label's law. A joint law gives each its own row of every field."""
        if self.joint is None:
            return {label: law.describe() for label, law in zip(self.labels, self.marginals, strict=True)}
        count = len(self.labels)
        if dataclasses.is_dataclass(law := self.joint) and not isinstance(law, type):
            rows = {key: value for key, value in dataclasses.asdict(law).items() if key != "names"}
        else:
            rows = {"probes": law.from_normals(np.c_[np.zeros(count), np.eye(count), -3 * np.eye(count)])}
        return {
            label: {"distribution": "joint"} | {key: _finite(row[k]) for key, row in rows.items()}
            for k, label in enumerate(self.labels)
        }

    def snapshot(
        self, model: SDE, x: np.ndarray, t: float, span: float, extras: Mapping[str, Callable[..., Any]]
    ) -> "Widened":
        """As ``SDE._snapshot``, with a trailing normal for each label."""
        entries = entries_of(model)
        whole = [label for label in self.labels if label in model.params]
        own = model._snapshot(x, t, span, extras, varying=whole)
        places = []
        for label in self.labels:
            name, place = entries[label]
            if label not in whole:
                _check_replaceable(label, name, own)
            places.append(-1 if label in whole else own.places[name].start + place)
        values, tables = self._values(len(own.scalars))
        return Widened.of(own, values, tuple(places), tables, self.labels)

    def _values(self, offset: int) -> tuple[Program, np.ndarray]:
        """The program from the normals to the parameters, and the tables that it needs from ``offset`` on."""
        if self.joint is not None:
            recording = Recording(np.zeros(offset), {})
            normals = marked(boxed([recording.leaf("row", k) for k in range(len(self.labels))]), np.float64)
            law = self.joint
            found = Lens(recording).trace(type(law).from_normals, lambda: (law, normals.copy()))
            return recording.program(found.flat), recording.scalars[offset:]
        graph, tables = Graph(), [law.table.ravel() for law in self.marginals]
        offsets = offset + np.cumsum([0, *map(len, tables)])
        values = [law.at(graph.leaf("row", k), int(offsets[k])) for k, law in enumerate(self.marginals)]
        return graph.program(values), np.concatenate(tables)


@dataclass(frozen=True, eq=False, kw_only=True)
class Widened(Dynamics):
    """A model whose last components are normals, which ``parameters`` turns into the values of ``own``'s."""

    own: Dynamics
    parameters: Program
    targets: tuple[int, ...]
    """The scalar that each parameter replaces, or -1 for the next of ``own``'s trailing components."""

    @classmethod
    def of(
        cls,
        own: Dynamics,
        parameters: Program,
        targets: tuple[int, ...],
        tables: np.ndarray,
        labels: Sequence[str],
    ) -> "Widened":
        dim, count = own.dim - targets.count(-1), len(targets)
        graph = Graph()
        rows = [graph.leaf("row", i) for i in range(dim + count)]
        values = list(zip(targets, parameters.inline(graph, rows[dim:]), strict=True))
        state = [*rows[:dim], *(value for target, value in values if target < 0)]
        scalars = {target: value for target, value in values if target >= 0}
        changes: dict[str, Any] = {
            "programs": {
                name: graph.program(program.inline(graph, state, scalars))
                for name, program in own.programs.items()
            },
            "dim": dim + count,
            "scalars": np.r_[own.scalars, tables],
            "names": own.names and (*own.names[:dim], *labels),
            "low": np.r_[own.low[:dim], np.full(count, -np.inf)],
            "high": np.r_[own.high[:dim], np.full(count, np.inf)],
            "state": np.r_[own.state[:dim], np.zeros(count)],
            "source": None,
        }
        kept = {one.name: getattr(own, one.name) for one in fields(own)}
        return cls(**kept | changes, own=own, parameters=parameters, targets=targets)

    @property
    def key(self) -> tuple[str, bytes]:
        name, scalars = super().key
        return name + repr((self.parameters, self.targets)), scalars

    def checked_at(self, states: np.ndarray, times: np.ndarray, blown: bool = False) -> Dynamics:
        states, dim = np.asarray(states, dtype=float), self.dim - len(self.targets)
        values = self.parameters.evaluate(states[:, dim:].T, self.scalars)
        rows = [value + 0 * times for value, at in zip(values, self.targets, strict=True) if at < 0]
        own = self.own.checked_at(np.column_stack([states[:, :dim], *rows]), times, blown)
        if own is self.own:
            return self
        if not own.traced and max(self.targets) >= 0:
            raise InputError(_UNTRACED.format("An entry of an array"))
        labels, tables = (self.names or ())[dim:], self.scalars[len(own.scalars) :]
        return self.of(own, self.parameters, self.targets, tables, labels)


_UNTRACED = (
    "{} cannot be uncertain, since the model needs the whole array as plain numbers. Make that entry a "
    "parameter of its own."
)


def _finite(value: Any) -> Any:
    """An open bound is None."""
    return None if np.ndim(value) == 0 and not np.isfinite(value) else np.asarray(value).tolist()


def _check_label(label: Any, model: SDE) -> None:
    entries, value = entries_of(model), model.params.get(label, 0.0)
    if isinstance(value, Series):
        raise InputError(
            f"uncertain names {label!r}, which is a series. Multiply the series by a parameter, and make "
            "that uncertain."
        )
    if np.ndim(value):
        example = next(key for key, (name, _) in entries.items() if name == label)
        raise InputError(f"uncertain names {label!r}, which is an array. Name its entries, as {example!r}.")
    if not entries:
        raise InputError(
            f"The model {model.name!r} has no params, so {label!r} cannot be uncertain. "
            "Give it as rd.SDE(..., params={...}), and read it as p.name."
        )
    checks.choice("Each name in uncertain", label, entries)


def _check_replaceable(label: str, name: str, own: Dynamics) -> None:
    """An array's entry can be replaced only where the programs read it by itself."""
    at, tabled = own.places[name], False
    for program in own.programs.values():
        for op, first, *_ in program.nodes:
            if op in ("load", *SEARCHES):
                tabled |= (
                    at.start
                    <= Program(program.nodes[: first + 1], (first,)).evaluate(own.state, own.scalars)[0]
                    < at.stop
                )
    if tabled or name in own.baked or not own.traced:
        raise InputError(_UNTRACED.format(repr(label)))

"""A task's Euler–Maruyama chain, and its coefficients at given states."""

import numpy as np

from ..compiler.graph import KEEP, STEP, TIME
from ..compiler.native import WIDTH, Function
from ..kernels.layout import Chain
from ..kernels.paths import evaluate
from ..problem.task import Task


def make_chain(task: Task, steps: int, function: Function) -> Chain:
    """The chain holds a bare address: keep ``function`` alive for as long as the chain is used."""
    dynamics, normal = task.dynamics, task.normal
    acts = normal[dynamics.rows] != 0
    return Chain(
        address=function.address,
        scalars=dynamics.scalars.copy(),
        dim=dynamics.dim,
        outputs=dynamics.outputs,
        rows=dynamics.rows.copy(),
        columns=dynamics.columns.copy(),
        slots=dynamics.slots.copy(),
        values=dynamics.values.copy(),
        noises=np.arange(dynamics.noises),
        normal=normal,
        watched=np.flatnonzero(normal).copy(),
        felt=np.unique(dynamics.columns[acts]),
        varying=bool((dynamics.slots[acts] >= 0).any()),
        level=task.level,
        bridged=task.monitoring == "continuous",
        start=task.start,
        dt=task.horizon / steps,
        steps=steps,
    )


class Coefficients:
    """Evaluates the model at many states at once, one state a column."""

    def __init__(self, task: Task) -> None:
        self._dynamics, self._function, self._normal = task.dynamics, task.dynamics.function(), task.normal
        self._scalars = task.dynamics.scalars.copy()
        self._scalars[[STEP, KEEP]] = 1.0, 0.0

    def _outputs(self, states: np.ndarray, t: float) -> np.ndarray:
        count = states.shape[1]
        rows = np.empty((len(states), -(-count // WIDTH) * WIDTH))
        rows[:, :count], rows[:, count:] = states, states[:, :1]
        out = np.empty((self._dynamics.outputs, rows.shape[1]))
        self._scalars[TIME] = t
        evaluate(self._function.address, rows, out, self._scalars, rows.shape[1])
        return out[:, :count]

    def drift(self, states: np.ndarray, t: float) -> np.ndarray:
        return self._outputs(states, t)[: len(states)]

    def projected(self, states: np.ndarray, t: float) -> tuple[np.ndarray, np.ndarray]:
        """The drift and the size of the noise along the normal: P₁a and |P₁b|."""
        dynamics, out = self._dynamics, self._outputs(states, t)
        weights = self._normal[dynamics.rows]
        acts = np.flatnonzero(weights)
        slots = dynamics.slots[acts, None]
        loading = np.zeros((dynamics.noises, states.shape[1]))
        entries = np.where(slots >= 0, out[slots[:, 0]], dynamics.values[acts, None])
        np.add.at(loading, dynamics.columns[acts], weights[acts, None] * entries)
        return self._normal @ out[: len(states)], np.linalg.norm(loading, axis=0)

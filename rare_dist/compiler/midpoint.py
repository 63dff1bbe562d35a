"""The midpoint rule for a step's drift. Unlike Euler's, it feeds hardly any energy into an oscillation."""

from functools import lru_cache
from typing import Any

from .graph import KEEP, STEP, TIME, Graph, Program


@lru_cache(maxsize=64)
def midpoint(program: Program, dim: int) -> Program:
    """The block function with its drift taken half a step on. The diffusion stays at the step's start.

    With KEEP = 0 it still gives the plain drift.
    """
    graph = Graph()

    def outputs(rows: list[Any], scalars: dict[int, Any]) -> list[Any]:
        def leaf(op: str, key: Any) -> Any:
            if op == "row":
                return rows[key]
            return graph.lift(scalars[key]) if op == "scalar" and key in scalars else graph.leaf(op, key)

        values = program.values(leaf, graph.apply)
        return [values[i] for i in program.outputs]

    state = [graph.leaf("row", i) for i in range(dim)]
    keep, step, time = (graph.leaf("scalar", place) for place in (KEEP, STEP, TIME))
    lead = keep * step / 2
    half = outputs(state, {KEEP: 1.0, STEP: lead})
    drift = outputs(half[:dim], {KEEP: 0.0, STEP: 1.0, TIME: time + lead})[:dim]
    return graph.program([*(keep * u + step * a for u, a in zip(state, drift, strict=True)), *half[dim:]])

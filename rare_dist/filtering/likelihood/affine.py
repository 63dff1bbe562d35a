"""Finds out whether a program is affine in the state, and if so what its coefficients are."""

from functools import lru_cache
from typing import Any

from ...compiler.graph import Graph, Program, Symbol

Form = dict[int, Symbol]
"""A sum of coefficients times components, by component. The term without one is at ``_CONSTANT``."""

_CONSTANT = -1


class _Nonlinear(Exception):
    pass


@lru_cache(maxsize=64)
def coefficients(program: Program, dim: int) -> Program | None:
    """For outputs b + A u, the program that gives the rows of [b, A] from the time and the parameters."""
    graph = Graph()
    zero = graph.lift(0.0)

    def leaf(op: str, key: Any) -> Form:
        return {key: graph.lift(1.0), _CONSTANT: zero} if op == "row" else {_CONSTANT: graph.leaf(op, key)}

    def apply(op: str, *args: Form) -> Form:
        moving = [place for place, arg in enumerate(args) if len(arg) > 1]
        if op in ("add", "sub", "neg"):
            linear = list(range(len(args)))
        elif op == "select" and 0 not in moving:
            linear = [1, 2]
        elif not moving or (op == "mul" and len(moving) == 1) or (op == "div" and moving == [0]):
            linear = moving
        else:
            raise _Nonlinear
        return {
            key: graph.apply(
                op, *(arg.get(key if place in linear else _CONSTANT, zero) for place, arg in enumerate(args))
            )
            for key in sorted({key for arg in args for key in arg})
        }

    try:
        forms = program.values(leaf, apply)
    except _Nonlinear:
        return None
    return graph.program(forms[i].get(key, zero) for i in program.outputs for key in range(_CONSTANT, dim))

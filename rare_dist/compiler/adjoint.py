"""Differentiation of a program: in reverse with respect to its rows, and forward with respect to time."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from .differences import Differences
from .graph import FIXED, LEAVES, TIME, VARYING, Graph, Program, Symbol
from .rules import apply, select

# Each rule takes the node's value and its arguments, and gives the derivative by each argument.
_SMOOTH: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda y, a, b: (1, 1),
    "sub": lambda y, a, b: (1, -1),
    "mul": lambda y, a, b: (b, a),
    "neg": lambda y, a: (-1,),
    "abs": lambda y, a: (select(a < 0, -1, 1),),
    "select": lambda y, c, a, b: (0, select(c, 1, 0), select(c, 0, 1)),
    "sin": lambda y, a: (apply("cos", a),),
    "cos": lambda y, a: (-apply("sin", a),),
    "tanh": lambda y, a: (1 - y * y,),
    "atan": lambda y, a: (1 / (1 + a * a),),
    "asinh": lambda y, a: ((1 + a * a) ** -0.5,),
    "erf": lambda y, a: (2 / math.sqrt(math.pi) * apply("exp", -a * a),),
    "erfc": lambda y, a: (-2 / math.sqrt(math.pi) * apply("exp", -a * a),),
}
_SINGULAR: dict[str, Callable[..., tuple[Any, ...]]] = {
    "div": lambda y, a, b: (1 / b, -y / b),
    "sqrt": lambda y, a: (0.5 / y,),
    "pow": lambda y, a, b: (b * apply("pow", a, b - 1), y * apply("log", a)),
    "exp": lambda y, a: (y,),
    "expm1": lambda y, a: (y + 1,),
    "log": lambda y, a: (1 / a,),
    "log1p": lambda y, a: (1 / (1 + a),),
    "asin": lambda y, a: ((1 - a * a) ** -0.5,),
    "acos": lambda y, a: (-((1 - a * a) ** -0.5),),
    "atan2": lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
}


@lru_cache(maxsize=64)
def adjoint(program: Program, dim: int) -> Program:
    """The program that takes the state, then one weight an output, to the gradient of the weighted sum."""
    graph = Graph()
    values = program.values(graph.leaf, graph.apply)
    sums: list[Any] = [graph.lift(0.0)] * len(values)
    for place, output in enumerate(program.outputs):
        sums[output] = sums[output] + graph.leaf("row", dim + place)
    gradient: list[Any] = [0.0] * dim
    branches = any(node[0] == "select" for node in program.nodes)
    weights: dict[int, dict[int, Symbol]] = {}  # Of each external's results.
    for index, (op, *args) in reversed(list(enumerate(program.nodes))):
        rule = _SMOOTH.get(op) or _SINGULAR.get(op)
        if op == "row":
            gradient[args[0]] = sums[index]
        elif op == "output":
            weights.setdefault(args[0], {})[int(values[args[1]].constant)] = sums[index]
        elif not isinstance(op, str) and values[index].kind == VARYING:
            moved = tuple(place for place, arg in enumerate(args) if values[arg].kind == VARYING)
            given = (weights[index].get(k, 0.0) for k in range(op.width))
            slopes = graph.apply(Differences(op, moved), *(values[arg] for arg in args), *given)
            for k, place in enumerate(moved):
                sums[args[place]] = sums[args[place]] + graph.apply("output", slopes, k)
        elif rule and values[index].kind == VARYING:
            for arg, slope in zip(args, rule(values[index], *(values[i] for i in args)), strict=True):
                share = sums[index] * slope
                if op in _SINGULAR or branches:  # A branch not taken adds nothing, even where it is NaN.
                    share = select(sums[index], share, 0.0)
                sums[arg] = sums[arg] + share
    return graph.program(gradient)


def rates(graph: Graph, symbols: list[Symbol]) -> list[Symbol]:
    """Each symbol's derivative by the time, between its jumps. Externals count as constant."""
    program = graph.program(symbols)
    values = program.values(graph.leaf, graph.apply)
    found: list[Symbol] = []
    for value, (op, *args) in zip(values, program.nodes, strict=True):
        total = graph.lift(float(op == "scalar" and args[0] == TIME))
        rule = _SMOOTH.get(op) or _SINGULAR.get(op)
        if op == "select":
            total = select(values[args[0]], found[args[1]], found[args[2]])
        elif rule and op not in LEAVES and value.kind != FIXED:
            for arg, slope in zip(args, rule(value, *(values[i] for i in args)), strict=True):
                total = total + found[arg] * slope
        found.append(total)
    return [found[i] for i in program.outputs]

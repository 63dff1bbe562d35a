import numpy as np
import pytest

from rare_dist.compiler import native
from rare_dist.compiler.graph import TIME, Graph


def _run(dynamics, states, times, name="drift"):
    """The compiled function at each state and time, one row a state."""
    graph = Graph()
    *x, t = (graph.leaf("row", i) for i in range(dynamics.dim + 1))
    program = graph.program(dynamics.programs[name].inline(graph, x, {TIME: t}))
    rows = [*np.reshape(states, (-1, dynamics.dim)).T, times]
    return native.compiled(program)(rows, len(program.outputs), dynamics.scalars).T


@pytest.fixture
def run():
    return _run

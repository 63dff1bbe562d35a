"""The forward and adjoint sweeps of the search for most likely paths. Each lane is one candidate path.

``states[k]`` holds the state after k steps, then step k's normals, then room for an adjoint. The noise is
held over each *leg*, a run of steps, as a guide's control is. Leg l is taken by the first ``lanes_of_leg[l]``
lanes.
"""

import math

import numpy as np

from ..options import bare_kernel
from ..plain import set_clock
from ..simd.functions import call_model


@bare_kernel
def forward(
    address: int,
    scalars: np.ndarray,
    times: np.ndarray,
    edges: np.ndarray,
    lanes_of_leg: np.ndarray,
    dim: int,
    noise: np.ndarray,
    states: np.ndarray,
) -> None:
    """Drive ``states`` from ``states[0]`` by ``noise``, which is (leg, noise, lane)."""
    for leg in range(len(edges) - 1):
        lanes, share = lanes_of_leg[leg], 1 / math.sqrt(edges[leg + 1] - edges[leg])
        for step in range(edges[leg], edges[leg + 1] if lanes else 0):
            for column in range(noise.shape[1]):
                row, push = states[step, dim + column], noise[leg, column]
                for i in range(lanes):
                    row[i] = share * push[i]
            set_clock(scalars, times, step)
            call_model(address, states[step], states[step + 1], scalars, (lanes + 7) // 8 * 8)


@bare_kernel
def backward(
    address: int,
    scalars: np.ndarray,
    times: np.ndarray,
    edges: np.ndarray,
    lanes_of_leg: np.ndarray,
    states: np.ndarray,
    adjoints: np.ndarray,
    gradient: np.ndarray,
    out: np.ndarray,
) -> None:
    """Carry each lane's adjoint back from the end of its last leg, where it is given.

    ``adjoints[l]`` gets the derivative by the state before leg l, and ``gradient`` that by the noise.
    """
    dim, inputs = adjoints.shape[1], len(out)
    for leg in range(len(edges) - 2, -1, -1):
        lanes, share = lanes_of_leg[leg], 1 / math.sqrt(edges[leg + 1] - edges[leg])
        for step in range(edges[leg + 1] - 1, edges[leg] - 1 if lanes else edges[leg + 1], -1):
            for c in range(dim):
                row, later = (
                    states[step, inputs + c],
                    adjoints[leg + 1, c] if step + 1 == edges[leg + 1] else out[c],
                )
                for i in range(lanes):
                    row[i] = later[i]
            set_clock(scalars, times, step)
            call_model(address, states[step], out, scalars, (lanes + 7) // 8 * 8)
            for column in range(gradient.shape[1]):
                total, slope = gradient[leg, column], out[dim + column]
                for i in range(lanes):
                    total[i] += share * slope[i]
        for c in range(dim):
            row, found = adjoints[leg, c], out[c]
            for i in range(lanes):
                row[i] = found[i]

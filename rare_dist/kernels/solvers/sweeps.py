"""The forward and adjoint sweeps of the search for most likely paths. Each lane is one candidate path."""

import math

import numpy as np

from ...compiler.graph import KEEP, STEP, TIME
from ..layout import Chain
from ..options import bare_kernel
from ..simd.functions import call_model


@bare_kernel
def sweep(
    chain: Chain,
    adjoint_address: int,
    nudges: np.ndarray,
    lanes_of_step: np.ndarray,
    noise: np.ndarray,
    states: np.ndarray,
    adjoints: np.ndarray,
    gradient: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Drive ``states`` from ``states[0]`` by ``noise``, then differentiate each lane's last normal · x.

    Step k is taken by the first ``lanes_of_step[k]`` lanes. ``adjoints[k]`` gets the derivative by the state
    after k steps, and ``gradient`` that by the noise. Without an adjoint function, the state is nudged.
    """
    dim, root, scalars = chain.dim, math.sqrt(chain.dt), chain.scalars
    scalars[STEP], scalars[KEEP] = chain.dt, 1.0
    for step in range(chain.steps):
        lanes, ahead = lanes_of_step[step], states[step + 1]
        scalars[TIME] = chain.start + step * chain.dt
        call_model(chain.address, states[step], ahead, scalars, (lanes // 8 + 1) * 8)
        for e in range(len(chain.rows)):
            row, push, entry = (
                ahead[chain.rows[e]],
                noise[step, chain.columns[e]],
                ahead[max(chain.slots[e], 0)],
            )
            varies, value = chain.slots[e] >= 0, chain.values[e]
            for i in range(lanes):
                row[i] += root * push[i] * (entry[i] if varies else value)

    inputs, base, moved = scratch[0], scratch[1], scratch[2]
    for step in range(chain.steps - 1, -1, -1):
        lanes, later, now = lanes_of_step[step], adjoints[step + 1], adjoints[step]
        whole = (lanes // 8 + 1) * 8
        scalars[TIME] = chain.start + step * chain.dt
        for c in range(dim + chain.outputs):
            source, used, row = states[step, c] if c < dim else later[c % dim], c < 2 * dim, inputs[c]
            for i in range(lanes):
                row[i] = source[i] if used else 0.0
        for e in range(len(chain.rows)):
            column, slot = chain.columns[e], max(chain.slots[e], 0)
            row, total, entry = later[chain.rows[e]], gradient[step, column], states[step + 1, slot]
            varies, value = chain.slots[e] >= 0, chain.values[e]
            for i in range(lanes):
                total[i] += root * row[i] * (entry[i] if varies else value)
            for i in range(lanes if varies else 0):
                inputs[dim + slot, i] += root * row[i] * noise[step, column, i]
        call_model(adjoint_address or chain.address, inputs, base, scalars, whole)
        for c in range(dim):
            if adjoint_address:
                for i in range(lanes):
                    now[c, i] = base[c, i]
                continue
            for i in range(lanes):
                inputs[c, i] += nudges[c]
            call_model(chain.address, inputs, moved, scalars, whole)
            for i in range(lanes):
                inputs[c, i], now[c, i] = states[step, c, i], 0.0
                for o in range(chain.outputs):
                    now[c, i] += inputs[dim + o, i] * (moved[o, i] - base[o, i]) / nudges[c]

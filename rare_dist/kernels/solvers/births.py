"""Implicit steps of a birth-and-death chain. Nothing is subtracted, so the least mass keeps its digits."""

import numpy as np

from ..options import bare_kernel

_LEAST = 1e-305
"""Smaller masses are dropped, since subnormal numbers are slow."""


@bare_kernel
def advance(rates: np.ndarray, step: float, count: int, scratch: np.ndarray, mass: np.ndarray) -> None:
    """Take ``count`` implicit Euler steps. ``rates`` has a row each for moving up, moving down and being
    lost.

    The elimination is Grassmann, Taksar and Heyman's: a pivot is the sum of the chances of not coming back.
    """
    rise, fall, stay, gain = scratch[0], scratch[1], scratch[2], scratch[3]
    nodes, gone = len(mass), 0.0
    for i in range(nodes):
        total = 1 / step + rates[0, i] + rates[1, i] + rates[2, i]
        up, down = rates[0, i] / total, rates[1, i] / total
        ending = max((1 / step + rates[2, i]) / total + down * gone, _LEAST)
        pivot = up + ending
        rise[i], fall[i], stay[i] = up / pivot, down / pivot, 1 / step / total / pivot
        gone = ending / pivot
    for _ in range(count):
        carried = 0.0
        for i in range(nodes):
            gain[i] = mass[i] + carried
            carried = rise[i] * gain[i] if gain[i] > _LEAST else 0.0
        carried = 0.0
        for i in range(nodes - 1, -1, -1):
            here = gain[i] + carried
            mass[i] = stay[i] * here if here > _LEAST else 0.0
            carried = fall[i] * here if here > _LEAST else 0.0

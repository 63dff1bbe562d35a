"""The problems on which rare_dist and its peers are timed: the rarest row of each of the paper's models.

Each drift is plain arithmetic on the components, so that one function serves numba, NumPy and JAX alike.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

STEPS, DT = 100, 0.01


@dataclass(frozen=True)
class Contest:
    name: str
    drift: Callable
    """Takes the components to a tuple, in one dimension too."""
    noise: tuple[float, ...]
    mean: tuple[float, ...]
    std: float
    watched: int
    threshold: float

    @property
    def dim(self):
        return len(self.mean)

    @property
    def noisy(self):
        """The components that have noise. No peer is made to draw normals for the others."""
        return [c for c in range(self.dim) if self.noise[c]]

    def problem(self, monitoring="continuous"):
        import rare_dist as rd

        drift = self.drift if self.dim > 1 else lambda x: self.drift((x,))[0]
        model, start = rd.SDE(drift, self.noise, dim=self.dim), rd.Gaussian(self.mean, std=self.std)
        return rd.Problem(
            model, start, self.threshold, STEPS * DT, projection=self.watched, monitoring=monitoring
        )

    def peaks(self, starts, draw):
        """The highest watched value on the grid, in NumPy. ``draw(step)`` gives a row for each noise."""
        state = [mean + self.std * row for mean, row in zip(self.mean, starts, strict=True)]
        peak = state[self.watched].copy()
        for step in range(STEPS):
            state = [u + DT * a for u, a in zip(state, self.drift(state), strict=True)]
            for c, z in zip(self.noisy, draw(step), strict=True):
                state[c] += self.noise[c] * math.sqrt(DT) * z
            np.maximum(peak, state[self.watched], out=peak)
        return peak


def _well(x):
    return (2 * x[0] / (1 + 2 * x[0] ** 2) ** 2 - x[0] / 2,)


FRICTION = math.pi**2 / 32


def _langevin(x):
    return x[1], 2 * x[0] / (1 + 2 * x[0] ** 2) ** 2 - x[0] / 2 - FRICTION * x[1]


def _flow(x):
    u1, u2, u3, u4, u5, u6 = x[0], x[1], x[2], x[3], x[4], x[5]
    first, second = 0.2400843510 * u1 - 0.25, 0.7343756617 * u1 - 0.0735294118
    return (
        0.0600210877 * u3 - 0.1 * (u1 - 0.95),
        -first * u3 - 0.1 * u2 - 0.3841349615 * u4 * u6,
        first * u2 - 0.0480168702 * u1 - 0.1 * u3 + 0.3841349615 * u4 * u5,
        0.0240084351 * u6 - 0.1 * (u4 + 0.76095) + 1.4405061058 * (u2 * u6 - u3 * u5),
        -second * u6 - 0.1 * u5 + 1.2427895815 * u3 * u4,
        second * u5 - 0.0225961742 * u4 - 0.1 * u6 - 1.2427895815 * u2 * u4,
    )


_FLOW_START = (0.765, 0.2288, -0.299, -0.3657, -0.1636, 0.3108)
CONTESTS = (
    Contest("Double well", _well, (0.5,), (-1.0,), 0.2, 0, 1.2),
    Contest("Langevin", _langevin, (0.0, math.sqrt(2 * FRICTION)), (0.0, 0.0), math.sqrt(0.5), 1, 3.5),
    Contest("Charney–deVore", _flow, (math.sqrt(0.02),) * 6, _FLOW_START, 0.05, 0, 1.4),
)


def cpu_seconds(function, *args, **options):
    """The time of all this process's threads, and the function's value."""
    began = time.process_time()
    result = function(*args, **options)
    return time.process_time() - began, result


def least_by_turns(functions, turns):
    """Each one's best time. They take turns, so that a slow spell of a shared machine favours none."""
    return np.min([[cpu_seconds(function)[0] for function in functions] for _ in range(turns)], axis=0)


def print_table(header, rows):
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)

"""CPU seconds to a standard error of 1% and of 0.1%, beside OpenTURNS, with monitoring on the grid."""

import math

import numpy as np

from rare_dist.stats.assessment import Z

from . import openturns_peer
from .contests import CONTESTS, DT, print_table
from .references import from_scratch

ERRORS = (0.01, 0.001)
SEEDS = 9


def _ours(contest, error):
    problem = contest.problem("grid")
    _, *runs = (from_scratch(problem, rtol=Z * error, dt=DT, seed=seed) for seed in range(1 + SEEDS))
    assert all(result.reliable and result.std_error <= error * result.probability for _, result in runs)
    return np.median([seconds for seconds, _ in runs]), runs[0][1].probability


def main():
    names = [contest.name for contest in CONTESTS]
    peers = [openturns_peer.timings(contest) for contest in CONTESTS]
    for error in ERRORS:
        seconds = [
            {
                name: fixed + spent * (reached / error) ** 2
                for name, (fixed, spent, _, reached) in found.items()
            }
            for found in peers
        ]
        rows = [
            [
                f"OpenTURNS, {name}",
                *(f"{times[name]:,.1f}" if name in times else "fails" for times in seconds),
            ]
            for name in openturns_peer.METHODS
        ]
        ours, values = zip(*(_ours(contest, error) for contest in CONTESTS), strict=True)
        rows.append(["**`rd.estimate`**", *(f"**{time:.2g}**" for time in ours)])
        ratios = [min(times.values()) / time for times, time in zip(seconds, ours, strict=True)]
        shown = (f"{round(ratio, 1 - int(math.log10(ratio))):,.0f} ×" for ratio in ratios)
        rows.append(["Ratio to the best peer", *shown])
        print_table([f"CPU s to {100 * error:g}%", *names], rows)

    rows = [
        [name, *(f"{found[name][2]:.3e} ± {found[name][3]:.1%}" if name in found else "" for found in peers)]
        for name in openturns_peer.METHODS
    ]
    print_table(["The estimates", *names], [*rows, ["rare_dist", *(f"{value:.3e}" for value in values)]])

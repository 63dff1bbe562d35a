"""Path-steps a second on one core, beside the crude peers at the best of their settings."""

import warnings

import numpy as np

import rare_dist as rd

from .contests import CONTESTS, DT, STEPS, least_seconds, print_table
from .crude_peers import PEERS

PATHS = 4_000_000
TARGETS = {"mc": 5, "both": 2.5}


def _peer(contest, variants):
    best, reference = np.inf, PEERS["NumPy"][-1](contest)()
    for variant in variants:
        run = variant(contest)
        peaks = run()
        error = reference.std() * np.sqrt(1 / len(peaks) + 1 / len(reference))
        assert abs(peaks.mean() - reference.mean()) < 5 * error, "This peer walks another chain."
        best = min(best, least_seconds(run, 3) / (len(peaks) * STEPS))
    return 1e9 * best


def _ours(contest, method):
    """The whole call, with its planning, its bridges, its weights and their summary."""
    problem = contest.problem()
    options = {"samples": PATHS, "dt": DT, "seed": 1, "progress": False}
    return 1e9 * least_seconds(lambda: rd.estimate(problem, method, **options), 3) / (PATHS * STEPS)


def main():
    warnings.simplefilter("ignore", rd.ReliabilityWarning)  # Crude paths have few hits.
    peers = {name: [_peer(contest, variants) for contest in CONTESTS] for name, variants in PEERS.items()}
    rows = [[name, *(f"{ns:.1f}" for ns in times)] for name, times in peers.items()]
    fastest = np.min(list(peers.values()), axis=0)
    for method, target in TARGETS.items():
        ours = np.array([_ours(contest, method) for contest in CONTESTS])
        rows.append([f"**`{method}`**", *(f"**{ns:.2f}**" for ns in ours)])
        rows.append(
            [f"… against the fastest peer (target {target} ×)", *(f"{r:.1f} ×" for r in fastest / ours)]
        )
        rows.append(
            ["… against the plain loop", *(f"{r:.1f} ×" for r in peers["The plain numba loop"] / ours)]
        )
    print_table(["ns a path-step", *(contest.name for contest in CONTESTS)], rows)

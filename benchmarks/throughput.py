"""Path-steps a second on one core, beside the crude peers at the best of their settings."""

import warnings
from functools import partial

import numpy as np

import rare_dist as rd

from .contests import CONTESTS, DT, STEPS, least_by_turns, print_table
from .crude_peers import PEERS

PATHS = 2_000_000
METHODS = ("mc", "both")


def _best_variant(contest, variants):
    """The fastest, and its number of paths."""
    reference, runs, sizes = PEERS["NumPy"][-1](contest)(), [variant(contest) for variant in variants], []
    for run in runs:
        peaks = run()
        error = reference.std() * np.sqrt(1 / len(peaks) + 1 / len(reference))
        assert abs(peaks.mean() - reference.mean()) < 5 * error, "This peer walks another chain."
        sizes.append(len(peaks))
    best = np.argmin(least_by_turns(runs, 3) / sizes)
    return runs[best], sizes[best]


def _nanoseconds(contest):
    """Ours is the whole call, with its planning, its bridges, its weights and their summary."""
    runs = [_best_variant(contest, variants) for variants in PEERS.values()]
    options = {"samples": PATHS, "dt": DT, "seed": 1, "progress": False}
    runs += [(partial(rd.estimate, contest.problem(), method, **options), PATHS) for method in METHODS]
    functions, sizes = zip(*runs, strict=True)
    return 1e9 * least_by_turns(functions, 10) / sizes / STEPS


def main():
    warnings.simplefilter("ignore", rd.ReliabilityWarning)  # Crude paths have few hits.
    peers, ours = np.split(np.transpose([_nanoseconds(contest) for contest in CONTESTS]), [len(PEERS)])
    rows = [[name, *(f"{ns:.1f}" for ns in times)] for name, times in zip(PEERS, peers, strict=True)]
    for method, times in zip(METHODS, ours, strict=True):
        rows.append([f"**`{method}`**", *(f"**{ns:.2f}**" for ns in times)])
        for name, peer in (
            ("the fastest peer", peers.min(0)),
            ("the plain loop", peers[0]),
        ):
            rows.append([f"… against {name}", *(f"{ratio:.1f} ×" for ratio in peer / times)])
    print_table(["ns a path-step", *(contest.name for contest in CONTESTS)], rows)

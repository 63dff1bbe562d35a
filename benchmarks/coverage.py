"""How often the 95% interval holds the truth.

python -m benchmarks.coverage [thresholds] [events] [fields] [--seeds N] [--rtol R] [--only PART OF A NAME]
"""

import argparse
import math
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from rare_dist.problem.task import Task
from rare_dist.run.estimate import estimate_inline

from .contests import print_table
from .events import EVENTS
from .fields import FIELDS
from .problems import PROBLEMS

LEAST = 0.92
FIELD_STEP_ERROR = 0.01
"""The references' own, beside their standard errors."""
DEFAULTS = {"thresholds": (200, 0.02), "events": (200, 0.05), "fields": (50, 0.15)}
"""Each study's seeds and rtol."""


class Tally(NamedTuple):
    held: float
    unreliable: int
    seconds: float
    ratio: float
    """Of the mean estimate to the truth."""
    ratio_error: float


def _run(name, dt, method, rtol, seed):
    problem, began = (PROBLEMS | EVENTS | FIELDS)[name].problem, time.thread_time()
    result = estimate_inline(Task.of(problem), method, rtol=rtol, dt=dt, seed=seed)
    return *result.ci, result.probability, result.reliable, time.thread_time() - began


def _tally(pool, options, name, truth, dt=None):
    runs = pool.map(partial(_run, name, dt, options.method, options.rtol), range(options.seeds))
    low, high, found, reliable, seconds = np.array(list(runs)).T
    held, ratios = np.mean((low <= truth) & (truth <= high)), found / truth
    error = ratios.std(ddof=1) / math.sqrt(len(ratios))
    return Tally(held, int((reliable == 0).sum()), np.median(seconds), ratios.mean(), error)


def thresholds(tally, names, held):
    for name in names:
        known = PROBLEMS[name]
        both = tally(name, known.truth(True), known.dt), tally(name, known.truth(False))
        held += [one.held for one in both]
        cells = [cell for one in both for cell in (f"{one.held:.1%}", f"{one.seconds:.2g}")]
        yield name, f"{known.truth(False):.1e}", *cells, sum(one.unreliable for one in both)


def events(tally, names, held):
    for name in names:
        found = tally(name, EVENTS[name].value)
        held.append(found.held)
        yield name, f"{EVENTS[name].value:.1e}", f"{found.held:.1%}", found.unreliable


def fields(tally, names, held):
    """The references have errors of their own, so the share is judged over all the problems together."""
    shares = []
    for name in names:
        _, value, std_error = FIELDS[name]
        found = tally(name, value)
        shares.append(found.held)
        error = math.hypot(found.ratio_error, std_error / value, FIELD_STEP_ERROR)
        yield f"`{name}`", f"{found.held:.0%}", f"{found.ratio:.3f} ± {error:.3f}", found.unreliable
    held.append(np.mean(shares))
    yield "All", f"{held[-1]:.1%}", "", ""


STUDIES = {
    "thresholds": (thresholds, PROBLEMS, ["Probability", "Held, with dt", "CPU s", "Held, without", "CPU s"]),
    "events": (events, EVENTS, ["Probability", "Held"]),
    "fields": (fields, FIELDS, ["Held", "Mean over the reference"]),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; all by default")
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--rtol", type=float)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--only", default="")
    given, held = parser.parse_args(), []
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for study in given.studies or STUDIES:
            (seeds, rtol), (rows, problems, columns) = DEFAULTS[study], STUDIES[study]
            options = argparse.Namespace(
                method=given.method, seeds=given.seeds or seeds, rtol=given.rtol or rtol
            )
            if names := [name for name in problems if given.only in name]:
                print_table(
                    ["Problem", *columns, "Unreliable"], rows(partial(_tally, pool, options), names, held)
                )
    sys.exit(0 if min(held) >= LEAST else f"An interval held the truth less than {LEAST:.0%} of the time.")


if __name__ == "__main__":
    main()

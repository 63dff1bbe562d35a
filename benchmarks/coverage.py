"""How often the 95% interval holds the truth, with and without dt.

python -m benchmarks.coverage [--seeds 200] [--rtol 0.02] [--method auto] [PART OF A NAME ...]
"""

import argparse
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from rare_dist.problem.task import Task
from rare_dist.run.estimate import estimate_inline

from .problems import PROBLEMS

LEAST = 0.92


def _run(name, with_dt, method, rtol, seed):
    known, began = PROBLEMS[name], time.thread_time()
    dt = known.dt if with_dt else None
    result = estimate_inline(Task.of(known.problem), method, rtol=rtol, dt=dt, seed=seed)
    return *result.ci, result.reliable, time.thread_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--rtol", type=float, default=0.02)
    parser.add_argument("--method", default="auto")
    options, worst = parser.parse_args(), 1.0
    print("| Problem | Probability | Held, with dt | CPU s | Held, without | CPU s | Unreliable |")
    print("|---" * 7 + "|")
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for name, known in PROBLEMS.items():
            if options.names and not any(part in name for part in options.names):
                continue
            cells, unreliable = [name, f"{known.truth(False):.1e}"], 0
            for with_dt in (True, False):
                runs = pool.map(
                    partial(_run, name, with_dt, options.method, options.rtol), range(options.seeds)
                )
                low, high, reliable, seconds = np.array(list(runs)).T
                held = np.mean((low <= known.truth(with_dt)) & (known.truth(with_dt) <= high))
                cells += [f"{held:.1%}", f"{np.median(seconds):.2g}"]
                worst, unreliable = min(worst, held), unreliable + int((reliable == 0).sum())
            print(f"| {' | '.join(cells)} | {unreliable} |", flush=True)
    sys.exit(0 if worst >= LEAST else f"An interval held the truth less than {LEAST:.0%} of the time.")


if __name__ == "__main__":
    main()

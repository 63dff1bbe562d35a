"""Wall seconds from starting Python to the first answer."""

import os
import subprocess
import sys
import tempfile
import time

from .contests import print_table

ANSWER = "import rare_dist as rd; print(rd.estimate(rd.Problem({}, rd.Gaussian({}, std=0.2), 1.2, 1.0)))"
SCALAR = ANSWER.format("rd.SDE(lambda x: x - x**3, 0.5)", -1.0)
PLANAR = ANSWER.format("rd.SDE(lambda x: (x[1], -x[0] - x[1]), [0, 0.5], dim=2)", [0, 0])
NEW_SCALAR = "import math; " + ANSWER.format("rd.SDE(lambda x: -math.sin(x), 0.3)", 0.0)
NEW_PLANAR = ANSWER.format("rd.SDE(lambda x: (x[1], -x[0] ** 3 - x[0] - x[1]), [0, 0.5], dim=2)", [0, 0])


def _seconds(cache, *arguments):
    began = time.perf_counter()
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    return f"{time.perf_counter() - began:.2f}"


def main():
    columns = []
    for first, other in ((SCALAR, NEW_SCALAR), (PLANAR, NEW_PLANAR)):
        with tempfile.TemporaryDirectory() as cache:
            columns.append([_seconds(cache, "-c", program) for program in (first, first, other)])
    names = ["First answer, empty cache", "First answer, warm cache", "A new model, warm kernels"]
    rows = [*zip(names, *columns, strict=True)]
    rows.append(["`import rare_dist`", _seconds("", "-c", "import rare_dist"), ""])
    rows.append(["`rare-dist --help`", _seconds("", "-m", "rare_dist", "--help"), ""])
    print_table(["Seconds, in a new process", "One dimension", "Two"], rows)

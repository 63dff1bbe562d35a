"""How time and memory grow with the dimension, on Lorenz-96 over a short horizon."""

import resource

import numpy as np

import rare_dist as rd

from .contests import print_table
from .references import from_scratch


def _row(sites):
    start = rd.Gaussian(np.resize([2.0, 5.804, 4.351, -0.351, -1.804], sites), std=0.3)
    problem = rd.Problem(rd.models.lorenz96(sites), start, 7.0, 0.25)
    first, *later = (from_scratch(problem, rtol=0.05, seed=seed)[0] for seed in range(3))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return [f"{sites:,}", f"{first:.0f}", f"{np.mean(later):.2g}", f"{peak:.0f}"]


def main():
    print_table(["Sites", "CPU s, with compiling", "Once compiled", "Peak MB"], map(_row, (400, 4000)))

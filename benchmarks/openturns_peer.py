"""OpenTURNS on a contest: the inputs are a path's normals, and the limit state is vectorised NumPy."""

import numpy as np
import openturns as ot

from .contests import STEPS, cpu_seconds

BLOCK = 2000
SECONDS = 8.0
"""About how long each method samples for."""


def _event(contest):
    dim, noises = contest.dim, len(contest.noisy)
    size = dim + STEPS * noises

    def peaks(points):
        rows = np.ascontiguousarray(np.asarray(points).T)
        return contest.peaks(rows[:dim], rows[dim:].reshape(STEPS, noises, -1).__getitem__)[:, None]

    function = ot.PythonFunction(size, 1, func_sample=peaks)
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(size)))
    return ot.ThresholdEvent(output, ot.GreaterOrEqual(), contest.threshold), size


def _outcome(algorithm, paths):
    """The estimate and its relative error, from that many paths, or that many at each level."""
    algorithm.setBlockSize(BLOCK)
    algorithm.setMaximumOuterSampling(paths // BLOCK)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    algorithm.run()
    result = algorithm.getResult()
    return result.getProbabilityEstimate(), result.getCoefficientOfVariation()


def design_point(contest):
    """FORM, from a steady push towards the threshold: at the origin the peak can be the start itself.

    SQP finds the same point tens of times more slowly, and runs out of memory on Charney–deVore.
    """
    event, size = _event(contest)
    start = np.zeros(size)
    start[contest.dim + contest.noisy.index(contest.watched) :: len(contest.noisy)] = 0.4
    optimiser = ot.AbdoRackwitz()
    optimiser.setStartingPoint(start)
    optimiser.setMaximumCallsNumber(10**6)
    for kind in ("Absolute", "Relative", "Residual", "Constraint"):
        getattr(optimiser, f"setMaximum{kind}Error")(0.03)
    form = ot.FORM(optimiser, event)
    form.run()
    return form.getResult()


def _experiment(contest, design):
    centre = design.getStandardSpaceDesignPoint()
    experiment = ot.ImportanceSamplingExperiment(ot.Normal(centre, [1.0] * len(centre)))
    return ot.ProbabilitySimulationAlgorithm(design.getLimitStateVariable(), experiment)


METHODS = {
    "FORM, then importance sampling": _experiment,
    "FORM, then post-analytical sampling": lambda _, design: ot.PostAnalyticalImportanceSampling(design),
    "cross-entropy": lambda contest, _: ot.StandardSpaceCrossEntropyImportanceSampling(
        _event(contest)[0], 0.2
    ),
    "subset sampling": lambda contest, _: ot.SubsetSampling(_event(contest)[0]),
}


def timings(contest):
    """For each method that works: its fixed CPU time, its sampling time, its estimate and relative error."""
    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(1)
    search, design = cpu_seconds(design_point, contest)
    found = {}
    for name, method in METHODS.items():
        paths = 2 * BLOCK
        try:
            seconds, outcome = cpu_seconds(_outcome, method(contest, design), paths)
            if seconds < SECONDS / 2:
                paths *= round(SECONDS / seconds)
                seconds, outcome = cpu_seconds(_outcome, method(contest, design), paths)
        except TypeError:  # Its densities underflow in 606 dimensions, and it reports a NaN argument.
            continue
        found[name] = (search if name.startswith("FORM") else 0.0, seconds, *outcome)
    return found

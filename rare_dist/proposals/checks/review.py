"""Runs the checks on a surveyed problem, and says what follows from them."""

import math
from typing import NamedTuple

from ...kernels.layout import HIT
from ...stats.assessment import Findings
from ...stats.doubts import Doubt
from ...stats.extrapolation import ROUGH
from .. import kbe, stepping
from ..equation.solve import solve
from ..sampler import Tables
from ..survey import Survey
from . import noise
from .damping import damping
from .inputs import passed_over

SURE = 40.0
"""A normal variable is this many deviations out with a chance below 1e-300."""

WORTH_SOLVING = 4
"""Where the noise asks for this many times the drift's steps, the backward equation is quicker than paths."""


class Review(NamedTuple):
    findings: Findings
    steps: int
    """Of the coarsest level."""
    timing: Tables | None = None
    """The shares by member and by time, where the backward equation has given them."""


def review(survey: Survey, rate: float, method: str, *, given_dt: bool, endless: bool) -> Review:
    """``rate`` is the drift's fastest."""
    chain = survey.chain
    convergence = None if given_dt else stepping.convergence(chain)
    if _starts_inside(survey):
        return Review(Findings(convergence, certain=True), chain.steps)
    fadings = sorted(noise.fadings(survey), key=lambda one: -one.rate)
    roots = [one for one in fadings if one.rootlike and one.rate * chain.dt > noise.RESOLVED]
    if given_dt:
        found = (roots and noise.vanishing(roots[0], chain, True), passed_over(survey, rate))
        doubts = tuple(doubt for doubt in found if doubt)
        return Review(Findings(doubts=doubts, damping=damping(survey), hopeless=bool(roots)), chain.steps)

    rough = noise.is_rough(survey)
    needed = max((one.steps(chain.task.horizon) for one in fadings), default=0.0)
    slow = method == "auto" and (rough or needed > WORTH_SOLVING * chain.steps)
    if (roots or slow) and (solution := solve(survey, endless)):
        doubts = () if method == "auto" else (_unused(method),)
        return Review(
            Findings(convergence, doubts=doubts, solved=solution.value), chain.steps, solution.timing
        )
    most = max(noise.MOST_STEPS, chain.steps)
    if roots and roots[0].steps(chain.task.horizon) > most:
        doubts = (noise.vanishing(roots[0], chain, False),)
        return Review(Findings(convergence, doubts=doubts, hopeless=True), chain.steps)
    parts = max(1, math.ceil(min(needed, most) / chain.steps))
    return Review(Findings(ROUGH if rough else convergence), chain.steps * parts)


def _unused(method: str) -> Doubt:
    finding = (
        f'The noise vanishes at or near the event\'s boundary, where the paths of method="{method}" would be '
        "wrong. The value is that of the SDE's own backward equation."
    )
    return Doubt("solved_instead", finding, 'Use method="auto".', fatal=False)


def _starts_inside(survey: Survey) -> bool:
    task = survey.chain.task
    if task.initial._rank == 0:
        return bool(survey.chain.begun(task.initial.mean[:, None], task.start)[task.dim + HIT, 0] <= 0)
    if task.plane is None:
        return False
    gap, spread, _ = kbe.start_gap(task)
    return gap <= -SURE * spread

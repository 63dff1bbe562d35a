"""From a task and a method to samplers, and to the independent values that a run is checked against."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..problem import checks
from ..problem.task import Task
from ..stats.assessment import Evidence
from ..stats.extrapolation import RATIO
from . import auto, designs, scales, starts
from .sampler import NO_BRANCHING, Sampler
from .simulate import plain_sampler

METHODS = ("auto", "mc", "ce", "initial", "wiener", "both", "splitting")
MOST_STEPS = 10_000_000
UNSTABLE_SHARE = 0.02
"""Of the states passed, the share at which Euler's step may be unstable before a run is unreliable."""


def step_count(task: Task, dt: float) -> int:
    """Equal steps of at most ``dt``."""
    steps = task.horizon / checks.number("dt", dt, positive=True)
    if steps > MOST_STEPS:
        raise InputError(
            f"dt = {dt:g} makes {steps:.3g} steps over the horizon {task.horizon:g}, and at most "
            f"{MOST_STEPS:,} are supported. Check that both are in the same unit, or leave dt out."
        )
    return max(1, math.ceil(steps * (1 - 1e-9)))


class Plan:
    """A design, and the levels that it starts from. A level is named by its number of time steps."""

    def __init__(self, task: Task, method: str, dt: float | None, seed: int) -> None:
        self.task, self.method, self.extrapolates = task, method, dt is None
        gap, spread = task.start_gap
        self.certain = gap <= -40 * spread
        """Whether the start is past the threshold, for certain or to within 1e-300."""
        self.underflows = False
        self._samplers: dict[int, Sampler] = {}
        self._evidence: dict[int, Evidence] = {}

        key = designs.Setting(task, seed, 0.0).key(0)
        if dt is None:
            steps, rate = scales.coarsest_steps(task, key)
            self.levels: tuple[int, ...] = (steps, steps * RATIO, steps * RATIO**2)
            if scales.oscillates(task, self.levels[1], key):
                task = replace(task, dynamics=task.dynamics.by_midpoint())
        else:
            self.levels = (step_count(task, dt),)
            rate = float(np.quantile(scales.path_rates(plain_sampler(task, self.levels[0]), key), 0.95))
        self._setting = designs.Setting(task, seed, rate)

        finest, name = self.levels[-1], "mc" if self.certain else method
        if name == "auto":
            name, self.underflows = auto.choose(self._setting, finest)
        self._designs = {finest: name}
        self.sampler(finest)

    def _design(self, steps: int) -> str:
        """The finest level weighs most, so ``auto`` chooses there, and again for any level that is finer."""
        if steps <= self.levels[-1] or self.method != "auto":
            return self._designs[self.levels[-1]]
        if steps not in self._designs:
            self._designs[steps] = auto.choose(self._setting, steps)[0]
        return self._designs[steps]

    def proposal(self, steps: int) -> str:
        design = designs.DESIGNS[self._design(steps)]
        projected = self.task.dim > 1 and design.needs_direct_noise
        return design.words + (" of the Markovian projection" if projected else "")

    def sampler(self, steps: int) -> Sampler:
        if steps not in self._samplers:
            try:
                self._samplers[steps] = designs.build(self._design(steps), self._setting, steps)
            except InputError:
                if steps == self.levels[-1]:
                    raise
                self._samplers[steps] = designs.build("mc", self._setting, steps)
        return self._samplers[steps]

    def evidence(self, steps: int) -> Evidence:
        """What is known of that level's probability, apart from the run's own weights."""
        if steps not in self._evidence:
            sampler, task = self.sampler(steps), self.task
            evidence = Evidence(task.horizon / steps, sampler.paths_per_draw, sampler.coin)
            if not self.certain:
                walker = replace(sampler, branching=NO_BRANCHING, paths_per_draw=1)
                rates = scales.path_rates(walker, self._setting.key(0))
                rate = float(np.quantile(rates, 1 - UNSTABLE_SHARE, method="higher"))
                evidence = replace(evidence, rate=rate, pde_value=self._pde_value(steps))
            if self.method in ("ce", "initial", "wiener", "both") and not self.certain:
                evidence = replace(evidence, second_opinion=auto.second_opinion(self._setting, sampler))
            self._evidence[steps] = evidence
        return self._evidence[steps]

    def _pde_value(self, steps: int) -> float | None:
        if self.task.dim > 1 or not self.task.dynamics.noises:
            return None
        from .kbe import log_probability
        from .scalar import scalar_solution

        return math.exp(log_probability(self.task, scalar_solution(self.task, steps)))

    @cached_property
    def tilt(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the covariance of the whitened start given a hit, roughly."""
        steps = self.levels[-1]
        sampler = self.sampler(steps)
        if self._design(steps) not in ("both", "routes", "gentle", "guided") and not self.certain:
            try:
                sampler = designs.build("routes", self._setting, steps)
            except InputError:
                sampler = plain_sampler(self.task, 1)
        return starts.moments(sampler.start)


def make_plan(task: Task, method: str, dt: float | None, seed: int) -> Plan:
    checks.choice("method", method, METHODS)
    if dt is None and task.monitoring == "grid":
        raise InputError('monitoring="grid" looks only at the time steps, so it needs dt. Give dt.')
    return Plan(task, method, dt, seed)

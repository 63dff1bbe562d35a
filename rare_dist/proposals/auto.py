"""Chooses a design by short pilot runs, whose samples stay out of the estimate."""

import math
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..stats.summary import Summary
from .designs import Setting, build
from .sampler import Purpose, Sampler

PILOT = 2048
GOOD = 1.5
"""A relative variance at which no other design is tried."""
USABLE = 50.0
"""The effective sample size that a pilot must reach."""
UNDERFLOW = -680.0
"""Weights below about this log-probability are lost to float64."""


class Trial(NamedTuple):
    name: str
    sampler: Sampler
    pilot: Summary

    @property
    def work(self) -> float:
        return self.pilot.relative_variance * self.sampler.cost

    def bound(self, errors: float) -> float:
        return self.pilot.mean * (1 + errors * self.pilot.relative_error) if self.pilot.hits else 0.0


def _pilot(name: str, sampler: Sampler, seed: int, count: int) -> Trial:
    return Trial(name, sampler, Summary.of(sampler.draw(seed, 0, 0, count, Purpose.PILOT)))


def best_proposal(setting: Setting, steps: int) -> tuple[Trial | None, bool]:
    """The cheapest importance sampler that works, and whether the probability seems to underflow.

    A proposal that misses part of the event looks good and reads low, so one that reads clearly below
    another is passed over.
    """
    trials: list[Trial] = []
    scalar, underflows = setting.task.dim == 1, False
    for name in ("both", "routes", "mc") if scalar else ("routes", "both", "mc"):
        try:
            sampler = build(name, setting, steps)
        except InputError:
            continue
        trial = _pilot(name, sampler, setting.seed, PILOT // 4 if scalar else PILOT)
        if trial.pilot.hits == 0 and sampler.log_guess < UNDERFLOW and not trials:
            underflows = True
            if scalar:
                break
        if trial.pilot.hits and trial.pilot.relative_variance > GOOD:
            trial = _pilot(name, sampler, setting.seed, 4 * PILOT)
        trials.append(trial)
        if trial.pilot.relative_variance <= GOOD and not trial.pilot.blown:
            break
    floor = max((trial.bound(-4) for trial in trials), default=0.0)
    usable = [trial for trial in trials if trial.pilot.effective_size >= USABLE and trial.bound(4) >= floor]
    return min(usable, key=lambda trial: trial.work, default=None), underflows and not usable


def misses_a_route(setting: Setting, trial: Trial) -> bool:
    """Whether splitting, which follows whatever leads upwards, finds clearly more than the trial did."""
    from .splitting import splitting_sampler

    found = trial.bound(3)
    sampler = splitting_sampler(
        setting.task, trial.sampler.steps, setting.rate, setting.seed, math.log(found)
    )
    ratios = np.empty(0)
    for count in (8, 32, 128, 512):
        ratios = np.r_[
            ratios, np.nan_to_num(sampler.draw(setting.seed, 1, len(ratios), count, Purpose.PILOT)) / found
        ]
        # The ratios are not negative, so by Ville's inequality this bet seldom grows if their mean is under 1.
        if max(np.log1p(stake * (ratios - 1)).sum() for stake in (0.1, 0.4, 0.9)) > math.log(3000):
            return True
        if ratios.mean() < 1 + 0.5 / math.sqrt(count):
            break
    return False


def choose(setting: Setting, steps: int) -> tuple[Trial, bool]:
    """The design to use, with its pilot, and whether the probability seems to underflow."""
    trial, underflows = best_proposal(setting, steps)
    if trial and (setting.task.dim == 1 or trial.name == "mc" or not misses_a_route(setting, trial)):
        return trial, False
    if not underflows:
        trial = _pilot("splitting", build("splitting", setting, steps), setting.seed, 4)
        if trial.pilot.hits:
            return trial, False
    return Trial("mc", build("mc", setting, steps), Summary()), underflows

"""Chooses a design by short pilot runs, whose samples stay out of the estimate."""

import math
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..stats.summary import Summary
from ..stats.tails import pareto_index
from .designs import Setting, build
from .sampler import Purpose, Sampler

PILOT = 2048
REPLICATES = 16
GOOD = 1.5
"""A relative variance at which no other design is tried."""
EVEN = 0.25
"""A relative variance so low that the weights' tail is not asked about."""
GOOD_SCALAR = 10.0
"""The same for the KBE in one dimension, which sees every route, and improves as the steps shrink."""
GOOD_SPLITTING = 4.0
"""A relative variance for one path, in units of (log p)², that plain splitting seldom beats."""
COMMON = 0.1
"""A probability at which plain paths may be the cheapest."""
USABLE = 50.0
"""The effective sample size that a pilot of single paths must reach."""
UNDERFLOW = -680.0
"""Weights below about this log-probability are lost to float64."""


class Trial(NamedTuple):
    name: str
    sampler: Sampler
    pilot: Summary

    @property
    def variance(self) -> float:
        """The relative variance for one path. Where weights are uneven, a pilot sees too little of it."""
        seen = self.pilot.relative_variance
        if self.sampler.paths_per_draw > 1:
            return seen * (1 + 2 * seen) * self.sampler.paths_per_draw
        if self.sampler.coin or seen <= EVEN:
            return seen
        heaviness = np.clip((np.nan_to_num(pareto_index(self.pilot), nan=1.0) - 0.4) / 0.3, 0.0, 1.0)
        return seen * max(seen / GOOD, 1.0) * 10**heaviness

    @property
    def work(self) -> float:
        return self.variance * self.sampler.cost / self.sampler.paths_per_draw

    @property
    def usable(self) -> bool:
        return self.pilot.effective_size >= (USABLE if self.sampler.paths_per_draw == 1 else 3.0)

    def bound(self, errors: float) -> float:
        return self.pilot.mean * (1 + errors * self.pilot.relative_error) if self.pilot.hits else 0.0


def _pilot(name: str, setting: Setting, steps: int) -> Trial | None:
    try:
        sampler = build(name, setting, steps)
    except InputError:
        return None
    pilot, first = Summary(), PILOT // 4 if setting.task.dim == 1 else PILOT
    for size in (REPLICATES,) if sampler.paths_per_draw > 1 else (first, 4 * PILOT):
        pilot = pilot.merge(Summary.of(sampler.draw(setting.seed, 0, pilot.count, size, Purpose.PILOT)))
        if not pilot.hits or pilot.relative_variance <= (GOOD if setting.task.dim == 1 else EVEN):
            break
    return Trial(name, sampler, pilot)


def _best(trials: list[Trial]) -> Trial | None:
    """A proposal that misses part of the event looks good and reads low, so the low ones are passed over."""
    floor = max((trial.bound(-4) for trial in trials), default=0.0)
    usable = [trial for trial in trials if trial.usable and trial.bound(4) >= floor]
    return min(usable, key=lambda trial: trial.work, default=None)


def _weighted_trials(setting: Setting, steps: int) -> list[Trial]:
    """Pilots of the designs that draw single paths, until one is good."""
    trials: list[Trial] = []
    scalar, good = setting.task.dim == 1, False
    for name in ("both", "routes", "gentle", "mc") if scalar else ("routes", "gentle", "both", "mc"):
        if (name == "gentle" and not (trials and trials[-1].name == "routes")) or (name != "mc" and good):
            continue
        if trial := _pilot(name, setting, steps):
            trials.append(trial)
            solved = scalar and name == "both"
            good = trial.pilot.relative_variance <= GOOD_SCALAR if solved else trial.variance <= GOOD
            if good and (solved or trial.pilot.mean < COMMON):
                break
            if solved and _underflows(trial):
                break
    return trials


def _underflows(trial: Trial) -> bool:
    return trial.pilot.hits == 0 and trial.sampler.log_guess < UNDERFLOW


def second_opinion(setting: Setting, sampler: Sampler) -> Summary | None:
    """The pilot of the best importance sampler, if any works and it is not this one."""
    trial = _best(_weighted_trials(setting, sampler.steps))
    return trial.pilot if trial and trial.sampler is not sampler else None


def misses_a_route(setting: Setting, trial: Trial) -> bool:
    """Whether splitting, which follows whatever leads upwards, finds clearly more than the trial did."""
    from .splitting import splitting_sampler

    found = trial.bound(3)
    sampler = splitting_sampler(
        setting.task, trial.sampler.steps, setting.rate, setting.seed, math.log(found)
    )
    ratios = np.empty(0)
    for count in (8, 24, 64, 256):
        more = sampler.draw(setting.seed, 1, len(ratios), count, Purpose.PILOT)
        ratios = np.r_[ratios, np.nan_to_num(more) / found]
        # The ratios are not negative, so by Ville's inequality this bet seldom grows if they average 1.
        gain = max(np.log1p(stake * (ratios - 1)).sum() for stake in (0.1, 0.4, 0.9))
        if gain > math.log(3000):
            return True
        if gain < math.log(count / 6):
            break
    return False


def choose(setting: Setting, steps: int) -> tuple[str, bool]:
    """The design to use, and whether the probability seems to underflow."""
    trials = _weighted_trials(setting, steps)
    best, solved = _best(trials), setting.task.dim == 1 and trials[0].name == "both"
    if best and solved and best is trials[0]:
        return best.name, False
    if solved and _underflows(trials[0]):
        return "mc", True
    if not best or (best.variance > 4 * GOOD and trials[-1].pilot.mean < COMMON):
        trials += filter(None, [_pilot("guided", setting, steps)])
        best = _best(trials)
    if best and best.name != "mc" and misses_a_route(setting, best):
        return "splitting", False
    if not best or best.variance > GOOD_SPLITTING * max(math.log(best.pilot.mean) ** 2, 15):
        trials += filter(None, [_pilot("splitting", setting, steps)])
        best = _best(trials)
    if best:
        return best.name, False
    if trials[-1].pilot.hits:
        return "splitting", False
    return "mc", _underflows(trials[0])

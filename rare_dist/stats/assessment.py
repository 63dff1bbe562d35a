"""The estimate, its interval, and the verdict on whether that can be trusted."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from . import tails
from .extrapolation import Combined, coefficients, combine
from .summary import Summary

Z = 1.959963984540054
UNSEEN = -math.log(0.025)
"""n draws that all miss leave room, at 95%, for a probability of UNSEEN / n."""
SMALLEST = 1e-290


@dataclass(frozen=True)
class Evidence:
    """What is known about a level besides its weights."""

    dt: float
    paths_per_draw: int = 1
    binary: bool = False
    """Whether the paths are plain, and each weight is 0 or 1."""
    rate: float = 0.0
    """The drift's fastest rate along the paths."""
    pde_value: float | None = None
    second_opinion: Summary | None = None
    """A pilot under another proposal."""

    def coarseness(self, steps: int) -> float:
        """A level's step, over the horizon or the drift's fastest time, whichever is shorter."""
        return max(self.rate * self.dt, 1 / steps)


@dataclass(frozen=True)
class Assessment:
    probability: float
    std_error: float
    ci: tuple[float, float]
    samples: int
    reliable: bool
    warnings: tuple[str, ...]
    hits: int
    blown: int
    effective_sample_size: float
    pareto_k: float
    max_weight_share: float
    pde_value: float | None
    dt: float
    time_step_error: float | None
    steps: tuple[int, ...]
    weight_scale: float


def sampling_width(combined: Combined, finest: Summary) -> float:
    """Half the 95% interval for the sampling error, over the estimate.

    The quantile is Student's, with as many degrees of freedom as the variance estimate is worth. The width is
    never less than the share of the draws that could have gone unseen.
    """
    freedom = max(min(finest.count - 1, 2 / max(tails.variance_of_variance(finest), 1e-9)), 1)
    quantile = Z + (Z**3 + Z) / (4 * freedom) + (5 * Z**5 + 16 * Z**3 + 3 * Z) / (96 * freedom**2)
    return max(quantile * combined.error, UNSEEN / finest.count)


def sampling_doubt(level: Summary, evidence: Evidence, advice: str) -> str | None:
    """Why a level's weights cannot be trusted yet. More of them may mend it."""
    least = tails.LEAST_EFFECTIVE if evidence.paths_per_draw == 1 else tails.LEAST_REPLICATES
    if level.hits == 0:
        bound = "the interval is only an upper bound" if evidence.binary else "nothing is known"
        return f"No path reached the threshold (too few hits), so {bound}. {advice}"
    if not level.effective_size >= least * (1 - 1e-9):
        unit = "paths" if evidence.paths_per_draw == 1 else "replicates"
        return (
            f"Too few hits carry the estimate: the effective sample size is {level.effective_size:.3g} "
            f"{unit}, and an interval needs {least:g}. {advice}"
        )
    index = tails.pareto_index(level)
    if tails.is_heavy(level, index):
        return (
            f"The weights have a heavy tail (Pareto k = {index:.2f}), so the estimate and its error are "
            f"probably too low. {advice}"
        )
    other = evidence.second_opinion
    if other and other.mean * (1 - UNSEEN / other.count) - level.mean > 3.5 * math.hypot(
        *(s.mean * s.relative_error for s in (other, level))
    ):
        return (
            f"A pilot under another proposal finds {other.mean:.3g} where this one finds {level.mean:.3g}: "
            f"too few hits come from part of the event. {advice}"
        )
    return None


def step_doubt(level: Summary, evidence: Evidence) -> str | None:
    """Why a level's time step cannot be trusted."""
    if level.blown:
        return (
            f"{level.blown:,} of {level.count:,} draws blew up to NaN or infinity at dt = {evidence.dt:.3g}. "
            "They are counted neither as hits nor as misses: the interval allows for both. Use a smaller dt, "
            "and check that the model is defined wherever a step can land."
        )
    if evidence.rate * evidence.dt > 2:
        return (
            f"dt = {evidence.dt:.3g} is too long for a drift that changes at the rate {evidence.rate:.3g}: "
            f"the steps are unstable, and paths blow up. Use a dt well below {1 / evidence.rate:.2g}."
        )
    return None


def _binomial_interval(level: Summary) -> tuple[float, float]:
    """Clopper and Pearson's."""
    from scipy.special import betaincinv

    hits, misses = level.hits, level.count - level.hits
    low = float(betaincinv(hits, misses + 1, 0.025)) if hits else 0.0
    return low, float(betaincinv(hits + 1, misses, 0.975)) if misses else 1.0


def assess(
    levels: Mapping[int, Summary],
    evidence: Mapping[int, Evidence],
    *,
    advice: str,
    extrapolated: bool,
    certain: bool = False,
    underflows: bool = False,
) -> Assessment:
    """Judge one level, or three that are to be extrapolated, each under its number of steps."""
    steps = tuple(sorted(levels))
    finest, known = levels[steps[-1]], evidence[steps[-1]]
    used = steps if all(level.hits and level.count > 1 for level in levels.values()) else steps[-1:]
    doubts = [step_doubt(levels[n], evidence[n]) for n in steps[::-1][:2]]
    doubts += [sampling_doubt(levels[n], evidence[n], advice) for n in steps[::-1][:2]]
    if extrapolated and len(used) == 1:
        doubts.append(f"Too few hits to estimate the time-step error. {advice}")

    combined = Combined(finest.mean, math.inf)
    low, high = 0.0, 1.0
    if finest.hits and finest.count > 1:
        combined = combine([levels[n] for n in used], evidence[used[0]].coarseness(used[0]))
        width = sampling_width(combined, finest) + combined.step_error
        low, high = combined.probability * (1 - width), combined.probability * (1 + width)
    if known.binary and len(used) == 1 and finest.count:
        low, high = _binomial_interval(finest)
    probability = min(combined.probability, 1.0)
    std_error = probability * combined.error if combined.error < math.inf else high / Z
    high += finest.blown / max(finest.count, 1)
    if combined.step_error > max(0.25, 4 * combined.step_error_noise):
        doubts.append("The estimate has not settled as the time step shrinks. Use more samples, or give dt.")

    pde_value = known.pde_value
    if pde_value and all(evidence[n].pde_value for n in used):
        logs = [math.log(evidence[n].pde_value or 1.0) for n in used]
        pde_value = math.exp(min(coefficients(len(used)) @ logs, 0.0))
    if known.pde_value and finest.hits and known.pde_value > finest.mean * (1.5 + 4 * finest.relative_error):
        doubts.append(
            f"The backward equation gives {known.pde_value:.3g} where the paths give {finest.mean:.3g}. "
            f"{advice}"
        )
    if probability < SMALLEST and (underflows or finest.hits):
        doubts = [f"The probability seems to be below {SMALLEST:g}, too small to estimate in floating point."]
        low, high, std_error = 0.0, SMALLEST, SMALLEST / Z
    if certain:
        probability, std_error, low, high, doubts = 1.0, 0.0, 1.0, 1.0, []

    warnings = [doubt for doubt in doubts if doubt][:1]
    return Assessment(
        probability=probability,
        std_error=std_error,
        ci=(min(max(low, 0.0), probability), min(high, 1.0)),
        samples=sum(levels[n].count * evidence[n].paths_per_draw for n in steps),
        reliable=not warnings,
        warnings=tuple(warnings),
        hits=sum(level.hits for level in levels.values()),
        blown=sum(level.blown for level in levels.values()),
        effective_sample_size=finest.effective_size,
        pareto_k=tails.pareto_index(finest),
        max_weight_share=finest.largest_share,
        pde_value=pde_value,
        dt=known.dt,
        time_step_error=probability * combined.step_error if extrapolated else None,
        steps=steps,
        weight_scale=probability / finest.mean if extrapolated and finest.hits else 1.0,
    )

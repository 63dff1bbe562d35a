"""Whether the change that a given step makes to the damping matters to the probability that was found."""

import math
from typing import NamedTuple

from .doubts import Doubt

NOTABLE, LARGE = (0.03, math.log(2.0)), (0.15, math.log(3.0))
"""The changes in the log of the variance, and in that of the probability, that are both needed for a warning;
and for an unreliable result."""


class Damping(NamedTuple):
    shift: float
    """The log of the gap's variance in the chain, over that in the SDE."""
    grows: bool
    """Whether the chain has a mode that grows, where the SDE has none."""
    tries: float
    """About how many chances a path has at the event: the horizon times the fastest rate."""
    harmless: float
    """A step at which nothing would be amiss."""

    def doubt(self, probability: float, dt: float) -> Doubt | None:
        """log p goes as minus one over the variance, so a rarer event feels the same change more."""
        advice = f"Leave dt out, or give one below {self.harmless:.2g}."
        if self.grows:
            finding = (
                f"At dt = {dt:.3g} Euler's step undoes the damping: the chain grows where the SDE does not, "
                "so this probability says nothing of the SDE's."
            )
            return Doubt("chain_grows", finding, advice)
        depth = max(1.0, math.log1p(self.tries) - math.log(probability or 1.0))
        effect = depth * abs(math.expm1(self.shift))
        if not (abs(self.shift) > NOTABLE[0] and effect > NOTABLE[1]):
            return None
        factor = f"about {math.exp(effect):.2g}" if effect < math.log(50) else "50 or more"
        finding = (
            f"At dt = {dt:.3g} Euler's step changes the damping: the watched quantity's variance is "
            f"{math.exp(self.shift):.3g} times the SDE's, and the probability may be off by a "
            f"factor of {factor}."
        )
        return Doubt("changed_damping", finding, advice, abs(self.shift) > LARGE[0] and effect > LARGE[1])

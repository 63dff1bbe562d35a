"""Whether a store holds the run that a call asks for."""

import logging
import reprlib
from typing import Any

import numpy as np

from .. import __version__
from ..errors import StoreError
from ..proposals.plan import Plan
from ..proposals.sampler import Sampler
from ..stats.summary import TAIL
from .runs import IDENTITY, Contents

PROBE = 32
ROUNDING = 1e-3
"""The relative gap in a weight that single precision may leave between two kinds of processor."""

_log = logging.getLogger("rare_dist")


def check_identity(contents: Contents, asked: dict[str, Any]) -> None:
    held = contents.attrs
    differences = _problem_differences(held["problem"], asked["problem"])
    differences += [
        _differs(name, held[name], asked[name]) for name in IDENTITY[1:] if held[name] != asked[name]
    ]
    if differences:
        writer = held["versions"]["rare_dist"]
        aside = "" if writer == __version__ else f" It was written by rare_dist {writer}."
        raise StoreError(
            f"{contents.location} holds a different run: {'; '.join(differences)}.{aside} It is left as it "
            "is. Give the same problem and arguments to resume it, or another store."
        )


def _problem_differences(held: dict[str, Any], asked: dict[str, Any]) -> list[str]:
    """A model's name does not matter: it is known by what it computes."""

    def flat(problem: dict[str, Any]) -> dict[str, Any]:
        found = {name: value for name, value in problem.items() if name not in ("model", "initial")}
        found |= {f"the initial {name}": value for name, value in problem["initial"].items()}
        found |= {f"the parameter {name}": value for name, value in problem["model"]["params"].items()}
        return found | {"dim": problem["model"]["dim"]}

    there, here = flat(held), flat(asked)
    found = [_differs(k, there.get(k), here.get(k)) for k in there | here if there.get(k) != here.get(k)]
    if held["model"]["fingerprint"] != asked["model"]["fingerprint"]:
        found.insert(0, "the model's drift or diffusion has changed")
    return found


def _differs(name: str, there: Any, here: Any) -> str:
    return f"{name} is {reprlib.repr(there)} there and {reprlib.repr(here)} here"


def signature(sampler: Sampler, seed: int) -> dict[str, Any]:
    """What a level's sampler is known by. Its first weights depend on all its tables, and on the kernels."""
    probe = sampler.draw(seed, 0, 0, min(sampler.block, PROBE))
    return {
        "design": sampler.design,
        "paths_per_draw": sampler.paths_per_draw,
        "block": sampler.block,
        "tail": TAIL,
        "first_weights": np.where(np.isfinite(probe), probe, -1.0).tolist(),
    }


def check_proposal(contents: Contents, plan: Plan) -> None:
    """Refuse to add to chunks that this installation would not have drawn.

    Rounding is let pass: every chunk is unbiased for the same probability, whichever processor drew it.
    """
    held = contents.attrs
    same, exact = held["first_levels"] == list(plan.levels), True
    for steps, there in held["levels"].items():
        if same and (here := signature(plan.sampler(int(steps)), held["seed"])) != there:
            exact = False
            same = all(here[name] == there.get(name) for name in here if name != "first_weights")
            if same:
                close = np.isclose(here["first_weights"], there["first_weights"], ROUNDING, 0.0)
                same = bool(close.mean() >= 0.9)
    if not same:
        writer = held["versions"]
        raise StoreError(
            f"{contents.location} cannot be resumed here: its paths came from a proposal that this "
            f"installation does not reproduce. It was written by rare_dist {writer['rare_dist']} on "
            f"{writer['processor']}. It is left as it is, and rd.open still reads it. Resume it with that "
            "version on that kind of processor, or give another store."
        )
    if not exact:
        _log.warning(
            "%s was written with other rounding, as on another kind of processor. The run goes on, and is "
            "valid, but its last digits may differ from those of a fresh run.",
            contents.location,
        )

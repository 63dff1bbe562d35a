"""The designs: each is a recipe that gives a task's sampler for any number of time steps."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..problem.task import Task
from .blas import one_thread
from .sampler import Purpose, Sampler, stream_key
from .simulate import plain_sampler

GENTLE = 0.85
"""Where a control is rough, this part of it gives the weights a lighter tail than the whole does."""


@dataclass(frozen=True)
class Setting:
    task: Task
    seed: int
    rate: float
    """The drift's fastest."""
    built: dict[tuple[str, int], Sampler] = field(default_factory=dict, init=False)

    def key(self, *path: int) -> np.ndarray:
        return stream_key(self.seed, Purpose.DESIGN, *path)


def _crude(setting: Setting, steps: int) -> Sampler:
    return replace(plain_sampler(setting.task, steps), coin=True)


def _cross_entropy(setting: Setting, steps: int) -> Sampler:
    from .cross_entropy import cross_entropy_sampler

    return cross_entropy_sampler(setting.task, steps, setting.key(steps, 1))


def _kbe(setting: Setting, steps: int, design: str, power: float, steer: bool) -> Sampler:
    task = setting.task
    if task.dim > 1:
        from .projection import projected_sampler

        return projected_sampler(task, steps, setting.key(steps, 2), design, power=power, steer=steer)
    from .kbe import kbe_sampler
    from .scalar import scalar_solution

    return kbe_sampler(task, scalar_solution(task, steps), design, power=power, steer=steer)


def _routes(setting: Setting, steps: int) -> Sampler:
    from .channels import route_sampler
    from .routes import find_routes
    from .scales import step_variances

    key = setting.key(steps, 3)
    variance, rng = step_variances(setting.task, steps, key), np.random.default_rng(key)
    routes = find_routes(setting.task, steps, np.sqrt(variance.max(axis=0)), rng)
    if routes is None:
        raise InputError("No path to the threshold was found.")
    return route_sampler(setting.task, steps, routes, variance, rng)


def _gentle(setting: Setting, steps: int) -> Sampler:
    sampler = build("routes", setting, steps)
    return replace(sampler, channels=sampler.channels._replace(strength=GENTLE))


def _splitting(setting: Setting, steps: int) -> Sampler:
    from .splitting import splitting_sampler

    return splitting_sampler(setting.task, steps, setting.rate, setting.seed)


def _guided(setting: Setting, steps: int) -> Sampler:
    from .splitting import guided_sampler

    return guided_sampler(build("routes", setting, steps), setting.rate, setting.seed)


@dataclass(frozen=True)
class Design:
    words: str
    build: Callable[[Setting, int], Sampler]
    """Raises ``InputError`` if the design cannot serve the problem."""
    needs_random_start: bool = False
    needs_direct_noise: bool = False


def _kbe_design(words: str, name: str, power: float, steer: bool) -> Design:
    return Design(words, partial(_kbe, design=name, power=power, steer=steer), not steer, True)


DESIGNS = {
    "mc": Design("plain paths", _crude),
    "ce": Design("start shifted by cross-entropy", _cross_entropy, needs_random_start=True),
    "initial": _kbe_design("start tilted by the KBE", "kbe-start", 0.5, False),
    "wiener": _kbe_design("steps steered by the KBE", "kbe-steps", 0.0, True),
    "both": _kbe_design("start and steps steered by the KBE", "kbe", 1.0, True),
    "splitting": Design("multilevel splitting", _splitting),
    "routes": Design("start and steps steered along the most likely paths", _routes),
    "gentle": Design("start and steps steered gently along the most likely paths", _gentle),
    "guided": Design("multilevel splitting, steered along the most likely paths", _guided),
}


def build(name: str, setting: Setting, steps: int) -> Sampler:
    design, task = DESIGNS[name], setting.task
    if design.needs_random_start and task.initial._factor.size == 0:
        raise InputError(
            f'method="{name}" cannot serve this problem: it changes only the law of the start, and the start '
            'is fixed. Use method="auto".'
        )
    if design.needs_direct_noise and not task.normal[task.dynamics.rows].any():
        raise InputError(
            f'method="{name}" cannot serve this problem: no noise acts directly on the watched quantity, so '
            'its backward equation gives no control. Use method="auto".'
        )
    if (name, steps) not in setting.built:
        with one_thread():
            setting.built[name, steps] = design.build(setting, steps)
    return setting.built[name, steps]

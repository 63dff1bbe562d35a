"""``rd.threshold_for``."""

import os
from functools import partial
from typing import Any

from ...errors import InputError
from ...problem import checks
from ...problem.problem import Problem
from ...results.threshold import Threshold
from ..inquiry import Options, answered, checked_task
from .search import search

SMALLEST = 1e-280


def threshold_for(
    problem: Problem,
    probability: float,
    rtol: float = 0.05,
    *,
    method: str = "auto",
    dt: float | None = None,
    seed: int | None = None,
    client: Any = None,
    store: "str | os.PathLike[str] | None" = None,
    progress: bool | None = None,
    label: str | None = None,
) -> Threshold:
    """The threshold at which the problem's event has that probability, with a 95% interval.

    The event must have one level: a threshold, members that share theirs, or a band from -K to K. The
    search begins at the problem's own.

    Parameters
    ----------
    rtol
        Across the interval, the probability is within about this share of the one asked for.
    store
        A path or fsspec URL for Zarr. A store that has the answer gives it back, and a smaller ``rtol``
        replaces it. One that holds anything else is refused, untouched.
    method, dt, seed, client, progress, label
        As in ``estimate``.

    Raises
    ------
    InputError
        If no level gives that probability.
    """
    task = checked_task(problem)
    target = checks.number("probability", probability)
    if not SMALLEST <= target < 1:
        raise InputError(
            f"probability must be below 1 and at least {SMALLEST:g}, such as 1e-9, got {target:g}."
        )
    task.with_threshold(task.watch.threshold or 1.0)
    options = Options(rtol, method, dt, seed, client, store, progress, label)
    return answered(Threshold, partial(search, target), problem, task, {"probability": target}, options)

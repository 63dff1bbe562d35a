"""The rows of the observations that a job's ``first`` and ``last`` choose."""

import datetime
import warnings
from typing import Any

import numpy as np

from ..errors import InputError
from ..observations.observations import Observations
from ..problem import checks


def chosen_rows(observations: Observations, first: Any, last: Any) -> slice:
    """Both ends count, and a date stands for all of its day, month or year. None is open."""
    kept = np.ones(len(observations), dtype=bool)
    for key, value, compare in (("first", first, np.greater_equal), ("last", last, np.less_equal)):
        if value is not None and observations.dates is None:
            kept &= compare(observations.times, checks.number(f"{key}, for times that are no dates,", value))
        elif value is not None and observations.dates is not None:
            date = _date(key, value)
            kept &= compare(observations.dates.astype(date.dtype), date)
    if not kept.any():
        labels = observations._labels()
        raise InputError(
            f"first and last leave no rows: the observations run from {labels[0]} to {labels[-1]}."
        )
    return slice(*np.flatnonzero(kept)[[0, -1]] + [0, 1])


def _date(key: str, value: Any) -> np.datetime64:
    try:
        with warnings.catch_warnings(action="ignore"):  # NumPy takes a time with a zone to UTC, and says so.
            date = (
                np.datetime64(value) if isinstance(value, str | datetime.date) else np.datetime64("NaT", "D")
            )
    except ValueError:
        date = np.datetime64("NaT", "D")
    if np.isnat(date):
        raise InputError(
            f'{key} must be a date, such as 1985-12-31, "1985-12" or "1985", since the observations have '
            f"dates, got {value!r}."
        )
    return date

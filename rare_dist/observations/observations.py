"""A series of observations."""

import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..problem import checks


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Observations:
    """The paper's yₙ at the times tₙ.

    Parameters
    ----------
    times
        Increasing numbers, in the model's unit of time.
    values
        One row a time, or one number a time. NaN is "not observed".
    dates, names
        A date for each time and a name for each column. Both are only for display.

    A slice, such as ``observations[:100]``, gives those rows.
    """

    times: np.ndarray
    values: np.ndarray
    dates: np.ndarray | None
    names: tuple[str, ...]

    def __init__(
        self,
        times: ArrayLike,
        values: ArrayLike,
        *,
        dates: ArrayLike | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        instants = checked_times(times)
        table = checked_values("values", values)
        if table.ndim not in (1, 2) or len(table) != len(instants) or table.size == 0:
            raise InputError(
                f"values must have one row for each of the {len(instants)} times, got shape {table.shape}."
            )
        table = table.reshape(len(instants), -1)
        object.__setattr__(self, "times", instants)
        object.__setattr__(self, "values", table)
        object.__setattr__(self, "dates", None if dates is None else _checked_dates(dates, len(instants)))
        object.__setattr__(self, "names", _checked_names(names, table.shape[1]))

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice) -> "Observations":
        if not isinstance(rows, slice):
            raise TypeError(f"Observations take a slice, got {rows!r}. For one row, use .times and .values.")
        dates = None if self.dates is None else self.dates[rows]
        return Observations(self.times[rows], self.values[rows], dates=dates, names=self.names)

    def __repr__(self) -> str:
        labels = self._labels()
        return (
            f"Observations({len(self)} times from {labels[0]} to {labels[-1]}, "
            f"columns {reprlib.repr(list(self.names))}, {np.isnan(self.values).sum()} missing)"
        )

    def _labels(self) -> list[str]:
        """Each time as a person would write it. Dates show no more of the clock than they need."""
        if self.dates is None:
            return [f"{time:.12g}" for time in self.times]
        coarse = (self.dates.astype(f"datetime64[{unit}]") for unit in ("D", "m", "s", "us"))
        return np.datetime_as_string(next(dates for dates in coarse if (dates == self.dates).all())).tolist()


def checked_times(times: Any) -> np.ndarray:
    if getattr(getattr(times, "dtype", None), "kind", None) in ("M", "m"):
        raise InputError(
            "times must be numbers in the model's unit of time, got dates or durations. For days, pass "
            "(dates - dates[0]) / np.timedelta64(1, 'D'), or read a file with rd.read_observations."
        )
    instants = checks.array("times", times)
    if instants.ndim != 1 or instants.size == 0:
        raise InputError(f"times must be a vector with at least one entry, got shape {instants.shape}.")
    for row in np.flatnonzero(np.diff(instants) <= 0)[:1]:
        raise InputError(
            f"times must increase, but times[{row + 1}] = {instants[row + 1]:.12g} follows "
            f"{instants[row]:.12g}. Sort the rows, and merge those that share a time."
        )
    return instants


def checked_values(name: str, values: Any) -> np.ndarray:
    """A read-only copy in float64, with NaN for whatever is masked or None."""
    try:
        masked = np.ma.asarray(values)
        if masked.dtype.kind not in "iufO":
            raise TypeError
        table = np.array(np.ma.filled(masked.astype(float), np.nan))
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be real numbers in rows of equal length, with NaN for 'not observed', "
            f"got {reprlib.repr(values)}."
        ) from None
    for index in np.argwhere(np.isinf(np.atleast_1d(table)))[:1]:
        raise InputError(f"{name} holds infinity at index {index.tolist()}. Use NaN for 'not observed'.")
    table.flags.writeable = False
    return table


def _checked_dates(dates: Any, count: int) -> np.ndarray:
    try:
        if np.asarray(dates).dtype.kind not in "MOU":
            raise TypeError
        stamps = np.array(dates, dtype="datetime64[us]")
    except (TypeError, ValueError):
        raise InputError(f"dates must be dates, such as '2024-01-31', got {reprlib.repr(dates)}.") from None
    if stamps.shape != (count,) or np.isnat(stamps).any():
        raise InputError(f"dates must hold a date for each of the {count} times, got {reprlib.repr(dates)}.")
    stamps.flags.writeable = False
    return stamps


def default_names(count: int) -> tuple[str, ...]:
    return tuple(f"y{column}" for column in range(count))


def _checked_names(names: Sequence[str] | None, count: int) -> tuple[str, ...]:
    if names is None:
        return default_names(count)
    labels = tuple(str(name) for name in np.ravel(names))
    if len(labels) != count or len(set(labels)) != count:
        raise InputError(f"names must hold a different name for each of the {count} columns, got {names!r}.")
    return labels

"""Localisation: an observation informs only the components near it."""

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..problem import checks
from .operators import Sensor


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Localisation:
    """How far an observation reaches. It lets an ensemble be much smaller than the dimension.

    Parameters
    ----------
    radius
        The half-width of Gaspari and Cohn's taper: an observation's weight is 1 at its own place, 0.21 at
        this distance, and 0 from twice it on.
    positions
        Where each component is: a number each, or a row of coordinates each. The default is the index.
    observed_at
        Where each observed column is. The default is at the components that ``observe`` reads for it.
    period
        The length after which a coordinate repeats, as on a ring: one for all, or one each with None for
        those that do not.
    """

    radius: float
    positions: np.ndarray | None
    observed_at: np.ndarray | None
    period: np.ndarray | None

    def __init__(
        self,
        radius: float,
        positions: ArrayLike | None = None,
        observed_at: ArrayLike | None = None,
        period: Any = None,
    ) -> None:
        object.__setattr__(self, "radius", checks.number("radius", radius, positive=True))
        object.__setattr__(self, "positions", _checked_places("positions", positions))
        object.__setattr__(self, "observed_at", _checked_places("observed_at", observed_at))
        object.__setattr__(self, "period", None if period is None else _checked_periods(period))
        axes = 1 if self.positions is None else self.positions.shape[1]
        if self.observed_at is not None and self.observed_at.shape[1] != axes:
            raise InputError(
                f"observed_at must have as many coordinates as positions, {axes}, got "
                f"{self.observed_at.shape[1]}. Give both with one row a place."
            )
        if self.period is not None and len(self.period) not in (1, axes):
            raise InputError(f"period must be a number, or one for each of {axes} coordinates, got {period}.")

    def _describe(self) -> dict[str, Any]:
        """The arguments, as JSON."""
        places = {"positions": self.positions, "observed_at": self.observed_at}
        period = None if self.period is None else [None if p == np.inf else p for p in self.period.tolist()]
        listed = {name: None if at is None else at.tolist() for name, at in places.items()}
        return {"radius": self.radius, **listed, "period": period}

    def __repr__(self) -> str:
        given = (f"{name}={reprlib.repr(v)}" for name, v in self._describe().items() if v is not None)
        return f"Localisation({', '.join(given)})"


@dataclass(frozen=True, eq=False)
class Taper:
    """A localisation, for a model of ``dim`` components."""

    localisation: Localisation
    dim: int

    @classmethod
    def checked(cls, given: Any, dim: int, width: int) -> "Taper":
        """``given`` may be a table of the arguments, as in a job file or a track's settings."""
        if isinstance(given, Mapping) and "radius" in given:
            keys = ("radius", "positions", "observed_at", "period")
            given = Localisation(
                **{checks.choice("localisation's key", k, keys): v for k, v in given.items()}
            )
        if not isinstance(given, Localisation):
            raise InputError(f"localisation must be an rd.Localisation(radius), got {reprlib.repr(given)}.")
        for name, count, what in (
            ("positions", dim, "components"),
            ("observed_at", width, "observed columns"),
        ):
            if (places := getattr(given, name)) is not None and len(places) != count:
                raise InputError(
                    f"localisation's {name} must have a place for each of the {count} {what}, "
                    f"got {len(places)}."
                )
        taper = cls(given, dim)
        if given.period is not None and (np.ptp(taper._positions, axis=0) > given.period).any():
            raise InputError(
                f"localisation's period is {given._describe()['period']}, but the positions span "
                f"{np.ptp(taper._positions, axis=0).tolist()}. Give the period in the positions' unit."
            )
        return taper

    def weights(self, sensor: Sensor) -> tuple[np.ndarray, np.ndarray]:
        """Each observed column's weight at each component, (d, m), and at each other column, (m, m).

        The second is a correlation matrix, so a covariance that is multiplied by it stays one.
        """
        if self.localisation.observed_at is not None:
            return self._given
        reads = sensor.reads(0)
        reach = np.column_stack([self._components[:, row].max(axis=1, initial=0.0) for row in reads])
        return reach, _correlation(reads @ self._definite @ reads.T)

    @cached_property
    def _positions(self) -> np.ndarray:
        given = self.localisation.positions
        return np.arange(float(self.dim))[:, None] if given is None else given

    @cached_property
    def _components(self) -> np.ndarray:
        return self._between(self._positions, self._positions)

    @cached_property
    def _definite(self) -> np.ndarray:
        return _semidefinite(self._components)

    @cached_property
    def _given(self) -> tuple[np.ndarray, np.ndarray]:
        at: Any = self.localisation.observed_at
        return self._between(self._positions, at), _correlation(_semidefinite(self._between(at, at)))

    def _between(self, these: np.ndarray, those: np.ndarray) -> np.ndarray:
        apart = np.abs(these[:, None] - those)
        if (period := self.localisation.period) is not None:
            apart = np.minimum(apart % period, period - apart % period)
        return gaspari_cohn(np.linalg.norm(apart, axis=-1) / self.localisation.radius)


def gaspari_cohn(distance: np.ndarray) -> np.ndarray:
    """Equation 4.10 of Gaspari and Cohn (1999), with the distance in half-widths."""
    r = np.minimum(distance, 2.0)
    inner = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], r)
    outer = (2 - r) ** 4 * (r**2 + 2 * r - 1 / 2) / (12 * np.maximum(r, 1.0))
    return np.where(r <= 1, inner, outer)


def _semidefinite(weights: np.ndarray) -> np.ndarray:
    """A taper that reaches round a ring has slightly negative eigenvalues."""
    values, vectors = np.linalg.eigh(weights)
    return (vectors * np.maximum(values, 0.0)) @ vectors.T


def _correlation(cov: np.ndarray) -> np.ndarray:
    std = np.sqrt(np.where(np.diag(cov) > 0, np.diag(cov), 1.0))
    return cov / np.outer(std, std)


def _checked_places(name: str, value: Any) -> np.ndarray | None:
    if value is None:
        return None
    places = checks.array(name, value)
    if places.ndim > 2 or places.size == 0:
        raise InputError(
            f"{name} must have a number or a row of coordinates a place, got shape {places.shape}."
        )
    return places if places.ndim == 2 else places.reshape(-1, 1)


def _checked_periods(value: Any) -> np.ndarray:
    each = np.array(value, dtype=object).ravel()
    return np.array(
        [np.inf if p in (None, np.inf) else checks.number("period", p, positive=True) for p in each]
    )

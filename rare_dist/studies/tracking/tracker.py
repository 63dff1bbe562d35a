"""A track that grows one observation at a time."""

import copy
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, ModelWarning, ReliabilityWarning, StoreError
from ...execution.pool import find_client, open_pool
from ...filtering.consistency import Scrutiny
from ...filtering.filter import FilterState, Reading
from ...filtering.localisation import Localisation
from ...observations.observations import checked_values, default_names
from ...problem import checks
from ...problem.gaussian import Gaussian
from ...problem.sde import SDE
from ...results.track import Track, objection
from .ledger import Ledger
from .readings import reading_entries, stored_reading
from .rows import Interval, Row, estimate_row, look_ahead
from .settings import Settings, optional_span

if TYPE_CHECKING:
    from distributed import Client


class Tracker:
    """``track`` for live use. It takes the same keywords, and gives the same digits for the same rows.

    With a ``store``, each update is saved before it returns, and a new Tracker goes on from the last one.
    Updates run in the calling thread, unless a ``client`` is given.
    """

    def __init__(
        self,
        model: SDE,
        *,
        initial: Gaussian,
        observe: ArrayLike | Callable[..., Any],
        obs_cov: ArrayLike,
        threshold: float,
        projection: Any = 0,
        direction: str = "above",
        horizon: float | None = None,
        ensemble_size: int = 1000,
        analysis: str = "perturbed",
        inflation: float = 1.0,
        localisation: Localisation | None = None,
        method: str = "auto",
        rtol: float = 0.05,
        budget: int | None = None,
        dt: float | None = None,
        seed: int | None = None,
        client: "Client | None" = None,
        store: Any = None,
        label: str | None = None,
    ) -> None:
        self._given = {name: value for name, value in locals().items() if name != "self"}
        self._client = None if client is None else find_client(client)
        self._ledger = Ledger(store, label)
        self._state: FilterState | None = None
        self._settings: Settings | None = None
        self._scrutiny = Scrutiny(())
        self._misfits: tuple[str, ...] = ()
        if (stored := self._ledger.stored) is not None:
            self._resume(stored)
            return
        try:
            self._settle(0.0)
        except InputError:
            # The model may be undefined at time 0, so the first update judges it. Any other fault is raised.
            if not isinstance(model, SDE):
                raise
            Settings.checked(SDE(np.negative, 1.0, dim=model.dim, params=model.params), self._given, 0.0, 1.0)

    @property
    def time(self) -> float | None:
        """The time of the last observation, or None before the first."""
        return None if self._state is None else self._state.time

    @property
    def ensemble(self) -> np.ndarray | None:
        """A copy of the analysis ensemble at ``time``, one member a row."""
        return None if self._state is None else self._state.members.copy()

    def update(
        self,
        time: float,
        value: ArrayLike | None,
        horizon: float | None = None,
        *,
        observe: ArrayLike | None = None,
        obs_cov: ArrayLike | None = None,
    ) -> Row:
        """Assimilate ``value``, and estimate the chance of a crossing from ``time`` to ``time + horizon``.

        NaN or None is "not observed". Left out, ``horizon`` is the Tracker's own, or else the last gap.
        ``observe`` and ``obs_cov`` are this observation's own H and Γ, if they are not the Tracker's.
        An update that raises changes nothing, so it can be corrected and made again.
        """
        time = checks.number("time", time)
        if self.time is not None and time <= self.time:
            raise InputError(
                f"time must be later than the last observation's, {self.time:.12g}, got {time:.12g}. Give "
                "each observation once, in order: the Tracker's attribute time says how far it has come."
            )
        settings = self._settings or self._settle(time)
        width, index = settings.sensor.width, len(self._ledger)
        values = np.full(width, np.nan) if value is None else checked_values("value", value).ravel()
        reading = Reading(time, values, settings.sensor.at(index, observe, obs_cov))
        reading.sensor.check_values("value", values[None], index)
        horizon = optional_span("horizon", horizon) or settings.horizon
        if horizon is None:
            if self.time is None:
                raise InputError(
                    "The first update has no gap to look ahead by. Give horizon, here or to Tracker."
                )
            horizon = time - self.time

        ledger, scrutiny, label = self._ledger, copy.deepcopy(self._scrutiny), f"{time:.12g}"
        with ledger.locked():
            cycle = settings.filter.cycle(self._state, reading)
            entries = reading_entries(settings, reading, cycle, scrutiny)
            latest = tuple(f"At {label}: {text}" for text in entries["misfits"].splitlines())
            row = replace(
                self._estimate(settings, Interval(cycle.state, look_ahead(horizon))),
                **{name: entries[name] for name in ("innovation", "log_likelihood", "consistent")},
                misfits=self._misfits + latest,
                label=ledger.label,
            )
            # A warning may be set to raise, so they come before any change.
            if not row.reliable or row.warnings:
                warnings.warn(f"At time {label}: {' '.join(row.warnings)}", ReliabilityWarning, stacklevel=2)
            if not row.consistent:
                warnings.warn(objection(row.misfits), ModelWarning, stacklevel=2)
            ledger.append(entries | row._entries(), self._state)
            try:
                ledger.save(finished=True)
            except BaseException:
                ledger.truncate(index)
                raise
            if scrutiny.found != self._scrutiny.found:
                self._misfits = row.misfits
            self._state, self._scrutiny = cycle.state, scrutiny
        return row

    def to_track(self) -> Track:
        """All of the rows so far, those from the store included."""
        if self._state is None:
            raise InputError("The Tracker has no rows yet. Call update first.")
        return self._ledger.track()

    def __repr__(self) -> str:
        return (
            f"Tracker({len(self._ledger)} rows"
            + ("" if self.time is None else f", to time {self.time:.12g}")
            + ")"
        )

    def _settle(self, time: float) -> Settings:
        settings = Settings.checked(self._given["model"], self._given, time, 1.0)
        self._settings = self._ledger.adopt(settings, self._given["seed"] is not None)
        self._ledger.names = self._ledger.names or default_names(settings.sensor.width)
        self._scrutiny = self._ledger.scrutiny()
        return self._settings

    def _resume(self, stored: Track) -> None:
        if stored.dates is not None:
            raise StoreError(
                f"The store {stored.store} has a date for each row, and a Tracker's times are numbers. "
                "It is left as it is. Continue it with rd.track, or give another store."
            )
        settings = self._settle(float(stored.time[0]))
        self._state = self._ledger.checkpoint
        for row in range(0 if self._state is None else self._state.row + 1, len(stored)):
            self._state = settings.filter.cycle(
                self._state, stored_reading(stored, row, settings.sensor)
            ).state
        self._misfits = tuple(stored._findings())

    def _estimate(self, settings: Settings, interval: Interval) -> Row:
        if self._client is None:
            return estimate_row(settings.estimator, interval)
        with open_pool(self._client) as pool:
            return next(pool.map(estimate_row, settings.estimator, [interval], "track-row"))[1]

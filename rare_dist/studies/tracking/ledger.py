"""The rows of a track so far, and their copy in a store if there is one."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...errors import StoreError
from ...filtering.consistency import Scrutiny
from ...filtering.filter import FilterState
from ...results.track import Track
from ...results.track_table import EACH_TIME, SENSOR
from ...store import identity
from ...store import track as tracks
from ...store.contents import Contents
from ...store.location import locate
from ...store.throttle import Throttle
from ...store.writing import Writer, checked_label, label_for, taken
from .settings import Settings


class Ledger:
    """Making one reads the store. Nothing is written until ``save``.

    The checkpoint is the filter's state one row before the last, since the last row is estimated again if
    the next observation comes after another gap than was guessed.
    """

    def __init__(self, store: Any, label: Any) -> None:
        label, self.names = checked_label(label), tuple[str, ...]()
        self.checkpoint: FilterState | None = None
        self.stored: Track | None = None
        self._location = None if store is None else locate(store)
        self._rows: list[dict[str, Any]] = []
        self._described: dict[str, Any] = {}
        self._held: Contents | None = None
        self._writer: Writer | None = None
        self._throttle = Throttle()
        if self._location is not None and (saved := tracks.read_saved(self._location)) is not None:
            self._held, self.stored, self.names = saved.contents, saved.track, saved.track.observations.names
            table = saved.track._arrays()
            self._rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
        self.label = label_for(label, self._held)
        self._saved = len(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def unsaved(self) -> bool:
        """Whether the store lacks a row, or the label."""
        return self._saved < len(self) or self.label != label_for(None, self._held)

    def adopt(self, settings: Settings, seed_given: bool) -> Settings:
        """The settings to go on with. A store's must be the same, and lend their seed if none was given."""
        described = settings.describe()
        if (held := self._held) is not None:
            then = held.attrs["settings"]
            settings = settings if seed_given else settings.with_seed(then["seed"])
            described["seed"] = settings.filter.seed
            for name in SENSOR:  # One that changes with time is compared row by row.
                sides = (then[name], described[name])
                if EACH_TIME in sides and not any(isinstance(side, dict) for side in sides):
                    described[name] = then[name]
            fingerprints = settings.task.dynamics.fingerprints
            identity.refuse_if(identity.differences(then, described, fingerprints), held)
            if not self._described and (state := tracks.read_state(held)) is not None:
                row, everyone = state
                time = float(self._rows[row]["time"])
                self.checkpoint = FilterState.of(row, time, everyone, settings.filter.size)
        self._described = described
        return settings

    def last(self, name: str) -> Any:
        return self._rows[-1].get(name)

    def checkpoint_within(self, count: int) -> FilterState | None:
        return self.checkpoint if self.checkpoint is not None and self.checkpoint.row < count else None

    def scrutiny(self, count: int | None = None) -> Scrutiny:
        """One that has seen the first ``count`` rows, or all."""
        scrutiny = Scrutiny(self.names)
        for row in self._rows[:count]:
            scrutiny.see(row["innovation"])
        return scrutiny

    def truncate(self, count: int) -> None:
        del self._rows[count:]
        self._saved = min(self._saved, count)
        self.checkpoint = self.checkpoint_within(count)

    def append(self, entries: dict[str, Any], before: FilterState | None) -> None:
        """``entries`` has the row's part of each array, and ``before`` is the state at the row before it."""
        for name in SENSOR.keys() & entries.keys() - (self._rows[0].keys() if self._rows else set()):
            usual = self._described[name]
            if usual != EACH_TIME and np.array_equal(usual, entries[name]):
                del entries[name]  # It gets a column only once a row departs from the settings.
            else:
                for row in self._rows:
                    row[name] = usual
        self._rows.append(entries)
        self.checkpoint = before

    @contextmanager
    def locked(self) -> Iterator[None]:
        if self._location is None:
            yield
            return
        with taken(self._location, "track", self._accept) as writer:
            self._writer = writer
            try:
                yield
            finally:
                self._held, self._writer = tracks.with_rows(writer.held), None

    def save(self, finished: bool) -> None:
        """Write what is new. Call it inside ``locked``."""
        if self._location is None or self._writer is None or not self._rows or not self.unsaved:
            return
        state = (self.checkpoint.row, self.checkpoint.everyone()) if self.checkpoint else None
        attrs = {
            "finished": finished,
            "label": self.label,
            "observed": self.names,
            "settings": self._described,
        }
        with self._throttle.saving():
            tracks.save(self._writer, self._location, self._rows, self._saved, state, **attrs)
        self._saved, self._held = len(self), self._writer.held

    def save_if_due(self, finished: bool) -> None:
        if self._throttle.due:
            self.save(finished)

    def track(self) -> Track:
        store = None if self._location is None else str(self._location)
        return Track._of(tracks.stacked(self._rows), self.names, self._described, self.label, True, store)

    def _accept(self, now: Contents | None) -> None:
        if tracks.with_rows(now) != self._held:
            raise StoreError(
                f"The store {self._location} has changed since it was read: another writer has used it, "
                "or it was removed. To go on from what it holds, call rd.track or rd.Tracker again."
            )

"""The rows of a track so far, and their copy in a store if there is one."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError, StoreError
from ...results.track import TABLE, Table, Track
from ...store.location import locate
from .continuing import check_settings
from .filtering import FilterState
from .settings import Settings

if TYPE_CHECKING:
    from ...store.lock import WriterLock


class Ledger:
    """Making one reads the store. Nothing is written until ``save``.

    The checkpoint is the filter's state one row before the last, since the last row is estimated again if
    the next observation comes after another gap than was guessed.
    """

    def __init__(self, store: Any, label: Any) -> None:
        if label is not None and not isinstance(label, str):
            raise InputError(f"label must be text, got {label!r}.")
        self.label, self.names = label, tuple[str, ...]()
        self.checkpoint: FilterState | None = None
        self.stored: Track | None = None
        self._location = None if store is None else locate(store)
        self._rows: list[dict[str, Any]] = []
        self._described: dict[str, Any] = {}
        self._lock: WriterLock | None = None
        if self._location is not None:
            from ...store.track import TrackWriter, read_saved

            saved = read_saved(self._location)
            self._writer = TrackWriter(self._location, saved.attrs if saved else None)
            if saved is not None:
                self.stored = saved.track
                self.label, self.names = label or saved.track.label, saved.track.observations.names
                table = saved.track._arrays()
                self._rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
        self._saved = len(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def adopt(self, settings: Settings, seed_given: bool) -> Settings:
        """The settings to go on with. A store's must be the same, and lend their seed if none was given."""
        if self.stored is not None:
            settings = settings if seed_given else replace(settings, seed=self.stored.seed)
            check_settings(self.stored, settings.describe())
            self.checkpoint = self._stored_checkpoint(settings)
        self._described = settings.describe()
        return settings

    def truncate(self, count: int) -> None:
        del self._rows[count:]
        self._saved = min(self._saved, count)

    def append(self, entries: dict[str, Any], before: FilterState | None) -> None:
        """``entries`` has the row's part of each array, and ``before`` is the state at the row before it."""
        self._rows.append(entries)
        self.checkpoint = before

    @contextmanager
    def locked(self) -> Iterator[None]:
        if self._location is None:
            yield
            return
        from ...store.lock import WriterLock
        from ...store.track import root_attrs

        with WriterLock(self._location) as self._lock:
            if root_attrs(self._location) != self._writer.attrs:
                raise StoreError(
                    f"The store {self._location} has changed since it was read: another writer has used it, "
                    "or it was removed. To go on from what it holds, call rd.track or rd.Tracker again."
                )
            yield

    def save(self, finished: bool) -> None:
        """Write the new rows. Call it inside ``locked``."""
        if self._lock is None or self._saved == len(self):
            return
        self._lock.check()
        if self._writer.attrs and self._writer.attrs["rows"] > self._saved:
            self._writer.keep_only(_stacked(self._rows[: self._saved]))
        state = (self.checkpoint.row, self.checkpoint.everyone()) if self.checkpoint else None
        details = {"finished": finished, "label": self.label, "observed": list(self.names)}
        self._writer.append(
            _stacked(self._rows[self._saved :]), state, details | {"settings": self._described}
        )
        self._saved = len(self)

    def track(self) -> Track:
        store = None if self._location is None else str(self._location)
        return Track._of(_stacked(self._rows), self.names, self._described, self.label, True, store)

    def _stored_checkpoint(self, settings: Settings) -> FilterState | None:
        from ...store.track import read_state

        assert self._location is not None and self._writer.attrs is not None
        if (checkpoint := self._writer.attrs["checkpoint"]) is None:
            return None
        everyone, row = read_state(self._location, checkpoint), checkpoint["row"]
        return FilterState.of(row, float(self._rows[row]["time"]), everyone, settings.ensemble_size)


def _stacked(rows: Sequence[dict[str, Any]]) -> Table:
    return {name: np.array([row[name] for row in rows], TABLE[name][0]) for name in TABLE if name in rows[0]}

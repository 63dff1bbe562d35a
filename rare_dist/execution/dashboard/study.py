"""The card of a study that is made of many estimates, such as a sweep or a track."""

import logging
import math
import time
import uuid
from typing import Any

import numpy as np

from ..pool import Rows
from .client import publish

MARKS = 200
"""The most estimates that a card draws. Dask keeps its last thousand messages, so each must be small."""
REPORT_SECONDS = 1.0
REPORTING_SHARE = 0.02
"""Reports of a large study are spaced so that they take about this share of the client's time."""

_FIGURES = ("probability", "ci_low", "ci_high")
_log = logging.getLogger(__name__)


class Study:
    """Reads the rows in the caller's thread, now and then, and publishes them."""

    def __init__(self, client: Any, kind: str, label: str | None, total: int, rows: Rows) -> None:
        self._client, self._id, self._rows, self._total = client, uuid.uuid4().hex, rows, total
        self._names = {"label": label or kind.capitalize(), "method": kind}
        self._first: tuple[float, int] | None = None
        self._due = -math.inf
        self.tick()

    def tick(self) -> None:
        if time.monotonic() >= self._due:
            self._report("running")

    def end(self, error: BaseException | None) -> None:
        self._report("failed" if isinstance(error, Exception) else "stopped")

    def _report(self, state: str) -> None:
        began = time.monotonic()
        try:
            table = _table(self._rows())
        except Exception:  # The page must not stop a study.
            _log.debug("The study's rows could not be read.", exc_info=True)
            self._due = math.inf
            return
        done = len(table["place"])
        then, earlier = self._first = self._first or (began, done)
        rate = (done - earlier) / (began - then) if done > earlier and began > then else None
        status = self._names | {
            "state": "finished" if state == "stopped" and done >= self._total else state,
            "reliable": table["reliable"].all() if done else None,
            "samples": done,
            "expected_samples": self._total,
            "samples_per_second": rate,
            "seconds_left": (self._total - done) / rate if rate else None,
        }
        timed, highest = not np.isnan(table["time"]).any() and done > 0, _highest(table["probability"], 1)
        status |= {name: table[name][highest[0]] for name in _FIGURES if done}
        marks = _highest(table["probability"], MARKS)
        columns = {"x": table["time" if timed else "place"]} | {n: table[n] for n in (*_FIGURES, "reliable")}
        study = {
            "axis": "Time" if timed else "Estimate",
            "unreliable": int(done - table["reliable"].sum()),
            "marks": {name: column[marks].tobytes() for name, column in columns.items()},
        }
        publish(self._client, self._id, status, study)
        self._due = began + max(REPORT_SECONDS, (time.monotonic() - began) / REPORTING_SHARE)


def _table(rows: Any) -> dict[str, np.ndarray]:
    found = [
        (place, row.get("time", math.nan), row["reliable"], *(row[name] for name in _FIGURES))
        for place, row in enumerate(rows, 1)
        if row is not None
    ]
    names = ("place", "time", "reliable", *_FIGURES)
    return dict(zip(names, np.array(found, "<f8").reshape(-1, len(names)).T, strict=True))


def _highest(values: np.ndarray, count: int) -> list[int]:
    """The index of the highest value in each of so many stretches, so that thinning loses no peak."""
    stretches = np.array_split(np.arange(len(values)), count)
    return [int(part[np.nan_to_num(values[part], nan=-1).argmax()]) for part in stretches if len(part)]

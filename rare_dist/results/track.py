"""A track: the probability and the filter's state at each observation."""

import copy
import math
import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..display import event_words, printable, strict
from ..observations.observations import Observations
from . import verdicts
from .spreadsheet import write_csv
from .tables import aligned, html_summary, listed
from .track_table import COLUMNS, OPTIONAL, SENSOR, Table

if TYPE_CHECKING:
    import xarray
    from numpy.typing import ArrayLike

    from .verification import Verification

_SHOWN_ROWS = 5


@dataclass(frozen=True, eq=False, repr=False)
class Track:
    """One row for each observation, as read-only arrays along time.

    Attributes
    ----------
    observations
        What was assimilated. ``time`` and ``dates`` are its times and dates.
    horizon, probability
        The chance of the event between ``time`` and ``time + horizon``.
    std_error, ci_low, ci_high, reliable, samples
        The estimate's own error and 95% interval, given the law that the row starts from.
    ensemble_error
        The standard error that the finite ensemble adds. The interval does not include it.
    warnings, codes
        Each row's warnings, one a line, or ""; and their short names, with spaces between.
    mean, cov
        Of the analysis ensemble.
    innovation, log_likelihood
        Each observed entry's surprise as a standard normal score, or NaN where nothing was observed; and the
        row's log density under the forecast, whose sum is the series' log-likelihood.
    consistent, misfits
        False from the row at which the observations first contradict the model; and what each row showed to
        be wrong, one a line, or "". ``reliable`` takes the model as given, so read both.
    standing, standing_chance
        Where each observation stands to the event, and the forecast's chance that it shows it, for
        ``verify``.
    settings
        The arguments of ``rd.track`` as plain data, with the model as a description.
    finished
        False if an interruption left observations without a row. The arrays hold the rows that are done.
    """

    observations: Observations
    horizon: np.ndarray
    probability: np.ndarray
    std_error: np.ndarray
    ci_low: np.ndarray
    ci_high: np.ndarray
    ensemble_error: np.ndarray
    reliable: np.ndarray
    samples: np.ndarray
    warnings: np.ndarray
    codes: np.ndarray
    mean: np.ndarray
    cov: np.ndarray
    innovation: np.ndarray
    log_likelihood: np.ndarray
    consistent: np.ndarray
    misfits: np.ndarray
    standing: np.ndarray
    standing_chance: np.ndarray
    settings: dict[str, Any]
    label: str | None = None
    finished: bool = True
    store: str | None = None
    _optional: Table = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in COLUMNS:
            getattr(self, name).flags.writeable = False

    @classmethod
    def _of(cls, table: Table, names: Any, settings: Any, label: Any, finished: Any, store: Any) -> "Track":
        observations = Observations(table["time"], table["observation"], dates=table.get("date"), names=names)
        parts: dict[str, Any] = {name: table[name] for name in COLUMNS}
        parts |= {"settings": copy.deepcopy(settings), "label": label, "finished": finished, "store": store}
        return cls(observations, **parts, _optional={name: table[name] for name in OPTIONAL if name in table})

    def _arrays(self) -> Table:
        dates = {} if self.dates is None else {"date": self.dates}
        columns = {name: getattr(self, name) for name in COLUMNS}
        return {
            "time": self.time,
            **dates,
            "observation": self.observations.values,
            **columns,
            **self._optional,
        }

    @property
    def time(self) -> np.ndarray:
        return self.observations.times

    @property
    def dates(self) -> np.ndarray | None:
        return self.observations.dates

    @property
    def seed(self) -> int:
        return self.settings["seed"]

    @property
    def event(self) -> str:
        """The event, in words."""
        return event_words(self.settings)

    def __len__(self) -> int:
        return len(self.observations)

    def verify(self, outcomes: "ArrayLike | None" = None, *, rows: Any = None) -> "Verification":
        """Whether the forecasts came true: events against summed probabilities, scores, and calibration.

        Parameters
        ----------
        outcomes
            For each row, whether the event came within its horizon, such as ``twin.crossed()``. Left out:
            whether an observation within its horizon shows the event.
        rows
            Which rows to verify: a slice, their numbers, or a mask such as ``track.time >= 100``.
        """
        from .scoring import verify

        return verify(self, outcomes, rows)

    def _sensor(self, name: str) -> np.ndarray | None:
        """``observe`` or ``obs_cov`` at each row, or None for a function."""
        if name in self._optional or not isinstance(self.settings[name], list):
            return self._optional.get(name)
        return np.broadcast_to(self.settings[name], (len(self), *np.shape(self.settings[name])))

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON data, with None for NaN."""
        return {
            "label": self.label,
            "finished": self.finished,
            "store": self.store,
            "seed": self.seed,
            "verdict": {
                "reliable": bool(self.reliable.all()),
                "consistent": verdicts.agrees(self),
                "text": " ".join(verdicts.both(self)),
            },
            "event": self.event,
            "settings": strict(self.settings),
            "time": self.time.tolist(),
            "date": None if self.dates is None else self.observations._labels(),
            "observed": list(self.observations.names),
            "observation": listed(self.observations.values),
            **{name: listed(getattr(self, name)) for name in COLUMNS},
            **{name: listed(self._optional[name]) for name in SENSOR if name in self._optional},
        }

    def to_xarray(self) -> "xarray.Dataset":
        import xarray

        variables: dict[str, Any] = {
            name: (("time", *column.dims), getattr(self, name).copy(), {"long_name": column.meaning})
            for name, column in COLUMNS.items()
        }
        variables["observation"] = (("time", "observed"), self.observations.values.copy())
        coords: dict[str, Any] = {"time": self.time, "observed": list(self.observations.names)}
        if self.dates is not None:
            coords["date"] = ("time", self.dates)
        attrs = {name: self.settings[name] for name in ("threshold", "direction", "method", "seed")}
        attrs |= {"event": self.event, "label": self.label or None}
        return xarray.Dataset(
            variables, coords, {k: value for k, value in attrs.items() if value is not None}
        )

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a line for each row, with the state's mean and standard deviation by component."""
        columns: dict[str, Any] = {"time": self.time}
        if self.dates is not None:
            columns["date"] = self.observations._labels()
        figures = ("horizon", "probability", "std_error", "ci_low", "ci_high", "ensemble_error", "reliable")
        columns |= {name: getattr(self, name) for name in (*figures, "samples")}
        for name, values in zip(self.observations.names, self.observations.values.T, strict=True):
            columns[f"observed_{name}"] = values
        std = np.sqrt(np.diagonal(self.cov, axis1=1, axis2=2))
        for prefix, table in (("mean", self.mean), ("std", std)):
            columns |= {f"{prefix}_{component}": values for component, values in enumerate(table.T)}
        columns["warnings"] = [text.replace("\n", " ") for text in self.warnings]
        columns |= {"consistent": self.consistent, "log_likelihood": self.log_likelihood}
        for name, values in zip(self.observations.names, self.innovation.T, strict=True):
            columns[f"innovation_{name}"] = values
        columns["misfits"] = [text.replace("\n", " ") for text in self.misfits]
        write_csv(path, columns)

    def __repr__(self) -> str:
        lines = [self._title(), *(f"  {line}" for line in aligned(self._table())), *self._notes()]
        return "\n".join(map(printable, lines))

    def _repr_html_(self) -> str:
        return html_summary(self._title(), self._table(), self._notes())

    def _question(self) -> str:
        if self.settings["threshold"] is None:
            return f"of {self.event}"
        return f"of going at or {self.settings['direction']} {self.settings['threshold']:g}"

    def _title(self) -> str:
        title = f"Probability {self._question()}, at {len(self)} times"
        return (f"{self.label}: " if self.label else "") + title + ("" if self.finished else " (unfinished)")

    def _table(self) -> list[list[str]]:
        labels = self.observations._labels()

        def cells(row: int) -> list[str]:
            p, error = self.probability[row], self.ensemble_error[row]
            return [
                labels[row],
                f"{p:.3g}",
                f"[{self.ci_low[row]:.3g}, {self.ci_high[row]:.3g}]",
                relative(error / p) if p > 0 and math.isfinite(error) else "-",
                "yes" if self.reliable[row] else "NO",
                verdicts.consistent_word(self, row),
            ]

        header = ["time", "probability", "95% interval", "ensemble error", "reliable", "consistent"]
        if len(self) <= 2 * _SHOWN_ROWS + 1:
            return [header, *map(cells, range(len(self)))]
        gap = ["..."] + [""] * (len(header) - 1)
        return [header, *map(cells, range(_SHOWN_ROWS)), gap, *map(cells, range(-_SHOWN_ROWS, 0))]

    def _notes(self) -> list[str]:
        highest = int(np.argmax(np.nan_to_num(self.probability)))
        return [
            f"Highest: {self.probability[highest]:.3g}, at {self.observations._labels()[highest]}. "
            f"Seed: {self.seed}.",
            "The interval takes the ensemble as given; the ensemble error, a standard error, comes on top.",
            *verdicts.both(self),
        ]


def relative(error: float) -> str:
    """A standard error of log p, as a percentage while that means something."""
    return f"{error:.1%}" if error < 0.5 else f"×/÷ {math.exp(min(error, 700)):.2g}"

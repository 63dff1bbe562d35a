"""A track: the probability and the filter's state at each observation."""

import copy
import html
import math
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..display import printable
from ..observations.observations import Observations
from .spreadsheet import write_csv

if TYPE_CHECKING:
    import xarray

# What each row adds to its observation: name -> (dtype, dimensions after time, meaning).
COLUMNS: dict[str, tuple[str, tuple[str, ...], str]] = {
    "horizon": ("float64", (), "how far the row looks ahead"),
    "probability": ("float64", (), "probability of reaching the threshold within the horizon"),
    "std_error": ("float64", (), "standard error of the estimate, given the ensemble"),
    "ci_low": ("float64", (), "lower end of the 95% interval, given the ensemble"),
    "ci_high": ("float64", (), "upper end of the 95% interval, given the ensemble"),
    "ensemble_error": ("float64", (), "standard error due to the finite ensemble; not in the interval"),
    "reliable": ("bool", (), "whether the interval can be trusted"),
    "samples": ("int64", (), "number of paths"),
    "warnings": ("object", (), "the row's warnings, one a line"),
    "mean": ("float64", ("component",), "mean of the analysis ensemble"),
    "cov": ("float64", ("component", "other_component"), "covariance of the analysis ensemble"),
}
# A whole row, as it is stored. Only observations that have dates have "date".
TABLE = {
    "time": ("float64", (), "time of the observation"),
    "date": ("datetime64[us]", (), "date of the observation"),
    "observation": ("float64", ("observed",), "what was assimilated; NaN is not observed"),
    **COLUMNS,
}
Table = dict[str, np.ndarray]
_SHOWN_ROWS = 5


@dataclass(frozen=True, eq=False, repr=False)
class Track:
    """One row for each observation, as read-only arrays along time.

    Attributes
    ----------
    observations
        What was assimilated. ``time`` and ``dates`` are its times and dates.
    horizon, probability
        The chance of reaching the threshold between ``time`` and ``time + horizon``.
    std_error, ci_low, ci_high, reliable, samples
        The estimate's own error and 95% interval, given the row's ``mean`` and ``cov``.
    ensemble_error
        The standard error that the finite ensemble adds. The interval does not include it.
    warnings
        Each row's warnings, one a line, or "".
    mean, cov
        The Gaussian fitted to the analysis ensemble.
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
    mean: np.ndarray
    cov: np.ndarray
    settings: dict[str, Any]
    label: str | None = None
    finished: bool = True
    store: str | None = None

    def __post_init__(self) -> None:
        for name in COLUMNS:
            getattr(self, name).flags.writeable = False

    @classmethod
    def _of(cls, table: Table, names: Any, settings: Any, label: Any, finished: Any, store: Any) -> "Track":
        observations = Observations(table["time"], table["observation"], dates=table.get("date"), names=names)
        parts: dict[str, Any] = {name: table[name] for name in COLUMNS}
        parts |= {"settings": copy.deepcopy(settings), "label": label, "finished": finished, "store": store}
        return cls(observations, **parts)

    def _arrays(self) -> Table:
        dates = {} if self.dates is None else {"date": self.dates}
        columns = {name: getattr(self, name) for name in COLUMNS}
        return {"time": self.time, **dates, "observation": self.observations.values, **columns}

    @property
    def time(self) -> np.ndarray:
        return self.observations.times

    @property
    def dates(self) -> np.ndarray | None:
        return self.observations.dates

    @property
    def seed(self) -> int:
        return self.settings["seed"]

    def __len__(self) -> int:
        return len(self.observations)

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON data, with None for NaN."""
        return {
            "label": self.label,
            "finished": self.finished,
            "store": self.store,
            "seed": self.seed,
            "settings": copy.deepcopy(self.settings),
            "time": self.time.tolist(),
            "date": None if self.dates is None else self.observations._labels(),
            "observed": list(self.observations.names),
            "observation": _listed(self.observations.values),
            **{name: _listed(getattr(self, name)) for name in COLUMNS},
        }

    def to_xarray(self) -> "xarray.Dataset":
        import xarray

        variables: dict[str, Any] = {
            name: (("time", *dims), getattr(self, name).copy(), {"long_name": meaning})
            for name, (_, dims, meaning) in COLUMNS.items()
        }
        variables["observation"] = (("time", "observed"), self.observations.values.copy())
        coords: dict[str, Any] = {"time": self.time, "observed": list(self.observations.names)}
        if self.dates is not None:
            coords["date"] = ("time", self.dates)
        attrs = {name: self.settings[name] for name in ("threshold", "direction", "method", "seed")}
        return xarray.Dataset(variables, coords, attrs | ({"label": self.label} if self.label else {}))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a line for each row, with the state's mean and standard deviation by component."""
        columns: dict[str, Any] = {"time": self.time}
        if self.dates is not None:
            columns["date"] = self.observations._labels()
        columns |= {name: getattr(self, name) for name, (_, dims, _) in COLUMNS.items() if not dims}
        del columns["warnings"]
        for name, values in zip(self.observations.names, self.observations.values.T, strict=True):
            columns[f"observed_{name}"] = values
        std = np.sqrt(np.diagonal(self.cov, axis1=1, axis2=2))
        for prefix, table in (("mean", self.mean), ("std", std)):
            columns |= {f"{prefix}_{component}": values for component, values in enumerate(table.T)}
        columns["warnings"] = [text.replace("\n", " ") for text in self.warnings]
        write_csv(path, columns)

    def __repr__(self) -> str:
        table = self._table()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.ljust, cells, widths)).rstrip() for cells in table]
        return "\n".join(map(printable, [self._title(), *(f"  {line}" for line in lines), *self._notes()]))

    def _repr_html_(self) -> str:
        header, *lines = self._table()
        rows = [
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"
            for tag, cells in [("th", header), *(("td", cells) for cells in lines)]
        ]
        notes = "<br>".join(map(html.escape, self._notes()))
        body = f"<p><b>{html.escape(self._title())}</b></p><table>{''.join(rows)}</table><p>{notes}</p>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'

    def _title(self) -> str:
        side = "at or above" if self.settings["direction"] == "above" else "at or below"
        title = f"Probability of going {side} {self.settings['threshold']:g}, at {len(self)} times"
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
            ]

        header = ["time", "probability", "95% interval", "ensemble error", "reliable"]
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
            self._caution() or "Every row is reliable.",
        ]

    def _caution(self) -> str | None:
        """One sentence for all of the rows that have warnings."""
        warned = np.flatnonzero((self.warnings != "") | ~self.reliable)
        if warned.size == 0:
            return None
        first = warned[np.argmin(self.reliable[warned])]
        text = self.warnings[first].replace("\n", " ")
        return (
            f"{warned.size} of {len(self)} rows have warnings, and {(~self.reliable).sum()} are not "
            f"reliable. At {self.observations._labels()[first]}: {text}"
        )


def relative(error: float) -> str:
    """A standard error of log p, as a percentage while that means something."""
    return f"{error:.1%}" if error < 0.5 else f"×/÷ {math.exp(min(error, 700)):.2g}"


def _listed(values: np.ndarray) -> list[Any]:
    if values.dtype.kind == "f":
        values = np.where(np.isfinite(values), values.astype(object), None)  # type: ignore[call-overload]
    return values.tolist()

"""Observations from pandas and xarray objects."""

from typing import Any

import numpy as np
import pandas as pd

from . import dates
from .observations import Observations


def from_pandas(data: Any, time_unit: str | None = None) -> Observations:
    frame = data.to_frame("y0" if data.name is None else data.name) if isinstance(data, pd.Series) else data
    values, names = frame.to_numpy(float, na_value=np.nan), [str(name) for name in frame.columns]
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if not isinstance(index, pd.DatetimeIndex):
        return Observations(index.to_numpy(), values, names=names)
    moments = (index.tz_convert(None) if index.tz else index).to_numpy("datetime64[us]")
    times = dates.elapsed(moments, dates.checked_unit(time_unit or "D"))
    return Observations(times, values, dates=moments, names=names)


def from_xarray(data: Any, time_unit: str | None = None) -> Observations:
    return from_pandas(data.reset_coords(drop=True).to_pandas(), time_unit)

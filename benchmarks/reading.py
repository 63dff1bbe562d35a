"""Reading a million rows, beside pandas.read_csv and to_datetime when they are told the layout.

python -m benchmarks.reading [--quick]
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import rare_dist as rd

PARTS = ["year", "month", "day", "hour", "minute"]
ZONE = "Europe/Berlin"


def layouts(rows):
    """Each has a name, a frame, how it is written, our arguments, and how pandas gets the times."""
    dates = pd.date_range("2001-01-01", periods=rows, freq="10min")
    full = np.random.default_rng(0).normal(10, 1, rows)
    level = full.round(3)
    iso = pd.DataFrame({"t": dates, "y": level})
    yield "numbers", pd.DataFrame({"t": np.arange(rows) / 8, "y": level}), {}, {}, lambda f: f.t
    yield "ISO dates", iso, {}, {}, lambda f: pd.to_datetime(f.t)
    wide = iso.assign(y=full, u=full[::-1], v=-full)
    yield "ISO dates, 3 × 17 digits", wide, {}, {"columns": ["y", "u", "v"]}, lambda f: pd.to_datetime(f.t)
    yield "all quoted", iso, {"quoting": 1}, {}, lambda f: pd.to_datetime(f.t)
    local = iso.assign(t=dates.tz_localize("UTC").tz_convert(ZONE).tz_localize(None))
    yield (
        "local time",
        local,
        {},
        {"timezone": ZONE},
        lambda f: pd.to_datetime(f.t).dt.tz_localize(ZONE, ambiguous="infer"),
    )
    form = "%d.%m.%Y %H:%M"
    german = iso.assign(t=dates.strftime(form))
    yield (
        "day first, decimal commas",
        german,
        {"sep": ";", "decimal": ","},
        {},
        lambda f: pd.to_datetime(f.t, format=form),
    )
    parts = pd.DataFrame({part: getattr(dates, part) for part in PARTS} | {"y": level})
    yield "five time columns", parts, {"sep": " "}, {"time": PARTS}, lambda f: pd.to_datetime(f[PARTS])


def main(quick=False):
    rows = 10_000 if quick else 1_000_000
    read = rd.read_observations  # Imports.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "series.csv"
        for name, frame, dialect, options, times_of in layouts(rows):
            frame.to_csv(path, index=False, **dialect)
            began = time.process_time()
            observations = read(path, **{"time": "t", "columns": "y"} | options)
            between = time.process_time()
            times_of(pd.read_csv(path, **dialect))
            ours, peer = between - began, time.process_time() - between
            assert (observations.values[:, 0] == frame.y).all()
            assert np.allclose(np.diff(observations.times), observations.times[1])
            print(f"{rows:,} rows, {name}: {ours:.2f} CPU s; pandas {peer:.2f}; ratio {ours / peer:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    main(parser.parse_args().quick)

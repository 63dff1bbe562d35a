"""Tracking: the Niño series, the time of a live update, and how the cost grows with the rows.

python -m benchmarks.tracking [--quick]
"""

import argparse
import time
import warnings
from importlib.resources import files

import numpy as np

import rare_dist as rd

WELL = {"initial": rd.Gaussian(-0.7, std=0.1), "observe": 1, "obs_cov": 0.1}
FLOW = {"initial": rd.Gaussian([0.9, 0.1, 0, -0.4, 0, 0.1], std=0.1), "observe": np.eye(6), "obs_cov": 0.01}


def timed(function, *args, **options):
    began = time.perf_counter()
    result = function(*args, **options)
    return time.perf_counter() - began, result


def nino(rows):
    path = str(files("rare_dist.examples") / "nino12.csv")
    series = rd.read_observations(path, time="date", columns="anomaly", time_unit="M")[:rows]
    model = rd.models.ornstein_uhlenbeck(rate=0.089, mean=0.0, noise=0.455)
    setup = {"initial": rd.Gaussian(0, std=1.08), "observe": 1, "obs_cov": 0.01, "threshold": 3, "seed": 1}
    rd.track(model, series[:2], **setup)  # Compiles.
    seconds, track = timed(rd.track, model, series, **setup, rtol=0.05, progress=False)
    print(
        f"Niño 1+2, {len(track)} months to 5%: {seconds:.1f} s; "
        f"{track.reliable.sum()} reliable; "
        f"from {track.probability.min():.1e} to {track.probability.max():.3g}"
    )


def live(model, setup, threshold, updates):
    series = rd.twin_experiment(model, np.arange(updates + 1), **setup, seed=1).observations
    tracker = rd.Tracker(model, **setup, threshold=threshold, horizon=1, rtol=0.05, seed=2)
    _, *measured = (timed(tracker.update, *row) for row in zip(series.times, series.values, strict=True))
    ms = 1e3 * np.array([seconds for seconds, _ in measured])
    print(
        f"Live update, {model.name}, threshold {threshold}, to 5%: median {np.median(ms):.0f} ms, "
        f"95th centile {np.quantile(ms, 0.95):.0f} ms, slowest {ms.max():.0f} ms; "
        f"{sum(row.reliable for _, row in measured)} of {updates} reliable; "
        f"median probability {np.median([row.probability for _, row in measured]):.1e}"
    )


def growth(rows):
    model = rd.models.double_well()
    series = rd.twin_experiment(model, np.arange(10 * rows), **WELL, seed=1).observations
    few, many = (
        timed(rd.track, model, series[:count], **WELL, threshold=2, seed=2, progress=False)[0]
        for count in (rows, 10 * rows)
    )
    print(f"{rows} rows: {few:.2f} s; {10 * rows} rows: {many:.2f} s; ratio {many / few:.1f}")


def main(quick=False):
    warnings.simplefilter("ignore", rd.ModelWarning)
    nino(24 if quick else 732)
    live(rd.models.double_well(), WELL, 2.0, 10 if quick else 100)
    live(rd.models.charney_devore(), FLOW, 1.6, 3 if quick else 50)
    growth(5 if quick else 100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    main(parser.parse_args().quick)

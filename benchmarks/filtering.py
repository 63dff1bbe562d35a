"""The filter, and the check of a model against its data: false alarms, misfits caught, and Lorenz-96.

python -m benchmarks.filtering [--quick] [PART ...]
"""

import argparse
import inspect
import math
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy import stats

import rare_dist as rd
from rare_dist.filtering.consistency import Scrutiny
from rare_dist.filtering.filter import Reading
from rare_dist.studies.tracking.settings import Settings

RATE, MEAN, NOISE, ROWS = 0.5, 2.0, 0.5, 300
OU = rd.models.ornstein_uhlenbeck(RATE, MEAN, NOISE)
RING = rd.Localisation(7, period=40)
WELL, SETTLED = rd.Gaussian(-0.7, std=0.1), rd.Gaussian(MEAN, std=0.5)
# The model, the gap between observations, initial, observe, obs_cov, and the ensemble's size.
RIGHT = {
    "Ornstein–Uhlenbeck": (OU, 1.0, SETTLED, 1, 0.01, 1000),
    "The same, with 20 members": (OU, 1.0, SETTLED, 1, 0.01, 20),
    "The same, seen through exp": (OU, 1.0, SETTLED, math.exp, 0.25, 1000),
    "Double well": (rd.models.double_well(), 1.0, WELL, 1, 0.1, 1000),
    "Double well with rare hops, 100 members": (rd.models.double_well(0.3), 3.0, WELL, 1, 0.01, 100),
    "Reflected at zero": (
        rd.SDE(lambda x: 0.1 - x, 0.3, bounds=(0, None)),
        1.0,
        rd.Gaussian(0.2, std=0.05),
        1,
        0.01,
        1000,
    ),
    "Langevin, position seen": (rd.models.langevin(), 1.0, rd.Gaussian([0, 0], std=0.1), [1, 0], 0.1, 1000),
    "Lorenz-63": (rd.models.lorenz63(), 0.25, rd.Gaussian([1.5, -1.5, 25], std=1.4), np.eye(3), 2.0, 1000),
}


def filtered(model, observations, **options):
    """The columns of ``rd.track`` that need no estimate, with its digits, in a fraction of its time."""
    defaults = {name: p.default for name, p in inspect.signature(rd.track).parameters.items()}
    times, values = observations.times, observations.values
    settings = Settings.checked(
        model, defaults | {"threshold": 0.0} | options, times[0], np.ptp(times), values.shape
    )
    scrutiny, state, rows = Scrutiny(observations.names), None, []
    for time, value in zip(times, values, strict=True):
        cycle = settings.filter.cycle(state, Reading(time, value, settings.sensor))
        state, misfits = cycle.state, "\n".join(scrutiny.see(cycle.innovation))
        rows.append((state.members.mean(axis=0), misfits, scrutiny.consistent))
    mean, misfits, consistent = map(np.array, zip(*rows, strict=True))
    return SimpleNamespace(time=times, mean=mean, misfits=misfits.tolist(), consistent=consistent)


def first_misfit(track):
    return track.misfits[np.argmin(track.consistent)].partition(":")[0]


def lorenz96_twin(rows, seed):
    model, sensor = rd.models.lorenz96(noise=0.0), {"observe": np.eye(40), "obs_cov": 1.0}
    rest = rd.Gaussian(np.eye(40)[0], std=0.03)
    start = rd.twin_experiment(model, np.arange(21), initial=rest, **sensor, seed=seed).truth[-1]
    setup = sensor | {"initial": rd.Gaussian(start, std=1.0)}
    return model, setup, rd.twin_experiment(model, 0.05 * np.arange(rows), **setup, seed=seed)


def false_alarms(quick):
    tracks, rows = (2, 10) if quick else (20, 200)
    for name, (model, gap, initial, observe, obs_cov, size) in RIGHT.items():
        setup, alarms = {"initial": initial, "observe": observe, "obs_cov": obs_cov}, Counter()
        for seed in range(tracks):
            twin = rd.twin_experiment(model, gap * np.arange(rows), **setup, seed=seed)
            track = filtered(model, twin.observations, **setup, ensemble_size=size, seed=1000 + seed)
            alarms.update([] if track.consistent[-1] else [first_misfit(track)])
        print(
            f"{name}: {alarms.total()} of {tracks} tracks of {rows} rows accused {dict(alarms)}", flush=True
        )


def spin_up(quick):
    """Ten localised members on Lorenz-96, from a law as wide as the observations' noise."""
    tracks, rows = (1, 5) if quick else (20, 100)
    accused = 0
    for seed in range(tracks):
        model, setup, twin = lorenz96_twin(rows, seed)
        local = {"ensemble_size": 10, "analysis": "sqrt", "localisation": RING, "inflation": 1.04}
        accused += not filtered(model, twin.observations, **setup, **local, seed=1000 + seed).consistent[-1]
    print(f"Lorenz-96, 10 localised members: {accused} of {tracks} tracks of {rows} rows accused")


def misfits(quick):
    """Each misfit is there from row 100 on."""
    tracks, onset = 1 if quick else 10, 100
    later, step = np.arange(ROWS) >= onset, NOISE * math.sqrt(-math.expm1(-2 * RATE) / (2 * RATE))
    cases = {
        "One value 8 deviations off": (None, lambda y: y + 8 * step * (np.arange(ROWS) == onset)),
        "An offset of twice the state's deviation": (None, lambda y: y + later),
        "Feet for metres": (None, lambda y: np.where(later, y / 0.3048, y)),
        "1.5 times the noise": (stats.norm(scale=1.5), None),
        "Student's noise with 3 degrees of freedom, of the right variance": (stats.t(3, scale=3**-0.5), None),
    }
    for name, (kicks, change) in cases.items():
        delays, kinds = [], Counter()
        for seed in range(tracks):
            rng, truth = np.random.default_rng(seed), [MEAN]
            noise = np.where(
                later, (kicks or stats.norm).rvs(size=ROWS, random_state=rng), rng.normal(size=ROWS)
            )
            for kick in step * noise[1:]:
                truth.append(MEAN + math.exp(-RATE) * (truth[-1] - MEAN) + kick)
            values = truth + 0.1 * rng.standard_normal(ROWS)
            series = rd.Observations(np.arange(ROWS), change(values) if change else values)
            track = filtered(
                OU,
                series[: onset + 2 if quick else ROWS],
                initial=SETTLED,
                observe=1,
                obs_cov=0.01,
                seed=seed,
            )
            if track.consistent[onset - 1] and not track.consistent[-1]:
                delays.append(np.argmin(track.consistent) - onset)
                kinds[first_misfit(track)] += 1
        delay = f"{np.median(delays):g}" if delays else "-"
        print(
            f"{name}: caught in {len(delays)} of {tracks}, after a median of {delay} rows {dict(kinds)}",
            flush=True,
        )


def surge(quick):
    """Two tidal constituents and a slowly fading residual, fitted to the first day by least squares."""
    path = Path(__file__).parents[1] / "tests/data/surge.csv"
    whole = rd.read_observations(path, time="Date Time", columns="Water Level", time_unit="h")
    passes, speeds = whole.times[np.argmax(whole.values > 5)], 2 * np.pi / np.array([12.42, 23.93])
    for every in (10,) if quick else (10, 1):
        gauge = whole[: np.searchsorted(whole.times, passes) + 1 : every]
        hours, level = gauge.times[gauge.times < 24], gauge.values[gauge.times < 24, 0]
        basis = np.c_[np.ones(len(hours)), np.cos(np.outer(hours, speeds)), np.sin(np.outer(hours, speeds))]
        weights = np.linalg.lstsq(basis, level)[0]
        noise = np.std(np.diff(level - basis @ weights) / np.sqrt(np.diff(hours)))

        def tide(x, t, weights=weights):
            return x + weights @ np.r_[1, np.cos(speeds * t), np.sin(speeds * t)]

        setup = {"initial": rd.Gaussian(0, std=0.3), "observe": tide, "obs_cov": 1e-4, "seed": 1}
        track = filtered(rd.SDE(lambda x: -0.1 * x, noise), gauge, **setup)
        found = [
            f"{passes - t:.1f} h ({text.partition(':')[0]})"
            for t, text in zip(track.time, track.misfits, strict=True)
            if text
        ]
        print(
            f"Surge, read every {6 * every} minutes. Misfits, before the water passes 5: {', '.join(found)}"
        )


def lorenz96(quick):
    """Sakov and Oke's set-up. The error is the analysis's root mean square, averaged after spin-up."""
    rows, skipped = (12, 4) if quick else (1000, 200)
    filters = {
        "10 members, sqrt, radius 7, inflation 1.04": (10, "sqrt", RING, 1.04),
        "7 members, sqrt, radius 7, inflation 1.04": (7, "sqrt", RING, 1.04),
        "10 members, perturbed, radius 4, inflation 1.07": (
            10,
            "perturbed",
            rd.Localisation(4, period=40),
            1.07,
        ),
        "10 members, sqrt, not localised, inflation 1.04": (10, "sqrt", None, 1.04),
    }
    for seed in range(1 if quick else 2):
        model, setup, twin = lorenz96_twin(rows, seed)
        for name, choices in filters.items():
            options = dict(
                zip(("ensemble_size", "analysis", "localisation", "inflation"), choices, strict=True)
            )
            track = filtered(model, twin.observations, **setup, **options, seed=1000 + seed)
            error = np.sqrt(np.mean((track.mean - twin.truth)[skipped:] ** 2, axis=1)).mean()
            verdict = (
                "consistent" if track.consistent[-1] else f"contradicted at row {np.argmin(track.consistent)}"
            )
            print(f"Lorenz-96, truth {seed}, {name}: error {error:.3f}, {verdict}", flush=True)


PARTS = {part.__name__: part for part in (lorenz96, surge, misfits, false_alarms, spin_up)}


def main(quick=False, parts=()):
    for name in parts or PARTS:
        PARTS[name](quick)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}")
    main(arguments.quick, arguments.parts)

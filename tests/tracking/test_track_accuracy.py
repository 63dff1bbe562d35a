"""The track against the exact Kalman filter, against repeated ensembles, and against simulated truths."""

from importlib.resources import files

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import rare_dist as rd

# A coupled linear model. The first component alone is an Ornstein–Uhlenbeck process about 0, and the time at
# which that first reaches its own mean has a closed form.
RATE = 0.4
A = np.array([[-RATE, 0.0], [0.8, -0.7]])
B = np.array([[0.5, 0.0], [0.2, 0.4]])
LINEAR = rd.SDE(lambda x: A @ x, B, dim=2)
SETUP = {
    "initial": rd.Gaussian([-2.0, -1.5], cov=[[0.3, 0.1], [0.1, 0.4]]),
    "observe": np.array([[1.0, 0.5], [0.0, 1.0]]),
    "obs_cov": np.array([[0.10, 0.03], [0.03, 0.05]]),
    "threshold": 0.0,
}
SERIES = rd.Observations(
    [0.0, 0.3, 0.8, 1.0, 1.7, 2.0],
    [[-3.4, -1.7], [-3.1, np.nan], [np.nan, np.nan], [np.nan, -1.9], [-1.9, -1.6], [-1.2, -1.3]],
)


def kalman_filter():
    mean, cov, means, covs = SETUP["initial"].mean, SETUP["initial"].cov, [], []
    for gap, value in zip(np.diff(SERIES.times, prepend=SERIES.times[0]), SERIES.values, strict=True):
        flow, stationary = linalg.expm(A * gap), linalg.solve_continuous_lyapunov(A, -B @ B.T)
        mean, cov = flow @ mean, flow @ (cov - stationary) @ flow.T + stationary
        seen = ~np.isnan(value)
        h, gamma = SETUP["observe"][seen], SETUP["obs_cov"][np.ix_(seen, seen)]
        gain = cov @ h.T @ np.linalg.inv(h @ cov @ h.T + gamma)
        mean, cov = mean + gain @ (value[seen] - h @ mean), cov - gain @ h @ cov
        means.append(mean)
        covs.append(cov)
    return np.array(means), np.array(covs)


def exact_probabilities(means, covs, horizons):
    def one(mean, std, horizon):
        reach = B[0, 0] * np.sqrt(np.expm1(2 * RATE * horizon) / (2 * RATE))
        density = lambda x: stats.norm.pdf(x, mean, std) * 2 * stats.norm.cdf(x / reach)  # noqa: E731
        return integrate.quad(density, mean - 8 * std, 0, epsabs=0)[0] + stats.norm.sf(0, mean, std)

    return np.array([*map(one, means[:, 0], np.sqrt(covs[:, 0, 0]), horizons)])


@pytest.mark.parametrize("analysis", ["perturbed", "sqrt"])
@pytest.mark.slow
def test_the_track_converges_to_the_kalman_filters(analysis):
    means, covs = kalman_filter()
    std = np.sqrt(np.diagonal(covs, axis1=1, axis2=2))
    misses = []
    for size in (100, 100_000):
        track = rd.track(LINEAR, SERIES, **SETUP, ensemble_size=size, analysis=analysis, rtol=0.02, seed=1)
        # Independent draws would have errors of 1 and √2 in these units. The gain's own error adds to them.
        assert np.abs((track.mean - means) / std).max() < 8 / np.sqrt(size)
        assert np.abs((track.cov - covs) / (std[:, :, None] * std[:, None])).max() < 8 / np.sqrt(size)
        exact = exact_probabilities(means, covs, track.horizon)
        misses.append(np.log(track.probability / exact))
        assert (
            np.abs(misses[-1]) < 4 * np.hypot(track.std_error, track.ensemble_error) / track.probability
        ).all()

        given_the_ensemble = exact_probabilities(track.mean, track.cov, track.horizon)
        assert track.reliable.all()
        assert (np.abs(track.probability - given_the_ensemble) < track.ci_high - track.ci_low).all()
    assert exact.min() < 1e-8 and exact.max() > 0.01
    assert np.linalg.norm(misses[1]) < np.linalg.norm(misses[0]) / 5


def assert_ensemble_error_is_the_spread(tracks):
    logs = np.log([track.probability for track in tracks])
    ensemble, own = (
        np.mean([(getattr(track, name) / track.probability) ** 2 for track in tracks], axis=0)
        for name in ("ensemble_error", "std_error")
    )
    assert (ensemble > own).all()  # Or the comparison would say little about the ensemble's part.
    ratios = logs.std(axis=0, ddof=1) / np.sqrt(ensemble + own)
    print("spread over reported error:", ratios.round(2))
    assert np.abs(np.log(ratios)).max() < 3.5 / np.sqrt(2 * (len(tracks) - 1)), ratios


@pytest.mark.parametrize("analysis", ["perturbed", "sqrt"])
@pytest.mark.slow
def test_ensemble_error_is_the_spread_over_repeated_ensembles(analysis):
    model, series = rd.models.double_well(), rd.Observations([0, 0.5, 1, 1.5], [-0.9, np.nan, -0.2, 0.6])
    setup = {"initial": rd.Gaussian(-0.7, std=0.3), "observe": 1, "obs_cov": 0.05, "threshold": 2, "dt": 0.05}
    tracks = [rd.track(model, series, **setup, analysis=analysis, seed=seed) for seed in range(80)]
    assert_ensemble_error_is_the_spread(tracks)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "threshold"),
    [
        (rd.SDE(lambda x: (-0.1 * x[0], -2 * x[0] - 0.3 * x[1]), [0.1, 0.3], dim=2), 1.5),
        (rd.models.langevin(temperature=0.2), 1.8),
    ],
)
def test_ensemble_error_in_two_dimensions(model, threshold):
    """The velocity is observed and watched. The position, which is neither, drives it."""
    series = rd.Observations([0, 0.1, 0.2], [0.0, 0.05, -0.05])
    setup = {"initial": rd.Gaussian([0, 0], std=[0.3, 0.1]), "observe": [0, 1], "obs_cov": 0.01, "dt": 0.05}
    setup |= {"threshold": threshold, "projection": 1, "horizon": 1, "ensemble_size": 400}
    assert_ensemble_error_is_the_spread([rd.track(model, series, **setup, seed=seed) for seed in range(100)])


TWINS = {
    "double_well": {
        "gap": 1.0,
        "start": [-0.7],
        "observe": 1,
        "obs_cov": 0.1,
        "projection": 0,
        "threshold": 0.5,
    },
    "langevin": {
        "gap": 1.0,
        "start": [0, 0],
        "observe": [1, 0],
        "obs_cov": 0.1,
        "projection": 1,
        "threshold": 1,
    },
    "charney_devore": {
        "gap": 1.0,
        "start": [0.9, 0.1, 0.0, -0.4, 0.0, 0.1],
        "observe": np.eye(6)[[0, 1, 3]],
        "obs_cov": 0.01,
        "projection": 0,
        "threshold": 1.0,
    },
}


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("double_well", 200),
        *(
            pytest.param(name, 2000 if name == "double_well" else 1000, marks=pytest.mark.slow)
            for name in TWINS
        ),
    ],
)
def test_twin_experiments_are_calibrated(name, rows):
    case, model = TWINS[name], getattr(rd.models, name)()
    setup = {key: case[key] for key in ("observe", "obs_cov", "projection")}
    setup["initial"] = rd.Gaussian(case["start"], std=0.1)
    twin = rd.twin_experiment(model, case["gap"] * np.arange(rows + 1), **setup, seed=1)
    track = rd.track(model, twin.observations, **setup, threshold=case["threshold"], seed=2)
    p, crossed = track.probability[:-1], twin.crossed(case["threshold"])
    assert 0.1 * rows < crossed.sum() < 0.9 * rows
    # Forecasting the average would pass on the total, so low and high forecasts are also judged apart.
    for chosen in (p >= 0, p < 0.3, p >= 0.3):
        surprises = np.where(chosen, crossed - p, 0)
        # Neighbouring rows share an error in the state, which the lag-one products allow for.
        variance = (p * (1 - p))[chosen].sum() + 2 * max(surprises[1:] @ surprises[:-1], 0)
        print(f"{crossed[chosen].sum()} crossings, {p[chosen].sum():.1f} ± {np.sqrt(variance):.1f} expected")
        assert abs(surprises.sum()) < 3.5 * np.sqrt(variance)
    assert track.reliable.all()


@pytest.mark.slow
def test_every_month_of_the_nino_series_is_reliable():
    series = rd.read_observations(
        str(files("rare_dist.examples") / "nino12.csv"), time="date", columns="anomaly", time_unit="M"
    )
    model = rd.models.ornstein_uhlenbeck(0.089, 0.0, 0.455)
    track = rd.track(
        model, series, initial=rd.Gaussian(0, std=1.08), observe=1, obs_cov=0.01, threshold=3, seed=1
    )
    assert len(track) == 732 and track.reliable.all()
    assert (track.ci_high - track.ci_low <= 2 * 0.05 * track.probability).all()
    assert 0 < track.probability.min() < 1e-25 and track.probability.max() > 0.999

import math

import numpy as np
import pytest

import rare_dist as rd

LINE, PLANE = rd.SDE(lambda x: -x, 1.0), rd.SDE(lambda x: -x, 1.0, dim=2)
POINT, PAIR = rd.Gaussian(0.0), rd.Gaussian([0.0, 0.0])


def on_plane(drift, diffusion=1.0):
    return rd.Problem(rd.SDE(drift, diffusion, dim=2), PAIR, 1.0, 1.0)


BAD = {
    "drift must be a function": lambda: rd.SDE(3.0, 1.0),
    "dim must be a whole number": lambda: rd.SDE(lambda x: x, 1.0, dim=0),
    "diffusion must be a number, a vector of length 2": lambda: rd.SDE(lambda x: x, [1, 2, 3], dim=2),
    "diffusion must be finite": lambda: rd.SDE(lambda x: x, math.nan),
    "also needs 'rate'": lambda: rd.SDE(lambda x, t, p, rate: x, 1.0),
    r"params\['c'\] must be a number": lambda: rd.SDE(lambda x: x, 1.0, params={"c": "one"}),
    "Did you mean 'noise'": lambda: rd.models.double_well().with_params(nois=1.0),
    "noise must not be negative": lambda: rd.models.double_well(noise=-1),
    "has length 3": lambda: on_plane(lambda x: (1, 2, 3)),
    "has a single number": lambda: on_plane(lambda x: 1.0),
    "drift raised ZeroDivisionError": lambda: on_plane(lambda x: (1 / 0, 0)),
    "params has no 'c'": lambda: on_plane(lambda x, t, p: p.c * x),
    "drift is not finite": lambda: on_plane(lambda x: x * math.nan),
    "must return real numbers": lambda: on_plane(lambda x: None),
    "Randomness belongs in the diffusion": lambda: on_plane(lambda x: np.random.default_rng().random(2)),
    r"got shape \(3, 2\)": lambda: on_plane(lambda x: x, lambda x: np.ones((3, 2))),
    "With dim=1, x is a number": lambda: rd.Problem(rd.SDE(lambda x: x[0], 1.0), POINT, 1.0, 1.0),
    "mean must be finite": lambda: rd.Gaussian(math.inf),
    "std must not be negative": lambda: rd.Gaussian(0.0, std=-1),
    "not both": lambda: rd.Gaussian(0.0, std=1, cov=1),
    "not symmetric": lambda: rd.Gaussian([0, 0], cov=[[1, 0.5], [0, 1]]),
    "not positive semi-definite": lambda: rd.Gaussian([0, 0], cov=[[1, 2], [2, 1]]),
    "2 × 2 matrix": lambda: rd.Gaussian([0, 0], cov=[1, 1]),
    "at least two": lambda: rd.Gaussian.from_ensemble([[1.0, 2.0]]),
    "initial must be a Gaussian": lambda: rd.Problem(LINE, 0.0, 1.0, 1.0),
    "initial has dimension 2": lambda: rd.Problem(LINE, PAIR, 1.0, 1.0),
    "threshold must be a finite number": lambda: rd.Problem(LINE, POINT, math.nan, 1.0),
    "horizon must be positive": lambda: rd.Problem(LINE, POINT, 1.0, 0.0),
    "projection is zero": lambda: rd.Problem(PLANE, PAIR, 1.0, 1.0, projection=[0, 0]),
    "index from 0 to 1": lambda: rd.Problem(PLANE, PAIR, 1.0, 1.0, projection=2),
    "Did you mean 'above'": lambda: rd.Problem(LINE, POINT, 1.0, 1.0, direction="abov"),
    "same unit": lambda: rd.estimate(rd.Problem(LINE, POINT, 1.0, 1.0), dt=1e-12),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named(message):
    with pytest.raises(rd.InputError, match=message):
        BAD[message]()


def test_an_ensemble_smaller_than_the_dimension_gives_its_own_singular_law():
    members = np.random.default_rng(0).normal(size=(4, 7)) * np.logspace(-6, 6, 7)
    law = rd.Gaussian.from_ensemble(members)
    assert law._factor.shape == (7, 3)
    np.testing.assert_allclose(law.mean, members.mean(axis=0))
    np.testing.assert_allclose(law._factor @ law._factor.T, np.cov(members.T), rtol=1e-9)


def test_the_callers_arrays_are_copied():
    mean = np.zeros(2)
    law = rd.Gaussian(mean, std=1.0)
    mean[0] = 5.0
    assert law.mean[0] == 0.0

import math

import numpy as np
import pytest

import rare_dist as rd
from rare_dist.filtering.operators import checked_sensor

LINE, PLANE = rd.SDE(lambda x: -x, 1.0, params={"a": 2.0}), rd.SDE(lambda x: -x, 1.0, dim=2)


def sensor(model, observe, obs_cov, **shape):
    return checked_sensor(model, observe, obs_cov, np.ones(model.dim), 0.0, **shape)


@pytest.mark.parametrize(
    ("model", "observe", "width", "at_row_2"),
    [
        (LINE, 3, 1, [[3]]),
        (LINE, [1, 2, 3], 1, [[3]]),
        (LINE, [1, 2, 3], 3, [[1], [2], [3]]),
        (LINE, [[1, 2], [3, 4], [5, 6]], 2, [[5], [6]]),
        (PLANE, [1, 2], 1, [[1, 2]]),
        (PLANE, [[1, 2], [3, 4], [5, 6]], 1, [[5, 6]]),
        (PLANE, np.arange(12).reshape(3, 2, 2), 2, [[8, 9], [10, 11]]),
    ],
)
def test_the_observations_shape_tells_the_forms_of_observe_apart(model, observe, width, at_row_2):
    np.testing.assert_array_equal(sensor(model, observe, 1, rows=3, width=width).matrix(2), at_row_2)


@pytest.mark.parametrize(
    ("obs_cov", "at_row_2"),
    [
        (2, [[2, 0], [0, 2]]),
        ([2, 3], [[2, 0], [0, 3]]),
        ([[2, 1], [1, 3]], [[2, 1], [1, 3]]),
        ([1, np.nan, 3], [[3, 0], [0, 3]]),
        ([[1, 2], [3, 4], [5, 6]], [[5, 0], [0, 6]]),
        ([np.eye(2), np.eye(2), [[2, 1], [1, 3]]], [[2, 1], [1, 3]]),
    ],
)
def test_the_forms_of_obs_cov(obs_cov, at_row_2):
    np.testing.assert_array_equal(sensor(PLANE, np.eye(2), obs_cov, rows=3, width=2).cov(2), at_row_2)


def test_a_function_sees_the_state_the_time_and_the_params():
    made = sensor(LINE, lambda x, t, p: (p.a * math.exp(x), t), 1)
    states = np.linspace(-1, 1, 6).reshape(2, 3, 1)
    expected = np.concatenate([2 * np.exp(states), np.full_like(states, 0.7)], axis=-1)
    np.testing.assert_allclose(made.predict(states, 0.7, 0), expected)


@pytest.mark.parametrize(
    ("observe", "obs_cov", "message"),
    [
        (np.ones((4, 1, 2)), 1, "observe has entries for 4 times, but there are 3"),
        ([1, 0], [1, 2], "obs_cov has entries for 2 times"),
        ([1, 0], [1, -2, 1], r"obs_cov\[1\] is not a covariance"),
        ([1, 0], [1, 1, 0], r"obs_cov\[2\] must be positive definite"),
        ([1, 0], [1, np.inf, 1], r"obs_cov\[1\] must be finite"),
        ([1, 0], np.ones((3, 2)), r"got shape \(3, 2\)"),
        ([1, 0], "small", "obs_cov must be a number"),
        (lambda x: np.outer(x, x), 1, "observe must return a number or a vector"),
        (lambda x: x[2], 1, "observe raised IndexError"),
    ],
)
def test_bad_input_is_named(observe, obs_cov, message):
    with pytest.raises(rd.InputError, match=message):
        sensor(PLANE, observe, obs_cov, rows=3, width=1)


def test_a_variance_may_be_missing_only_where_the_value_is():
    made = sensor(LINE, 1, [1, np.nan, 1], rows=3, width=1)
    made.check_values("observations", np.array([[0], [np.nan], [0]]))
    with pytest.raises(rd.InputError, match=r"obs_cov\[1\] is NaN"):
        made.check_values("observations", np.zeros((3, 1)))

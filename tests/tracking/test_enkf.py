import numpy as np
import pytest

from rare_dist.filtering import enkf


def setting(size, dim=6):
    rng = np.random.default_rng(0)
    members = rng.normal(size=(size, dim)) @ rng.normal(size=(dim, dim)) + 3
    mixing = rng.normal(size=(3, 3))
    return members, rng.normal(size=3), rng.normal(size=(3, dim)), mixing @ mixing.T + 0.1 * np.eye(3)


def assimilate(members, y, h, gamma, analysis, inflation, rng, reach=None):
    members, seen = enkf.inflate(members, inflation), ~np.isnan(y)
    return enkf.assimilate(
        members, members @ h[seen].T, y[seen], gamma[np.ix_(seen, seen)], analysis, rng, reach
    )


def gain(cov, h, gamma):
    return cov @ h.T @ np.linalg.inv(h @ cov @ h.T + gamma)


@pytest.mark.parametrize("size", [2, 4, 200])
def test_perturbed_update_is_the_papers(size):
    members, y, h, gamma = setting(size)
    noise = np.random.default_rng(1).standard_normal((size, 3)) @ np.linalg.cholesky(gamma).T
    k = gain(np.cov(members.T), h, gamma)
    expected = [(np.eye(6) - k @ h) @ v + k @ (y + eta) for v, eta in zip(members, noise, strict=True)]
    result = assimilate(members, y, h, gamma, "perturbed", 1.0, np.random.default_rng(1))
    np.testing.assert_allclose(result, expected, atol=1e-10)


@pytest.mark.parametrize("size", [2, 4, 200])
@pytest.mark.parametrize("inflation", [1.0, 1.3])
@pytest.mark.parametrize("seen", [[0, 1, 2], [0, 2]])
def test_square_root_update_has_the_kalman_moments(size, inflation, seen):
    members, y, h, gamma = setting(size)
    value = np.full(3, np.nan)
    value[seen] = y[seen]
    result = assimilate(members, value, h, gamma, "sqrt", inflation, None)
    mean, cov = members.mean(axis=0), inflation**2 * np.cov(members.T)
    k = gain(cov, h[seen], gamma[np.ix_(seen, seen)])
    np.testing.assert_allclose(result.mean(axis=0), mean + k @ (y - h @ mean)[seen], atol=1e-10)
    np.testing.assert_allclose(np.cov(result.T), cov - k @ h[seen] @ cov, atol=1e-10)


@pytest.mark.parametrize("block", [1, 2**21])
def test_each_local_analysis_is_the_global_one_with_tapered_precisions(block, monkeypatch):
    monkeypatch.setattr(enkf, "_BLOCK", block)
    members, y, h, _ = setting(8)
    stack, variances = members.reshape(2, 4, 6), np.array([0.5, 1, 2])
    reach = np.array([[1, 0.5, 0], [0, 0, 0], [0.1, 0, 1], [1, 0, 0], [0, 0.3, 0.2], [0, 0, 1]])
    result = assimilate(stack, y, h, np.diag(variances), "sqrt", 1.0, None, reach)
    for component, weights in enumerate(reach):
        alone = assimilate(stack, y, h, np.diag(variances / (weights + 1e-30)), "sqrt", 1.0, None)
        np.testing.assert_allclose(result[..., component], alone[..., component], atol=1e-10)


def test_localisation_that_reaches_everywhere_changes_nothing_even_with_correlated_errors():
    members, y, h, gamma = setting(5)
    local, whole = (assimilate(members, y, h, gamma, "sqrt", 1.0, None, at) for at in (np.ones((6, 3)), None))
    np.testing.assert_allclose(local, whole, atol=1e-10)


def test_stacked_ensembles_are_independent():
    members, y, h, gamma = setting(30)
    stack = members.reshape(3, 10, 6)
    expected = [assimilate(ensemble, y, h, gamma, "sqrt", 1.1, None) for ensemble in stack]
    np.testing.assert_allclose(assimilate(stack, y, h, gamma, "sqrt", 1.1, None), expected, atol=1e-12)


def test_the_units_of_the_components_do_not_matter():
    members, y, h, gamma = setting(20)
    state_units, sensor_units = np.logspace(-8, 8, 6), np.array([1e-9, 1.0, 1e9])
    plain = assimilate(members, y, h, gamma, "sqrt", 1.0, None)
    scaled = assimilate(
        members * state_units,
        y * sensor_units,
        sensor_units[:, None] * h / state_units,
        gamma * np.outer(sensor_units, sensor_units),
        "sqrt",
        1.0,
        None,
    )
    np.testing.assert_allclose(scaled / state_units, plain, atol=1e-10)

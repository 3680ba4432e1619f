"""The estimators against their definitions, and against reference values on the Danube."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxhr
from tests.helpers import C, by_rank, plain_moments, plain_rooted_variogram, sample

every_rule = pytest.mark.parametrize("ties", ["share", "first", "max"])


@every_rule
@pytest.mark.parametrize(("c", "order"), [(0.0, 1), (C, 1), (C, 2), (np.inf, 1), (np.inf, 2)])
def test_moments(xp, ties, c, order):
    x = sample(600, digits=1)
    moments = jaxhr.empirical_moments(xp.asarray(x), 30, c, order, ties=ties)
    assert_allclose(moments, plain_moments(x, 30, c, order, ties), rtol=1e-11)


@every_rule
def test_a_large_tied_group_at_the_edge_of_the_selected_top(xp, ties):
    x = sample(3000, 20)
    x[:, 11] = np.where(x[:, 11] > np.quantile(x[:, 11], 0.97), x[:, 11], np.floor(x[:, 11] / 2))
    moments = jaxhr.empirical_moments(xp.asarray(x), 40, ties=ties)
    assert_allclose(moments, plain_moments(x, 40, C, 1, ties), rtol=1e-11)


@every_rule
def test_empirical_variogram_and_chi(xp, ties):
    x = sample(600, digits=1)
    data = xp.asarray(x)
    rooted = [plain_rooted_variogram(x, 30, root, ties) for root in range(4)]
    assert_allclose(jaxhr.empirical_variogram(data, 30, root=2, ties=ties), rooted[2], rtol=1e-11)
    assert_allclose(jaxhr.empirical_variogram(data, 30, ties=ties), np.mean(rooted, 0), rtol=1e-11)
    top = by_rank(x, ties, lambda rank: rank <= 30)
    expected = top.T @ top / 30
    assert_allclose(jaxhr.empirical_chi(data, 30, ties=ties), expected, rtol=1e-12)


def test_unclipped_estimators(xp):
    x = sample()
    first, second = (plain_moments(x, 20, np.inf, order)[[0, 3], [3, 0]].mean() for order in (1, 2))
    data = xp.asarray(x[:, [0, 3]])
    assert_allclose(jaxhr.clipped_variogram(data, 20, np.inf)[0, 1], 2 * (1 - first))
    assert_allclose(jaxhr.invert_moment(second + 1, np.inf, 2), 2 * np.sqrt(second - 1))


@pytest.mark.parametrize(
    "column",
    [
        np.array([np.inf, -0.0, 0.0, -np.inf, 1.5, -2.5, np.inf, 1.5, 1e-310]),
        np.array([2**62 + 1, 2**62, -(2**63), 0, 2**62 + 1, 2**63 - 1]),
        np.array([255, 0, 7, 7], np.uint8),
        np.array([2**32 - 1, 0, 7, 7], np.uint32),
        np.array([True, False, True]),
        np.array([1.5, -1, 1.5, 3], np.float16),
        1 + np.array([3, 1, 2, 0, 2, 5, 4]) * np.finfo(float).eps,
    ],
    ids=lambda column: column.dtype.name,
)
def test_ranks_are_exact_for_every_type(xp, column):
    x = np.stack([column, column[::-1]], axis=1)
    codes = np.unique(x, return_inverse=True)[1].reshape(x.shape)
    for ties, method in [("max", "max"), ("first", "ordinal")]:
        ranks = jaxhr.rank(xp.asarray(x), ties=ties)
        assert_array_equal(ranks.rank, len(x) + 1 - stats.rankdata(codes, method, axis=0))
        assert_array_equal(ranks.tied, (codes[:, None] == codes).sum(axis=1))


@every_rule
def test_danube(xp, ties, danube, data_reference):
    expected = data_reference("danube_estimates.json")["ties"][ties]
    x = xp.asarray(danube.to_numpy())
    for source in (x, jaxhr.rank(x, ties=ties)):
        estimates = {
            "M1": jaxhr.clipped_variogram(source, 42, ties=ties),
            "M2": jaxhr.clipped_variogram(source, 42, order=2, ties=ties),
            "EMP": jaxhr.empirical_variogram(source, 42, ties=ties),
            "chi": jaxhr.empirical_chi(source, 42, ties=ties),
        }
        for name, estimate in estimates.items():
            assert_allclose(estimate, expected[name], rtol=1e-8, err_msg=name)


def test_danube_against_graphical_extremes(xp, danube, data_reference):
    expected = data_reference("danube_graphicalExtremes.json")
    ranks = jaxhr.rank(xp.asarray(danube.to_numpy()), ties="first")
    assert_allclose(jaxhr.empirical_variogram(ranks, 42), expected["emp_vario"], rtol=1e-8)
    rooted = jaxhr.empirical_variogram(ranks, 42, root=0)
    assert_allclose(rooted, expected["emp_vario_root0"], rtol=1e-8)
    assert_allclose(jaxhr.empirical_chi(ranks, 42), expected["emp_chi"], rtol=1e-8)


def test_error_measures(xp):
    truth = np.array([[0, 1, 2], [1, 0, 4], [2, 4, 0.0]])
    estimate = xp.array([[0, 1.5, 2], [1.5, 0, 3], [2, 3, 0]])
    assert_allclose(jaxhr.relative_error(estimate, truth), np.sqrt((0.25 + 0.0625) / 3))
    assert jaxhr.relative_error(xp.where(estimate == 3, np.inf, estimate), truth) == np.inf
    gaps = abs(2 * stats.norm.sf(np.sqrt([1.5, 2, 3]) / 2) - 0.5)
    assert_allclose(jaxhr.chi_distance(estimate, np.full((3, 3), 0.5)), gaps.mean())


def test_relative_error_has_a_finite_gradient_at_the_truth():
    truth = jnp.array([[0, 1.0], [1, 0]])
    assert_array_equal(jax.grad(jaxhr.relative_error)(truth, truth), 0)

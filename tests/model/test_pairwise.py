"""The density of the clipped pairs, against its definition and at the ends of its range."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxhr
from jaxhr import pairwise_log_density
from jaxhr.backend import backend_of
from jaxhr.theory.likelihood import clip_pair, pair_score
from tests.helpers import GAMMA, C, central_difference

Y = jaxhr.sample_pareto(np.random.default_rng(0), GAMMA, 30)
PAIRS = np.transpose(np.triu_indices(4, 1))
# Near, tied, far apart, clipped, barely extreme, and not extreme.
ROWS = np.array([[1, 0.9], [2, 2], [9, -1], [0.3, -2], [-np.inf, 12], [1e-3, -0.2], [-1, -np.inf]])


def density(one, other, gamma, c, q):
    rows = np.stack(np.broadcast_arrays(one, other), axis=-1)
    return np.exp(pairwise_log_density(rows, [gamma], c, q)[..., 0])


def gauss(low, high, count=200):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (nodes + 1) / 2, (high - low) * weights / 2


@pytest.mark.parametrize("gamma", [0.3, 2, 15])
@pytest.mark.parametrize(("c", "q"), [(0, 0), (C, 0), (0, 0.3), (C, 0.1), (C, 0.25)])
def test_it_integrates_to_one(gamma, c, q):
    high, outer = gauss(0, 30)
    low, inner = gauss(-c, high[:, None])
    above = (inner * density(high[:, None], low, gamma, c, q)).sum(axis=1)
    assert_allclose(2 * outer @ (above + density(high, -9, gamma, c, q)), 1, rtol=1e-6)


def test_the_limit_is_the_density_of_two_variables(xp):
    for column, pair in enumerate(PAIRS):
        rows, gamma = Y[Y[:, pair].max(axis=1) > 0], GAMMA[np.ix_(pair, pair)]
        for c, censored in ((0, True), (np.inf, False)):
            found = pairwise_log_density(xp.asarray(rows), GAMMA, c)[:, column]
            expected = jaxhr.log_density(rows[:, pair], gamma, censored=censored)
            assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize("gamma", [0.5, 6, np.inf])
def test_at_a_threshold_it_is_the_derivative_of_the_max_stable_copula(gamma):
    q, s, step = 0.1, np.sqrt(gamma), 1e-4

    def copula(one, other):
        a, b = -np.log1p(-q * np.exp(-np.array([one, other])))
        z = np.log(a / b) / s
        return np.exp(-a * stats.norm.cdf(s / 2 + z) - b * stats.norm.cdf(s / 2 - z))

    def margin(other):
        return central_difference(lambda one: copula(one, other), 0.7, h=step)

    either = 1 - copula(0, 0)
    assert_allclose(density(0.7, -5, gamma, C, q), margin(-C) / either, rtol=1e-6)
    for other in (-1, 0.2, 1.5):
        expected = central_difference(margin, other, h=step) / either
        assert_allclose(density(0.7, other, gamma, C, q), expected, rtol=1e-4)  # eps/step²


def test_a_matrix_for_each_row_a_list_of_pairs_and_a_gamma_for_each_pair(xp):
    gammas = np.linspace(0.5, 2, len(Y))[:, None, None] * GAMMA
    expected = np.array([pairwise_log_density(*one, q=0.1) for one in zip(Y, gammas, strict=True)])
    y, listed = xp.asarray(Y), np.array([[3, 1], [0, 1], [1, 3]])
    assert_allclose(pairwise_log_density(y, gammas, q=0.1), expected, rtol=1e-10)
    for gamma in (gammas, gammas[:, *listed.T]):
        found = pairwise_log_density(y, gamma, q=0.1, pairs=listed)
        assert_allclose(found, expected[:, [4, 0, 4]], rtol=1e-10)
    crossed = pairwise_log_density(y[:, None], gammas, q=0.1)
    assert_allclose(np.diagonal(crossed).T, expected, rtol=1e-10)


def test_a_pair_with_a_gap_or_with_no_extreme_gets_zero(xp):
    seen = np.random.default_rng(1).random(Y.shape) > 0.2
    counts = seen[:, PAIRS].all(axis=-1) & (Y[:, PAIRS] > 0).any(axis=-1)
    found = pairwise_log_density(xp.asarray(np.where(seen, Y, np.nan)), GAMMA, mask=seen)
    assert_allclose(found, counts * pairwise_log_density(Y, GAMMA), rtol=1e-10)
    assert_array_equal(found != 0, counts)
    by_row = pairwise_log_density(xp.asarray(Y), GAMMA, mask=seen[:, 0])
    assert_allclose(by_row, seen[:, :1] * pairwise_log_density(Y, GAMMA), rtol=1e-10)


def test_as_many_rows_as_pairs_and_columns_need_one_more_axis():
    y, gamma = Y[:4, :3], 1 + GAMMA[:, :3]
    found = pairwise_log_density(y[:3, None], gamma[:3, None])[:, 0]
    assert_allclose(found, pairwise_log_density(y, gamma)[:3])
    assert np.isnan(jax.jit(pairwise_log_density)(y[:3], gamma[:3])).all()


def test_the_ends_of_gamma(xp):
    def at(gamma, **options):
        return np.asarray(pairwise_log_density(xp.asarray(ROWS), [gamma], **options))[:, 0]

    high = ROWS.max(axis=1)
    assert_array_equal(at(0.0), np.where(high > 0, -np.inf, 0))
    for c in (C, np.inf):
        expected = np.where(ROWS.min(axis=1) <= -c, -high - np.log(2), -np.inf)
        assert_allclose(at(np.inf, c=c), np.where(high > 0, expected, 0))
    assert_allclose(at(np.inf, q=0.1), at(1e4, q=0.1), rtol=1e-12)
    assert_array_equal(np.isinf(at(1.0, c=np.inf, q=0.2)), [0, 0, 0, 1, 1, 0, 0])


@pytest.mark.parametrize("q", [0, 1e-6, 0.1])
def test_float32_keeps_its_digits_and_those_of_the_gradient_for_any_gamma(q):
    """The gradient is held to NumPy's closed form, which the estimator solves."""
    gamma, host = np.geomspace(1e-12, 1e12, 25)[:, None] * np.ones(len(ROWS)), backend_of()
    rows = ROWS.astype(np.float32).astype(float)

    def values(log_factor):
        return pairwise_log_density(rows, (jnp.exp(log_factor) * gamma)[..., None], q=q)[..., 0]

    found, slope = jax.jit(lambda t: jax.jvp(values, (t,), (1.0,)))(0.0)
    assert_allclose(found, pairwise_log_density(rows, gamma[..., None], q=q)[..., 0], 1e-5, 1e-5)
    level = np.asarray(q) if q else None
    with np.errstate(all="ignore"):
        expected = pair_score(host, clip_pair(host, *rows.T, np.asarray(C), level), gamma, level)
    assert_allclose(slope, expected, rtol=1e-4, atol=1e-5, equal_nan=False)


@pytest.mark.slow
def test_derivatives_in_the_values_the_clip_and_q_also_at_a_tie_and_at_q_zero(x64):
    rows = np.array([[0.5, 0.5], [1, -0.4], [0.2, -3]])

    def total(v):
        return pairwise_log_density(rows + v[:2], [1.5], C + v[2], v[3]).sum()

    gradient, hessian = jax.jit(jax.grad(total)), jax.jit(jax.hessian(total))
    for point in (np.zeros(4), np.array([0, 0, 0, 0.1])):
        for axis, unit in enumerate(1e-6 * np.eye(4)):
            for function, derivative in ((total, gradient), (gradient, hessian)):
                first, second, third = (function(point + i * unit) for i in range(3))
                expected = (4 * second - 3 * first - third) / 2e-6
                assert_allclose(derivative(point)[axis], expected, rtol=1e-5, atol=1e-6)


def test_bad_traced_input_spoils_its_own_entries_alone():
    def total(y, gamma, pairs):
        values = pairwise_log_density(y, gamma, pairs=pairs)
        return values[:, 0].sum(), values

    y, gamma = Y.copy(), GAMMA.copy()
    y[0, 3], gamma[0, 2] = np.nan, 5
    pairs = np.array([[0, 1], [1, 3], [0, 2], [2, 2], [1, 4], [-1, 2]])
    gradients, found = jax.jit(jax.grad(total, (0, 1), has_aux=True))(y, gamma, pairs)
    assert_array_equal(np.isnan(found).sum(axis=0), [0, 1] + [len(Y)] * 4)
    assert all(np.isfinite(gradient).all() for gradient in gradients)
    settings = jax.jit(jax.vmap(lambda c, q: pairwise_log_density(Y, GAMMA, c, q)))
    assert np.isnan(settings(np.array([-1, 1, 1.0]), np.array([0, 1, -0.1]))).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": Y[:, :1]}, "at least two columns"),
        ({"y": Y * np.nan}, "y must be finite.*mask"),
        ({"gamma": GAMMA[:3, :3]}, r"\(4, 4\).* or in \(6,\)"),
        ({"y": Y[:3, :3], "gamma": 1 + GAMMA[:3, :3]}, "read as a matrix.*pass y"),
        ({"gamma": np.stack([GAMMA] * 7)}, r"broadcast.*\(30,\).*\(7,\)"),
        ({"gamma": np.triu(GAMMA)}, "symmetric"),
        ({"gamma": -np.ones(6)}, "0 or more"),
        ({"c": -1}, "c must be 0 or more"),
        ({"q": 1}, "q must be 0 for the limit"),
        ({"pairs": [0, 1]}, r"shape \(m, 2\)"),
        ({"pairs": [[0, 4]]}, "from 0 to 3"),
        ({"pairs": [[2, 2]]}, "two different columns"),
        ({"pairs": [[0.5, 2]]}, "as integers"),
        ({"mask": np.ones(4, bool)}, r"mask must hold booleans in the shape \(30, 4\)"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pairwise_log_density(**{"y": Y, "gamma": GAMMA} | arguments)

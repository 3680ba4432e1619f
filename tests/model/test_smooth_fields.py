"""float32 keeps the small scales of a smooth field."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxhr
from jaxhr.backend import backend_of, named_backend
from jaxhr.model.factors import for_sampling, sampling_factor
from jaxhr.model.validity import deviations, increments

SITES = np.random.default_rng(0).random((400, 2))
GAMMA = jaxhr.brown_resnick(SITES, 0.4, 1.7)
NEAREST = (GAMMA + np.diag(np.full(400, np.inf))).argmin(axis=1)
SMALL = GAMMA[np.arange(400), NEAREST]
SOME = GAMMA[:90, :90]


def call(function, gamma, how):
    if how == "traced":
        return np.asarray(jax.jit(function)(gamma), float)
    return np.asarray(jax.jit(lambda: function(gamma))(), float)


every_way = pytest.mark.parametrize("how", ["concrete", "traced"])


def rounding_of_each_gamma():
    """A bound on the error of each γ in a float32 factor, from the conditioning.

    The factor is exact for C + E, where C is the correlation matrix of the increments, and an
    eigensolver leaves ‖E‖ below about √d eps ‖C‖. A pair's γ is aᵀCa, with a the deviations along
    its path of increments, so it moves by at most ‖a‖² ‖E‖.
    """
    steps = increments(backend_of(), GAMMA)
    scale = deviations(backend_of(), steps)
    paths = np.pad(np.linalg.inv(steps.incidence[:, 1:]) * scale.T, ((1, 0), (0, 0)))
    norm = np.linalg.norm(steps.covariance / (scale * scale.T), 2)
    lengths = jaxhr.sigma_to_gamma(paths @ paths.T)
    return np.sqrt(len(GAMMA)) * np.finfo(np.float32).eps * norm * lengths


@every_way
def test_the_samplers_factor_gives_every_pair_its_gamma(how):
    ops = named_backend("jax")
    factor = call(lambda gamma: sampling_factor(ops, for_sampling(ops, gamma)), GAMMA, how)
    bound = rounding_of_each_gamma()
    assert (abs(jaxhr.sigma_to_gamma(factor @ factor.T) - GAMMA) <= bound).all()
    assert np.median(bound[np.arange(400), NEAREST] / SMALL) < 1e-3
    assert factor.shape == (400, 399)


@pytest.mark.parametrize(
    "sampler", [pytest.param(jaxhr.sample_pareto, marks=pytest.mark.slow), jaxhr.sample_conditional]
)
def test_neighbours_differ_by_the_right_variance(sampler):
    y = np.asarray(sampler(jax.random.key(0), GAMMA, 2000), float)
    y = y[y[:, 0] > 0]
    ratios = (y - y[:, NEAREST]).var(axis=0, ddof=1) / SMALL
    assert abs(ratios - 1).max() < 4.5 * np.sqrt(2 / len(y))


@pytest.mark.parametrize("censored", [False, True])
@every_way
def test_log_density_agrees_with_float64(how, censored):
    y = jaxhr.sample_pareto(np.random.default_rng(1), SOME, 4).astype(np.float32)

    def density(gamma, y=y):
        return jaxhr.log_density(y, gamma, censored=censored, points=16)

    found = call(lambda gamma: density(gamma, jnp.asarray(y)), SOME, how)
    assert_allclose(found, density(SOME), atol=0.01 if how == "traced" else 0.002, equal_nan=False)


def test_the_precision_matrix_agrees_with_the_pseudo_inverse():
    expected = np.linalg.pinv(jaxhr.gamma_to_sigma(SOME), hermitian=True, rtol=1e-10)
    assert_allclose(jax.jit(jaxhr.gamma_to_theta)(SOME), expected, atol=1e-3 * expected.max())


def test_validity_is_not_refused_over_rounding():
    rounded = jaxhr.brown_resnick(jnp.asarray(SITES), 0.4, 1.7)
    assert rounded.dtype == np.float32 and jaxhr.is_valid_variogram(rounded, strict=True)
    singular = jaxhr.brown_resnick(SITES[:30], 0.4, 2.0).astype(np.float32)
    assert jaxhr.is_valid_variogram(singular)
    assert np.isfinite(jaxhr.sample_pareto(np.random.default_rng(0), singular, 5)).all()


@pytest.mark.parametrize("d", [3, 6, 40])
def test_singular_and_invalid_matrices_are_still_not_strictly_valid(d):
    rng = np.random.default_rng(d)
    points = rng.normal(size=(200, d, d - 2)) * np.exp(3 * rng.normal(size=(200, d, 1)))
    singular = ((points[:, :, None] - points[:, None]) ** 2).sum(axis=-1)
    for gamma in (singular, singular**1.05):
        assert not jaxhr.is_valid_variogram(gamma, strict=True).any()
        assert not jaxhr.is_valid_variogram(jnp.asarray(gamma), strict=True).any()


def test_draws_do_not_depend_on_whether_gamma_is_a_constant_of_the_program():
    gamma = jaxhr.brown_resnick(np.argwhere(np.ones((3, 3))), 1.3, 1.0)

    def draws(gamma):
        return jaxhr.sample_pareto(jax.random.key(0), gamma, 3)

    assert_allclose(call(draws, gamma, "concrete"), call(draws, gamma, "traced"), atol=1e-5)

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import jaxhr
from tests.helpers import GAMMA, central_difference

SITES = np.array([[0, 0], [3, 4], [1, 0], [0, 2.0]])


@pytest.mark.parametrize("balanced", [False, True])
@pytest.mark.parametrize(("rank", "size"), [(None, 15), (2, 13)])
def test_any_vector_is_valid_and_comes_back(rank, size, balanced, xp):
    params = xp.asarray(np.random.default_rng(0).normal(size=(5, size)))
    gamma = jaxhr.params_to_gamma(params, rank, balanced=balanced)
    assert gamma.shape == (5, 6, 6) and jaxhr.is_valid_variogram(gamma, strict=True).all()
    back = jaxhr.gamma_to_params(gamma, rank, balanced=balanced)
    assert_allclose(jaxhr.params_to_gamma(back, rank, balanced=balanced), gamma, rtol=1e-8)
    assert_allclose(back[:, -1], params[:, -1], rtol=1e-6)


def test_balanced_parameters_against_their_definition():
    p = np.random.default_rng(0).normal(size=6)
    unit = np.array([[1, 0, 0], [p[1], 1, 0], [p[3] / 2**0.5, p[4] / 2**0.5, 1]])
    points = linalg.helmert(4).T @ (np.exp(p[[0, 2, 5], None] / 2) * unit)
    expected = ((points[:, None] - points) ** 2).sum(axis=-1) / 2
    assert_allclose(jaxhr.params_to_gamma(p, balanced=True), expected)


@pytest.mark.parametrize(("d", "rank"), [(20, None), (100, None), (20, 10)])
def test_standard_normal_balanced_parameters_have_a_density_in_float32(d, rank):
    size = d * (d - 1) // 2 if rank is None else d * rank + 1
    params = jnp.asarray(np.random.default_rng(0).normal(size=(20, size)))
    gamma = jaxhr.params_to_gamma(params, rank, balanced=True)
    assert jaxhr.is_valid_variogram(gamma, strict=True).all() and 2 < gamma.mean() < 4


def test_the_full_model_starts_at_the_same_matrix_when_balanced():
    plain, balanced = jaxhr.full_model(), jaxhr.full_model(balanced=True)
    assert_allclose(balanced(balanced.start(GAMMA)), plain(plain.start(GAMMA)))
    assert_allclose(balanced(np.zeros(3)), 1 - np.eye(3))


def test_a_common_offset_of_the_points_costs_no_precision():
    gamma = jaxhr.params_to_gamma(jnp.array([1e4, 1e4 + 1, 1e4 + 3, 0]), rank=1)
    assert_allclose(gamma[0], [0, 2, 10], rtol=1e-6)


@pytest.mark.parametrize("rank", [None, 1])
@pytest.mark.slow
def test_derivative_of_the_inverse_with_repeated_eigenvalues(rank, x64):
    gamma = jaxhr.params_to_gamma(np.array([0, 1, 3, 7, -1.0]), 1)

    def f(t):
        return jaxhr.gamma_to_params(gamma + t * GAMMA, rank)

    assert_allclose(jax.jacrev(f)(0.0), central_difference(f, 0.0), rtol=1e-5, atol=1e-7)


def test_brown_resnick(xp):
    gamma = jaxhr.brown_resnick(xp.asarray(SITES), 2.0, 1.5)
    assert_allclose(gamma[0], (np.array([0, 5, 1, 2]) / 2) ** 1.5)
    turned = jaxhr.brown_resnick(xp.asarray(SITES), 1.0, 1.0, ratio=4.0, angle=np.pi / 2)
    assert_allclose(turned[0, 2:], [2, 1])


def test_the_family_describes_the_same_matrix():
    model = jaxhr.brown_resnick_model(SITES, anisotropic=True)
    params = {"log_scale": 0.3, "logit_smoothness": -0.2, "shear": np.array([0.3, -0.5])}
    assert_allclose(model(params), jaxhr.brown_resnick(SITES, **model.describe(params)))


def test_projected_coordinates_keep_their_precision():
    gamma = jaxhr.brown_resnick(SITES * 1.01 + 5e6, jnp.float32(2), 1.0)
    assert_allclose(gamma, jaxhr.brown_resnick(SITES * 1.01, 2, 1), rtol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jaxhr.params_to_gamma(np.zeros(4)), r"d \(d - 1\) / 2 entries"),
        (lambda: jaxhr.params_to_gamma(np.zeros(8), 2), "d x 2 \\+ 1 entries"),
        (lambda: jaxhr.gamma_to_params(GAMMA, 3), "rank must be .* from 1 to 2"),
        (lambda: jaxhr.brown_resnick(SITES[[0, 1, 1]], 1, 1), "sites 1 and 2 have the same"),
        (lambda: jaxhr.brown_resnick_model(SITES[[0, 1, 0]]), "sites 0 and 2 have the same"),
        (lambda: jaxhr.brown_resnick(SITES, 1, 2.5), "smoothness must be above 0 and at most 2"),
        (lambda: jaxhr.brown_resnick(SITES[:, 0], 1, 1, ratio=2), "two columns"),
        (lambda: jaxhr.brown_resnick(SITES, 1, 1, angle=1), "angle needs a ratio"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_traced_duplicate_sites_give_nan():
    assert np.isnan(jax.jit(jaxhr.brown_resnick)(SITES[[0, 1, 1]], 1.0, 1.0)[1, 2])

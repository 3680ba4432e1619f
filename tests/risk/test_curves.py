import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxhr
from experiments import copulas
from jaxhr.backend import backend_of
from jaxhr.risk.dependence import embedding, families
from jaxhr.risk.dependence.bivariate import normal_chi
from tests.helpers import GAMMA

Q = np.array([0.1, 0.01, 0.001])
OFF = ~np.eye(4, dtype=bool)
X = copulas.draw(np.random.default_rng(0), "Gaussian", GAMMA, 4000)


def gaussian_chi(rho, q):
    level = -special.ndtri(q)

    def density(x):
        return stats.norm.pdf(x) * special.ndtr((rho * x - level) / np.sqrt(1 - rho**2)) / q

    return integrate.quad(density, level, level + 12, epsabs=0, points=[level + 0.1])[0]


@pytest.mark.parametrize("q", [0.7, 0.1, 1e-3, 1e-12])
def test_a_gaussian_pair_has_the_chance_of_its_definition(q):
    rhos = np.array([0, 0.1, 0.6, 0.95, 0.999])
    expected = [gaussian_chi(rho, q) for rho in rhos]
    assert_allclose(normal_chi(backend_of(), rhos, np.array(q)), expected, rtol=1e-6)


@pytest.mark.parametrize(("family", "kind"), [(0, "max-stable"), (3, "Student"), (6, "negated")])
@pytest.mark.slow
def test_a_candidate_has_the_counts_of_its_copula(family, kind):
    """Their means, variances and covariances, over 1500 samples of ranks."""
    n, levels = 400, (0.2, 0.1, 0.05)
    x = copulas.draw(np.random.default_rng(0), kind, GAMMA[:2, :2], 1500 * n).reshape(-1, n, 2)
    worst = stats.rankdata(-x, axis=1).max(axis=2)
    chi = np.array([(worst <= q * n).mean(axis=1) / q for q in levels])
    found = families.candidates(levels)
    mean, variance, covariance = (
        np.array([np.interp(chi[1].mean(), found.mean[1, family], row) for row in part[:, family]])
        for part in found
    )
    assert_allclose(mean, chi.mean(axis=1), atol=0.015)
    assert_allclose(variance / n, chi.var(axis=1), rtol=0.25)
    assert_allclose(covariance[1:] / n, np.diag(np.cov(chi), 1), rtol=0.3)


@pytest.mark.parametrize("kind", ["max-stable", "Gaussian", "negated"])
def test_curves_reach_beyond_the_data(kind):
    x, q = copulas.draw(np.random.default_rng(1), kind, GAMMA, 20_000), 1e-4
    limit = jaxhr.gamma_to_chi(GAMMA[OFF])
    truth = {
        "max-stable": limit,
        "Gaussian": [gaussian_chi(rho, q) for rho in np.exp(-GAMMA[OFF] / 4)],
        "negated": q ** (1 - limit),
    }
    assert_allclose(np.log(jaxhr.chi_curves(x, q)[OFF]), np.log(truth[kind]), atol=0.35)


def test_each_group_keeps_its_own_kind_and_the_groups_stay_apart():
    rng = np.random.default_rng(0)
    x = np.hstack([copulas.draw(rng, kind, GAMMA, 5000) for kind in ("max-stable", "negated")])
    near, far = jaxhr.chi_curves(x, [0.01, 1e-4])
    assert (far / near)[:4, :4].min() > 0.9 and (far / near)[4:, 4:][OFF].max() < 0.4
    assert_allclose(near[:4, 4:], 0.01, rtol=0.3)


def test_rows_margins_columns_and_empty_rows_do_not_matter():
    x, order = X.round(1), [2, 0, 3, 1]
    expected = jaxhr.chi_curves(x, Q)
    assert_allclose(jaxhr.chi_curves(np.exp(x[::-1]), Q), expected, rtol=1e-9)
    assert_allclose(jaxhr.chi_curves(x[:, order], Q), expected[:, order][:, :, order], rtol=1e-9)
    assert_allclose(jaxhr.chi_curves(np.vstack([x, np.nan * x]), Q), expected, rtol=1e-9)
    assert_allclose(jaxhr.chi_curves(np.stack([x, X]), Q)[0], expected, rtol=1e-9)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: np.maximum(x - 1, 0),
        lambda x: x.round(1),
        lambda x: np.where(np.random.default_rng(0).random(x.shape) < 0.2, np.nan, x),
    ],
    ids=["zeros", "ties", "gaps"],
)
def test_zeros_ties_and_gaps_leave_the_fading(spoil):
    truth = [gaussian_chi(rho, 0.001) for rho in np.exp(-GAMMA[OFF] / 4)]
    x = spoil(copulas.draw(np.random.default_rng(1), "Gaussian", GAMMA, 40_000))
    assert abs(np.log(jaxhr.chi_curves(x, 0.001)[OFF] / truth)).mean() < 0.2


def test_equal_opposed_and_unmet_columns():
    a, early = X[:, 0], np.arange(len(X)) < 2000
    x = np.column_stack([a, a, -a, np.where(early, a, np.nan), np.where(early, np.nan, a)])
    chi = jaxhr.chi_curves(x, 0.01)
    assert chi[0, 1] > 0.97 and chi[0, 2] < 1e-4 and chi[0, 3] > 0.9
    assert np.argwhere(np.isnan(chi)).tolist() == [[3, 4], [4, 3]]
    assert_allclose(jaxhr.chi_curves(np.nan_to_num(x), 0.01, mask=x == x), chi)


@pytest.mark.slow
def test_jax_agrees_over_a_batch_with_gaps_and_ties(x64):
    x = np.where(X > -2, X.round(1), np.nan).reshape(2, -1, 4)
    found = jax.jit(jax.vmap(jaxhr.chi_curves, (0, None)))(x, Q)
    assert_allclose(found, jaxhr.chi_curves(x, Q), rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [0.02, 20])
def test_close_and_far_pairs_in_a_long_record_keep_their_digits_in_float32(scale):
    x = np.log(copulas.draw(np.random.default_rng(0), "max-stable", scale * GAMMA, 30_000))
    x = x.astype(np.float32)
    assert_allclose(jaxhr.chi_curves(jax.numpy.asarray(x), Q), jaxhr.chi_curves(x, Q), rtol=1e-3)


@pytest.mark.slow
@pytest.mark.cpu
def test_memory_does_not_grow_as_pairs_times_candidates():
    d, candidates = 200, families.curves()[0].size
    program = jax.jit(jaxhr.chi_curves).lower(np.zeros((100, d), np.float32), 0.01).compile()
    assert program.memory_analysis().temp_size_in_bytes < 4 * (d * d / 2) * candidates / 3


def test_refusals():
    for x, q, message in [(X, 1, "between 0 and 1"), (X[:, :1], 0.1, "two"), (0 * X, 0.1, "const")]:
        with pytest.raises(ValueError, match=message):
            jaxhr.chi_curves(x, q)


def test_valid_matrices_are_kept_and_noisy_ones_mended():
    blocks = np.kron(np.eye(5), np.exp(-GAMMA / 4))
    assert_allclose(embedding.nearest_correlation(blocks), blocks, atol=1e-6)
    gamma = jaxhr.brown_resnick(np.random.default_rng(0).random((30, 2)), 0.3, 1)
    noise = np.exp(np.random.default_rng(1).normal(0, 0.15, gamma.shape))
    noisy, q = gamma * noise * noise.T, np.array(0.1)
    assert_allclose(embedding.nearest_gamma(gamma, q), gamma, rtol=0.02, atol=1e-9)
    mended = embedding.nearest_gamma(noisy, q)
    assert jaxhr.is_valid_variogram(mended, strict=True) and not jaxhr.is_valid_variogram(noisy)
    assert jaxhr.relative_error(mended, gamma) < 0.7 * jaxhr.relative_error(noisy, gamma)

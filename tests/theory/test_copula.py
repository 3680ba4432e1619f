import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from jaxhr import chi_to_gamma, gamma_to_chi, tail_copula


def test_tail_copula_is_a_mean_over_the_spectral_law(xp):
    x, y, gamma = 0.7, 1.8, 2.0
    law = stats.norm(-gamma / 2, np.sqrt(gamma))
    expected, _ = integrate.quad(
        lambda z: min(x * np.exp(z), y) * law.pdf(z), -20, 20, points=[np.log(y / x)]
    )
    assert_allclose(tail_copula(xp.asarray(x), y, gamma), expected, rtol=1e-9)


def test_tail_copula_at_the_edges(xp):
    inf = np.inf
    x, y, gamma, expected = xp.array(
        [[0, 2, 1, 0], [inf, 2, 1, 2], [3, 2, 0, 2], [3, 2, inf, 0], [inf, 2, inf, 2], [0, 0, 0, 0]]
    ).T
    assert_array_equal(tail_copula(x, y, gamma), expected)


def test_chi_conversions(xp):
    gamma = xp.array([0, 1e-6, 1, 30, 900, np.inf])
    assert_allclose(gamma_to_chi(gamma), 2 * stats.norm.sf(np.sqrt(gamma) / 2), rtol=1e-12)
    assert_allclose(gamma_to_chi(gamma), tail_copula(1, 1, gamma), rtol=1e-12)
    assert_allclose(chi_to_gamma(gamma_to_chi(gamma)), gamma, rtol=1e-9)

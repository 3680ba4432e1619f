import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxhr
from experiments import assumptions
from tests.helpers import GAMMA, ROOT

X = jaxhr.sample_max_stable(np.random.default_rng(0), GAMMA, 45)


def maxima(x, **options):
    return jaxhr.fit(x, method="maxima", **options)


def test_it_is_the_posterior_mean_under_the_differentiated_copula():
    u, v = stats.rankdata(X[:, :2], axis=0).T / 46
    chi, h = np.linspace(0.002, 0.95, 400)[:, None], 1e-4

    def copula(u, v):
        return u * v * np.exp(jaxhr.tail_copula(-np.log(u), -np.log(v), jaxhr.chi_to_gamma(chi)))

    density = (
        copula(u + h, v + h) - copula(u + h, v - h) - copula(u - h, v + h) + copula(u - h, v - h)
    )
    posterior = (density / (4 * h * h)).prod(axis=1, keepdims=True) * chi**-0.4 * (1 - chi) ** -1.5
    assert_allclose(maxima(X).chi[0, 1], np.average(chi, weights=abs(posterior)), atol=1e-3)


@pytest.mark.parametrize(("n", "mean"), [(30, 0.5), (100, 4)])
@pytest.mark.slow
def test_it_beats_the_madogram_and_its_intervals_cover(n, mean):
    found = assumptions.maxima(np.random.default_rng(0), n, mean, 60)
    assert found["maxima"] < found["madogram"] < found["M1"] and 0.88 < found["covered"] < 0.99


def test_order_margins_and_gaps():
    result = maxima(X)
    assert_allclose(maxima(np.log(X[::-1, ::-1])).stderr[::-1, ::-1], result.stderr, rtol=1e-3)
    assert_allclose(result.empirical_chi, assumptions.madogram(X))
    gappy = maxima(np.where(np.arange(45)[:, None] < [0, 0, 20, 0], np.nan, X), missing="pairwise")
    assert_allclose(gappy.gamma[0, 1], result.gamma[0, 1])
    assert gappy.to_frame().n.tolist() == [45, 25, 45, 25, 45, 25]
    assert gappy.chi_stderr[1, 2] > result.chi_stderr[1, 2]


def test_a_result_in_format_version_2_does_everything(tmp_path):
    result = maxima(X)
    result.save(tmp_path / "fit")
    for path in (tmp_path / "fit", ROOT / "tests/fixtures/result_v2_maxima.npz"):
        assert_allclose(jaxhr.load(path).conf_int(), result.conf_int())
    result.report(tmp_path / "report.html")
    assert "all 45 rows count" in result.summary()
    assert jaxhr.relative_error(result.model_gamma, result.gamma) < 0.3


def test_refusals():
    with pytest.raises(ValueError, match="leave out k=5"):
        jaxhr.fit(X, 5, method="maxima")
    with pytest.raises(ValueError, match="at least 10 rows"):
        maxima(X[:9])

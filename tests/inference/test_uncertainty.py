import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import jaxhr
from experiments import coverage
from jaxhr.theory.variance import moment_variance
from tests.helpers import GAMMA, C, central_difference, sample

PAIRS = np.triu_indices(4, 1)


@pytest.fixture(scope="module")
def result():
    return jaxhr.fit(jaxhr.sample_pareto(np.random.default_rng(0), GAMMA, 4000), 250)


def test_intervals_are_symmetric_on_the_log_scale(result):
    gamma = result.gamma[PAIRS]
    stderr = np.sqrt(jaxhr.asymptotic_variance(gamma, C) / 250)
    assert_allclose(result.stderr[PAIRS], stderr)
    lower, upper = result.conf_int(0.9)
    assert_allclose(np.log(upper[PAIRS] / gamma), stats.norm.ppf(0.95) * stderr / gamma)
    assert_allclose(lower * upper, result.gamma**2)
    assert_allclose(result.conf_int(0.9, of="chi")[0], jaxhr.gamma_to_chi(upper))
    slope = central_difference(jaxhr.gamma_to_chi, gamma)
    assert_allclose(result.chi_stderr[PAIRS], -slope * stderr, rtol=1e-6)


@pytest.mark.parametrize("correction", ["none", "max-stable"])
def test_many_pairs_are_interpolated_accurately(correction):
    x = sample(400, 60)
    many, few = (jaxhr.fit(data, correction=correction) for data in (x, x[:, ::6]))
    assert_allclose(many.stderr[::6, ::6], few.stderr, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.*is estimated as")
@pytest.mark.filterwarnings("ignore::jaxhr.IndependenceWarning")
def test_many_infinite_estimates_are_not_integrated_one_by_one(monkeypatch):
    result, sizes = jaxhr.fit(np.random.default_rng(0).normal(size=(2000, 100)), 10, c=1.2), []

    def counted(ops, gamma, *arguments):
        sizes.append(len(gamma))
        return moment_variance(ops, gamma, *arguments)

    monkeypatch.setattr("jaxhr.theory.variance.moment_variance", counted)
    assert np.isinf(result.stderr).mean() > 0.5
    assert 0 < sum(sizes) < 200


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.filterwarnings("ignore::jaxhr.FewExtremesWarning")
def test_influence_against_its_defining_integrals(order):
    x, k = sample(60, 2), 8
    result = jaxhr.fit(x, k, order=order)
    gamma, top = result.gamma[0, 1], np.exp(C)

    def w(x):
        return order * (C - np.log(x)) ** (order - 1) / x

    def r1(x, y):
        return stats.norm.cdf((np.log(y / x) - gamma / 2) / np.sqrt(gamma))

    def h(u, v):
        a = integrate.quad(lambda x: r1(x, 1) * w(x), min(u, top), top)[0]
        return (max(C - np.log(u), 0) ** order - b) * (v <= 1) - a

    b = integrate.quad(lambda x: r1(1, x) * w(x), 0, top)[0]
    slope = central_difference(lambda g: jaxhr.clipped_moment(g, C, order), gamma)
    psi = [(h(u, v) + h(v, u)) / (2 * slope) for u, v in (stats.rankdata(-x, axis=0) - 0.5) / k]
    assert_allclose(result.covariance(), [[np.sum(np.square(psi)) / k**2]], rtol=1e-6)


@pytest.mark.parametrize("options", [{"order": 2}, {"c": np.inf}, {"c": np.inf, "order": 2}])
@pytest.mark.slow
def test_influence_and_quadrature_agree_on_a_large_sample(options):
    y = jaxhr.sample_pareto(np.random.default_rng(0), GAMMA[:2, :2] * 2, 1_000_000)
    result = jaxhr.fit(y, 3000, **options)
    assert_allclose(np.sqrt(result.covariance()[0, 0]), result.stderr[0, 1], rtol=0.1)


@pytest.mark.slow
def test_coverage_and_covariance_by_simulation():
    found = coverage.measure(coverage.pareto, 4000, 250, 250)
    assert 0.92 < found["pointwise"] < 0.98 and 0.90 < found["band"] < 0.99
    assert found["covariance gap"] < 0.25


@pytest.mark.filterwarnings("ignore::jaxhr.RunsWarning")
@pytest.mark.slow
def test_blocks_restore_coverage_under_serial_dependence():
    plain, blocks = (coverage.measure(coverage.clustered, 4500, 280, 60, b) for b in (1, 30))
    assert plain["pointwise"] < 0.82 and blocks["pointwise"] > 0.88


@pytest.mark.slow
@pytest.mark.parametrize("scale", [0.2, 2])
def test_empirical_variogram_errors_by_simulation(scale):
    x = jaxhr.sample_max_stable(np.random.default_rng(0), GAMMA * scale, 3000 * 1500)
    x = x.reshape(3000, 1500, 4)
    simulated = np.cov(jaxhr.empirical_variogram(x, 150)[:, *PAIRS].T)
    predicted = np.mean(
        [jaxhr.fit(one, method="empirical").covariance() for one in x[:200]], axis=0
    )
    spread = np.sqrt(np.diag(simulated))
    assert_allclose(*(m / np.outer(spread, spread) for m in (predicted, simulated)), atol=0.2)


@pytest.mark.parametrize("method", ["clipped", "empirical"])
@pytest.mark.slow
def test_backends_agree_and_row_order_does_not_matter(method, x64):
    x = sample(400, digits=1)
    host, device = jaxhr.fit(x, method=method), jaxhr.fit(jnp.asarray(x), method=method)
    assert_allclose(device.covariance(), host.covariance(), rtol=1e-8)
    assert_allclose(device.conf_int(simultaneous=True), host.conf_int(simultaneous=True), 1e-8)
    assert_allclose(jaxhr.fit(x[::-1], method=method).covariance(), host.covariance(), rtol=1e-8)
    assert isinstance(device.stderr, jnp.ndarray)


def test_a_subset_of_pairs(result):
    subset = result.covariance([("X3", "X2"), (0, 1)])
    assert_allclose(subset, result.covariance()[np.ix_([3, 0], [3, 0])])


def test_a_covariance_that_cannot_fit_is_refused():
    with pytest.warns(UserWarning, match="more columns"):
        result = jaxhr.fit(sample(40, 1500), 10, method="empirical")
    with pytest.raises(ValueError, match="1,124,250 pairs needs about .* GiB.*pairs="):
        result.covariance()
    assert result.covariance([(0, 1)]).shape == (1, 1)


@pytest.mark.slow
def test_bands_lie_between_pointwise_and_bonferroni(result):
    band = result.conf_int(simultaneous=True, draws=20_000)[1][PAIRS]
    assert (band > result.conf_int()[1][PAIRS]).all()
    assert (band < result.conf_int(1 - 0.045 / 6)[1][PAIRS]).all()


@pytest.mark.slow
def test_interval_for_a_function(result, x64):
    lower, upper = result.interval(lambda g: jnp.stack([jnp.log(g[0, 1] / g[2, 1]), g[0, 0]]))
    gradient = np.array([1 / result.gamma[0, 1], 0, 0, -1 / result.gamma[1, 2], 0, 0])
    margin = stats.norm.ppf(0.975) * np.sqrt(gradient @ result.covariance() @ gradient)
    assert_allclose(upper - lower, [2 * margin, 0])
    assert_allclose(upper[0] - margin, np.log(result.gamma[0, 1] / result.gamma[1, 2]))


@pytest.mark.filterwarnings("ignore::jaxhr.TrendWarning")
def test_estimates_at_the_ends():
    x = np.minimum(np.arange(200.0), 196)
    with pytest.warns(UserWarning, match="estimated as"):
        result = jaxhr.fit(np.stack([x, x, -x], axis=1), 20, ties="max")
    assert_array_equal(result.stderr[0], [0, 0, np.inf])
    assert_array_equal(result.covariance(), np.diag([0, np.inf, np.inf]))
    lower, upper = result.conf_int(of="chi")
    assert_allclose(lower[0], [1, 0.025 ** (1 / 20), 0], rtol=1e-6)
    assert_allclose(upper[0], [1, 1, 1 - 0.025 ** (1 / 20)], rtol=1e-6)
    assert not result.to_frame().isna().any().any() and "nan" not in result.summary()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda r: r.conf_int(95), ValueError, "level must be between 0 and 1"),
        (lambda r: r.conf_int(of="theta"), ValueError, "of must be"),
        (lambda r: r.conf_int(block_length=401), ValueError, "from 1 to 400"),
        (lambda r: r.conf_int(simultaneous=True, draws=50), ValueError, "at least 200"),
        (lambda r: r.covariance([(0, 0)]), ValueError, "two different"),
        (lambda r: r.covariance([("X1", "Inn")]), ValueError, "'Inn'"),
        (lambda r: r.covariance((0, 1)), ValueError, "must list pairs"),
        (lambda r: r.interval(np.linalg.det), TypeError, "jax.numpy"),
        (lambda r: r.interval(lambda g: jnp.log(-g[0, 1])), ValueError, "not finite"),
    ],
)
def test_bad_arguments(result, call, error, message):
    with pytest.raises(error, match=message):
        call(result)


def test_the_summary_reports_the_repair(result, danube):
    assert result.is_valid and "no repair was needed" in result.summary()
    river = jaxhr.fit(danube)
    moved = abs(river.valid_gamma - river.gamma).max()
    assert not river.is_valid and f"moves gamma by up to {moved:.2g}" in river.summary()

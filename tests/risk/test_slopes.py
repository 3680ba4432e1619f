import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from jaxhr.risk.margins import pooling
from jaxhr.risk.margins.rates import Arrivals, along
from jaxhr.risk.margins.slopes import Sample, own_slope

YEARS, DAYS = 40, 100


def sample_of(values, years=YEARS):
    year = np.arange(len(values)) * years // len(values)
    return Sample(values, year / years, np.ones(len(values)), 0 * year, year)


def slope_of(sample, count=120, **options):
    rows = np.arange(len(sample.values))
    return own_slope(sample, rows, count, 0.0, sample.years[-1] + 1, **options)


@pytest.mark.parametrize("shape", [-0.2, 0.2])
def test_maxima_have_the_slope_of_their_likelihood(shape):
    z = np.arange(200) / 200
    x = stats.genextreme.rvs(-shape, size=200, random_state=1) + z

    def loss(p):
        return stats.genextreme.nnlf([p[0], p[1], p[2]], x - p[3] * z)

    best = optimize.minimize(loss, [-shape, 0, 1, 1], method="Nelder-Mead").x[3]
    found = slope_of(sample_of(x, 200), 100, maxima=True)
    assert found.value == pytest.approx(best, abs=0.2 * np.linalg.norm(found.influence))


@pytest.mark.parametrize("yearly", [0, 0.7], ids=["independent", "years differ"])
def test_the_error_is_the_spread_over_records_even_in_rounded_ones(yearly):
    rng, z = np.random.default_rng(0), sample_of(np.zeros(YEARS * DAYS)).covariate
    anomalies = yearly * rng.normal(size=(200, YEARS)).repeat(DAYS, axis=1)
    records = rng.exponential(size=anomalies.shape) + 0.4 * z + anomalies
    found = [slope_of(sample_of((2 * record).round() / 2)) for record in records]
    values = np.array([one.value for one in found])
    errors = np.array([np.linalg.norm(one.influence) for one in found])
    assert values.mean() == pytest.approx(0.4, abs=3 * values.std() / np.sqrt(200))
    assert (abs(values - 0.4) < 1.96 * errors).mean() > 0.88
    assert errors.mean() < 1.25 * values.std()


def test_a_years_influence_is_what_counting_it_twice_does():
    sample = sample_of(np.random.default_rng(0).exponential(size=YEARS * DAYS))
    whole, moves = slope_of(sample, 400), []
    for year in range(YEARS):
        again = Sample(*(np.append(part, part[sample.years == year]) for part in sample))
        moves.append(own_slope(again, np.arange(len(again.values)), 410, 0.0, YEARS).value)
    fit = stats.linregress(whole.influence, moves)
    assert fit.rvalue > 0.95 and 0.75 < fit.slope < 1.1


def test_the_slope_is_the_tails_and_not_the_bulks():
    sample = sample_of(x := np.random.default_rng(0).exponential(size=YEARS * DAYS))
    bulk = np.where(x < 1.5, x - 3 * (1 - sample.covariate), x)
    assert slope_of(sample_of(bulk)).value == pytest.approx(slope_of(sample).value)


@pytest.mark.parametrize("spread", [0, 0.1, 1])
def test_pooling_helps_like_slopes_spares_unlike_ones_and_covers(spread):
    rng, own, pooled, covered = np.random.default_rng(0), [], [], []
    for _ in range(60):
        truth, influence = 1 + spread * rng.normal(size=12), rng.normal(0, 0.1 / 7, (49, 12))
        found = truth + rng.normal(0, 0.1, 12)
        values, influence, scatter = pooling.pooled(found, influence, np.ones((12, 12)))
        own.append(abs(found - truth))
        pooled.append(abs(values - truth))
        covered.append(pooled[-1] < 1.96 * np.hypot(np.linalg.norm(influence, axis=0), scatter))
    assert np.mean(pooled) < {0: 0.5, 0.1: 0.9, 1: 1.05}[spread] * np.mean(own)
    assert np.mean(covered) > 0.9


def test_copies_of_a_column_and_other_kinds_change_nothing():
    influence = np.random.default_rng(0).normal(0, 0.02, (30, 2))[:, [0, 0, 0, 1]]
    slopes, alike = np.array([1, 1, 1, 1.1]), pooling.likeness(np.array([0, 0, 0, 5]))
    values, pooled, _ = pooling.pooled(slopes, influence, alike)
    assert_allclose(values, slopes)
    assert_allclose(pooled, influence)


@pytest.mark.parametrize("shape", [-0.3, -0.1, 0.2])
def test_chances_along_a_path_are_interpolated_through_an_end_point(shape):
    def probability(value):
        return np.asarray(0.01 * stats.genpareto.sf(8 - 2 * value, shape))

    path, arrivals = np.linspace(0, 3, 80), Arrivals(20.0, False)
    exact = 1 - np.exp(-20 * probability(path).sum())
    assert arrivals.within_path(80, along(path, probability)) == pytest.approx(exact, rel=0.01)

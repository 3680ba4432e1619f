import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from jaxhr.backend import backend_of
from jaxhr.risk.margins import pareto
from jaxhr.risk.margins.tails import Peaks, count_outliers, fit_tails

SHAPES = np.array([-0.4, -1e-9, 0.2, 1.0])
VALUES = stats.genpareto.rvs(SHAPES, scale=[1, 300, 0.01, 5], size=(400, 4), random_state=0)


def peaks_of(values, count, kinds=None, ceiling=np.inf, annual=False):
    order, d = np.argsort(-values, axis=0), values.shape[1]
    ordered = np.take_along_axis(values, order, axis=0)
    kinds = np.arange(d) if kinds is None else np.array(kinds)
    extent = np.full(d, ceiling), np.full(d, float(len(values)))
    return Peaks(ordered[:count], order[:count], ordered[count], *extent, kinds, annual)


def fitted(values, count, **options):
    return fit_tails(peaks_of(values, count, **options), values)


def excesses(sizes, capped=False, below=None):
    return pareto.Excesses(sizes.T, np.ones(sizes.T.shape), (capped | (sizes < 0)).T, below)


@pytest.mark.parametrize("bound", [np.inf, 1.5])
@pytest.mark.parametrize("truth", [-0.2, 0, 0.4])
@pytest.mark.slow
def test_the_likelihood_is_scipys_with_the_scale_integrated_out(truth, bound):
    sizes = np.minimum(stats.genpareto.rvs(truth, size=(100, 1), random_state=0), bound)
    law = stats.genpareto(pareto.SHAPES[:, None, None], 0, np.geomspace(0.2, 8, 400)[:, None])
    logs = np.where(bound > sizes.T, law.logpdf(sizes.T), law.logsf(sizes.T)).sum(axis=-1)
    data = excesses(sizes, sizes == bound)
    expected = special.softmax(special.logsumexp(logs, axis=1))
    assert_allclose(pareto.likelihood(data)[0][0].cumsum(), expected.cumsum(), atol=0.02)
    seen = stats.CensoredData.right_censored(sizes[:, 0], sizes[:, 0] == bound)
    best = stats.genpareto.fit(seen, f0=truth, floc=0, scale=2)[2]
    assert pareto.best_scale(data, np.array([truth])) == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("annual", [False, True])
@pytest.mark.parametrize("count", [15, 70, 150, 600])
@pytest.mark.slow
def test_the_interpolated_likelihood_gives_the_posterior_of_the_exact_one(
    count, annual, monkeypatch
):
    sizes = stats.genpareto.rvs(np.linspace(-0.5, 0.8, 14), size=(count, 14), random_state=0)
    data = excesses(sizes, below=np.full(14, count) if annual else None)
    found = pareto.likelihood(data)[0] @ pareto.SHAPES
    monkeypatch.setattr(pareto, "_nodes", lambda _: pareto.SHAPES)
    assert_allclose(found, pareto.likelihood(data)[0] @ pareto.SHAPES, atol=0.005)


@pytest.mark.parametrize("shape", [-0.2, 0.0, 0.3])
def test_annual_maxima_give_scipys_extreme_value_fit(shape):
    maxima = stats.genextreme.rvs(-shape, 100, 30, size=(2000, 1), random_state=0)
    probabilities = np.array([0.9, 0.5, 0.1, 0.01])
    expected = stats.genextreme.isf(
        probabilities, *stats.genextreme.fit(maxima, 0, loc=100, scale=30)
    )
    found = (
        fitted(maxima, 1999, annual=True).margins(1).levels(backend_of(), probabilities[:, None])
    )
    assert_allclose(found[:, 0], expected, rtol=0.01)  # a quarter of a standard error


@pytest.mark.parametrize("shape", [-0.3, 0.0, 1e-12, 0.3])
def test_levels_and_chances_are_scipys_and_invert_each_other(shape):
    margins = fitted(VALUES, 40)._replace(shape=np.full(4, shape)).margins(1)
    probabilities = np.array([0.9, 0.3, 0.1, 0.01, 1e-6])
    levels = margins.levels(backend_of(), np.outer(probabilities, np.ones(4)))
    tail = stats.genpareto.isf(
        probabilities[2:, None] / 0.1, shape, margins.threshold, margins.scale
    )
    assert_allclose(levels[2:], tail, rtol=1e-9)
    assert_allclose(levels[1], np.quantile(VALUES, 0.7, axis=0), rtol=0.03)
    assert_allclose(margins.probabilities(backend_of(), levels)[:, 1], probabilities, rtol=1e-9)


def test_on_short_records_the_prior_helps_and_pooling_helps_more():
    values = stats.genpareto.rvs(-0.1, size=(200, 200), random_state=0)
    peaks = peaks_of(values, 20)
    plain = pareto.likelihood(excesses(peaks.values - peaks.threshold))[0] @ pareto.SHAPES
    alone, pooled = fitted(values, 20).shape, fitted(values, 20, kinds=np.zeros(200)).shape
    plain, alone, pooled = (abs(shapes + 0.1).mean() for shapes in (plain, alone, pooled))
    assert alone < 0.6 * plain and pooled < 0.6 * alone


def test_a_column_that_clearly_differs_is_left_alone():
    values = stats.genpareto.rvs([0.7] + [0] * 20, size=(3000, 21), random_state=0)
    pooled, alone = fitted(values, 300, kinds=np.zeros(21)).shape, fitted(values, 300).shape
    assert abs(pooled[0] - alone[0]) < 0.05 and pooled[1:].std() < 0.6 * alone[1:].std()


def test_copies_of_a_column_share_one_voice():
    values = stats.genpareto.rvs([-0.1, 0.3], size=(500, 2), random_state=0)
    once, often = (
        fitted(values[:, [0] + [1] * count], 50, kinds=np.zeros(1 + count)).shape[0]
        for count in (1, 30)
    )
    alone = fitted(values, 50).shape[0]
    assert once > alone + 0.03 and often == pytest.approx(once, abs=0.005)


def test_outliers_are_found_together_and_seldom_in_sound_tails():
    values = stats.genpareto.rvs(np.linspace(-0.3, 0.6, 300), size=(1000, 300), random_state=0)
    assert np.count_nonzero(count_outliers(peaks_of(values, 100))) <= 3
    slipped = values[:, 100:103].copy()
    slipped[:1, 1], slipped[:2, 2] = 80, [80, 90]
    assert count_outliers(peaks_of(slipped, 100)).tolist() == [0, 1, 2]

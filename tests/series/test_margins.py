import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxhr.series.margins import fit_margins, fit_pareto

SHAPES = np.array([-0.4, -1e-9, 0.2, 1.0])
EXCESSES = stats.genpareto.rvs(SHAPES, scale=[1, 300, 0.01, 5], size=(400, 4), random_state=0)


def test_without_its_prior_it_is_scipys_maximum_likelihood():
    shape, _, scale = np.transpose([stats.genpareto.fit(column, floc=0) for column in EXCESSES.T])
    found = fit_pareto(np.pad(EXCESSES, ((0, 7), (0, 0))), np.inf)
    assert_allclose(found[0], scale, rtol=3e-3)
    assert_allclose(found[1], shape, atol=3e-3)


def test_on_short_records_it_beats_the_plain_likelihood():
    excesses = stats.genpareto.rvs(-0.1, size=(12, 2000), random_state=0)
    ours, plain = (fit_pareto(excesses, spread)[1] for spread in (0.3, np.inf))
    assert abs(ours + 0.1).mean() < 0.6 * abs(plain + 0.1).mean() and abs(ours).max() < 0.96


@pytest.mark.parametrize("shape", [-0.3, 0.0, 1e-12, 0.3])
def test_levels_and_chances_are_scipys_and_invert_each_other(shape):
    margins = fit_margins(EXCESSES, 0.1)._replace(shape=np.full(4, shape))
    chances = np.array([0.9, 0.3, 0.1, 0.01, 1e-6])
    levels = margins.levels(np.outer(chances, np.ones(4)))
    tail = stats.genpareto.isf(chances[2:, None] / 0.1, shape, margins.threshold, margins.scale)
    assert_allclose(levels[2:], tail, rtol=1e-9)
    assert_allclose(levels[1], np.quantile(EXCESSES, 0.7, axis=0), rtol=0.03)
    assert_allclose([margins.chance(1, level) for level in levels[:, 1]], chances, rtol=1e-9)


def test_gaps_dry_days_and_a_capped_gauge():
    values = np.stack(
        [np.maximum(EXCESSES[:, 2] - 0.035, 0), np.minimum(EXCESSES[:, 1], 400), EXCESSES[:, 0]], 1
    )
    values[::2, 2] = np.nan
    margins = fit_margins(values, 0.1)
    levels = margins.levels(np.outer([0.5, 0.001], np.ones(3)))
    assert np.isfinite(levels).all() and levels[0, 0] == 0 and margins.peaks[2] == 20

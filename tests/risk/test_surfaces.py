"""The kriging of the tails' parameters."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist

from jaxhr.risk.margins.tails import Tails
from jaxhr.risk.spatial import surfaces
from jaxhr.risk.spatial.kriging import Layout, Network, Points
from jaxhr.risk.spatial.link import KrigedTails
from jaxhr.risk.spatial.surfaces import Surface, Surfaces

RNG = np.random.default_rng(0)
EVERY = Points(RNG.random((260, 2)), RNG.normal(size=(260, 1)))
LAYOUT = Layout(Network(EVERY.take(np.arange(60))), EVERY.take(np.arange(60, 260)))
APART = cdist(EVERY.places, EVERY.places)
FLAT = 1e6  # a variance that stands for a flat prior


def covariance(surface, short=None):
    drift = LAYOUT.network.drift(EVERY.covariates)[:, 1:]
    return surface.kernel(APART, short) + drift @ drift.T / surface.precision + FLAT


def test_kriging_is_the_conditional_normal_law():
    prior = Surface(0.3, 0.2, 0.5, (0.0, 0.0))
    full, kriging = covariance(prior, LAYOUT.network.short), prior.kriging(LAYOUT)
    weights = np.linalg.solve(full[:60, :60], full[:60, 60:]).T
    left = full[60:, 60:] - weights @ full[:60, 60:]
    assert_allclose(kriging.weights, weights, atol=1e-5)
    found = kriging.correlation(np.arange(200)) * np.outer(*[kriging.deviation] * 2)
    assert_allclose(found, left, atol=1e-5)


def test_the_likelihood_is_that_of_the_contrasts():
    values, contrasts = np.random.default_rng(1).normal(size=60), np.diff(np.eye(60), axis=0)
    drift = LAYOUT.network.drift(EVERY.covariates[:60])
    found = surfaces._log_likelihoods(np.exp(-APART[:60, :60] / 0.3), drift, values[None])[..., 0]

    def direct(nugget, precision):
        full = covariance(Surface(0.3, nugget, precision, (0, 0)))[:60, :60] - FLAT
        own, y = contrasts @ full @ contrasts.T, contrasts @ values
        return stats.multivariate_normal.logpdf(y, cov=own * (y @ np.linalg.solve(own, y)) / 59)

    wanted = np.array([[direct(n, p) for p in surfaces._PRECISIONS] for n in surfaces._NUGGETS])
    assert_allclose(found - found[0, 0], wanted - wanted[0, 0], atol=1e-5)


def tails_at(rng):
    """Whose parameters are random fields. The shape falls where the scale rises."""
    a, b, c = rng.multivariate_normal(np.zeros(260), np.exp(-APART / 0.4) + 0.1 * np.eye(260), 3)
    return Tails(
        threshold=20 * np.exp(0.1 * a + 0.2 * EVERY.covariates[:, 0]),
        rate=np.full(260, 0.03),
        scale=8 * np.exp(0.15 * b),
        shape=0.1 - 0.03 * b + 0.02 * c,
        ceiling=np.full(260, np.inf),
        annual=False,
        events=np.ones((1, 260)),
        copies=np.ones(1),
    )


def placed(tails):
    names = ("threshold", "rate", "scale", "shape", "ceiling", "events")
    gauges = tails._replace(**{name: getattr(tails, name)[..., :60] for name in names})
    return KrigedTails(Surfaces.fit(LAYOUT, gauges, None), gauges, None)


def level(tails):
    return tails.threshold + tails.scale * ((1e-4 / tails.rate) ** -tails.shape - 1) / tails.shape


def test_the_standard_error_of_a_level_is_its_error():
    scores = []
    for tails in map(tails_at, np.random.default_rng(0).spawn(12)):
        model = placed(tails)
        scores += [
            (level(model.tails()) - level(tails)[60:]) / model.level_errors(np.full(200, 1e-4))
        ]
    # Each field's variance is estimated from 60 gauges, to about a tenth of its deviation.
    assert abs(np.mean(scores)) < 0.15 and 0.87 < np.std(scores) < 1.15


def test_drawn_errors_spread_the_levels_by_that_much():
    model, rng = placed(tails_at(np.random.default_rng(1))), np.random.default_rng(2)
    draws = [
        level(model.surfaces.tails(model.gauges, model.surfaces.drawn_errors(rng)))
        for _ in range(300)
    ]
    ratios = np.std(draws, axis=0) / model.level_errors(np.full(200, 1e-4))
    assert abs(ratios.mean() - 1) < 0.05

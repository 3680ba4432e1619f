import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxhr.risk.event_sets import sample_chances
from jaxhr.risk.fading import FadingModel, count_chances
from tests.helpers import GAMMA


@pytest.mark.parametrize(("scale", "fading"), [(1, 0), (1, 1.2), (10, 0.5)])
def test_events_have_exact_margins_and_the_models_chances(scale, fading):
    model = FadingModel(scale * GAMMA, 0.1, fading)
    events = sample_chances(np.random.default_rng(0), model, 400_000)
    for q in (np.full(4, 0.3), np.full(4, 0.02), np.array([0.1, 0.02, 0.05, 0.01])):
        assert_allclose((events < q).mean(axis=0), q, rtol=0.05)
        seen = ((events < q).sum(axis=1)[:, None] >= np.arange(1, 5)).mean(axis=0)
        assert_allclose(count_chances(model, np.arange(4), q), seen, rtol=0.05, atol=6e-5)


def test_without_dependence_the_count_is_binomial():
    found = count_chances(FadingModel(200 * GAMMA, 0.1, 0), np.arange(4), np.full(4, 0.05))
    assert_allclose(found, stats.binom.sf(np.arange(4), 4, 0.05), rtol=0.05)

import numpy as np
from numpy.testing import assert_allclose
from scipy import special

from jaxhr.backend import backend_of
from jaxhr.model.integration import ShiftedPoints


def test_shifted_points_are_weighted_back_to_the_standard_normal(xp):
    points = ShiftedPoints(2, 2**14, np.random.default_rng(0), np.array([0.25, 0, 0.75]))
    shifts = xp.asarray([[0.0, 0], [9, 9], [5, 0]])[points.used]

    def terms(z, log_weights):
        return xp.exp(log_weights) * xp.stack([z[:, 0] > 5, z[:, 1] > 0], axis=1)

    found = points.map(backend_of(shifts), terms, shifts, 1000).mean(axis=0)
    # The indicators jump, so the error is nearly that of as many random points: 2% and 1%.
    assert_allclose(found, [special.ndtr(-5), 0.5], rtol=0.03)
    assert points.used.tolist() == [0, 2]

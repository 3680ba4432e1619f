import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxhr
from tests.helpers import central_difference


class TestTuning:
    gamma = np.array([[0, 0.5, 3], [0.5, 0, 2], [3, 2, 0]])
    levels = np.linspace(0, np.log(10), 300)
    pairs = gamma[np.triu_indices(3, 1)]

    def risks(self, levels):
        return jaxhr.predicted_mse(self.pairs, levels, 100, 1000) / self.pairs**2

    @pytest.mark.slow
    def test_one_level_is_as_good_as_a_scan(self):
        best = jaxhr.tune_clipping(self.gamma, 100, 1000)
        assert isinstance(best, float)
        assert self.risks(best).mean() < 1.0001 * self.risks(self.levels[:, None]).mean(1).min()

    @pytest.mark.slow
    def test_each_pair_under_jit_and_vmap(self):
        tune = jax.jit(jax.vmap(lambda g, k: jaxhr.tune_clipping(g, k, 1000, per_pair=True)))
        edges = np.array([[0, 0, np.inf], [0, 0, 1], [np.inf, 1, 0]])
        best, ends, bad = tune(np.stack([self.gamma, edges, edges]), jnp.array([100, 100, 1000]))
        assert_array_equal(best, best.T)
        found = self.risks(np.asarray(best)[np.triu_indices(3, 1)])
        assert (found < 1.001 * self.risks(self.levels[:, None]).min(axis=0)).all()
        assert ((ends >= 0) & (ends <= np.log(10) + 1e-6)).all() and np.isnan(bad[0, 1])

    @pytest.mark.slow
    def test_the_optimum_is_differentiated_implicitly(self, x64):
        def best(gamma):
            return jaxhr.tune_clipping(gamma, 100, 1000)

        def slope_at(gamma):
            return jax.jvp(best, (gamma,), (1.0,))[1]

        slope, curvature = jax.jvp(slope_at, (2.0,), (1.0,))
        assert_allclose(slope, central_difference(best, 2.0, h=0.02), rtol=0.02)
        below, at, above = (best(2 + step) for step in (-0.02, 0, 0.02))
        assert_allclose(curvature, (below - 2 * at + above) / 0.02**2, rtol=0.02)

"""JAX ranks only the top of a large sample, and the results stay exact."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxhr
from jaxhr.backend import jax_top
from tests.backend.test_rules import assert_lowers_for_accelerators
from tests.helpers import C, plain_moments, sample

N, D, K = 4099, 35, 40
pytestmark = pytest.mark.filterwarnings("ignore:.*(tied at the threshold|is estimated as)")


@pytest.fixture(autouse=True)
def select_in_small_samples(monkeypatch):
    monkeypatch.setattr(jax_top, "WORTHWHILE", 1)


def samples():
    """Each with whether a bound exists that leaves about the right number of values."""
    x, rows = sample(N, D), np.arange(N)[:, None]
    infinite = x.copy()
    infinite[:3, 0], infinite[3:900, 1] = np.inf, -np.inf
    return {
        "plain": (x, True),
        "ascending": (np.sort(x, axis=0), True),
        "descending": (np.sort(x, axis=0)[::-1], True),
        "periodic": (x + 20 * np.sin(2 * np.pi * rows / (np.arange(D) + 2)), True),
        "heavy tails": (np.exp(3 * x.clip(-20, 20)), True),
        "negative": (x - 1e3, True),
        "infinite": (infinite, True),
        "a few ties": (x.round(2), True),
        "heavy ties": (x.round(), False),
        "mostly zero": (np.maximum(x - 7, 0), False),
    }


@pytest.mark.parametrize("ties", ["share", "first", "max"])
@pytest.mark.slow
def test_moments_match_the_definition(ties):
    @jax.jit
    def moments(x):
        return jaxhr.empirical_moments(x, K, ties=ties), jax_top.rank_top(x, ties, 4 * K).failed

    for name, (x, selectable) in samples().items():
        x = x.astype(np.float32)
        found, failed = moments(x)
        assert failed != selectable, name
        assert_allclose(found, plain_moments(x, K, C, 1, ties), rtol=2e-5, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("dtype", [np.float64, np.int32])
@pytest.mark.slow
def test_other_types_and_a_deep_top(dtype, x64):
    x = (1e7 * sample(N, 4)).clip(-2e9, 2e9).astype(dtype)
    assert isinstance(jax_top.rank_top(jnp.asarray(x), "share", 1000), jax_top.Selection)
    assert_allclose(jaxhr.clipped_variogram(jnp.asarray(x), 250), jaxhr.clipped_variogram(x, 250))


@pytest.mark.slow
def test_under_vmap_the_full_sort_runs_only_if_a_sample_needs_it(monkeypatch):
    calls, rank = [], jax_top.rank

    def counted(x, ties):
        jax.debug.callback(lambda: calls.append(1))
        return rank(x, ties)

    monkeypatch.setattr(jax_top, "rank", counted)
    estimate = jax.jit(jax.vmap(lambda x: jaxhr.clipped_variogram(x, K)))
    x = np.stack([sample(N, 3, seed) for seed in range(3)]).astype(np.float32)
    assert_allclose(estimate(x), jaxhr.clipped_variogram(x, K), rtol=1e-4)
    jax.effects_barrier()
    assert not calls

    x[1], x[2, 5, 0] = x[1].round(), np.nan
    found = estimate(x)
    jax.effects_barrier()
    assert calls
    assert_allclose(found[:2], jaxhr.clipped_variogram(x[:2], K), rtol=1e-4)
    assert np.isnan(found[2]).tolist() == [[True] * 3, [True, False, False], [True, False, False]]


def test_it_lowers_for_accelerators_and_warns_of_its_zero_gradient():
    def total(x):
        return jaxhr.clipped_variogram(x, K + 1).sum()

    x = jnp.asarray(sample(N, 3))
    assert_lowers_for_accelerators(total, x)
    with pytest.warns(UserWarning, match="hard ranks"):
        assert not jax.jit(jax.grad(total))(x).any()

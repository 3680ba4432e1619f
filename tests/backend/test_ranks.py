"""Ranks and sums are exact on the paths that only large or awkward samples take."""

import os
import threading
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxhr
from jaxhr.backend import jax_ranks, threads
from tests.helpers import (
    ROOT,
    C,
    by_rank,
    plain_moments,
    plain_rooted_variogram,
    run_python,
    sample,
)

every_rule = pytest.mark.parametrize("ties", ["share", "first", "max"])
pytestmark = pytest.mark.filterwarnings("ignore:.*(tied at the threshold|is estimated as)")


def awkward(n, d, seed=0):
    """Columns whose values differ only in their last bits, in runs of many lengths, with and
    without true ties and on both sides of 0, between ordinary columns."""
    rng, x = np.random.default_rng(seed), sample(n, d, seed)
    for j in range(0, d, 3):
        levels = rng.choice([2, n // 40, n // 3, 5 * n])
        coarse = np.floor(stats.rankdata(x[:, j]) * levels / n) - rng.choice(
            [0, levels, 2 * levels]
        )
        fine = rng.permutation(n) if j % 2 else rng.integers(4, size=n)
        x[:, j] = coarse + fine * np.spacing(coarse)
    return x


def assert_ranks(ranks, x, ties):
    low, high = (stats.rankdata(x, method, axis=-2) for method in ("min", "max"))
    place = stats.rankdata(x, "ordinal", axis=-2) if ties == "first" else high
    assert_array_equal(ranks.rank, x.shape[-2] + 1 - place)
    assert_array_equal(ranks.tied, high - low + 1)


@pytest.fixture
def three_threads(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 3)
    monkeypatch.setattr(threads, "_WORTHWHILE", 1)


@every_rule
@pytest.mark.parametrize(("n", "d"), [(90, 40), (1024, 40), (9000, 55)])
@pytest.mark.slow
def test_values_that_differ_in_their_last_bits(n, d, ties, three_threads):
    for seed in range(3):
        x = awkward(n, d, seed)
        assert_ranks(jaxhr.rank(x, ties=ties), x, ties)


@pytest.mark.parametrize("ties", ["share", "first"])
@pytest.mark.slow
def test_the_same_in_jax_over_several_blocks(ties, x64):
    x = awkward(2**18 // 30, 37)
    assert_ranks(jaxhr.rank(jnp.asarray(x), ties=ties), x, ties)


def test_tied_and_untied_samples_under_one_vmap(x64):
    x = np.stack([sample(300, 7), awkward(300, 7), sample(300, 7, digits=0)])
    assert_ranks(jax.vmap(jaxhr.rank)(jnp.asarray(x)), x, "share")


def test_the_accelerators_sort_agrees_with_the_cpus(x64):
    keys = jax_ranks.sort_keys(jnp.asarray(awkward(500, 13).T))
    assert_array_equal(jax_ranks._sort_pairs(keys), jax_ranks._sort_packed(keys))


@every_rule
@pytest.mark.parametrize("k", [3, 60, 900])
@pytest.mark.slow
def test_moments_from_the_selected_top(k, ties, three_threads):
    x = awkward(9000, 55, seed=k)
    # One large tied group makes every column take the full ranking, so leave those out in turn.
    spread = jaxhr.rank(x.round(3)).tied.max(axis=0) < 100
    for data in (x, x[:, spread], sample(9000, 55)):
        moments = jaxhr.empirical_moments(data, k, ties=ties)
        assert_allclose(moments, plain_moments(data, k, C, 1, ties), rtol=1e-10, atol=1e-13)


@every_rule
@pytest.mark.parametrize("digits", [None, 1])
def test_sums_over_several_blocks_of_rows(ties, digits, monkeypatch):
    monkeypatch.setenv("JAXHR_WORKING_MEMORY", "1")
    x = sample(6000, 3, digits=digits)
    for k in (50, 1500, 5000):
        expected = np.mean([plain_rooted_variogram(x, k, root, ties) for root in range(3)], axis=0)
        assert_allclose(jaxhr.empirical_variogram(x, k, ties=ties), expected, rtol=1e-10)
        top = by_rank(x, ties, lambda rank, k=k: rank <= k)
        assert_allclose(jaxhr.empirical_chi(x, k, ties=ties), top.T @ top / k, rtol=1e-10)


def test_the_layout_does_not_matter_and_the_data_is_left_alone():
    x = sample(3000, 20, digits=2)
    x.flags.writeable = False
    wide = np.repeat(x, 2, axis=1)
    for other in (np.asfortranarray(x), wide[:, ::2], x[::-1].copy()[::-1], x.astype(">f8")):
        for estimator in (jaxhr.clipped_variogram, jaxhr.empirical_variogram):
            assert_array_equal(estimator(other, 100), estimator(x, 100))


def test_the_number_of_threads_does_not_change_a_bit(three_threads, monkeypatch):
    x, estimators = awkward(9000, 55), (jaxhr.clipped_variogram, jaxhr.empirical_chi)
    cases = [(estimator, data) for estimator in estimators for data in (x, x[:, 1::3])]
    threaded = [estimator(data, 100) for estimator, data in cases]
    monkeypatch.setattr(threads, "cores", lambda: 1)
    for (estimator, data), expected in zip(cases, threaded, strict=True):
        assert_array_equal(estimator(data, 100), expected)


@pytest.mark.parametrize(
    ("limit", "expected"), [("1", 1), ("3,2", 3), ("9", 4), ("", 4), ("many", 4), ("0", 1)]
)
def test_the_environment_limits_the_threads(limit, expected, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(4), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    parts = threads.in_parts(list, 10, 2**20)
    assert len(parts) == expected and sum(parts, []) == list(range(10))


def test_an_error_in_a_thread_reaches_the_caller(three_threads):
    def fail(part):
        if part.start:
            raise MemoryError

    before = threading.active_count()
    with pytest.raises(MemoryError):
        threads.in_parts(fail, 9, 1)
    assert threading.active_count() == before


def test_the_work_is_done_when_no_thread_can_start(three_threads, monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't create new thread at interpreter shutdown")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert threads.in_parts(list, 4, 1) == [[0], [1], [2, 3]]


def test_large_data_can_be_ranked_at_exit():
    code = """
import atexit, numpy as np, jaxhr
x = np.random.default_rng(0).normal(size=(70_000, 32))
expected = jaxhr.empirical_chi(x, 500)
atexit.register(lambda: print((jaxhr.empirical_chi(x, 500) == expected).all()))
"""
    assert run_python(code, cwd=ROOT).strip() == "True"


@pytest.mark.parametrize("estimator", [jaxhr.clipped_variogram, jaxhr.empirical_variogram])
@pytest.mark.slow
@pytest.mark.cpu
def test_peak_memory_is_within_four_times_input_and_output(estimator):
    x = sample(100_000, 40, digits=4)
    tracemalloc.start()
    estimator(x, 2000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert x.nbytes + peak < 4 * x.nbytes
    n, d = 1_000_000, 100
    program = jax.jit(lambda x: estimator(x, 20_000)).lower(jax.ShapeDtypeStruct((n, d), "float32"))
    assert program.compile().memory_analysis().temp_size_in_bytes < 3 * 4 * n * d

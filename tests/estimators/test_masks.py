"""`mask=`, against the estimators on what the mask leaves."""

import functools
import itertools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxhr
from tests.helpers import GAMMA, central_difference, sample

ROWS = np.random.default_rng(1).random((2, 300)) < np.array([[0.6], [0.9]])
CELLS = np.random.default_rng(2).random((300, 4)) < 0.85
PAIRWISE = {
    "moments": lambda x, k, **o: jaxhr.empirical_moments(x, k, np.inf, **o),
    "M1": jaxhr.clipped_variogram,
    "M2": functools.partial(jaxhr.clipped_variogram, order=2, correction="max-stable"),
    "root": functools.partial(jaxhr.clipped_variogram, order=0.5, correction="ranks"),
    "chi": jaxhr.empirical_chi,
}
ESTIMATORS = PAIRWISE | {
    "levels": lambda x, k, **o: jaxhr.clipped_variogram(x, k, GAMMA / 3, **o),
    "empirical": jaxhr.empirical_variogram,
    "rooted": functools.partial(jaxhr.empirical_variogram, root=1),
    "loss": functools.partial(jaxhr.moment_loss, GAMMA, correction="max-stable"),
    "auto": lambda x, k, **o: jaxhr.auto_variogram(x, **o),
}


@pytest.mark.parametrize("ties", ["share", "first", "max"])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_mask_of_rows_gives_the_estimate_of_those_rows(name, ties):
    estimator, x = functools.partial(ESTIMATORS[name], k=25, ties=ties), sample(300, digits=1)
    expected, padded = [estimator(x[rows]) for rows in ROWS], np.where(ROWS[..., None], x, np.nan)
    assert_allclose(estimator(padded, mask=ROWS), expected, rtol=1e-9)
    assert_allclose(estimator(padded, mask=~np.isnan(padded)), expected, rtol=1e-9)
    assert_allclose(estimator(jaxhr.rank(x, ties=ties), mask=ROWS[0]), expected[0], rtol=1e-9)


@pytest.mark.parametrize("ties", ["share", "first", "max"])
@pytest.mark.parametrize("name", PAIRWISE)
def test_a_mask_of_cells_gives_each_pair_its_own_rows(name, ties):
    x, n = sample(300, digits=1), CELLS.any(axis=1).sum()
    found = PAIRWISE[name](np.where(CELLS, x, np.nan), 40, mask=CELLS, ties=ties)
    for pair in map(list, itertools.combinations(range(4), 2)):
        own = x[CELLS[:, pair].all(axis=1)][:, pair]
        expected = PAIRWISE[name](own, int(40 * len(own) / n + 0.5), ties=ties)
        assert_allclose(found[pair, pair[::-1]], expected[[0, 1], [1, 0]], rtol=1e-9)


def test_the_empirical_variogram_of_cells_follows_its_definition():
    x = np.where(CELLS, sample(300), np.nan)
    rank, sizes = stats.rankdata(-x, axis=0, nan_policy="omit"), CELLS.sum(axis=0)
    y = np.log((sizes + 1) / rank)
    extreme = rank <= np.floor(40 * sizes / CELLS.any(axis=1).sum() + 0.5)
    expected = [np.nanvar(y[rows, :, None] - y[rows, None], axis=0, ddof=1) for rows in extreme.T]
    assert_allclose(jaxhr.empirical_variogram(x, 40, mask=CELLS), np.mean(expected, axis=0))


@pytest.mark.slow
def test_the_smooth_estimator_and_its_gradient_see_the_rows_that_count(x64):
    def total(x, mask=None):
        return jaxhr.smooth_variogram(x, 25, order=0.5, mask=mask).sum()

    padded = np.where(ROWS[..., None], sample(300), np.nan)
    value, gradient = jax.jit(jax.value_and_grad(total))(padded, ~np.isnan(padded))
    assert_allclose([value, total(padded, ROWS)], sum(total(sample(300)[rows]) for rows in ROWS))
    own = sample(300)[ROWS[0]]
    assert not gradient[~ROWS].any()
    assert_allclose(
        (gradient[0, ROWS[0]] * own**2).sum(), central_difference(total, own, own**2), 1e-4
    )


def test_auto_uses_the_complete_rows():
    expected = jaxhr.auto_variogram(sample(300)[CELLS.all(axis=1)])
    assert_allclose(jaxhr.auto_variogram(sample(300), mask=CELLS), expected, rtol=1e-9)


@pytest.mark.parametrize("masks", [ROWS, np.stack([CELLS, CELLS[::-1]])], ids=["rows", "cells"])
@pytest.mark.parametrize("name", ["M1", "chi", "empirical", "auto"])
@pytest.mark.slow
def test_different_records_go_through_one_vmap(name, masks, x64):
    estimator, x = ESTIMATORS[name], sample(300, digits=2)
    padded = np.where(masks.reshape(2, 300, -1), x, np.nan)
    found = jax.jit(jax.vmap(lambda x, mask: estimator(x, 25, mask=mask)))(padded, masks)
    assert_allclose(found, [estimator(x, 25, mask=mask) for mask in masks], rtol=1e-7)


@pytest.mark.slow
def test_the_gradient_in_c_ignores_a_pair_with_no_rows(x64):
    mask = CELLS.copy()
    mask[:150, 2] = mask[150:, 3] = False

    def entry(c, mask):
        return jaxhr.clipped_variogram(sample(300), 40, c, mask=mask, correction="max-stable")[0, 1]

    with pytest.warns(UserWarning, match=r"too little data.* 1 pair: \(2, 3\)"):
        expected = central_difference(lambda c: entry(c, mask), 1.0)
    assert_allclose(jax.jit(jax.grad(entry))(1.0, mask), expected, rtol=1e-5)


@pytest.mark.parametrize("dtype", [float, np.uint8, np.int64])
def test_the_lowest_values_are_not_taken_for_gaps(dtype, xp):
    lowest = -np.inf if dtype is float else np.iinfo(dtype).min
    x = np.array([[lowest, 1], [7, 2], [lowest, 3], [1, 4]], dtype)
    ranks = jaxhr.rank(xp.asarray(x), mask=[True, False, True, True])
    assert ranks.rank.tolist() == [[2, 3], [0, 0], [2, 2], [1, 1]]
    assert ranks.tied.tolist() == [[2, 1], [0, 0], [2, 1], [1, 1]]
    assert type(pickle.loads(pickle.dumps(ranks))) is type(ranks)


def test_host_data_is_ranked_before_the_cast_under_a_traced_mask():
    found = jax.vmap(lambda mask: jaxhr.rank(1 + 1e-10 * sample(300), mask=mask).rank)(ROWS)
    assert_array_equal(found, jaxhr.rank(np.stack([sample(300)] * 2), mask=ROWS).rank)


@pytest.mark.parametrize(
    ("mask", "error", "message"),
    [
        (ROWS[0].astype(int), TypeError, "mask must hold booleans"),
        (ROWS[0, :99], ValueError, r"shape \(300,\) to mark rows, or \(300, 4\).*got \(99,\)"),
        (np.arange(300) > 279, ValueError, "k must be at least 1 and below 20"),
        (np.zeros(300, bool), ValueError, "at least two rows in each table, got 0"),
        (np.ones(300, bool), ValueError, "NaN.* in column 2; make mask False there"),
    ],
)
def test_a_bad_mask_is_refused(mask, error, message, xp):
    x = sample(300)
    x[0, 2] = np.nan
    with pytest.raises(error, match=message):
        jaxhr.clipped_variogram(xp.asarray(x), 25, mask=mask)


@pytest.mark.parametrize("estimator", [jaxhr.clipped_variogram, jaxhr.empirical_variogram])
def test_too_short_a_traced_record_gives_nan(estimator):
    masks = jnp.arange(300) < jnp.array([[0], [25], [200]])
    found = jax.vmap(lambda mask: estimator(sample(300), 25, mask=mask))(masks)
    assert np.isnan(found[:2]).all() and np.isfinite(found[2]).all()


@pytest.mark.parametrize("ties", ["share", "first", "max"])
@pytest.mark.parametrize("mask", [None, CELLS], ids=["whole", "masked"])
def test_ranks_that_were_cut_are_refused(ties, mask):
    ranks = jaxhr.rank(sample(300, digits=1), ties=ties, mask=mask)
    cut = ranks._replace(rank=ranks.rank[:150], tied=ranks.tied[:150])
    for broken in (cut, ranks._replace(rank=cut.rank)):
        with pytest.raises(ValueError, match="not those of a whole sample.*mask="):
            jaxhr.clipped_variogram(broken, 25)
    assert np.isnan(jax.jit(jaxhr.empirical_chi)(cut, 25)).all()


def test_whole_ranks_pass_even_where_their_sum_overflows(xp):
    ranks = jaxhr.rank(xp.asarray(sample(70_000, 2, digits=3)))
    assert jaxhr.rank(ranks) is ranks


def test_functions_of_complete_rows_refuse_masked_ranks():
    with pytest.raises(ValueError, match="to_exceedances takes no ranks with a mask"):
        jaxhr.to_exceedances(jaxhr.rank(sample(300), mask=ROWS[0]), 25)

"""Weights and a real k, against repeated rows, the definition and finite differences."""

import functools
import inspect
import pickle
import re
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate

import jaxhr
from tests.estimators.test_masks import CELLS, ESTIMATORS, ROWS
from tests.helpers import GAMMA, C, central_difference, sample

pytestmark = pytest.mark.filterwarnings("ignore:(discrete ranks bias|gamma is estimated as 0)")

STEP = 1e-7  # which is unlikely to take any interval across a whole rank, where there is a kink
COUNTS = np.random.default_rng(3).integers(0, 4, 300)
WEIGHTS = np.random.default_rng(4).exponential(size=300)
WEIGHTED = {name: one for name, one in ESTIMATORS.items() if name != "auto"} | {
    "M2 unclipped": functools.partial(jaxhr.empirical_moments, c=np.inf, order=2),
    "a score with a jump": functools.partial(jaxhr.clipped_variogram, score=lambda u: 1 + u),
}
# The corrected mean of a score that has no closed form is a quadrature over each interval.
ACCURACY = {"root": 1e-5}


@pytest.mark.parametrize("ties", ["share", "max"])
@pytest.mark.parametrize("cells", [False, True], ids=["whole", "cells"])
@pytest.mark.parametrize("name", WEIGHTED)
def test_whole_weights_equal_repeated_rows(name, cells, ties):
    x, estimator = sample(300, digits=1), functools.partial(WEIGHTED[name], k=45, ties=ties)
    mask, repeated = (CELLS, CELLS.repeat(COUNTS, axis=0)) if cells else (None, None)
    expected = estimator(x.repeat(COUNTS, axis=0), mask=repeated)
    masked_later = estimator(jaxhr.rank(x, ties=ties, weights=COUNTS), mask=mask)
    gappy = np.where(CELLS, x, np.nan) if cells else x
    at_once = estimator(jaxhr.rank(gappy, ties=ties, weights=COUNTS, mask=mask))
    assert_allclose([masked_later, at_once], [expected] * 2, rtol=ACCURACY.get(name, 1e-10))


@pytest.mark.parametrize("ties", ["share", "first", "max"])
@pytest.mark.parametrize("name", WEIGHTED)
def test_a_weight_of_0_equals_a_mask_and_its_row_may_hold_anything(name, ties):
    x, estimator = sample(300, digits=1), functools.partial(WEIGHTED[name], k=25)
    padded = np.where(ROWS[..., None], x, np.nan)
    expected = estimator(padded, mask=ROWS, ties=ties)
    for data in (padded, x, jaxhr.rank(x, ties=ties)):
        found = estimator(jaxhr.rank(data, ties=ties, weights=ROWS))
        assert_allclose(found, expected, rtol=ACCURACY.get(name, 1e-10))


@pytest.mark.parametrize("name", ["M1", "M2 unclipped", "empirical", "moments"])
def test_weights_may_sum_to_far_more_than_the_rows(name):
    """Beyond 4096 ranks the steps are integrated, which is off by 1/(8ρ) at the clip, over k."""
    x, counts = sample(300), 100 * COUNTS
    found = WEIGHTED[name](jaxhr.rank(x, weights=counts), 4500)
    assert_allclose(found, WEIGHTED[name](x.repeat(counts, axis=0), 4500), rtol=1e-7)


@pytest.mark.parametrize("correction", ["none", "ranks"])
@pytest.mark.parametrize("order", [1, 2])
def test_real_weights_and_a_real_k_follow_the_definition(order, correction):
    x, w, k = sample(40, 2, digits=1), WEIGHTS[:40], 6.3
    n, steps = w.sum(), np.arange(60)

    def score(rank):
        rank = rank if correction == "ranks" else np.ceil(rank) * n / (n + 1)
        return max(np.log(k / rank) + C, 0) ** order

    def mean(low, width):
        kinks = [at for at in (*steps, k * np.exp(C)) if low < at < low + width]
        return integrate.quad(score, low, low + width, points=kinks or None)[0] / width

    low, width = (np.einsum("s,stj->tj", w, f(x[:, None], x)) for f in (np.greater, np.equal))
    moments = np.vectorize(mean)(low, width).T * w @ np.clip((k - low) / width, 0, 1) / k
    expected = jaxhr.invert_moment((moments[0, 1] + moments[1, 0]) / 2, C, order)
    found = jaxhr.clipped_variogram(jaxhr.rank(x, weights=w), k, order=order, correction=correction)
    assert_allclose(found[0, 1], expected, rtol=1e-7)


@pytest.mark.parametrize("name", ["M1", "M2", "chi", "empirical"])
def test_row_order_margins_and_column_order_do_not_matter(name):
    x, rows, columns = (
        sample(300, digits=1),
        np.random.default_rng(0).permutation(300),
        [2, 0, 3, 1],
    )
    expected = WEIGHTED[name](jaxhr.rank(x, weights=WEIGHTS), 30.5)
    found = WEIGHTED[name](jaxhr.rank(np.exp(x[rows][:, columns]), weights=WEIGHTS[rows]), 30.5)
    assert_allclose(found, expected[np.ix_(columns, columns)], rtol=1e-10)


@pytest.mark.parametrize("cells", [None, CELLS], ids=["whole", "cells"])
@pytest.mark.parametrize("name", [*WEIGHTED, "smooth"])
def test_an_estimate_is_continuous_in_k(name, cells):
    estimator = functools.partial(WEIGHTED.get(name, jaxhr.smooth_variogram), mask=cells)
    if name == "a score with a jump":  # which needs the correction for that
        estimator = functools.partial(estimator, correction="ranks")
    for k in (30, 30.5, 31):
        below, above = (estimator(sample(300), k + step) for step in (-1e-9, 1e-9))
        assert_allclose(below, above, rtol=1e-6)
    assert len({float(estimator(sample(300), k).sum()) for k in (31, 31.5, 32)}) == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "mask"),
    [("M1", None), ("M2", ROWS[1]), ("chi", None), ("empirical", None), ("levels", None)]
    + [("M1", CELLS), ("empirical", CELLS)],
)
def test_jax_agrees_with_numpy_and_its_derivatives_with_differences(name, mask, x64):
    ranks = jaxhr.rank(sample(300, digits=1), mask=mask)
    mix = np.random.default_rng(0).normal(size=(4, 4))

    def total(point):
        return (mix * WEIGHTED[name](jaxhr.rank(ranks, weights=point[1:]), point[0])).sum()

    point = np.r_[30.4, WEIGHTS * (COUNTS > 0)]
    value, gradient = jax.jit(jax.value_and_grad(total))(point)
    assert_allclose(value, total(point), rtol=1e-9)
    # A weight of 0 can only grow, so the differences are one-sided.
    for direction in (np.eye(301)[0], np.r_[0, WEIGHTS[::-1]], point == 0):
        expected = (total(point + STEP * direction) - total(point)) / STEP
        assert_allclose(gradient @ direction, expected, rtol=1e-4, atol=1e-12 / STEP)


@pytest.mark.slow
def test_at_a_whole_k_the_derivative_is_the_mean_of_both_sides(x64):
    def entry(k):
        return jaxhr.clipped_variogram(sample(300), k, 1.0, correction="ranks")[0, 1]

    assert_allclose(jax.grad(entry)(30.0), central_difference(entry, 30.0), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "n"), [("M1", 400_000), ("empirical", 400_000), ("empirical", 2000)]
)
def test_float32_keeps_the_digits_of_long_sums_and_of_tiny_weights(name, n):
    """A moment near 2 is rounded by a few 1e-7, and γ = 0.05 moves by twice that."""
    k, rng = 0.15 * n, np.random.default_rng(0)
    x = jaxhr.sample_pareto(rng, GAMMA[:2, :2] / 20, n)
    weights = 3 * rng.exponential(size=n) * np.exp(-80 * rng.integers(2, size=n))
    ranks = jaxhr.rank(x, weights=weights)
    found = jax.jit(WEIGHTED[name])(ranks, k)
    assert found.dtype == jnp.float32
    assert_allclose(found, WEIGHTED[name](ranks, k), rtol=2e-4)


def test_weights_multiply_broadcast_and_need_no_second_sort():
    x, several = sample(300), np.stack([WEIGHTS, COUNTS])
    ranks = jaxhr.rank(jaxhr.rank(x, weights=WEIGHTS), weights=several)
    expected = [jaxhr.empirical_chi(jaxhr.rank(x, weights=WEIGHTS * w), 30) for w in several]
    assert_allclose(jaxhr.empirical_chi(ranks, 30), expected)
    assert isinstance(ranks, jaxhr.Ranks) and type(pickle.loads(pickle.dumps(ranks))) is type(ranks)
    assert_array_equal(jax.tree.map(lambda field: field[1], ranks).weights[:, 0], WEIGHTS * COUNTS)
    assert jaxhr.rank(x).weights is None and len(jaxhr.rank(x)) == 3

    def estimate(ranks, weights, mask):
        return jaxhr.clipped_variogram(jaxhr.rank(ranks, weights=weights, mask=mask), 30)

    program = str(jax.make_jaxpr(estimate)(jaxhr.rank(x), WEIGHTS, ROWS[0]))
    assert "cumsum" in program and not re.search(r"\bsort\[", program)


def spoil(value):
    return np.where(np.arange(300) == 7, value, WEIGHTS)


@pytest.mark.parametrize(
    ("weights", "k", "message"),
    [
        (spoil(-1), 30, r"weights must be finite and 0 or more, got -1.0 at \[7\]"),
        (spoil(np.nan), 30, r"got nan at \[7\]"),
        (spoil(np.inf), 30, r"got inf at \[7\]"),
        (WEIGHTS[:99], 30, r"one entry for each row.*\(300,\); got \(99,\)"),
        (WEIGHTS[:, None], 30, r"one entry for each row.*got \(300, 1\)"),
        (WEIGHTS / WEIGHTS.sum() / 2, 30, "sum above 1, got 0.5.*rescale them"),
        (np.zeros(300), 30, "sum above 1, got 0"),
        (np.full(300, 0.1), 40, "k must be at least 1 and below 30.*total weight.*got 40"),
        (sample(300, digits=0)[:, 1] == 0, 30, "constant in column 1"),
        (50 * np.eye(300)[0], 30, "constant in columns 0, 1, 2, 3"),
    ],
)
def test_bad_weights_are_refused(weights, k, message, xp):
    with pytest.raises(ValueError, match=message):
        jaxhr.clipped_variogram(jaxhr.rank(sample(300, digits=0), weights=xp.asarray(weights)), k)


@pytest.mark.parametrize("ties", ["share", "first", "max"])
def test_a_column_that_is_constant_where_rows_count_is_refused(ties):
    x, row = sample(300), np.arange(300)
    x[:100, 1] = 0.5
    with pytest.raises(ValueError, match="constant in column 1"):
        jaxhr.rank(x, ties=ties, weights=row < 100)
    if ties != "first":  # whose ranks forget their ties under a later mask
        with pytest.raises(ValueError, match="constant in column 1"):
            jaxhr.rank(jaxhr.rank(x, ties=ties, weights=row < 200), mask=row % 200 < 100)


def test_only_ties_among_the_rows_with_weight_draw_a_warning():
    x, some = sample(1000), np.arange(1000) < 200
    x[~some, 0], x[some, 1] = 1e9, np.minimum(x[some, 1], np.quantile(x[some, 1], 0.7))
    with pytest.warns(UserWarning, match="up to 60 values are tied at the threshold in column 1,"):
        jaxhr.empirical_chi(jaxhr.rank(x, weights=0.3 * some), 6)


def test_gaps_do_not_move_the_threshold_down_to_a_tie():
    x, seen = np.maximum(sample(1000), 1.5), np.ones((1000, 4), bool)
    seen[:300, 0] = False
    with warnings.catch_warnings(action="error"):
        chi = jaxhr.empirical_chi(jaxhr.rank(x, mask=seen, weights=np.ones(1000)), 30)
    assert_allclose(chi, jaxhr.empirical_chi(x, 30, mask=seen))


def test_huge_weights_need_no_more_memory_and_come_to_the_corrected_estimate():
    found = jaxhr.clipped_variogram(jaxhr.rank(sample(300), weights=1e12 * WEIGHTS), 30e12)
    ranks = jaxhr.rank(sample(300), weights=WEIGHTS)
    assert_allclose(found, jaxhr.clipped_variogram(ranks, 30, correction="ranks"), rtol=1e-8)


def test_a_call_on_a_table_takes_no_weights():
    with pytest.raises(TypeError, match="takes the data, and neither ranks nor weights"):
        jaxhr.fit(jaxhr.rank(sample(300), weights=WEIGHTS))


def test_a_gap_needs_the_weight_0_and_a_masked_row_may_have_any_weight():
    x = sample(300)
    x[7, 2] = np.nan
    with pytest.raises(ValueError, match=r"NaN\) in column 2; give those rows weight 0"):
        jaxhr.rank(x, weights=WEIGHTS)
    masked = jaxhr.rank(x, weights=spoil(np.nan), mask=np.arange(300) != 7)
    expected = jaxhr.empirical_chi(jaxhr.rank(x, weights=spoil(0)), 30)
    assert_allclose(jaxhr.empirical_chi(masked, 30), expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["M1", "empirical", "chi"])
def test_bad_traced_weights_spoil_their_own_table_alone(name):
    several = np.stack(
        [WEIGHTS, spoil(-1), spoil(np.nan), spoil(np.inf), WEIGHTS / 20, 0 * WEIGHTS]
    )

    def first(scale, weights):
        found = WEIGHTED[name](jaxhr.rank(sample(300), weights=weights), 30.5 * scale)
        return found[0].sum(), found

    gradient, found = jax.jit(jax.grad(first, has_aux=True))(1.0, several)
    assert np.isfinite(found[0]).all() and np.isnan(found[1:]).all() and np.isfinite(gradient)


REFUSING = {
    "auto_variogram": jaxhr.auto_variogram,
    "to_exceedances": lambda ranks: jaxhr.to_exceedances(ranks, 30),
    "chi_curves": lambda ranks: jaxhr.chi_curves(ranks, 0.1),
    "fit_model": lambda ranks: jaxhr.fit_model(ranks, jaxhr.full_model(4)),
    "smooth_variogram": lambda ranks: jaxhr.smooth_variogram(ranks, 30),
    "standard_errors": lambda ranks: jaxhr.standard_errors(ranks, 30),
    "influence": lambda ranks: jaxhr.influence(ranks, 30),
}


@pytest.mark.parametrize("name", REFUSING)
def test_what_cannot_take_weights_says_so(name):
    with pytest.raises((TypeError, ValueError), match=f"{name} .*weights"):
        REFUSING[name](jaxhr.rank(sample(300), weights=WEIGHTS))


def test_no_function_that_takes_ranks_ignores_their_weights():
    taking = {"rank", "bootstrap", "moment_loss", "clipped_variogram"}
    taking |= {"empirical_moments", "empirical_variogram", "empirical_chi", "likelihood_variogram"}
    functions = filter(inspect.isfunction, (getattr(jaxhr, name) for name in jaxhr.__all__))
    names = {f.__name__ for f in functions if "Ranks" in str(inspect.signature(f).parameters)}
    assert taking <= names <= taking | set(REFUSING)

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxhr
from jaxhr.estimators.ties import DEFAULT_TIES
from tests.helpers import sample

ESTIMATORS = [
    jaxhr.empirical_moments,
    jaxhr.clipped_variogram,
    jaxhr.empirical_variogram,
    jaxhr.empirical_chi,
    jaxhr.fit,
]


def spoil(value, rows=slice(None)):
    x = sample()
    x[rows, 2] = value
    return x


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    ("x", "k", "message"),
    [
        (sample()[:, :1], 20, r"at least two columns, got shape \(200, 1\)"),
        (sample()[:, 0], 20, "at least two columns"),
        (np.zeros((0, 200, 4)), 20, r"got shape \(0, 200, 4\)"),
        (sample(), 0, "k must be .*(199|below 200).*got 0"),
        (sample(), 200, "k must be .*(199|below 200).*got 200"),
        (sample(), 0.5, "k must be .*got 0.5"),
        (sample(), np.nan, "k must be .*got nan"),
        (sample(), [10, 20], "k must be one number"),
        (spoil(np.nan, 5), 20, r"missing values \(NaN\) in column (2|'X3')"),
        (spoil(1.0), 20, "constant in column (2|'X3')"),
    ],
)
def test_errors_name_the_cause(estimator, x, k, message, xp):
    with pytest.raises(ValueError, match=message):
        estimator(xp.asarray(x), k)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda x: jaxhr.clipped_variogram(x, 20, -1.0), ValueError, "c must be 0 or more.*-1.0"),
        (lambda x: jaxhr.clipped_variogram(x, 20, order=0), ValueError, "order must be positive"),
        (lambda x: jaxhr.clipped_variogram(x, 20, ties="min"), ValueError, "ties must be.*'min'"),
        (lambda x: jaxhr.clipped_variogram(x, 20, correction="x"), ValueError, "correction"),
        (lambda x: jaxhr.clipped_variogram(x, True), TypeError, "k must be a number"),
        (lambda x: jaxhr.fit(x, 20.5), ValueError, "k must be a whole number.*got 20.5"),
        (lambda x: jaxhr.empirical_variogram(x, 20, root=4), ValueError, "root.*0 to 3.*got 4"),
        (lambda x: jaxhr.empirical_variogram(x, 1), ValueError, "at least 2 and below 200"),
        (lambda x: jaxhr.empirical_chi(jaxhr.rank(x), 9, ties="max"), ValueError, "conflicts"),
        (lambda x: jaxhr.rank([["1", "2"], ["3", "dry"]]), TypeError, r"'dry' at \[1, 1\]"),
        (lambda x: jaxhr.rank(x + 1j), TypeError, "real numbers"),
        (lambda x: jaxhr.rank([[1, 2], [3]]), ValueError, "unequal length"),
        (lambda x: jaxhr.rank(np.ma.masked_greater(x, 3)), ValueError, "missing values"),
        (lambda x: jaxhr.relative_error(np.ones((2, 2)), np.eye(2)), ValueError, "truth must be"),
    ],
)
def test_other_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call(sample())


def test_concrete_data_is_checked_inside_a_trace():
    x = jnp.asarray(spoil(np.nan, 5))
    with pytest.raises(ValueError, match="missing values"):
        jax.jit(lambda c: jaxhr.clipped_variogram(x, 20, c))(1.0)


@pytest.mark.parametrize("x", [spoil(np.nan, 5), spoil(1.0)], ids=["nan", "constant"])
def test_a_bad_traced_column_makes_its_own_entries_nan(x):
    affected = np.zeros((4, 4), bool)
    affected[2] = affected[:, 2] = True
    for estimator in (
        jaxhr.empirical_moments,
        jaxhr.clipped_variogram,
        jaxhr.empirical_chi,
        lambda x, k: jaxhr.empirical_variogram(x, k, root=0),
    ):
        result = np.asarray(jax.jit(estimator)(x, 20))
        assert_array_equal(np.isnan(result), affected)
        assert_allclose(result[~affected], estimator(sample(), 20)[~affected], rtol=1e-3)
    assert np.isnan(jax.jit(jaxhr.empirical_variogram)(x, 20)).all()


@pytest.mark.parametrize("estimator", ESTIMATORS[:4])
def test_a_bad_traced_k_gives_nan(estimator):
    results = jax.vmap(lambda k: estimator(sample(), k))(jnp.array([0, 200, 0.5, -3]))
    assert np.isnan(results).all()


def test_a_bad_traced_c_or_root_gives_nan():
    assert np.isnan(jax.jit(jaxhr.clipped_variogram)(sample(), 20, -0.1)).all()
    assert np.isnan(jax.jit(lambda m: jaxhr.empirical_variogram(sample(), 20, root=m))(4)).all()


@pytest.mark.parametrize("estimator", [jaxhr.clipped_variogram, jaxhr.fit])
class TestWarnings:
    def test_clipping_above_the_limit(self, estimator, xp):
        with pytest.warns(UserWarning, match=r"c = 2.4 is above -log\(k/n\) = 2.303") as caught:
            estimator(xp.asarray(sample()), 20, c=2.4)
        assert caught[0].filename == __file__

    @pytest.mark.parametrize("c", [np.log(4), np.float32(np.log(4)), np.inf])
    def test_none_at_the_limit_or_without_clipping(self, estimator, c, recwarn):
        estimator(sample(), 50, c=c)
        assert not recwarn

    @pytest.mark.parametrize("ties", ["share", "first", "max"])
    @pytest.mark.filterwarnings("ignore:gamma is estimated")
    def test_mostly_zero_rainfall(self, estimator, ties, xp):
        x = sample(1000)
        x[:, 1] = np.maximum(x[:, 1] - np.quantile(x[:, 1], 0.97), 0)
        with pytest.warns(UserWarning, match="970 values are tied .* column (1|'X2')"):
            estimator(xp.asarray(x), 50, ties=ties)

    def test_estimates_at_the_ends(self, estimator, xp):
        x = sample()[:, 0]
        with pytest.warns(
            UserWarning, match="estimated as inf for 1 pair|no tail dependence"
        ) as seen:
            estimator(xp.stack([x, -x], axis=1), 20)
        assert "estimated as inf for 1 pair" in str(seen[0].message)
        capped = np.minimum(x, np.sort(x)[-4])
        with pytest.warns(UserWarning, match="estimated as 0 for 1 pair"):
            estimator(xp.stack([capped, capped], axis=1), 20, ties="max")


TAKING_RANKS = {
    "clipped_variogram": lambda x, **ties: jaxhr.clipped_variogram(x, 20, **ties),
    "empirical_moments": lambda x, **ties: jaxhr.empirical_moments(x, 20, **ties),
    "empirical_variogram": lambda x, **ties: jaxhr.empirical_variogram(x, 20, **ties),
    "empirical_chi": lambda x, **ties: jaxhr.empirical_chi(x, 20, **ties),
    "to_exceedances": lambda x, **ties: jaxhr.to_exceedances(x, 20, **ties).sum(axis=0),
    "likelihood_variogram": lambda x, **ties: jaxhr.likelihood_variogram(x, 20, **ties),
    "moment_loss": lambda x, **ties: jaxhr.moment_loss(1 - np.eye(4), x, 20, **ties),
    "auto_variogram": jaxhr.auto_variogram,
    "rank": lambda x, **ties: jaxhr.empirical_moments(jaxhr.rank(x, **ties), 20),
}


@pytest.mark.parametrize("estimator", TAKING_RANKS.values(), ids=TAKING_RANKS)
@pytest.mark.filterwarnings("ignore:.*(tied at the|estimated as 0|ranks bias)")
def test_ranks_keep_their_tie_rule_unless_another_is_asked_for(estimator):
    x, untied = sample(digits=0), sample()
    shared, largest = estimator(x), estimator(x, ties="max")
    assert not np.allclose(shared, largest)
    assert_allclose(estimator(jaxhr.rank(x, ties="max")), largest)
    assert_allclose(estimator(jaxhr.rank(x, ties="max"), ties="share"), shared)
    assert_allclose(estimator(jaxhr.rank(untied, ties="first"), ties="share"), estimator(untied))
    with pytest.raises(ValueError, match=r"conflicts.*call rank\(x, ties='share'\)"):
        estimator(jaxhr.rank(x, ties="first"), ties="share")


def test_every_function_that_takes_ranks_can_tell_an_unstated_tie_rule():
    functions = filter(inspect.isfunction, (getattr(jaxhr, name) for name in jaxhr.__all__))
    parameters = (inspect.signature(function).parameters for function in functions)
    defaults = [p["ties"].default for p in parameters if "ties" in p and "Ranks" in str(dict(p))]
    assert len(defaults) > len(TAKING_RANKS) and all(d is DEFAULT_TIES for d in defaults)


def test_under_a_trace_only_the_columns_whose_ties_were_broken_cannot_be_shared():
    x = np.column_stack([sample()[:, :2], sample(digits=0)[:, 2]])
    found = jax.jit(lambda r: jaxhr.empirical_chi(r, 20, ties="share"))(jaxhr.rank(x, ties="first"))
    assert_allclose(found[:2, :2], jaxhr.empirical_chi(x[:, :2], 20), rtol=1e-6)
    assert np.isnan(found[2]).all()


@pytest.mark.parametrize("dtype", [jnp.bfloat16, jnp.float8_e4m3fn])
@pytest.mark.filterwarnings("ignore:.*tied at the threshold")
def test_the_narrow_floats_of_jax_are_numbers_in_numpy_too(dtype):
    x, c = sample().astype(dtype), np.asarray(1.25, dtype)
    expected = jaxhr.clipped_variogram(x.astype(float), 20, 1.25)
    assert_allclose(jaxhr.clipped_variogram(x, 20, c), expected)
    assert_allclose(jaxhr.fit(x, 20, c=c).gamma, expected)
    assert_allclose(jaxhr.gamma_to_chi(c), jaxhr.gamma_to_chi(1.25))

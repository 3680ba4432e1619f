import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxhr
from tests.helpers import sample


@pytest.fixture
def table():
    return pd.DataFrame(sample(), columns=["Inn", "Isar", "Lech", "Naab"])


def test_defaults_are_the_papers(table):
    result = jaxhr.fit(table)
    assert (result.k, result.order, result.names) == (20, 1, ("Inn", "Isar", "Lech", "Naab"))
    assert_allclose(result.gamma, jaxhr.clipped_variogram(table, 20, np.log(4)))
    assert_allclose(result.chi, jaxhr.gamma_to_chi(result.gamma))


@pytest.mark.filterwarnings("ignore:discrete ranks bias")  # as it should at so small a k
def test_options_reach_the_estimators():
    x = sample(digits=1)
    expected = jaxhr.clipped_variogram(x, 30, np.log(2), 2, ties="first")
    assert_allclose(jaxhr.fit(x, 30, order=2, a=0.5, ties="first").gamma, expected)
    assert_allclose(jaxhr.fit(x, method="empirical").gamma, jaxhr.empirical_variogram(x, 20))
    assert_allclose(jaxhr.fit(x, a=0).gamma, jaxhr.clipped_variogram(x, 20, np.inf))


def test_backend_follows_the_data_unless_forced():
    x = sample()
    assert isinstance(jaxhr.fit(x).gamma, np.ndarray)
    assert isinstance(jaxhr.fit(x, backend="jax").gamma, jax.Array)
    assert isinstance(jaxhr.fit(jnp.asarray(x)).gamma, jax.Array)
    assert jaxhr.fit(jnp.asarray(x), backend="numpy").gamma.dtype == np.float64


def test_summary_and_frame_use_the_names(table):
    result = jaxhr.fit(table)
    distance = jaxhr.chi_distance(result.gamma, jaxhr.empirical_chi(table, 20))
    assert f"D = {distance:.6f}" in result.summary() and "Isar" in result.summary()
    row = result.to_frame().iloc[4]
    assert (row["first"], row["second"], row["gamma"]) == ("Isar", "Naab", result.gamma[1, 3])


def test_large_integers_beside_floats_keep_their_order(table):
    expected = jaxhr.fit(table).gamma
    table["Inn"] = table["Inn"].rank().astype("int64") + 2**60
    assert_allclose(jaxhr.fit(table).gamma, expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"a": 0.5, "c": 1.0}, "not both"),
        ({"a": 1.5}, "a must be from 0"),
        ({"c": -1}, "c must be 0 or more"),
        ({"method": "mle"}, "method must be one of"),
        ({"method": "empirical", "a": 0.5}, "takes no order, score, a, c or correction"),
        ({"backend": "torch"}, "backend must be one of"),
    ],
)
def test_bad_options(table, options, message):
    with pytest.raises(ValueError, match=message):
        jaxhr.fit(table, **options)


def test_bad_tables(table):
    with pytest.raises(TypeError, match="column 'site' must hold real numbers, got 'north'"):
        jaxhr.fit(table.assign(site="north"))
    with pytest.raises(ValueError, match="rename 'Inn'"):
        jaxhr.fit(table.rename(columns={"Isar": "Inn"}))
    with pytest.raises(ValueError, match="default k"):
        jaxhr.fit(table.head(9))
    with pytest.raises(TypeError, match="cannot run under jit"):
        jax.jit(jaxhr.fit)(sample())


def test_columns_and_the_lower_tail(table):
    result = jaxhr.fit(table.assign(site="north"), columns=["Lech", "Inn"], tail="lower")
    assert result.names == ("Lech", "Inn") and "lower tail" in result.summary()
    assert_allclose(result.gamma, jaxhr.fit(-table[["Lech", "Inn"]]).gamma)
    counts = (table.rank().to_numpy() - 1).astype(np.uint8)
    assert_allclose(jaxhr.fit(counts, tail="lower").gamma, jaxhr.fit(-table).gamma)


def test_years_and_dates_are_set_aside_with_a_warning(table):
    dated = table.assign(year=1900 + np.arange(200) // 4, day=pd.date_range("2000", periods=200))
    with pytest.warns(UserWarning, match="set aside column '(year|day)'"):
        assert jaxhr.fit(dated).names == tuple(table.columns)


@pytest.mark.parametrize("code", [-9999, 9999, -999.9, 1e20])
def test_sentinels_draw_a_warning(table, code):
    table.loc[7, "Isar"] = code
    with pytest.warns(UserWarning, match="in column 'Isar' looks like a code for a missing value"):
        jaxhr.fit(table)


def test_a_transposed_table_is_refused_at_once():
    with pytest.raises(ValueError, match="100,000 columns needs about.*probably transposed"):
        jaxhr.fit(np.broadcast_to(0.0, (30, 100_000)))


def test_duplicates_and_tiny_samples_draw_a_warning(table):
    with pytest.warns(UserWarning, match=r"identical ranks for 1 pair: \(Inn, copy\)"):
        jaxhr.fit(table.assign(copy=2 * table.Inn))
    with pytest.warns(UserWarning, match="only k = 4 extremes"):
        jaxhr.fit(table.head(40))
    with pytest.raises(TypeError, match="got a dict"):
        jaxhr.fit(table.to_dict())

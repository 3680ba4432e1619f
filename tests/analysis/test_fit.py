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
        ({"method": "empirical", "a": 0.5}, "takes no order, a, c or correction"),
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

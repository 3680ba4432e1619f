import itertools

import numpy as np
import pandas as pd
import polars
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxhr
from tests.helpers import sample

pytestmark = pytest.mark.filterwarnings("ignore:-inf in column:jaxhr.FillValueWarning")


def gappy(digits=1):
    x = sample(600, digits=digits)
    x[np.random.default_rng(1).random(x.shape) < [0, 0.1, 0.2, 0.3]] = np.nan
    x[3, 1] = -np.inf
    return x


def test_raise_names_the_columns_and_the_alternatives():
    with pytest.raises(ValueError, match=r"columns 'X4' \(\d+\), 'X3'.*'drop'.*'pairwise'"):
        jaxhr.fit(gappy())


def test_every_kind_of_table_marks_the_same_gaps():
    x = np.round(10 * gappy()[4:])
    expected = jaxhr.fit(x[~np.isnan(x).any(axis=1)])
    frame = pd.DataFrame(x, columns=list("abcd"))
    for data in (
        np.ma.masked_invalid(x),
        np.ma.array(np.nan_to_num(x).astype(int), mask=np.isnan(x)),
        frame.astype({"a": "Int64", "b": "Int64", "c": "Float64", "d": "float64[pyarrow]"}),
        frame.astype(object).where(frame.notna(), None),
        polars.from_pandas(frame).cast({"b": polars.Int32, "c": polars.Decimal(9, 1)}),
    ):
        result = jaxhr.fit(data, missing="drop")
        assert_array_equal(result.gamma, expected.gamma)
        assert result.notes == (f"dropped {596 - expected.n} of 596 rows for missing values",)


@pytest.mark.parametrize("ties", ["share", "first", "max"])
@pytest.mark.parametrize(
    "options",
    [{}, {"c": np.inf}, {"order": 2, "correction": "ranks"}, {"method": "empirical"}],
    ids=str,
)
def test_pairwise_is_each_pair_on_its_own_complete_rows(ties, options):
    x = gappy()
    result = jaxhr.fit(x, 60, missing="pairwise", ties=ties, **options)
    table, variances = result.to_frame(), np.diag(result.covariance())
    for place, pair in enumerate(itertools.combinations(range(4), 2)):
        rows = x[:, pair][~np.isnan(x[:, pair]).any(axis=1)]
        alone = jaxhr.fit(rows, int(len(rows) / 10 + 0.5), ties=ties, **options)
        expected = alone.to_frame().iloc[0, 2:].to_list() + [alone.n, alone.k]
        assert_allclose(table.iloc[place, 2:].to_list(), expected, rtol=1e-9)
        assert_allclose(variances[place], alone.covariance()[0, 0], rtol=1e-9)


def test_pairs_with_too_little_data_are_flagged():
    x = np.column_stack([gappy(), np.full(600, np.nan)])
    x[:290, 2] = x[310:, 3] = np.nan
    with pytest.warns(UserWarning, match=r"too little data.* 5 pairs: \(X1, X5\)"):
        result = jaxhr.fit(x, missing="pairwise", correction="max-stable")
    lacking = np.isnan(result.gamma)
    assert lacking[2, 3] and not lacking[1, 3] and not result.is_valid
    for matrix in (result.stderr, result.chi, *result.conf_int(simultaneous=True)):
        assert_array_equal(np.isnan(matrix), lacking)
    with pytest.raises(ValueError, match=r"no estimate for 1 pair: \(X3, X4\)"):
        result.probability(["X1", "X3"], given="X4")
    assert jaxhr.is_valid_variogram(result.valid_gamma, strict=True)
    assert_allclose(result.valid_gamma[0, 1], result.gamma[0, 1], rtol=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxhr.DataWarning")
def test_all_airports(data_dir):
    delays = jaxhr.datasets.flights(airports="all").data
    with pytest.warns(UserWarning, match="too little data|estimated as inf"):
        result = jaxhr.fit(delays, missing="pairwise")
    pair = ["GRK", "LRD"]
    row = result.to_frame().set_index(["first", "second"]).loc[*pair]
    assert_allclose(row.gamma, jaxhr.fit(delays[pair].dropna(), int(row.k)).gamma[0, 1])

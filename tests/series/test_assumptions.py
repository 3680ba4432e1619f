import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import jaxhr
from experiments import assumptions
from tests.helpers import GAMMA

FLOWS = (40 + 10 * np.log(jaxhr.sample_max_stable(np.random.default_rng(0), GAMMA, 800))).round(2)


@pytest.mark.parametrize(
    ("table", "kind"),
    [
        ("random walks", "Trend"),
        ("a trend of 3 sd", "Trend"),
        ("a growing spread", "Trend"),
        ("a season of ±1 sd", "Season"),
        ("autoregression, 0.7", "Runs"),
        ("independent columns", "Independence"),
    ],
)
def test_each_fault_draws_its_own_warning(table, kind):
    found = assumptions.raised(assumptions.TABLES[table](np.random.default_rng(0)))
    assert {name for name in ("Trend", "Season", "Runs", kind) if found[name]} == {kind}


@pytest.mark.slow
def test_sound_tables_seldom_draw_any():
    rng = np.random.default_rng(0)
    assert np.mean([assumptions.raised(assumptions.sound(rng))["any"] for _ in range(100)]) <= 0.05


def test_dates_put_shuffled_rows_in_order_and_name_the_year():
    table = pd.DataFrame(assumptions.TABLES["a season of ±1 sd"](np.random.default_rng(0)))
    table = table.set_axis(pd.date_range("2001", periods=1500)).sample(frac=0.8, random_state=0)
    with pytest.warns(jaxhr.SeasonWarning, match="365.2 days"):
        jaxhr.fit(table)


def test_one_dependent_pair_among_many_is_enough():
    x = np.random.default_rng(0).normal(size=(800, 30))
    x[:, [3, 17]] = FLOWS[:, :2]
    assert not assumptions.raised(x)["any"]


def test_the_danube(data_dir, danube):
    with pytest.warns(jaxhr.RunsWarning, match=r"about 2\.\d times too narrow"):
        jaxhr.fit(data_dir / "danube_daily.csv")
    assert jaxhr.fit(danube).warnings == ()


def test_warnings_can_be_filtered_and_reach_the_summary_and_the_report(tmp_path):
    with pytest.warns(jaxhr.FewExtremesWarning, match="k = 4.*method='maxima'"):
        jaxhr.fit(FLOWS[:45])
    with warnings.catch_warnings(action="ignore", category=jaxhr.DataWarning):
        result = jaxhr.fit(np.exp((FLOWS - FLOWS.mean(axis=0)).cumsum(axis=0) / 1000))
    result.report(tmp_path / "report.html")
    assert (
        "use returns" in result.summary()
        and "use returns" in (tmp_path / "report.html").read_text()
    )


@pytest.mark.filterwarnings("ignore:.*tied at the threshold")
@pytest.mark.parametrize(
    ("code", "count"),
    [(99.99, 12), (99, 12), (-1, 1), (np.inf, 1), (-np.inf, 1), (400, 6), (-9999, 1)],
)
def test_fill_values_are_named(code, count):
    x = FLOWS.copy()
    x[7 : 7 + 50 * count : 50, 2] = code
    with pytest.warns(jaxhr.FillValueWarning, match=f"^{code} in column 'X3'"):
        jaxhr.fit(x)


def test_a_ceiling_is_named():
    with pytest.warns(jaxhr.FillValueWarning, match="^80 in columns"):
        jaxhr.fit(np.minimum(FLOWS, 80))


def test_dry_days_and_returns_are_no_fill_values():
    for x in (np.maximum(FLOWS - 45, 0), ((FLOWS - 45) / 20).round(1), FLOWS.round()):
        assert not assumptions.raised(x)["FillValue"]


@pytest.mark.filterwarnings("ignore:.*tied at the threshold")
def test_quality_codes_are_named():
    table = pd.DataFrame(FLOWS).assign(mark=np.random.default_rng(0).choice([0, 0, 1, 9], 800))
    with pytest.warns(jaxhr.QualityCodeWarning, match="'mark' holds only 0, 1, 9"):
        jaxhr.fit(table)


def test_the_plot_of_chi_shows_the_empirical_one():
    ax = jaxhr.plot_chi(jaxhr.fit(FLOWS), pairs=[(0, 2)], ax=Figure().subplots())
    shares, chi = ax.lines[0].get_data()
    assert_allclose(chi, [jaxhr.empirical_chi(FLOWS, round(800 * q))[0, 2] for q in shares])
    assert len(ax.collections) == 1

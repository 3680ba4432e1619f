"""One odd row is named, and never changes what a whole record is taken for."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxhr
from jaxhr.cli import main
from tests.networks import claims, dated_maxima, late_instruments

YEARS = np.arange(1950, 2000)
MAXIMA = pd.DataFrame({"year": YEARS, "flow": 9 + np.random.default_rng(0).gumbel(size=50)})


def text_of(table):
    return io.StringIO(table.to_csv(sep=";", decimal=",", index=False))


@pytest.mark.parametrize("options", [{}, {"start": 2500, "end": "2010-12-31"}])
def test_rows_before_the_later_instruments_are_data(options):
    table = late_instruments(**options)
    read = jaxhr.read_table(text_of(table), dates=True)
    assert_array_equal(read.index, table.index)
    assert_array_equal(read.rain, table.rain)
    assert not any("skipped" in note for note in read.attrs["notes"])


@pytest.mark.parametrize("filler", ["-9999", "--:--", "Varias"])
def test_so_are_rows_with_a_filler_for_their_times(filler):
    table = late_instruments(start=100, end="1945-12-31").replace("", filler)
    assert_array_equal(jaxhr.read_table(text_of(table), dates=True).rain, table.rain)


def test_so_are_rows_that_lack_the_whole_date_of_a_maximum():
    table = late_instruments(start=100, end="1945-12-31").iloc[:, :10]
    table["tmax_time"] = (table.index.strftime("%F ") + table.tmax_time).where(table.tmax.notna())
    assert_array_equal(jaxhr.read_table(text_of(table), dates=True).index, table.index)


@pytest.mark.parametrize("other", [19400123, 2000])
def test_a_number_that_looks_like_a_year_does_not_date_a_total(other):
    rows = [
        f"{other},2000-01-{day:02},{7 * day % 31}.5,{1800 + day % 9}.5\n" for day in range(1, 31)
    ]
    text = "".join(["station,date,flow,level\n", *rows, f"{other},,480.0,1815.5\n"])
    assert jaxhr.read_table(io.StringIO(text)).flow.max() == 30.5


def test_a_word_in_the_first_dated_row_is_an_error_and_no_title():
    text = text_of(late_instruments(start=20, end="1941-04-30")).getvalue()
    with pytest.raises(ValueError, match="line 2, column 'rain': 'about 0,8' is not a number"):
        jaxhr.read_table(io.StringIO(text.replace("1941;1;1;", "1941;1;1;about ")))


def test_rows_without_a_time_of_day_are_data_under_any_date_and_at_either_end():
    table = late_instruments(start=100, end="1945-12-31")[["rain", "tmax", "tmax_time"]]
    total = ";12,5;;\n"
    for name, dates in (("date", "%Y%m%d"), ("date", "%y%m%d"), ("day", "%d.%m.%Y")):
        dated = table.set_axis(table.index.strftime(dates)).rename_axis(name).reset_index()
        for rows in (dated, dated[::-1]):
            read = jaxhr.read_table(io.StringIO(text_of(rows).getvalue() + total), dates=True)
            assert_array_equal(read.rain, table.rain)


def test_maxima_whose_early_days_are_unknown_go_by_their_years():
    table = MAXIMA.assign(date=[f"{year}-03-14" * int(year > 1953) for year in YEARS])
    assert jaxhr.fit_risk(table, columns="flow").years == 50
    assert_array_equal(jaxhr.read_table(text_of(table), dates=True).index.year, YEARS)


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_a_second_peak_in_one_year_is_named_and_changes_nothing(tail):
    sign = 1 if tail == "upper" else -1
    clean, odd = (dated_maxima(1, extra=extra, gauges=6) for extra in (False, True))
    wanted = jaxhr.fit_risk(clean.assign(flow=sign * clean.flow), tail=tail)
    with pytest.warns(jaxhr.DataWarning, match=f"{sign * 60} in 'g0' on 1970-10-01"):
        risk = jaxhr.fit_risk(odd.assign(flow=sign * odd.flow), tail=tail)
    assert (risk.events_per_year, risk.warnings[0].subjects) == (1, ("g0",))
    levels = wanted.return_level(10)
    assert_array_equal(risk.return_level(10), levels)
    assert risk.return_period(levels, at_least=3) == wanted.return_period(levels, at_least=3)


def test_a_second_peak_at_a_lone_gauge_and_the_remedy_for_a_list_of_events():
    dates = [*(f"{year}-05-01" for year in YEARS), "1971-08-20", "1990-01-05"]
    odd = pd.Series([*MAXIMA.flow, 7.0, 7.1], pd.to_datetime(dates))
    with pytest.warns(jaxhr.DataWarning, match="one reading a year.*per_year="):
        assert jaxhr.fit_risk(odd).events_per_year == 1
    assert jaxhr.fit_risk(odd, per_year=1.04).n == jaxhr.fit_risk(odd, window=1).n == 52


def test_one_gauge_that_reports_every_other_year_leaves_the_record_annual():
    table = dated_maxima(1, extra=False, gauges=6)
    table = table.drop(table.index[table.station == "g0"][::2])
    assert jaxhr.fit_risk(table, missing="pairwise").events_per_year == 1


def test_a_second_reading_on_one_day_leaves_the_gauges_on_common_rows():
    days, rng = pd.date_range("2000", periods=1500), np.random.default_rng(0)
    values = rng.gumbel(size=(1500, 1)) + rng.normal(size=(1500, 2))
    early, late = (pd.Series(values[:, j], days + pd.Timedelta(hours=7 + j)) for j in (0, 1))
    early[pd.Timestamp("2001-01-05 19:00")] = -3.0
    table = pd.concat({"early": early, "late": late}, axis=1, sort=True)
    with pytest.warns(jaxhr.DataWarning, match="-3 in 'early' on 2001-01-05 19:00"):
        assert jaxhr.fit_risk(table, window=1).n == 1500


def test_a_repeated_year_is_named(tmp_path):
    odd = MAXIMA.assign(year=np.where(YEARS == 1957, 1956, YEARS))
    odd.to_csv(path := tmp_path / "maxima.csv", index=False)
    for data in (odd, odd.set_index("year").flow, path):
        with pytest.raises(ValueError, match="cannot be used: .*1956.*per_year="):
            jaxhr.fit_risk(data, window=1)
    with pytest.raises(ValueError, match="no dates that can be used .*1956"):
        jaxhr.fit_risk(path, per_year=1, covariate=pd.Series(YEARS / 100, YEARS))
    risk = jaxhr.fit_risk(path, per_year=1)
    assert risk.n == 50 and any("1956" in note for note in risk.notes)


def test_claims_on_one_day_are_events_of_their_own(tmp_path, capsys):
    table, path = claims(), tmp_path / "claims.csv"
    table.to_csv(path, index=False)
    timed = table.date + pd.to_timedelta(np.random.default_rng(0).random(2000), "D")
    shuffled, dated = table.sample(frac=1, random_state=0), table.set_index("date")
    read = jaxhr.read_table(path, dates="shared")
    for data in (table, shuffled, dated, path, read, table.assign(date=timed)):
        risk = jaxhr.fit_risk(data, window=1)
        assert_allclose(risk.events_per_year, 2000 / 4000 * 365.25, rtol=2e-3)
        assert risk.n == 2000 and not risk.warnings
    assert main(["risk", str(path), "--window", "1", "--resamples", "0"]) == 0
    assert "182.6 a year" in capsys.readouterr().out
    with pytest.raises(ValueError, match="1980-01-01.*each row is an event, give window=1"):
        jaxhr.fit_risk(path)
    with pytest.raises(ValueError, match="these are a list of events"):
        jaxhr.fit_risk(table, window=1, duration="7D")


def test_claims_with_a_kind_are_events_once_it_is_left_out():
    table = claims().assign(kind=["flood", "fire"] * 1000)
    with pytest.raises(ValueError, match="two different values.*exclude="):
        jaxhr.fit_risk(table, window=1)
    assert (
        jaxhr.fit_risk(jaxhr.read_table(table, exclude="kind", dates="shared"), window=1).n == 2000
    )


def test_one_repeated_day_does_not_make_summers_a_list_of_events():
    days = pd.date_range("2000", "2009-12-31")
    days = days[days.month.isin([6, 7, 8]) & (days.year != 2004)]
    flows = pd.Series(np.random.default_rng(0).gumbel(size=len(days) + 1), [*days, days[9]])
    risk = jaxhr.fit_risk(flows, window=1)
    assert_allclose(risk.years, 9, rtol=1e-3)
    assert any("2000-06-10" in note for note in risk.notes)


@pytest.fixture
def heat():
    index = np.linspace(0, 1.2, 50) ** 2
    return MAXIMA.assign(tx=MAXIMA.flow + 3 * index, index=index)


def test_a_covariate_may_be_a_column_that_was_not_chosen_or_was_set_aside(heat, tmp_path):
    heat.to_csv(path := tmp_path / "heat.csv", index=False)
    wanted = jaxhr.fit_risk(heat[["year", "tx"]], covariate=heat["index"]).slope
    for data in (heat, path):
        assert_allclose(jaxhr.fit_risk(data, columns="tx", covariate="index").slope, wanted)
    heat.drop(columns="flow").to_csv(path, index=False)
    assert_allclose(jaxhr.fit_risk(path, covariate="index").slope, wanted)
    with pytest.raises(FileNotFoundError, match="'indx' is no file"):
        jaxhr.fit_risk(path, columns="tx", covariate="indx")


def test_the_command_finds_such_a_covariate_in_a_pipe(heat, monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO(heat.to_csv(index=False)))
    assert main(["risk", "-", "--columns", "tx", "--covariate", "index", "--resamples", "0"]) == 0
    assert "the margins follow 'index'" in capsys.readouterr().err

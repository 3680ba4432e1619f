"""One rule for time: the same instants give the same table, however they are written."""

import numpy as np
import pandas as pd
import polars
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import jaxhr
from jaxhr.cli import main
from tests.helpers import sample
from tests.tables.test_layouts import csv, netcdf, saved
from tests.tables.test_reader import read

NAMES = ["east", "west"]


def record(times):
    index = pd.DatetimeIndex(times, name="date", freq=None).as_unit("us")
    return pd.DataFrame((50 + sample(len(index), 2)).round(2), index, NAMES)


def spelled(table, form, header=None):
    """With `form` for the time, in which spaces part the columns."""
    rows = zip(table.index.strftime(form), table.to_numpy().tolist(), strict=True)
    lines = [f"{time} {east} {west}\n" for time, (east, west) in rows]
    return (f"{header} east west\n" if header else "") + "".join(lines)


def same(table, expected):
    assert_array_equal(table.index, expected.index)
    assert_array_equal(table, expected)


DAILY = record(pd.date_range("1998-11-20", periods=500))
HOURLY = record(pd.date_range("1999-12-10", periods=1000, freq="h"))
LOGGED = record(pd.date_range("2003-01-29 00:10", periods=700, freq="20min"))
YEAR = record(pd.date_range("2020-03-01", "2020-11-08", freq="h"))  # two changes of the clocks
PARTS = [
    (DAILY, "%Y %m %d", "YR MNTH DY"),
    (DAILY, "%d %m %Y", "Tag Monat Jahr"),
    (DAILY, "%m %d %y", "MO DA YR"),
    (DAILY, "%Y %m %d", "vuosi kk pv"),
    (DAILY, "%d %m %Y", "D M Y"),
    (DAILY, "%Y %b %d", "year mon day"),
    (DAILY, "%Y %j", "year yday"),
    (DAILY, "%Y %j", "year day"),
    (DAILY, "%Y%m%d", "YYYYMMDD"),
    (DAILY, "%y%m%d", "date"),
    (DAILY, "4711 %Y %m %d", "station year month day"),
    (DAILY, "4711 %Y%m%d", "STN DATE"),
    (HOURLY, "%y %m %d %H", "YY MM DD hh"),
    (HOURLY, "%Y-%m-%d %H", "date hour"),
    (HOURLY, "%Y%m%d %H", "date HH"),
    (HOURLY, "%Y%m%d%H", "MESS_DATUM"),
    (HOURLY, "%Y-%m-%d-%H", "time"),
    (HOURLY, "%Y %j %H", "year doy hr"),
    (LOGGED, "%Y %m %d %H %M", "YYYY MM DD hh mm"),
    (LOGGED, "%Y %m %d %H %M", "yr mo dy hr mn"),
    (LOGGED, "%Y %m %d %H %M 00", "year month day hour min sec"),
    (LOGGED, "%Y %j %H%M", "Year DOY HHMM"),
    (LOGGED, "%Y%m%d %H%M%S", "date time"),
    (HOURLY, "7 %Y%m%d%H", "NUM_POSTE AAAAMMJJHH"),
    (LOGGED, "%Y %m %d %H:%M", "year month day time"),
    (LOGGED, "%d/%m/%Y %H.%M.%S", "Date Time"),
    (LOGGED, "%Y%m%dT%H%M%SZ", "time"),
    (LOGGED, "%Y%m%d:%H%M", "time"),
    (LOGGED, "%Y%m%d/%H%M", "time"),
    (LOGGED, "%d%b%Y:%H:%M:%S", "time"),
]


@pytest.mark.parametrize(("table", "form", "header"), PARTS, ids=[p[1] + p[2] for p in PARTS])
def test_dates_in_parts(table, form, header):
    same(found := read(spelled(table, form, header), dates=True), table)
    assert list(found.columns) == NAMES
    same(read(spelled(table[::-1], form, header), dates=True), table)
    if not any(code in form for code in ("%b ", "%y%m", "%H.")):  # these need their names
        same(found := read(spelled(table, form), dates=True), table)
        assert list(found.columns) == ["X1", "X2"]


def test_named_parts_may_stand_anywhere_and_in_any_order_of_rows():
    time = LOGGED.index
    parts = {"Minute": time.minute, "DD": time.day, "Hr": time.hour, "Mth": time.month}
    table = LOGGED.assign(**parts, YYYY=time.year).sample(frac=1, random_state=0)
    same(read(csv(table), dates=True), LOGGED)
    same(jaxhr.read_table(table.reset_index(drop=True), dates=True), LOGGED)


def test_hours_from_1_to_24():
    before = HOURLY.index - pd.Timedelta("1h")
    table = HOURLY.assign(date=before.strftime("%Y%m%d"), HH=before.hour + 1)
    same(read(csv(table), dates=True), HOURLY)


def test_counts_are_not_taken_for_a_date():
    for seed in range(20):
        counts = np.random.default_rng(seed).integers(1, [13, 13, 29, 24], (60, 4))
        assert_array_equal(read(csv(pd.DataFrame(counts), header=False)), counts)


def test_unnamed_parts_in_an_open_order_need_the_option():
    months = record(pd.date_range("2001", periods=40, freq="MS"))
    with pytest.raises(ValueError, match="give day_first=True"):
        read(spelled(months, "%d %m %Y"), dates=True)
    same(read(spelled(months, "%d %m %Y"), dates=True, day_first=True), months)
    same(read(spelled(months, "%Y %m"), dates=True), months)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/St_Johns", "Australia/Sydney"])
@pytest.mark.slow
def test_the_same_instants_give_the_same_table(zone):
    local = YEAR.tz_localize("UTC").tz_convert(zone)
    clock = local.tz_localize(None).reset_index()
    sources = {
        "offsets": read(local.to_csv(), dates=True),
        "parquet": read(saved(local.to_parquet), dates=True),
        "netcdf": read(netcdf(YEAR.to_xarray()), dates=True),
        "pandas": jaxhr.read_table(local, dates=True),
        "polars": jaxhr.read_table(polars.from_pandas(local.reset_index()), dates=True),
        "abbreviations": read(csv(clock.assign(tz=local.index.strftime("%Z"))), dates=True),
        "in the cell": read(local.to_csv(date_format="%F %R %Z"), dates=True),
        "column of offsets": read(csv(clock.assign(tz=local.index.strftime("%z"))), dates=True),
        "column of places": read(csv(clock.assign(timezone=zone)), dates=True),
        "header": read(f"# Time zone: {zone}\n{csv(clock)}", dates=True),
        "option": read(csv(clock), dates=True, timezone=zone),
        "newest first": read(csv(clock[::-1]), dates=True, timezone=zone),
    }
    for name, table in sources.items():
        assert_frame_equal(table, YEAR, obj=name, check_freq=False, check_column_type=False)


def test_stations_with_different_offsets_are_aligned(tmp_path):
    flow = HOURLY.east.rename("flow").tz_localize("UTC")
    parts = {name: flow.tz_convert(zone).to_frame() for name, zone in (("a", "CET"), ("b", "EST"))}
    for ending in ("csv", "parquet"):
        for name, part in parts.items():
            getattr(part, f"to_{ending}")(tmp_path / f"{name}.{ending}")
        same(
            jaxhr.read_table(sorted(tmp_path.glob(f"*.{ending}")), dates=True), HOURLY[["east"] * 2]
        )
    long = pd.concat(part.reset_index().assign(site=name) for name, part in parts.items())
    for table in (read(csv(long), dates=True), jaxhr.read_table(long, dates=True)):
        same(table, HOURLY[["east"] * 2])
    parts["b"].tz_localize(None).to_csv(tmp_path / "b.csv")
    notes = jaxhr.read_table(sorted(tmp_path.glob("*.csv"))).attrs["notes"]
    assert any("b: " in note and "timezone=" in note for note in notes)


def test_a_fit_has_the_same_dates_in_any_zone():
    local = YEAR.tz_localize("UTC").tz_convert("Asia/Kolkata")
    assert_array_equal(jaxhr.decluster(local, "2D"), jaxhr.decluster(YEAR, "2D"))
    assert_allclose(jaxhr.fit_risk(local).return_level(5), jaxhr.fit_risk(YEAR).return_level(5))


@pytest.mark.parametrize(
    ("zone", "winter"), [("Europe/Helsinki", 2), ("Europe/London", 0), ("America/Denver", -7)]
)
def test_a_repeated_hour_without_a_zone(zone, winter):
    clock = YEAR.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    long = clock.rename_axis(columns="site").stack().rename("flow")
    for content in (clock.to_csv(), long.to_csv()):
        same(table := read(content, dates=True), YEAR.shift(winter, "h"))
        assert "winter time; give timezone=" in " ".join(table.attrs["notes"])
    assert len(read((clock * 0).to_csv(), dates=True)) == len(YEAR)  # as in a dry night


def test_hours_that_are_named_by_their_ends():
    ends = YEAR.tz_localize("UTC").tz_convert("America/New_York").tz_localize(None).shift(1, "h")
    same(read(ends.to_csv(), dates=True, timezone="America/New_York"), YEAR.shift(1, "h"))
    same(read(ends.to_csv(), dates=True), YEAR.shift(1 - 5, "h"))


def test_an_empty_row_for_the_hour_that_the_clocks_skip():
    clock = YEAR.tz_localize("UTC").tz_convert("Europe/Berlin").tz_localize(None).to_csv()
    content = clock.replace("\n2020-03-29 03:00", "\n2020-03-29 02:00:00,,\n2020-03-29 03:00")
    same(read(content, dates=True, timezone="Europe/Berlin"), YEAR)


def test_what_no_clock_explains_is_refused_with_its_option(tmp_path, capsys):
    with pytest.raises(ValueError, match=r"\(line 7\) and 1 \(line 1002\).*give timezone="):
        read(HOURLY.to_csv() + "1999-12-10 05:00:00,1,1\n", dates=True)
    with pytest.raises(ValueError, match="on 2020-03-29 02:00:00.*zone or fixed offset"):
        read(YEAR.to_csv(), dates=True, timezone="Europe/Berlin")
    with pytest.raises(ValueError, match="timezone='Mars' is unknown"):
        read(YEAR.to_csv(), timezone="Mars")
    unknown = HOURLY.assign(tz=["UTC", "IST"] * 500).to_csv()
    with pytest.raises(ValueError, match="line 3.*no known zone"):
        read(unknown, dates=True)
    HOURLY.to_csv(tmp_path / "a.csv")
    assert main(["fit", str(tmp_path / "a.csv"), "--timezone", "+01:00"]) == 0
    assert "put in UTC" in capsys.readouterr().err


def modelled(calendar, start, days):
    time = ("time", np.arange(days), {"units": f"days since {start}-01-01", "calendar": calendar})
    values = np.random.default_rng(0).gumbel(size=(days, 2)).round(3)
    return xarray.DataArray(values, {"time": time, "site": NAMES}, ("time", "site"), "q")


@pytest.mark.parametrize("start", ["0098", "1500", "2001"])
@pytest.mark.parametrize(("calendar", "length"), [("360_day", 360), ("noleap", 365)])
def test_a_models_calendar_keeps_every_day_in_its_year(calendar, length, start):
    array = modelled(calendar, start, 8 * length)
    decoded = xarray.decode_cf(array.to_dataset())
    table = read(netcdf(array), dates=True)
    assert_array_equal(table, array)
    assert_array_equal(table.index.year, int(start) + np.arange(8).repeat(length))
    assert (table.index.month != decoded.time.dt.month).sum() == 16 * (length == 360)
    same(jaxhr.read_table(decoded, dates=True), table)
    same(read(decoded.q.to_pandas().to_csv(), dates=True), table)


def test_360_days_count_as_a_year():
    array = modelled("360_day", "0098", 2880)
    table = read(netcdf(array + array.sum("site")), dates=True)
    assert_allclose(jaxhr.fit_risk(table, window=1).exposure, 8, atol=0.01)
    assert_array_equal(jaxhr.block_maxima(table), table.to_numpy().reshape(8, 360, 2).max(axis=1))


def test_a_leap_day_is_left_out_only_where_a_calendar_is_declared():
    table = read(netcdf(modelled("all_leap", "2001", 732)), dates=True)
    assert len(table) == 730 and "left out 2 times" in table.attrs["notes"][0]
    for day in ("1999-02-29", "1999-02-30", "0000-00-00"):
        with pytest.raises(ValueError, match=f"line 502, column 'date': '{day}' is not a date"):
            read(DAILY.to_csv() + f"{day},1,2\n", dates=True)


def test_early_years_keep_their_century():
    early = np.datetime64("0098-01-01") + np.arange(400).astype("m8[D]")
    for form in (lambda day: day, lambda day: day.replace("-", ",")):
        header = "date" if "-" in form("-") else "year,month,day"
        rows = "".join(f"{form(str(day))},{j % 7}.5\n" for j, day in enumerate(early))
        assert_array_equal(read(f"{header},q\n{rows}", dates=True).index, early)

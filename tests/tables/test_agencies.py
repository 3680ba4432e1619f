"""What agencies' files declare, the bookkeeping in them, and their layouts."""

import numpy as np
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from scipy.io import netcdf_file, savemat

import jaxhr
from tests.tables.test_layouts import csv, netcdf, saved
from tests.tables.test_reader import read
from tests.tables.test_times import DAILY, HOURLY, NAMES, YEAR, record, same, spelled

ROWS, TIME = np.arange(len(DAILY)), DAILY.index
SERIAL = TIME[0].toordinal() + 366.0 + ROWS  # MATLAB counts from the year 0
BOOKKEEPING = {
    "day_of_year": TIME.day_of_year,
    "n": TIME.day_of_year - 1,
    "wd": TIME.day_of_week,
    "decimal": (TIME.year + (TIME.day_of_year - 1) / 366).to_numpy().round(4),
    "line": ROWS + 1,
    "SOUID": 100 + 400 * (ROWS > 70),
    "source_id": ROWS % 40,
    "station number": 66062,
    "LATITUDE": 47.15,
    "Q_east": ROWS % 7 // 6 * 9,
    "flag": -999 * (ROWS % 2),
    "mark": ROWS % 11 // 10,
    "origin": 1 + ROWS // 170 * 3,
}


@pytest.mark.parametrize("name", BOOKKEEPING)
def test_bookkeeping_is_set_aside_and_can_be_brought_back(name):
    frame = DAILY.assign(**{name: BOOKKEEPING[name]})
    same(table := read(frame.to_csv(), dates=True), DAILY)
    assert f"{name!r} (" in table.attrs["notes"][-1] and "columns=" in table.attrs["notes"][-1]
    assert_array_equal(read(frame.to_csv(), columns=[name, "east"]), frame[[name, "east"]])
    with pytest.warns(UserWarning) as caught:
        assert jaxhr.fit(frame).names == tuple(NAMES)
    assert any(f"{name!r}" in str(w.message) and "columns=" in str(w.message) for w in caught)


def test_measurements_under_such_names_stay():
    counts = np.random.default_rng(0).poisson(20, (len(DAILY), 7))
    frame = pd.DataFrame(counts, TIME, ["NO", "ID", "min", "mm", "Q", "h", "Central Station"])
    frame = frame.assign(dry=0, snow=4 * (ROWS % 90 // 87) * (ROWS % 5), zone=DAILY.east)
    frame = frame.assign(deaths=counts[:, 0] // 11, gate=np.repeat([120, 300, 80, 450], 125))
    same(read(frame.to_csv(), dates=True), frame)


def test_a_headerless_record_with_its_source_is_no_long_table():
    rows = spelled(DAILY, "%Y %m %d").splitlines()
    same(read("".join(f"{row} {1 + j // 90}\n" for j, row in enumerate(rows)), dates=True), DAILY)
    three = read("".join(f"{row} {j * j % 97}.5\n" for j, row in enumerate(rows)), dates=True)
    assert three.shape == (500, 3)


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("# missing values are indicated by -999.000", "-999.000"),
        ("FILE FORMAT (MISSING VALUE CODE IS -9999):", "-9999"),
        ("#   -99.99 - missing data, no correction", "-99.99"),
        ("# NULL VALUE 99.9", "99.9"),
        ("NODATA_value: 1e20", "1e+20"),
        ("# missing: -9999, -8888", "-8888"),
        ("# Missing values are coded as -200", "-200"),
    ],
)
def test_a_declared_gap(line, code):
    body = DAILY.mask(DAILY > 52).to_csv(na_rep=code, sep=";", float_format="%.3f")
    table = read(f"{line}\n{body}", dates=True, decimal=None if ".0" in code else ".")
    same(table, DAILY.mask(DAILY > 52))
    assert "as the file declares" in table.attrs["notes"][0]


@pytest.mark.parametrize(
    "line",
    [
        "# number of missing values: 99",
        "# 9='missing'",
        "# longitude -1, with no missing values",
        "# with gaps filled (UTC -1)",
        "# missing days removed; the threshold is percentile 99",
    ],
)
def test_other_numbers_near_the_word_missing_are_no_codes(line):
    assert read(f"{line}\nq\n99\n9\n-1\n4.5\n").q.tolist() == [99, 9, -1, 4.5]


def test_marks_and_remarks_after_values():
    content = DAILY.to_csv().replace("\n1999-01-02", "*,Provisional\n1999-01-02")
    same(read(content, dates=True), DAILY)
    flagged = DAILY.to_csv().replace("\n1999-01-02", "M\n1999-01-02")
    with pytest.raises(ValueError, match="give na_values='M'"):
        read(flagged)
    assert read(flagged, na_values="M").isna().sum().tolist() == [0, 1]


def test_a_second_table_is_skipped_with_a_note():
    table = read(f"{DAILY.to_csv()}\nAnnual means\n{DAILY.resample('YS').mean().to_csv()}")
    assert_array_equal(table, DAILY)
    assert "skipped the table that starts on line 503" in table.attrs["notes"]


@pytest.mark.parametrize(
    ("stored", "attrs", "gaps"),
    [
        (np.int16([5, -32767, 7, 9]), {"scale_factor": 0.5, "add_offset": 280.0}, [1]),
        (np.int16([5, -32767, 7, 9]), {"_FillValue": np.int16(9)}, [3]),
        (np.int32([5, -2147483647, 7, 9]), {}, [1]),
        (np.float32([5, 9.96921e36, 7, 9]), {}, [1]),
        (np.int8([5, -127, 7, 9]), {}, []),
        (np.int16([5, 6, 7, 9]), {"scale_factor": -0.1, "valid_range": np.int16([6, 7])}, [0, 3]),
        (np.int16([5, 6, 7, 9]), {"scale_factor": 0.1, "valid_max": np.float32(0.7)}, [3]),
        (np.int16([5, 6, 7, 9]), {"add_offset": 280.0, "valid_range": np.int16([150, 287])}, [3]),
        (np.float32([0.1, 0, 7, 9]), {"valid_min": 0.1, "missing_value": np.float32(9)}, [1, 3]),
        (np.int8([5, -56, -2, 9]), {"_Unsigned": "true", "valid_range": np.int8([0, -6])}, [2]),
    ],
)
def test_what_netcdf_calls_invalid(stored, attrs, gaps, tmp_path):
    with netcdf_file(tmp_path / "q.nc", "w") as dataset:
        dataset.createDimension("time", 4)
        variable = dataset.createVariable("q", stored.dtype, ["time"])
        variable[:] = stored
        for name, value in attrs.items():
            setattr(variable, name, value)
    for source in (tmp_path / "q.nc", xarray.load_dataset(tmp_path / "q.nc")):
        assert np.flatnonzero(jaxhr.read_table(source).q.isna()).tolist() == gaps


def site(code, names, types, rows):
    lines = [f"agency_cd site_no {names}", f"5s 15s {types}", *(f"USGS {code} {r}" for r in rows)]
    return f"# Site {code}\n" + "\n".join(lines).replace(" ", "\t").replace("~", " ") + "\n"


def test_rdb_sites_in_two_zones():
    def local(code, zone):
        flow = YEAR.east.tz_localize("UTC").tz_convert(zone)
        rows = (f"{time:%F~%R %Z} {value} A" for time, value in flow.items())
        return site(code, f"datetime tz_cd {code}_00060 {code}_00060_cd", "20d 6s 14n 10s", rows)

    table = read(local("01", "America/New_York") + local("02", "America/Chicago"), dates=True)
    assert list(table.columns) == ["01", "02"]
    same(table, YEAR[["east"] * 2])


def test_rdb_peaks_go_by_water_year(tmp_path):
    flows, days = DAILY[:12] * 100 // 1, {"01": "{0}-11-05", "02": "{1}-03-00", "03": "{1}-00-00"}

    def peaks(code):
        values = enumerate(flows.east + int(code), 1950)
        rows = (f"{days[code].format(y, y + 1)} 10:30 {q} 2,7 {q / 500} {y - 9}" for y, q in values)
        names = "peak_dt peak_tm peak_va peak_cd gage_ht year_last_pk"
        (tmp_path / code).write_text(text := site(code, names, "10d 6s 8s 33s 8s 4s", rows))
        return text

    with pytest.raises(ValueError, match="values 'peak_va', 'gage_ht'; choose one with columns="):
        read(content := "".join(map(peaks, days)))
    files = jaxhr.read_table(sorted(tmp_path.iterdir()), columns="peak_va", dates=True)
    for table in (read(content, columns="peak_va", dates=True), files):
        assert_array_equal(table, flows[["east"]].to_numpy() + [1, 2, 3])
        assert list(table.index) == list(pd.date_range("1950-10-01", periods=12, freq="YS-OCT"))
        assert "historic peaks" in " ".join(table.attrs["notes"])
    assert read(peaks("02"), dates=True).index[0] == pd.Timestamp("1951-03-01")


MONTHLY = record(pd.date_range("1981", "2000-12", freq="MS")).east
DAYS = record(pd.date_range("1999", "2002-12-31")).east
MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]


def folded(series, rows, across):
    parts = {part: getattr(series.index, part) for part in (*rows, across)}
    table = series.to_frame().assign(**parts).pivot(index=rows, columns=across, values="east")
    return table.rename_axis(columns=None)


BY_YEAR = folded(MONTHLY, ["year"], "month").set_axis(MONTHS, axis=1)
BY_DAY = folded(DAYS, ["year", "day"], "month")
FOLDED = {
    "months": (MONTHLY, BY_YEAR.assign(Annual=BY_YEAR.sum(axis=1)).to_csv()),
    "months, no name for years": (MONTHLY, BY_YEAR.rename_axis(None).to_string()),
    "months, no header": (MONTHLY, BY_YEAR.assign(mean=BY_YEAR.mean(axis=1)).to_csv(header=False)),
    "months, xlsx": (MONTHLY, saved(BY_YEAR[::-1].rename(columns=str.upper).to_excel)),
    "months and days": (DAYS, BY_DAY.set_axis(MONTHS, axis=1).to_csv()),
    "numbered months and days": (DAYS, BY_DAY.to_csv()),
    "months and days, no header": (DAYS, BY_DAY.to_csv(header=False, na_rep="-999", sep=" ")),
    "days": (DAYS, folded(DAYS, ["year", "month"], "day").add_prefix("D").to_csv()),
}


@pytest.mark.parametrize(("series", "content"), FOLDED.values(), ids=FOLDED)
def test_a_column_for_each_month(series, content):
    same(read(content, dates=True), series.to_frame())


def test_months_of_several_stations_and_months_as_they_stand():
    both = pd.concat({"a": BY_YEAR, "b": BY_YEAR + 1}, names=["station"])
    assert_allclose(read(both.to_csv(), columns="b").b, MONTHLY + 1)
    assert_array_equal(jaxhr.read_table(BY_YEAR.reset_index()).value, MONTHLY)
    assert_array_equal(read(BY_YEAR.to_csv(), columns=MONTHS), BY_YEAR)
    with pytest.raises(ValueError, match="two columns.*as one series; to have each, give columns="):
        jaxhr.fit(BY_YEAR)
    gauges = pd.DataFrame(np.random.default_rng(0).gumbel(size=(240, 31)), columns=range(1, 32))
    monthly = gauges.set_index(
        [MONTHLY.index.year.rename("year"), MONTHLY.index.month.rename("mo")]
    )
    assert_array_equal(read(monthly.to_csv()), gauges)


def test_matlab_version_4():
    variables = {"q": DAILY.to_numpy(), "t": SERIAL, "names": NAMES}
    table = read(saved(lambda file: savemat(file, variables, format="4")), dates=True)
    same(table, DAILY)
    assert list(table.columns) == NAMES


ONE = DAILY[["east"]]
STATION = xarray.DataArray(ONE.to_numpy(), {"time": TIME.to_numpy(), "station": ["east"]}, name="q")
ONE_STATION = {
    "plain": ONE.to_csv(),
    "long": ONE.assign(station="Alder", lat=47.1, lon=11.2, elevation=510).to_csv(),
    "in a row": ONE.T.to_csv(),
    "netcdf": netcdf(STATION),
    "netcdf, squeezed": netcdf(STATION.squeeze()),
    "matlab": saved(lambda file: savemat(file, {"q": ONE.east.to_numpy(), "t": SERIAL})),
}


@pytest.mark.parametrize("content", ONE_STATION.values(), ids=ONE_STATION)
def test_a_file_of_one_station(content):
    same(read(content, dates=True), ONE)


def test_one_series_without_dates():
    for content in (csv(ONE), csv(ONE, header=False), saved(lambda f: np.save(f, ONE.east))):
        assert_array_equal(read(content), ONE)


def test_twelve_nameless_columns_are_months_only_if_one_year_runs_into_the_next():
    noise = np.random.default_rng(0).normal(size=(60, 13))
    index = pd.DataFrame(signal.lfilter([1], [1, -0.8], noise[:, 1:].ravel()).reshape(60, 12))
    content = index.set_axis(range(1950, 2010)).to_csv(header=False) + "-99.99\nIndex,3.4,mean\n"
    assert_array_equal(read(content).value, index.to_numpy().ravel())
    for shared in (0, 1):
        gauges = pd.DataFrame(noise[:, 1:] + shared * noise[:, :1], range(1950, 2010))
        assert_array_equal(read(gauges.to_csv(header=False)), gauges)


@pytest.mark.parametrize("name", ["wind", "Min", "rain_24hr", "root_zone", "Zone A", "delay time"])
def test_a_measurement_beside_the_time_is_no_part_of_it(name):
    values = np.random.default_rng(0).integers(0, 24, len(HOURLY))
    time = {part: getattr(HOURLY.index, part) for part in ("year", "month", "day", "hour")}
    frame = pd.DataFrame(time | {name: values, "east": HOURLY.east})
    same(read(csv(frame), dates=True), frame[[name, "east"]])
    long = pd.DataFrame({"site": ["a", "b"] * 500, "date": TIME.repeat(2), name: values})
    same(read(csv(long), dates=True), pd.DataFrame(values.reshape(-1, 2), TIME))


@pytest.mark.parametrize("key", ["ID", "zone", "bidding zone"])
def test_daily_stations_stay_aligned_whenever_they_are_read(key):
    long = DAILY.set_axis(["GB", "Poland"], axis=1).rename_axis(columns=key).stack().rename("value")
    same(read(long.to_frame().assign(OBS_TIME=[700, 1800] * 500).to_csv(), dates=True), DAILY)


def test_a_water_year_beside_the_month():
    parts = {"WaterYear": TIME.year + (TIME.month > 9), "Month": TIME.month, "Day": TIME.day}
    for frame in (DAILY.assign(**parts), DAILY.assign(**parts, Year=TIME.year)):
        same(read(csv(frame), dates=True), DAILY)


def test_a_word_under_a_name_like_a_flags_is_still_refused():
    content = DAILY.rename(columns={"west": "Flagstaff"}).to_csv() + "2001-01-01,1,T\n"
    with pytest.raises(ValueError, match="column 'Flagstaff': 'T'"):
        read(content)

import io
import sys

import numpy as np
import pandas as pd
import polars
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import jaxhr
from jaxhr.cli import main
from tests.helpers import sample
from tests.tables.test_reader import read

NAMES = ["Alder", "Birch", "Cedar"]
DAYS = pd.date_range("2015-03-01", periods=120, name="date")
WIDE = pd.DataFrame(50 + sample(120, 3).round(2), DAYS, NAMES).round(2)
CLEAN = WIDE.to_csv()
HEAD, BODY = CLEAN.split("\n", 1)
LONG = WIDE.rename_axis(columns="station").stack().rename("flow").reset_index()
SHUFFLED = LONG.sample(frac=1, random_state=0)
CODES = {"Alder": 9, "Birch": 10, "Cedar": 6335020}
ARRAY = xarray.DataArray(WIDE.to_numpy(), {"time": DAYS.to_numpy(), "station": NAMES}, name="flow")
TWO_LEVELS = pd.concat({"flow": WIDE, "stage": WIDE / 8}, axis=1, names=["quantity", "station"])


def csv(table, **options):
    return table.to_csv(index=False, **options)


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def dated(spelling):
    return WIDE.set_axis(DAYS.strftime(spelling)).to_csv()


def netcdf(data, engine="scipy", **options):
    return bytes(data.to_netcdf(engine=engine, **options))


def rdb(name, series):
    rows = "".join(f"USGS\t{name}\t{day:%F}\t{value}\tA\n" for day, value in WIDE[name].items())
    header = f"agency_cd\tsite_no\tdatetime\t{series}_00060_00003\t{series}_00060_00003_cd"
    return f"# Site\n#\n{header}\n5s\t15s\t20d\t14n\t10s\n{rows}"


CALENDAR = {"year": DAYS.year, "month": DAYS.month, "day": DAYS.day}
PACKED = {"flow": {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -32768}}
SAME = {
    "long": csv(LONG),
    "long, shuffled, with flags": csv(SHUFFLED.assign(flag=["A", "P", "A"] * 120, Q=[0, 1] * 180)),
    "long, with an index": SHUFFLED.to_csv(),
    "long, with places": csv(SHUFFLED.assign(lat=SHUFFLED.station.map(CODES) / 7, height=510)),
    "long, unknown names": csv(
        SHUFFLED.set_axis(["wann", "wo", "was"], axis=1), sep=";", decimal=","
    ),
    "long, compact dates": csv(SHUFFLED, date_format="%Y%m%d"),
    "long, no header": csv(SHUFFLED, header=False),
    "long, calendar": csv(
        LONG.drop(columns="date").assign(**{k: v.repeat(3) for k, v in CALENDAR.items()})
    ),
    "long, repeated": csv(pd.concat([LONG, LONG[:50]])),
    "long, xlsx": saved(lambda file: SHUFFLED.to_excel(file, index=False)),
    "long, parquet": saved(SHUFFLED.set_index(["date", "station"]).to_parquet),
    "long, with a time of entry": csv(
        LONG.assign(updated=pd.date_range("2020", periods=360, freq="min"))
    ),
    "long, at midnight": csv(LONG, date_format="%F %T"),
    "decimal years": WIDE.set_axis(
        pd.Index(2015 + (DAYS.day_of_year - 1) / 365, name="date").round(4)
    ).to_csv(),
    "long, a name typed otherwise": csv(LONG).replace("06-01,Alder", "06-01,ALDER."),
    "rdb": "".join(rdb(name, 70 + j) for j, name in enumerate(NAMES)),
    "repeated rows": CLEAN + BODY,
    "reversed": WIDE[::-1].to_csv(),
    "comment, ruler": f"# Daily flows in spring\n# {HEAD}\n# -----\n{BODY}".replace(",", " "),
    "comment, units": f"% {HEAD}\n% yyyy-mm-dd,m3/s,m3/s,m3/s\n{BODY}".replace(",", " "),
    "doubled tabs in the header": CLEAN.replace(",", "\t").replace("Alder\t", "Alder\t\t"),
    "doubled tabs in the body": (
        HEAD + "\n" + BODY.replace("\n", ",\n").replace(",", "\t\t").replace("\t\t\n", "\n")
    ).replace(",", "\t"),
    "ragged tabs": CLEAN.replace("1,", "1,,").replace(",", "\t"),
    "an unnamed last column": HEAD + "\n" + BODY.replace("\n", ",ok\n"),
    "metadata": "station,lat,lon\nAlder,47.1,11.2\nBirch,47.4,10.9\n\n" + CLEAN,
    "wide metadata": "name,x,y,z,area\n" + "Alder,47.1,11.2,5,3\n" * 3 + CLEAN,
    "market download": pd.concat({"Close": WIDE}, axis=1, names=["Price", "Ticker"]).to_csv(),
    "stations in rows": WIDE.T.to_csv(),
    "stations in rows, with places": WIDE.T.reset_index()
    .assign(lat=[1.5, 2, 3])[["index", "lat", *DAYS]]
    .to_csv(index=False),
    "stations in rows, xlsx": saved(WIDE.T.to_excel),
    "netcdf": netcdf(ARRAY.T, encoding=PACKED),
    "netcdf-4": netcdf(
        ARRAY.drop_vars("station").to_dataset().assign(name=("station", NAMES)), "h5netcdf"
    ),
    "netcdf, a variable each": netcdf(WIDE.to_xarray()),
    "matlab": saved(
        lambda f: savemat(f, {"q": WIDE.T.to_numpy(), "id": NAMES, "t": 736024 + np.arange(120.0)})
    ),
    "matlab struct": saved(
        lambda f: savemat(f, {"s": {**WIDE.to_dict("list"), "date": list(DAYS.strftime("%F"))}})
    ),
    "calendar": csv(pd.concat([pd.DataFrame(CALENDAR, DAYS), WIDE], axis=1)),
    "serial dates": WIDE.set_axis(pd.Index(42064 + np.arange(120), name="date")).to_csv(),
    **{
        form: dated(form)
        for form in (
            "%d.%m.%Y",
            "%m/%d/%y",
            "%d-%b-%Y",
            "%b %d, %Y",
            "%Y/%m/%d",
            "%y-%m-%d",
            "%d%b%Y",
            "%A, %d %B %Y",
            "%Y%j",
        )
    },
    "midnight in a zone": WIDE.tz_localize("America/New_York").to_csv(),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_each_name_lands_on_its_own_values_and_dates(content):
    table = read(content, dates=True)
    assert list(table.columns) == NAMES and list(table.index) == list(DAYS)
    assert_allclose(table, WIDE, rtol=1e-12)
    assert_allclose(np.sort(read(content), axis=0), np.sort(WIDE, axis=0), rtol=1e-12)


@pytest.mark.parametrize(
    "data",
    [
        SHUFFLED,
        SHUFFLED.set_index(["station", "date"]).flow,
        polars.from_pandas(SHUFFLED),
        WIDE.T,
        ARRAY.T,
        ARRAY.to_dataset(),
    ],
    ids=lambda data: type(data).__name__,
)
def test_in_memory(data):
    result = jaxhr.fit(data)
    assert result.names == tuple(NAMES)
    assert_allclose(result.gamma, jaxhr.fit(WIDE).gamma)


def test_numbers_for_stations_are_ordered_as_numbers_and_can_be_chosen():
    content = csv(
        SHUFFLED.assign(station=SHUFFLED.station.map(CODES)).rename(columns={"station": "m"})
    )
    assert list(read(content).columns) == ["9", "10", "6335020"]
    assert_array_equal(read(content, columns=[10, "9"]), WIDE[["Birch", "Alder"]])


def test_two_values_need_a_choice():
    both = LONG.assign(stage=LONG.flow / 8)
    dataset = netcdf(ARRAY.to_dataset().assign(stage=ARRAY / 8))
    for content in (csv(both), dataset):
        with pytest.raises(ValueError, match="'flow'.*'stage'"):
            read(content)
        assert_allclose(read(content, columns=["stage", "Cedar"]), WIDE[["Cedar"]] / 8)
    assert_allclose(read(csv(both), exclude="stage"), WIDE)
    assert read(csv(both), columns=["flow", "stage"]).shape == (360, 2)


def test_two_columns_may_name_the_station():
    both = TWO_LEVELS.stack(["quantity", "station"]).rename("value")
    assert_allclose(read(both.to_csv())["Birch stage"], WIDE.Birch / 8)


def test_events_with_repeated_dates_stay_as_they_are():
    events = WIDE.reset_index(drop=True).assign(
        year=1990 + np.arange(120) // 4, no=[1, 2, 3, 4] * 30
    )
    assert_array_equal(read(csv(events))[NAMES], WIDE)
    with pytest.raises(ValueError, match="'Alder' has two different values on 1990"):
        read(csv(events), dates=True)


def test_conflicts_name_the_date():
    for content in (CLEAN + "2015-03-09,1,2,3\n", csv(LONG) + "2015-03-09,Birch,1\n"):
        with pytest.raises(ValueError, match="two different values on 2015-03-09"):
            read(content, dates=True)
    assert len(read(CLEAN + "2015-03-09,1,2,3\n")) == 121
    assert "dropped 120 repeated rows" in read(CLEAN + BODY).attrs["notes"]


def test_words_in_an_rdb_file_are_gaps():
    table = read(SAME["rdb"].replace(f"\t{WIDE.Birch.iloc[5]}\t", "\tIce\t"))
    assert np.isnan(table.Birch[5]) and "read 'Ice' as missing values" in table.attrs["notes"]


@pytest.mark.parametrize(
    "content", [TWO_LEVELS.to_csv(), saved(TWO_LEVELS.to_excel)], ids=["csv", "xlsx"]
)
def test_headers_of_two_rows(content):
    table = read(content, dates=True)
    assert list(table.columns) == [" ".join(pair) for pair in TWO_LEVELS.columns]
    assert_allclose(table, TWO_LEVELS)


def test_codes_and_names_that_do_not_fit():
    body = csv(WIDE, header=False)
    assert list(read('"13","20","34"\n' + body).columns) == ["13", "20", "34"]
    assert list(read("013816,020080,134572\n" + body).columns) == ["013816", "020080", "134572"]
    with pytest.raises(ValueError, match="5 names for 4 columns"):
        read(CLEAN.replace("Birch", "Bad Birch").replace(",", " "))
    assert_array_equal(read(BODY, columns=["X3", "X1"]), read(BODY)[["X3", "X1"]])


def test_years_over_the_columns():
    table = read(
        WIDE[:30].set_axis(range(1971, 2001)).T.rename_axis("station").to_csv(), dates=True
    )
    assert_array_equal(table, WIDE[:30])
    assert table.index[-1] == pd.Timestamp("2000")


def test_the_order_of_day_and_month_is_settled_or_asked():
    short = WIDE[:12].set_axis(DAYS[:12].strftime("%d/%m/%Y")).to_csv()
    with pytest.raises(ValueError, match="'01/03/2015' could have the day or the month first"):
        read(short, dates=True)
    assert list(read(short, dates=True, day_first=True).index) == list(DAYS[:12])
    assert read(short, dates=True, day_first=False).index[1] == pd.Timestamp("2015-02-03")
    for extra, message in [("03/31/2016", "different orders"), ("31/02/2016", "is not a date")]:
        with pytest.raises(ValueError, match=message):
            read(dated("%d/%m/%Y") + f"{extra},1,2,3\n", dates=True)


@pytest.mark.parametrize(
    "form", ["%F %T", "%FT%H:%MZ", "%d.%m.%Y,%H:%M", "%m/%d/%Y %I:%M %p", "%Y%m%d%H"]
)
def test_times_of_day(form):
    hours = pd.date_range("2015-03-14", periods=120, freq="h")
    text = WIDE.set_axis(hours.strftime(form)).to_csv(header=False).replace('"', "")
    header = "date," + "time," * form.count(",") + ",".join(NAMES)
    assert list(read(f"{header}\n{text}", dates=True).index) == list(hours)


@pytest.mark.filterwarnings("ignore:discrete ranks bias")  # as it should at so small a k
def test_one_file_for_each_station(tmp_path, capsys):
    paths = [tmp_path / f"gauge_{name}_daily.txt" for name in NAMES]
    for path, name, start in zip(paths, NAMES, (0, 5, 10), strict=True):
        WIDE[name][start:].rename("value").to_frame().assign(Q=0).to_csv(path, sep=";")
    table = jaxhr.read_table(paths, dates=True)
    assert list(table.columns) == NAMES and jaxhr.fit(paths).n == 110
    assert_array_equal(table, WIDE[10:])
    assert jaxhr.fit(paths, missing="pairwise", columns=["Cedar", "Alder"]).n == 120
    assert main(["fit", *map(str, paths)]) == 0 and "110 rows" in capsys.readouterr().out
    assert main(["fit", *map(str, paths), "-o", str(paths[2])]) == 1
    with pytest.raises(ValueError, match="is the input"):
        jaxhr.fit(paths).save(paths[1])
    paths[0].write_text("value\n1.5\n2.5\n")
    with pytest.raises(ValueError, match="gauge_Alder_daily.txt: found no dates"):
        jaxhr.read_table(paths)


def test_fill_values_a_grid_and_a_missing_package(monkeypatch):
    assert (
        read(netcdf(ARRAY.where(ARRAY < 52), encoding=PACKED)).isna().sum().sum()
        == (WIDE >= 52).sum().sum()
    )
    grid = ARRAY.rename(station="lon").assign_coords(lon=[5, 5.5, 6]).expand_dims(lat=[47, 48])
    assert list(read(netcdf(grid)).columns)[:2] == ["47 5", "47 5.5"]
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match="pip install xarray"):
        read(SAME["netcdf"])


def test_names_with_spaces_over_aligned_columns():
    table = WIDE.rename(columns={"Birch": "Bad Tolz"}).rename_axis(None)
    assert list(read(table.to_string()).columns) == list(table.columns)


def test_wide_metadata_above_and_flags_beside_one_series():
    head = "file,timestamp,2020-01-01T10:00:00\nstation,name,Thames\ndata,last,2015-06-28\n"
    body = WIDE.Alder.to_csv(header=False).replace("\n2015-03-09", ",E\n2015-03-09")
    assert_array_equal(read(head + body, dates=True).X1, WIDE.Alder)


def test_annual_peaks_are_joined_on_their_years(tmp_path):
    years = 1900 + np.arange(120).repeat(3)
    days = pd.to_datetime(years.astype(str), format="%Y") + pd.to_timedelta(
        np.arange(360) % 200, "D"
    )
    peaks = LONG.assign(station=LONG.station.map(CODES), date=days, year=years)
    assert_array_equal(read(csv(peaks)), WIDE)
    for code, part in peaks.groupby("station"):
        part[["date", "flow"]].to_csv(tmp_path / f"{code:07}.csv", index=False)
    assert_array_equal(jaxhr.read_table(sorted(tmp_path.iterdir())), WIDE)
    assert read(csv(peaks.drop(columns="year"))).shape == (360, 3)


def test_consecutive_files_are_stacked_and_a_level_picks_its_columns(tmp_path):
    for month, part in WIDE.groupby(DAYS.month):
        part.to_csv(tmp_path / f"{month}.csv")
    assert_array_equal(jaxhr.read_table(list(tmp_path.iterdir())), WIDE)
    assert_allclose(read(TWO_LEVELS.to_csv(), columns="flow"), WIDE)


def test_centuries_months_and_a_models_calendar():
    years = pd.date_range("1920", periods=120, freq="6MS") + pd.Timedelta(days=14)
    assert list(read(WIDE.set_axis(years.strftime("%d/%m/%y")).to_csv(), dates=True).index) == list(
        years
    )
    months = pd.date_range("1980", periods=120, freq="MS", name="date")
    for form in ("%Y.%m", "%YM%m", "%b-%y"):
        assert list(read(WIDE.set_axis(months.strftime(form)).to_csv(), dates=True).index) == list(
            months
        )
    units = {"units": "days since 1850-01-01", "calendar": "noleap"}
    modelled = ARRAY.assign_coords(time=("time", 54750 + np.arange(120), units))
    assert read(netcdf(modelled), dates=True).index[0] == pd.Timestamp("2000")


def test_a_word_in_the_first_row_of_a_long_table_is_no_header():
    with pytest.raises(ValueError, match="line 2, column 'flow': 'about"):
        read(csv(LONG).replace("Alder,", "Alder,about ", 1))

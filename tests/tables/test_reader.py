import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jaxhr import read_table

NAMES = ["Inn", "Würm", "Lech"]
VALUES = np.array([[1204.5, -3.25, 7], [990, 0.5, 2], [12345.75, 8, 11], [15, np.nan, 3]] * 3)
VALUES = VALUES + np.arange(12)[:, None] % 5
FRAME = pd.DataFrame(VALUES, columns=NAMES)
CLEAN = FRAME.to_csv(index=False)
BODY = CLEAN.split("\n", 1)[1]


def written(spell, sep=",", gap="", header=NAMES):
    rows = [header, *([gap if np.isnan(v) else spell(v) for v in row] for row in VALUES)]
    return "\n".join(sep.join(row) for row in rows) + "\n"


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def with_column(name, values, **options):
    return FRAME.assign(**{name: values})[[name, *NAMES]].to_csv(index=False, **options)


def read(content, **options):
    return read_table(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


DATED = with_column("date", pd.date_range("2020-01-01", periods=12))
SAME = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "gzip": gzip.compress(CLEAN.encode()),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": FRAME.to_csv(sep="\t", index=False),
    "aligned": written(lambda v: f"{v:12.2f}", " ", "NA"),
    "spaces and decimal commas": written(lambda v: str(v).replace(".", ","), " ", "NA"),
    "semicolons": FRAME.to_csv(sep=";", decimal=",", index=False),
    "sep line": "sep=|\n" + FRAME.to_csv(sep="|", index=False),
    "german thousands": written(german, ";"),
    "quoted thousands": written(lambda v: f'"{v:,.2f}"'),
    "quoted decimal commas": written(lambda v: f'"{german(v)}"'),
    "french thousands": written(lambda v: german(v).replace(".", "\u202f"), ";"),
    "swiss thousands": written(lambda v: f"{v:,.2f}".replace(",", "'"), "\t"),
    "accounting": written(lambda v: f"(${-v})" if v < 0 else f"${v}"),
    "unicode minus": CLEAN.replace("-", "−"),
    "fortran": written(lambda v: f"{v:.8E}".replace("E", "D")),
    "padded": written(lambda v: f" {v} "),
    "titles": "Discharge at three stations\nSource: the agency, 2020\n\n" + CLEAN,
    "padded titles": "Discharge,,\nCreated,2020,\n,,\n" + CLEAN,
    "comments": "# a remark, with commas, 1\n" + CLEAN + "# the end\n",
    "numpy header": "# Inn Würm Lech\n" + written(str, " ", "nan").split("\n", 1)[1],
    "units": "Inn,Würm,Lech\nm3/s,[mm],cm\n" + BODY,
    "sparse units": "Inn,Würm,Lech\n-,kg,-\n" + BODY,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "closing delimiters": CLEAN.replace("\n", ",\n"),
    "closing delimiters in the body": "Inn,Würm,Lech\n" + BODY.replace("\n", ",\n"),
    "margin": "," + CLEAN.replace("\n", "\n,"),
    "footer": CLEAN + "Source: the agency\n",
    "total": with_column("site", "north") + "Total,1e9,1e9,1e9\n",
    "write.csv": FRAME.set_axis([5, 2, 9, 1, *range(20, 28)]).to_csv(),
    "write.table": FRAME.set_axis([5, 2, 9, 1, *range(20, 28)]).to_csv(
        sep=" ", index_label=False, na_rep="NA", quoting=2
    ),
    "dates": with_column("when", pd.date_range("2020-01-01", periods=12).strftime("%d.%m.%Y")),
    "compact dates": with_column("d", 20200101 + 2 * np.arange(12) ** 2 // 9),
    "years": with_column("Water year", [1960, 1990, 1961] * 4),
    "months": with_column("month", [6, 7, 8] * 4),
    "station facts": DATED.replace("\n", "\nArea,1200,3400,560\nLat,47.1,48.2,46.3\n", 1),
    "statistics": DATED + "Mean,1,2,3\n95th,7,8,9\n\n,99,99,99\n",
    "bare total": CLEAN + ",".join(map(str, np.nansum(VALUES, axis=0))),
    "named statistics": with_column("site", "north") + "Total,1e9,1e9,1e9\nStd,1,1,1\n",
    "usgs": with_column("site_no", 1646500, sep="\t").replace("\n", "\n15s\t14n\t14n\t14n\n", 1),
    "hash labels": with_column("event", ["#1", "E2", "E3"] * 4),
    "year and month": with_column("period", 199001 + np.array([*range(6), *range(100, 106)])),
    "short calendar names": with_column("MM", [6, 7, 8] * 4),
    "clock": with_column("time", [0, 630, 1215] * 4),
    "old index": with_column("index", [5, 2, 9, 1, *range(20, 28)]),
    "unnamed levels": FRAME.set_axis(
        pd.MultiIndex.from_product([[7, 3], [6, 1, 2], [2, 1]])
    ).to_csv(),
    "index": with_column("n", range(1, 13)),
    "text": with_column("remark", ["high, fast", "", "low"] * 4),
    **{f"gap {gap}": written(str, gap=gap) for gap in ("NA", "n/a", "#N/A", "NULL", "-", ".", "?")},
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_files_as_people_save_them(content):
    pd.testing.assert_frame_equal(read(content), FRAME, check_column_type=False)


@pytest.mark.parametrize("ending", ["xlsx", "parquet"])
def test_binary_formats(ending, tmp_path):
    frame = FRAME.assign(day=pd.date_range("2020-01-01", periods=12), site="north", x=1.234)
    frame.loc[0, "x"] = 5
    getattr(frame, "to_excel" if ending == "xlsx" else "to_parquet")(tmp_path / f"a.{ending}")
    table = read_table(tmp_path / f"a.{ending}")
    assert_array_equal(table, frame[[*NAMES, "x"]])
    assert "'day' (dates), 'site' (text)" in table.attrs["notes"][-1]


def test_npy_and_no_header(tmp_path):
    np.save(tmp_path / "a.npy", VALUES)
    for table in (read_table(tmp_path / "a.npy"), read(BODY), read("A title\n" + BODY)):
        assert list(table.columns) == ["X1", "X2", "X3"]
        assert_array_equal(table, VALUES)


def test_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("flows")
    for row in [["Flows"], [], NAMES, *FRAME.fillna(0).to_numpy().tolist()]:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    table = read_table(tmp_path / "a.xlsx")
    assert_array_equal(table, FRAME.fillna(0))
    assert "read the sheet 'flows'" in table.attrs["notes"][0]
    with pytest.raises(ValueError, match="no sheet 'rain'; the sheets are Sheet, flows"):
        read_table(tmp_path / "a.xlsx", sheet="rain")


def test_station_codes_as_names():
    codes = ["6335020", "6335030", "6335045"]
    dated = with_column("date", "2020-01-01", header=["date", *codes])
    assert list(read(dated).columns) == codes
    bare = written(lambda v: f"{v:.2f}", header=codes)
    with pytest.raises(ValueError, match="could be column names or data; give header=True"):
        read(bare)
    assert read(bare, header=True).shape == (12, 3) and read(bare, header=False).shape == (13, 3)
    assert_array_equal(read(pd.DataFrame(VALUES).to_csv(index=False)), VALUES)


def test_a_name_alone_sets_nothing_aside():
    frame = FRAME.set_axis(["index", "time", "rain per day"], axis=1)
    assert list(read(frame.to_csv(index=False)).columns) == list(frame.columns)


def test_an_ambiguous_separator_needs_the_option():
    content = "a;b\n1.204;988\n990;2.750\n"
    with pytest.raises(ValueError, match="could be a decimal fraction.*decimal="):
        read(content)
    assert read(content, decimal=",").a[0] == 1204 and read(content, decimal=".").a[0] == 1.204


def test_options():
    assert list(read(CLEAN, columns=["Lech", 0]).columns) == ["Lech", "Inn"]
    assert list(read(CLEAN, exclude="Inn").columns) == NAMES[1:]
    assert "n" in read(SAME["index"], columns=["n", "Inn"])
    assert_array_equal(read(written(str, gap="-9999.0"), na_values=-9999), VALUES)
    assert_array_equal(read(written(str, gap="dry"), na_values=["dry"]), VALUES)
    assert_array_equal(read("1,2,3\n" + CLEAN, skip_rows=1), VALUES)
    assert "Łyna" in read(CLEAN.replace("Inn", "Łyna").encode("cp1250"), encoding="cp1250")
    assert list(read(CLEAN.replace("Lech", "Inn")).columns) == ["Inn", "Würm", "Inn.1"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("991.0", "dry"), "line 3, column 'Inn': 'dry' is not a number.*na_values"),
        (CLEAN.replace("1204.5", "dry"), "line 2, column 'Inn': 'dry'"),
        (BODY.replace("1204.5", "dry"), "line 1, column 'X1': 'dry'"),
        (CLEAN + "#DIV/0!,1,2\n", "line 14, column 'Inn': '#DIV/0!'"),
        (CLEAN + "dry,,\n" + BODY, "line 14, column 'Inn': 'dry'"),
        (CLEAN + CLEAN, "line 14, column 'Inn': 'Inn'"),
        (CLEAN.replace("991.0", "1_000"), "'1_000' is not a number"),
        (SAME["tabs"].replace("991.0", "99,5"), "decimal mark"),
        (CLEAN + "1,2\n", "line 14 has 2 cells where the others have 3"),
        (CLEAN.replace("991.0", "991,0"), "line 3 has 4 cells"),
        (CLEAN.replace("991.0", '"991.0'), "line 3 opens a quotation"),
        ("", "empty"),
        ("a,b\n", "no rows of data"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" * 9, "not a table"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx"),
        (b"PK\x03\x04", "damaged"),
        (b"PAR1", "damaged"),
        (b"\x93NUMPY", "damaged"),
        (("1.5," * 100_000 + "\n") * 3, "100,001 columns needs about.*transposed"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_errors_name_the_cause(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


LARGE = pd.DataFrame(
    np.random.default_rng(0).gumbel(50, 5, (20_000, 3)).round(2),
    pd.date_range("1950", periods=20_000, name="date"),
    NAMES,
)


@pytest.mark.parametrize("delimiter", [",", "\t", " "])
def test_an_odd_row_is_caught_wherever_it_stands(delimiter):
    """The layout is judged from a few rows, which these are not among."""
    lines = LARGE.to_csv(sep=delimiter).splitlines(keepends=True)
    faults = {
        "{},1.5,2.5": "line {} has 3 cells",
        "{},1.5,2.5,3.5,4.5": "line {} has 5 cells",
        "{},1.5,dry,3.5": "line {}, column 'Würm': 'dry'",
        "{}x,1.5,2.5,3.5": "line {}, column 'date'.*not a date",
        "1950-01-01,1.5,2.5,3.5": r"two different values.*\(line {}\)",
    }
    places = np.random.default_rng(1).integers(9000, 20_000, len(faults))
    for (fault, message), place in zip(faults.items(), places, strict=True):
        odd = fault.format(lines[place][:10]).replace(",", delimiter)
        with pytest.raises(ValueError, match=message.format(place + 3)):
            read(
                "".join(
                    [
                        *lines[:900],
                        "\n# a remark\n",
                        *lines[900:place],
                        odd,
                        "\n",
                        *lines[place + 1 :],
                    ]
                ),
                dates=True,
            )


def test_late_spellings_are_read_as_early_ones():
    table = LARGE.assign(remark="")
    table.iloc[15_001] = [1234.5, np.nan, 7, 'ice, "thick"\nall day']
    content = (
        table.to_csv()
        .replace("1234.5,", '"1,234.5",n/a')
        .replace("\n2000-01-01", "\n,,,,\n1 Jan 2000")
    )
    pd.testing.assert_frame_equal(
        read(content, dates=True), table[NAMES], check_freq=False, check_column_type=False
    )
    assert len(read(LARGE.to_csv() + "20300101,1,2,3\n", dates=True)) == len(LARGE) + 1


def test_every_digit_is_kept():
    values = np.random.default_rng(0).normal(size=(500, 2)) * np.logspace(-20, 20, 500)[:, None]
    assert_array_equal(read(pd.DataFrame(values, columns=["a", "b"]).to_csv(index=False)), values)

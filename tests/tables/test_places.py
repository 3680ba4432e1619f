"""Sites and places, as people have them."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

import jaxhr
from jaxhr.tables import places as reader
from jaxhr.tables.places import read_sites
from jaxhr.tables.sites import Sites, carried_frame

NAMES = ["007", "12", "305"]
WANTED = [[11.25, 47.5, 510], [10.5, 48.25, 1595], [12.75, 47.125, 680]]
FRAME = pd.DataFrame(WANTED, NAMES, ["lon", "lat", "elevation"])
FILES = {
    "plain": "id,lon,lat,elevation\n007,11.25,47.5,510\n12,10.5,48.25,1595\n305,12.75,47.125,680",
    "other order, more rows and words": (
        "No,Name,Latitude (N),Longitude (E),Code,elevation\n1,Aa,47.125,12.75,305,680\n"
        "2,Bb,,,99,1\n3,Cc,48.25,10.5,12,1595\n4,Dd,47.5,11.25,7,510\n"
    ),
    "commas": "id;lon;lat;elevation\n7;11,25;47,5;510\n12;10,5;48,25;1595\n305;12,75;47,125;680",
    "both kinds": (
        "site_no,x,y,dec_lat_va,dec_long_va,elevation\n007,1,5,47.5,11.25,510\n"
        "12,4,2,48.25,10.5,1595\n305,9,3,47.125,12.75,680\n"
    ),
}


def read_places(source, spherical, covariates):
    own = np.array(WANTED)
    gauges = Sites(tuple(NAMES), own[:, :2], spherical, dict.fromkeys(covariates, own[:, 2]))
    return reader.read_places(source, gauges, [], [])


def assert_right(sites):
    assert sites.names == tuple(NAMES) and sites.spherical
    assert list(sites.covariates) == ["elevation"]
    assert_allclose(np.column_stack(list(sites.columns.values())), WANTED)


@pytest.mark.parametrize("text", FILES.values(), ids=FILES)
def test_files(text):
    assert_right(read_sites(io.StringIO(text), NAMES))


def test_frames_workbooks_and_datasets(tmp_path):
    FRAME.rename_axis("station").to_excel(tmp_path / "sites.xlsx")
    numbered, dataset = FRAME.set_axis([7, 12, 305]), FRAME.rename_axis("station").to_xarray()
    for source in (FRAME[::-1], numbered, FRAME.reset_index(), pd.concat([FRAME] * 2), dataset):
        assert_right(read_sites(source, NAMES))
    assert_right(read_sites(tmp_path / "sites.xlsx", NAMES))


def test_the_columns_of_an_array_take_the_rows_in_order():
    sites = read_sites(FRAME.reset_index(drop=True), ["X1", "X2", "X3"])
    assert_array_equal(sites.coordinates, FRAME[["lon", "lat"]])


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (FRAME[:2], "no row for '305'"),
        (FRAME.drop(columns="lat"), "lon and lat, or x and y; found 'lon', 'elevation'"),
        (pd.concat([FRAME, FRAME[:1] + 1]), "different rows for '007'"),
        (FRAME[:0], "empty"),
    ],
)
def test_bad_sites(frame, message):
    with pytest.raises(ValueError, match=message):
        read_sites(frame, NAMES)


def test_a_counter_of_rows_does_not_pass_for_numbered_gauges():
    text = "{},station,lon,lat\n1,3,12.75,47.125\n2,1,11.25,47.5\n3,2,10.5,48.25\n"
    for counter in ("", "no"):
        sites = read_sites(io.StringIO(text.format(counter)), ["1", "2", "3"])
        assert_array_equal(sites.coordinates, FRAME[["lon", "lat"]])
    with pytest.raises(ValueError, match="'id' and 'station' of the sites both hold"):
        read_sites(io.StringIO(text.format("id")), ["1", "2", "3"])


@pytest.mark.parametrize("header", ["LocNumber,city", "policy,floors", "id,name"])
def test_places_keep_their_numbers(header):
    others = [2, 2, 4] if "floors" in header else "abc"
    rows = [f"{code},{other},1{code}.5,47.5\n" for code, other in zip("312", others, strict=True)]
    places = read_places(io.StringIO("".join([header, ",lon,lat\n", *rows])), True, [])
    assert places.names == ("3", "1", "2")


def test_feet_are_not_taken_for_metres():
    with pytest.raises(ValueError, match="'elev_ft' is in ft, and the places' 'elevation' names"):
        read_places(FRAME, True, ["elev_ft"])


def test_a_grid_too_large_for_the_memory_is_refused():
    axis = np.linspace(0, 1, 10**6)
    with pytest.raises(ValueError, match="1,000,000,000,000 cells needs about"):
        read_places(xarray.Dataset(coords={"x": axis, "y": axis}), False, [])


def test_a_code_for_a_missing_elevation_is_a_gap():
    sites = read_sites(FRAME.assign(elevation=[-999.9, -5, -9999]), NAMES)
    assert_array_equal(sites.covariates["elevation"], [np.nan, -5, np.nan])


def test_a_long_table_and_a_dataset_carry_their_coordinates(tmp_path):
    days, values = pd.date_range("2000", periods=30), np.random.default_rng(0).random((30, 3))
    data = xarray.Dataset(
        {"rain": (("time", "station"), values), "elevation": ("station", FRAME.elevation)},
        {"time": days, "station": NAMES},
    )
    data.coords["lon"] = "station", FRAME.lon
    data.coords["phi"] = "station", FRAME.lat, {"units": "degrees_north"}
    data.to_netcdf(tmp_path / "rain.nc")
    long = data.rename(phi="lat").to_dataframe().reset_index()
    for source in (tmp_path / "rain.nc", data, long):
        assert_right(read_sites(carried_frame(jaxhr.read_table(source).attrs["sites"]), NAMES))
    assert "sites" not in jaxhr.read_table(long.drop(columns="lat")).attrs


def test_grids_in_any_order_masked_or_curved():
    heights = np.arange(6.0).reshape(2, 3)
    heights[0, 1] = np.nan
    array = xarray.DataArray(heights, {"lat": [48, 47], "lon": [10, 11, 12]}, name="Altitude")
    for source in (array, array.T.to_dataset(), array.expand_dims(time=1)):
        places = read_places(source, True, ["elevation"])
        assert places.names == ("10 48", "12 48", "10 47", "11 47", "12 47")
        assert_array_equal(places.grid.spread(places.covariates["elevation"]), heights)
        assert_array_equal(places.grid.axes[1], [48, 47])
    assert len(read_places(array, True, []).names) == 6
    for part in (array.isel(lat=1), array.isel(lat=[1]), array[1, 2], array[[1], [2]], array[:, 2]):
        places = read_places(part, True, ["elevation"])
        assert places.names[-1] == "12 47" and places.covariates["elevation"][-1] == 5
        assert places.grid.axes is not None
    lon, lat = np.meshgrid([10, 11, 12], [48, 47])
    curved = xarray.Dataset(coords={"lon": (("j", "i"), lon + lat / 100), "lat": (("j", "i"), lat)})
    places = read_places(curved, True, [])
    assert places.grid.axes is None
    assert_allclose(places.coordinates[4], [11.47, 47])


def test_places_are_named_by_their_index_a_column_or_their_row():
    text = FRAME.to_csv(index=False)
    assert read_places(FRAME, True, []).names == tuple(NAMES)
    assert (
        read_places(FRAME.assign(town=list("abc")).reset_index(drop=True), True, []).names[2] == "c"
    )
    assert read_places(io.StringIO(text), True, []).names == ("row 1", "row 2", "row 3")
    with pytest.raises(ValueError, match="'007' is repeated"):
        read_places(FRAME.iloc[[0, 0, 1]], True, [])
    with pytest.raises(ValueError, match="the gauges have x and y, and the places lon and lat"):
        read_places(FRAME, False, [])
    with pytest.raises(ValueError, match="covariate 'slope', and the places do not"):
        read_places(FRAME, True, ["slope"])


@pytest.mark.parametrize(
    "text",
    [
        "name,lon,lat,elevation\nA,11.5,47.5,510\nB,10.5,48,1595\nC,12,47.25,680\n",
        "A,11.5,47.5\nB,10.5,48\nC,12,47.25\n",
        "A,11.5,47.5,\nB,10.5,48,\nC,12,47.25,\n",
        "C 12 47.25\nA 11.5 47.5\nB 10.5 48\nD 1 2\n",
        "name;across;up\nA;11,5;47,5\nB;10,5;48\nC;12;47,25\n",
        "name,Latitud,Longitud\nA,47.5,11.5\nB,48,10.5\nC,47.25,12\n",
        "name,river,a,b\nA,Inn,11.5,47.5\nB,Inn,10.5,48\nC,Lech,12,47.25\n",
    ],
)
def test_a_drawing_takes_any_sites_and_also_two_unnamed_columns(text):
    sites = read_sites(io.StringIO(text), ["A", "B", "C"], any_axes=True)
    assert_allclose(sites.coordinates, [[11.5, 47.5], [10.5, 48], [12, 47.25]])


def test_a_drawing_takes_a_position_that_looks_like_a_fill_value():
    sites = read_sites(io.StringIO("name,x,y\nA,-999,20\nB,-1200,40\n"), ["A", "B"], any_axes=True)
    assert sites.coordinates[0, 0] == -999


def test_a_model_does_not_guess_what_unnamed_coordinates_are():
    with pytest.raises(ValueError, match="need columns lon and lat"):
        read_sites(io.StringIO("A,11.5,47.5\nB,10.5,48\n"), ["A", "B"])

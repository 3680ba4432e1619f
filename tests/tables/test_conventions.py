"""NetCDF files are read by what their attributes declare under the CF conventions."""

import numpy as np
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import netcdf_file

import jaxhr
from jaxhr.tables.places import read_sites
from jaxhr.tables.sites import carried_frame
from tests.networks import own_times

IDS = ["10384", "10385", "10386"]
OWN = own_times()
WANTED = pd.concat(
    {name: pd.Series(OWN.pr[j].values, OWN.time[j].values) for j, name in enumerate(IDS)},
    axis=1,
    sort=True,
)


def ragged(indexed):
    order = np.random.default_rng(0).permutation(150) if indexed else np.arange(150)
    data = OWN.drop_dims("obs")
    data["pr"] = "obs", OWN.pr.values.ravel()[order], {"units": "mm"}
    data["when"] = "obs", OWN.time.values.ravel()[order], {"standard_name": "time"}
    if indexed:
        return data.assign(index=("obs", order // 50, {"instance_dimension": "station"}))
    return data.assign(row_size=("station", [50] * 3, {"sample_dimension": "obs"}))


LAYOUTS = {
    "a matrix of times": OWN,
    "transposed": OWN.transpose("obs", "station"),
    "padded": OWN.pad(obs=(0, 5)),
    "under another name": OWN.rename(time="date"),
    "no coordinates": OWN.reset_coords(),
    "beside other names": OWN.assign(river=("station", ["Inn", "Isar", "Lech"])),
    "beside a station's first day": OWN.assign_coords(opened=("station", OWN.time.values[:, 0])),
    "contiguous": ragged(indexed=False),
    "indexed": ragged(indexed=True),
    "shared times": OWN.drop_dims("obs").assign(
        pr=(("station", "day"), WANTED.T), day=("day", WANTED.index), station=[0, 1, 2]
    ),
}


@pytest.mark.parametrize("data", LAYOUTS.values(), ids=LAYOUTS)
def test_every_layout_of_stations_gives_one_table(data, tmp_path):
    data.to_netcdf(tmp_path / "rain.nc")
    for source in (data, tmp_path / "rain.nc"):
        table = jaxhr.read_table(source, dates=True)
        assert table.shape == (70, 3) and list(table) == IDS
        assert_array_equal(table.index, WANTED.index)
        assert_array_equal(table, WANTED)
        sites = read_sites(carried_frame(table.attrs["sites"]), IDS)
        assert_array_equal(sites.coordinates[:, 1], [45, 46, 45])
        assert not sites.covariates


def test_own_times_in_a_models_calendar(tmp_path):
    days = np.arange(50) + np.array([[0], [10], [20]])
    attrs = {"units": "days since 2001-03-01", "calendar": "noleap"}
    OWN.assign_coords(time=(("station", "obs"), days, attrs)).to_netcdf(tmp_path / "rain.nc")
    table = jaxhr.read_table(tmp_path / "rain.nc", dates=True)
    assert_array_equal(table.index, pd.date_range("2001-03-01", periods=70))
    assert_array_equal(table, WANTED)


@pytest.mark.parametrize("name", ["year", "hyear"])
def test_the_days_of_annual_maxima_leave_them_in_their_years(name):
    maxima = OWN.rename(obs=name).assign_coords({name: np.arange(1950, 2000)})
    assert_array_equal(jaxhr.read_table(maxima.transpose(name, ...)), OWN.pr.T)


def test_stations_that_share_their_times_keep_their_names_beside_an_id():
    data = LAYOUTS["shared times"]
    assert list(jaxhr.read_table(data.assign(name=("station", list("abc"))))) == list("abc")
    assert list(jaxhr.read_table(data.assign_coords(station=[7, 8, 9]))) == list("789")


def test_times_that_were_never_written_are_padding(tmp_path):
    days = np.pad(np.arange(50.0) + [[0], [10], [20]], ((0, 0), (0, 2)), constant_values=9.96921e36)
    time = ("station", "obs"), days, {"units": "days since 2000-01-01"}, {"_FillValue": None}
    OWN.pad(obs=(0, 2)).assign_coords(time=time).to_netcdf(tmp_path / "rain.nc")
    assert_array_equal(jaxhr.read_table(tmp_path / "rain.nc", dates=True).index, WANTED.index)


def test_a_ragged_array_with_two_quantities_asks_for_one():
    data = ragged(indexed=False)
    data["tx"] = data.pr + 20
    with pytest.raises(ValueError, match="choose 'pr' or 'tx'"):
        jaxhr.read_table(data)
    assert_array_equal(jaxhr.read_table(data, columns="tx"), WANTED + 20)


def test_faults_in_own_times_are_named():
    twice = OWN.copy(deep=True)
    twice.time[1, 1] = twice.time[1, 0]
    with pytest.raises(ValueError, match="'10385' has two different values on 2000-01-11"):
        jaxhr.read_table(twice)
    (counted := ragged(indexed=False)).row_size[0] = 60
    with pytest.raises(ValueError, match="the counts in 'row_size' do not fit 'obs'"):
        jaxhr.read_table(counted)
    (indexed := ragged(indexed=True))["index"].data += 1
    with pytest.raises(ValueError, match="'index' points beyond 'station'"):
        jaxhr.read_table(indexed)


def stations(x, y, x_attrs, y_attrs):
    coordinates = {x: ("station", [10.0, 11, 12], x_attrs), y: ("station", [45.0, 46, 47], y_attrs)}
    return xarray.Dataset(coords=coordinates | {"station": IDS})


@pytest.mark.parametrize(
    "east", ["degrees_east", "degree_east", "degree_E", "degrees_E", "degreeE"]
)
def test_units_of_degrees_east_make_a_longitude(east):
    north = east.replace("east", "north").replace("E", "N")
    sites = read_sites(stations("X", "Y", {"units": east}, {"units": north}), IDS)
    assert sites.spherical and sites.coordinates[0].tolist() == [10, 45]


@pytest.mark.parametrize(
    "attrs",
    [
        ({"standard_name": "grid_longitude"}, {"standard_name": "grid_latitude"}),
        [
            {"standard_name": f"grid_{a}", "units": "degrees_east"}
            for a in ("longitude", "latitude")
        ],
        ({"units": "km"}, {"units": "km"}),
    ],
)
def test_a_name_does_not_make_a_longitude_of_what_is_declared_otherwise(attrs):
    data = stations("lon", "lat", *attrs)
    assert not read_sites(data, IDS).spherical
    data["lambda"] = "station", [1.0, 2, 3], {"standard_name": "longitude"}
    data["phi"] = "station", np.radians([4.0, 5, 6]), {"standard_name": "latitude", "units": "rad"}
    sites = read_sites(data, IDS)
    assert sites.spherical and not sites.covariates
    assert_allclose(sites.coordinates, [[1, 4], [2, 5], [3, 6]])


def test_a_scalar_with_the_name_of_a_dimension_is_no_damage(tmp_path):
    with netcdf_file(path := tmp_path / "flows.nc", "w") as file:
        file.createDimension("time", 5)
        file.createDimension("station", 2)
        file.createVariable("station", "i", ()).data[...] = 3
        file.createVariable("q", "d", ("time", "station"))[:] = np.arange(10).reshape(5, 2) ** 2
    with pytest.raises(ValueError, match="sound, but its scalar variable 'station'.*drop_var"):
        jaxhr.read_table(path)
    assert jaxhr.read_table(xarray.load_dataset(path, drop_variables="station")).shape == (5, 2)

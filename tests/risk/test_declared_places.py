"""Labels, units and roles that places declare beat their order and their spelling."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

import jaxhr
from tests import networks

pytestmark = pytest.mark.filterwarnings("ignore::jaxhr.ExtrapolationWarning")

RAIN, SITES, GRID = networks.hills()
TABLE = GRID.to_dataframe().reset_index()
HEIGHTS, FOOT = TABLE.elevation, 0.3048
BARE = TABLE.drop(columns="elevation")


def fitted(sites=SITES, rain=RAIN):
    return jaxhr.fit_risk(rain, sites=sites, window=1)


@pytest.fixture(scope="module")
def risk():
    return fitted()


@pytest.fixture(scope="module")
def wanted(risk):
    levels = risk.at_sites(GRID).return_level(100).to_numpy()
    assert_allclose(levels, [93, 130, 140, 116], rtol=0.01)
    return levels


def declaring(values, name="elevation", **attrs):
    return xarray.Dataset({name: values.assign_attrs(attrs)})


@pytest.mark.parametrize(
    "columns",
    [
        {"altitude": HEIGHTS, "height": [12.0, 30, 8, 21]},
        {"orog": HEIGHTS, "orog_std": HEIGHTS / 9},
        {"Elevation (m a.s.l.)": HEIGHTS, "elev_model": HEIGHTS + 200},
        {"alt": HEIGHTS, "altitude": HEIGHTS},
        {"elev_m": HEIGHTS, "elev_ft": HEIGHTS / FOOT},
    ],
    ids=" ".join,
)
def test_the_elevation_is_found_in_any_order(risk, wanted, columns):
    for order in (1, -1):
        at = risk.at_sites(BARE.assign(**dict(list(columns.items())[::order])))
        assert_allclose(at.return_level(100), wanted)
    assert [note.subjects for note in at.notes if note.kind == "site covariates"] == [
        ("elevation",)
    ]


@pytest.mark.parametrize("name", ["height", "dem_90m"])
def test_a_vague_name_draws_a_warning(risk, wanted, name):
    with pytest.warns(jaxhr.DataWarning, match=f"took '{name}' of the places"):
        assert_allclose(risk.at_sites(BARE.assign(**{name: HEIGHTS})).return_level(100), wanted)


def test_a_likelier_column_beside_that_of_the_same_name_draws_a_warning():
    risk = fitted(SITES.rename(columns={"elevation": "height"}))
    with pytest.warns(jaxhr.DataWarning, match="took 'height' .* and not 'altitude'"):
        risk.at_sites(BARE.assign(altitude=HEIGHTS, height=[12.0, 30, 8, 21]))


def test_a_row_of_units_and_an_attribute_in_another_spelling_declare_them_too(wanted):
    head, rest = SITES.assign(elevation=SITES.elevation / FOOT).to_csv().split("\n", 1)
    risk = fitted(io.StringIO(f"station{head}\n,degrees_east,degrees_north,ft\n{rest}"))
    for grid in (
        declaring(GRID.elevation, units="m AOD"),
        declaring(GRID.elevation / 1e3, Unit="km"),
    ):
        assert_allclose(risk.at_sites(grid).return_level(100), wanted)


def test_a_declared_altitude_beats_a_name(risk, wanted):
    grid = declaring(GRID.elevation, "HSURF", standard_name="surface_altitude")
    assert_allclose(risk.at_sites(grid.assign(alt=GRID.elevation + 900)).return_level(100), wanted)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"alt": HEIGHTS, "dem": HEIGHTS + 50}, "'alt' or 'dem' of the places may be something"),
        ({"height": [12.0, 30, 8, 21]}, "'height' of the places may be something else"),
        ({"orog_std": HEIGHTS / 2}, "the places do not"),
    ],
)
def test_a_doubtful_elevation_is_asked_about(risk, columns, message):
    with pytest.raises(ValueError, match=message):
        risk.at_sites(BARE.assign(**columns))


def test_one_column_does_not_serve_for_two_covariates():
    with pytest.raises(ValueError, match="covariate 'height', and the places do not"):
        fitted(SITES.assign(height=np.arange(12.0) + 2)).at_sites(GRID)


CODES = [-9999, 9999, 9999.9, 32767, 99999, -(2**31), 1e10, 1e20, float(np.finfo(np.float32).min)]


@pytest.mark.parametrize("code", CODES)
def test_a_code_for_a_gap_is_no_elevation(risk, wanted, code):
    with pytest.raises(ValueError, match="'elevation' is missing or no number for 'G3'"):
        fitted(SITES.assign(elevation=SITES.elevation.mask(SITES.index == "G3", code)))
    at = risk.at_sites(GRID.where(GRID.elevation != 800, code).astype(np.float32))
    assert_allclose(at.return_level(100), wanted[[0, 2, 3]])


def test_such_a_number_counts_as_a_coordinate_or_among_its_like():
    sites = SITES.assign(area=np.linspace(9999, 20_000, 12))
    sites = sites.rename(columns={"lon": "x", "lat": "y"}).assign(x=np.linspace(100, 9999, 12))
    assert fitted(sites).at_sites(sites).to_frame().loc["G0", "area"] == 9999


@pytest.mark.parametrize(("units", "metres"), [("km", 1000), ("feet", FOOT), ("m", 1)])
def test_declared_units_are_converted(wanted, units, metres):
    grid = declaring(GRID.elevation / metres, units=units)
    carried = xarray.Dataset.from_dataframe(SITES.rename_axis("station"))
    carried["elevation"].attrs["units"] = "meters"
    carried["rain"] = xarray.DataArray(RAIN, dims=("date", "station"))
    for risk in (fitted(SITES.rename(columns={"elevation": "elevation_m"})), fitted(None, carried)):
        for places in (grid, BARE.assign(**{f"alt ({units})": HEIGHTS / metres})):
            assert_allclose(risk.at_sites(places).return_level(100), wanted)


def test_a_unit_that_only_one_side_declares_is_asked_about_unless_the_values_settle_it(
    risk, wanted
):
    assert_allclose(risk.at_sites(declaring(GRID.elevation, units="m")).return_level(100), wanted)
    in_km = declaring(GRID.elevation / 1000, units="km")
    for grid in (in_km, declaring(GRID.elevation / FOOT, units="ft")):
        with pytest.raises(ValueError, match="gauges' 'elevation' names no unit.*'elevation_m'"):
            risk.at_sites(grid)
    also_in_km = fitted(SITES.assign(elevation=SITES.elevation / 1000))
    assert_allclose(also_in_km.at_sites(in_km).return_level(100), wanted)


def test_other_units_that_differ_draw_a_warning(risk):
    with pytest.warns(jaxhr.DataWarning, match="'elevation' is in m, and the places' in m2 s-2"):
        risk.at_sites(declaring(GRID.elevation, units="m2 s-2"))
    sites = xarray.Dataset.from_dataframe(SITES.rename(columns={"elevation": "cold"}))
    sites["cold"].attrs["units"] = "K"
    with pytest.warns(jaxhr.DataWarning, match="'cold' is in K, and the places' in degC"):
        fitted(sites).at_sites(declaring(GRID.elevation, "cold", units="degC"))


def test_axes_are_told_by_their_attributes(risk, wanted):
    grid = GRID.rename(lon="X", lat="Y")
    grid.X.attrs["units"], grid.Y.attrs["units"] = "degree_east", "degrees_N"
    assert_allclose(risk.at_sites(grid).return_level(100), wanted)
    rotated = GRID.assign(pole=((), 0, {"grid_mapping_name": "rotated_latitude_longitude"}))
    with pytest.raises(ValueError, match="the places x and y.*rotated grid"):
        risk.at_sites(rotated)
    true = {"longitude": GRID.lon.broadcast_like(GRID.elevation)}
    true["latitude"] = GRID.lat.broadcast_like(GRID.elevation)
    rotated = rotated.assign(true).assign_coords(lon=[-1.0, 0], lat=[1.0, 0])
    assert_allclose(risk.at_sites(rotated).return_level(100), wanted)


def test_of_two_grids_that_of_the_covariate_is_taken(risk, wanted):
    edges = {"u": ("u", [10.0, 11], {"units": "degrees_E"})}
    edges["v"] = "v", [47.0, 48], {"units": "degrees_N"}
    assert_allclose(risk.at_sites(GRID.assign_coords(edges)).return_level(100), wanted)


def test_places_with_a_repeated_id_are_kept_apart(risk, wanted):
    table = TABLE.assign(id=[3, 2, 1, 1])
    table.to_csv(text := io.StringIO(), index=False)
    for source in (table, io.StringIO(text.getvalue())):
        with pytest.warns(jaxhr.DataWarning, match="'id' repeats.*row 4 is '1.1'"):
            levels = risk.at_sites(source).return_level(100)
        assert_allclose(levels[["3", "2", "1", "1.1"]], wanted)
    with pytest.warns(jaxhr.DataWarning, match="'id' repeats"):
        assert risk.at_sites(table.assign(id=[3, 3, 1, 1])).names == ("3", "3.1", "1", "1.1")
    assert risk.at_sites(table.assign(name=list("abcd"))).names == tuple("abcd")


@pytest.mark.parametrize("dims", [("lat", "lon"), ("lon", "lat")])
@pytest.mark.parametrize("north", [0, 30.1])
def test_a_cell_has_one_name_in_the_data_and_among_the_places(dims, north):
    axes = {"lat": np.array([10, 11, 12]) + north, "lon": np.array([10, 11, 12])}
    cube = RAIN.to_numpy()[:, :9].reshape(-1, 3, 3)
    data = xarray.DataArray(cube, axes | {"time": RAIN.index.to_numpy()}, ("time", *dims), "pr")
    at = (risk := fitted(None, data)).at_sites(data.isel(time=0, drop=True))
    levels = risk.return_level(10)
    for name, level in levels.items():
        assert_allclose(at.return_period({name: level}), 10)
    if north:  # No name can mean two cells, so each keeps its x and y.
        assert at.names[2] == "12 40.1"
    else:
        assert_allclose(at.return_level(10)[levels.index], levels)


def test_the_other_order_is_not_guessed_where_it_could_be_a_masked_cell(risk):
    grid = GRID.assign_coords(lon=[10.0, 12], lat=[10.0, 12]).where(GRID.elevation.values != 800)
    with pytest.raises(ValueError, match="there is no column '12 10'"):
        risk.at_sites(grid).return_period({"12 10": 50})


def test_spaces_in_a_name_do_not_matter(tmp_path, wanted):
    names = {"G0": "St  Ann", "G1": "Inn "}
    rain, sites = RAIN.rename(columns=names), SITES.rename(index=names)
    rain.to_csv(tmp_path / "rain.csv")
    for data in (rain, tmp_path / "rain.csv"):
        risk = fitted(sites, data)
        assert_allclose(risk.at_sites(GRID).return_level(100), wanted)
        assert risk.return_period({"St  Ann": 80}) == risk.return_period({"St Ann": 80})


MAPPING = {"grid_mapping_name": "transverse_mercator", "false_easting": 500.0, "towgs84": [0, 0, 0]}


def planar(units="km", **mapping):
    grid = networks.grid(3, 4).assign(projection=((), 0, MAPPING | mapping))
    grid.x.attrs["units"] = grid.y.attrs["units"] = units
    return grid


@pytest.fixture(scope="module")
def on_a_plane():
    sites = networks.places(8)
    return jaxhr.fit_risk(networks.record(sites, 1000), sites=sites, per_year=100, window=1)


def test_planar_exports_keep_their_units_and_their_projection(on_a_plane, tmp_path):
    on_a_plane.at_sites(planar()).save(tmp_path / "model.npz")
    at = jaxhr.load(tmp_path / "model.npz")
    at.export_levels(tmp_path / "levels.nc")
    at.export_events(tmp_path / "events.nc", 0, 1)
    for file, name in (("levels.nc", "return_level"), ("events.nc", "intensity")):
        data = xarray.load_dataset(tmp_path / file)
        assert data.x.attrs == {"standard_name": "projection_x_coordinate", "units": "km"}
        for key, value in MAPPING.items():
            assert_array_equal(data[data[name].grid_mapping].attrs[key], value)
    assert at.to_xarray().distance.units == "km"


def test_a_plane_in_other_units_or_another_projection_is_refused(on_a_plane):
    sites = networks.places(8)
    metres = xarray.Dataset.from_dataframe(sites.assign(x=1000 * sites.x, y=1000 * sites.y))
    with pytest.raises(ValueError, match="the places' 'x' is in km, and the gauges' 'x' names no"):
        jaxhr.fit_risk(networks.record(sites, 500), sites=metres, window=1).at_sites(planar())
    metres.x.attrs["units"] = metres.y.attrs["units"] = "m"
    metres["crs"] = (), 0, MAPPING
    risk = jaxhr.fit_risk(networks.record(sites, 500), sites=metres, window=1)
    with pytest.raises(ValueError, match="the gauges' x is in m, and the places' in km"):
        risk.at_sites(planar())
    with pytest.raises(ValueError, match="different projections, with false_easting 500.0 and 0"):
        risk.at_sites(planar("m", false_easting=0))


def test_every_simulated_year_has_a_date_of_its_own(tmp_path):
    maxima = pd.DataFrame(np.random.default_rng(0).gumbel(size=(50, 1)), columns=["flow"])
    jaxhr.fit_risk(maxima, per_year=1).export_events(tmp_path / "events.nc", 0, 25_000)
    times = xarray.load_dataset(tmp_path / "events.nc").time.to_numpy()
    dates = [datetime.date.fromordinal(time) for time in times]
    assert len(set(dates)) == 25_000
    assert dates[9998:10_000] == [datetime.date(9999, 1, 1), datetime.date(1, 1, 2)]

"""A risk model at places with no gauge."""

import collections
import pickle
import re
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import distance

import jaxhr
from experiments import places as experiment
from jaxhr.risk.simulation import event_sets
from tests import networks
from tests.helpers import ROOT

SITES, NEW = networks.places(24), networks.places(9, seed=1, prefix="P")
NEW = NEW.assign(x=10 + 0.8 * NEW.x, y=10 + 0.8 * NEW.y)
RECORD = networks.record(SITES)
FEW = SITES[:6]


def fit(data=RECORD, sites=SITES, **options):
    return jaxhr.fit_risk(data, sites=sites, window=1, **{"per_year": networks.PER_YEAR} | options)


def at(risk, places, **options):
    with warnings.catch_warnings(action="ignore", category=jaxhr.ExtrapolationWarning):
        return risk.at_sites(places, **options)


@pytest.fixture(scope="module")
def risk():
    return fit()


@pytest.fixture(scope="module")
def placed(risk):
    return risk.at_sites(NEW)


@pytest.fixture(scope="module")
def gridded(risk):
    grid = networks.grid()
    grid.elevation[1, 2] = np.nan
    return risk.at_sites(grid)


def test_new_places_get_their_true_levels_and_pairs(risk, placed):
    level, error = placed.return_level(10, return_error=True)
    truth = networks.level(NEW, 10)
    # A gauge's own 10-year level, from 40 years, has an error of about 4%.
    assert abs(np.log(level / truth)).max() < 0.08 and (abs(level - truth) < 2 * error).all()
    plain = at(risk, NEW, site_covariates=[]).return_level(10)
    assert abs(np.log(plain / truth)).max() > 0.2
    found = placed.event_model.law
    assert found.name == "gaussian" and (placed.return_level([1, 2, 10, 100]).diff()[1:] > 0).all(
        axis=None
    )
    x = np.random.default_rng(0).multivariate_normal(
        np.zeros(9), networks.correlation(NEW), 200_000
    )
    above = (x > 1.6449).astype(float)
    assert_allclose(placed.chi(0.05), above.T @ above / above.sum(axis=0), atol=0.07)


@pytest.mark.parametrize(
    "options",
    [{}, {"fading": 0.5}, {"tail": "lower"}, {"per_year": 1}, {"covariate": "time"}],
    ids=str,
)
@pytest.mark.slow
def test_at_a_gauge_it_gives_that_gauges_answers(options):
    data = RECORD[FEW.index][: 60 if "per_year" in options else 1500]
    data = 500 - data if "tail" in options else data
    if "covariate" in options:
        options = {"covariate": np.linspace(0, 1, len(data)), "effect": "scale"}
    gauged = fit(data, **options)
    gauged = gauged.at(0.3) if "covariate" in options else gauged
    rounded = FEW.astype("float32")[::-1]
    placed, names = at(gauged, pd.concat([NEW[:2], rounded])), list(FEW.index)
    levels, errors = placed.return_level([2, 50], return_error=True)
    assert_allclose(levels[names], gauged.return_level([2, 50]), rtol=1e-9)
    assert (errors[names] == 0).all(axis=None) and (errors.iloc[:, :2] > 0).all(axis=None)
    assert_allclose(placed.chi(0.01)[:1:-1, :1:-1], gauged.chi(0.01), atol=1e-7)
    asked = gauged.return_level(5)[:3]
    periods = [one.return_period(asked, at_least=[1, 3]) for one in (placed, gauged)]
    assert_allclose(*periods, rtol=0.01)  # the places are integrated in another order
    if gauged.events_per_year > 1:
        assert_allclose(placed.return_level(0.05)[names], gauged.return_level(0.05), rtol=0.01)


def test_on_a_large_grid_the_gaussian_law_joins_a_max_stable_models_pairs(tmp_path):
    stable, grid = fit(RECORD[FEW.index][:1500], fading=0), networks.grid(15, 14)
    assert at(stable, grid, law="max-stable").law == at(stable, NEW).law == "max-stable"
    at(stable, grid).save(tmp_path / "grid.npz")
    large = jaxhr.load(tmp_path / "grid.npz")
    assert large.law == large.event_model.law.name == "gaussian"
    assert "give law='max-stable'" in large.notes[-1]
    assert_allclose(
        stable.at_sites(FEW, law="gaussian").chi([0.1, 1e-3]), stable.chi([0.1, 1e-3]), atol=0.02
    )
    with pytest.raises(ValueError, match="law must be one of"):
        stable.at_sites(FEW, law="student")


def test_the_order_the_other_places_and_the_units_do_not_matter(risk, placed):
    turned = lambda sites: sites.assign(x=1000 * sites.y, y=5 - 1000 * sites.x)  # noqa: E731
    other = fit(RECORD.iloc[:, ::-1] * 2, turned(SITES)).at_sites(turned(NEW[:0:-1]))
    assert_allclose(other.return_level(20), 2 * placed.return_level(20)[:0:-1], rtol=1e-6)
    assert_allclose(other.chi(0.01), placed.chi(0.01)[:0:-1, :0:-1], atol=0.005)


def test_it_combines_with_a_covariate_in_either_order():
    warming = np.linspace(0, 1, 4000)
    data = RECORD[SITES.index[:10]] * np.exp(0.3 * warming)[:, None]
    risk = fit(data, covariate=warming, effect="scale")
    first, second = at(risk.at(0.2), NEW), at(risk, NEW).at(0.2)
    assert_allclose(first.return_level([0.05, 10]), second.return_level([0.05, 10]))
    assert_allclose(first.slope, 0.3, atol=0.12)
    ratios = at(risk, NEW).return_level(10) / first.return_level(10)
    assert_allclose(ratios, np.exp(0.8 * first.slope))
    assert first.probability_ratio({"P0": first.return_level(10)["P0"]}, 0, 1) > 2
    with pytest.raises(ValueError, match="one effect"):
        fit(data[:1500], covariate=warming[:1500], effect={"G0": "scale"}).at_sites(NEW)


def test_dry_days_and_bounds_carry_over():
    dry = np.linspace(0.5, 1.5, 6)
    rain = (RECORD[FEW.index] - dry * networks.scale(FEW)).clip(0, 45)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        placed = at(fit(rain, bounds=(0, 45)), NEW)
    values = placed.simulate(0, 50).drop(columns="year")
    assert values.min(axis=None) == 0 and values.max(axis=None) == 45
    assert (values == 0).mean(axis=None) == pytest.approx(1 - np.exp(-dry).mean(), abs=0.08)
    assert len(placed.simulate(0, 50, passing=45)) == (values == 45).any(axis=1).sum()


@pytest.mark.slow
def test_intervals_add_the_error_of_kriging(risk):
    placed = at(risk, pd.concat([FEW[:1], NEW[:1]]), site_covariates=[])

    def question(one):
        return one.return_level(10)

    (lower, upper), own = (one.interval(question, resamples=40) for one in (placed, risk))
    assert_allclose([lower["G0"], upper["G0"]], [own[0]["G0"], own[1]["G0"]])
    assert (upper - lower)["P0"] > 3 * placed.return_level(10, return_error=True)[1]["P0"]


def test_far_places_and_strange_covariates_draw_warnings(risk):
    outside = NEW.assign(x=[400, *NEW.x[1:]])
    spacing = np.median(np.sort(distance.cdist(*[SITES[["x", "y"]]] * 2))[:, 1])
    count = (distance.cdist(outside[["x", "y"]], SITES[["x", "y"]]).min(axis=1) > 2 * spacing).sum()
    with pytest.warns(jaxhr.ExtrapolationWarning, match=f"{count} of 9 places are far.*'P0'"):
        far = risk.at_sites(outside)
    assert count > 1 and f"{count - 1} of 9 places are far" in risk.at_sites(NEW).notes[-1]
    level, error = far.return_level(10, return_error=True)
    assert (error / level).idxmax() == "P0"
    assert len(far.warnings) == 1 and not far.at_sites(NEW).warnings
    with pytest.warns(jaxhr.ExtrapolationWarning, match="'elevation' lies far outside"):
        risk.at_sites(NEW.assign(elevation=3.28 * NEW.elevation))


GLOBE = pd.DataFrame({"lon": FEW.x / 100 + 11, "lat": FEW.y / 100 + 47})


def spoilt(**row):
    sites = GLOBE.copy()
    sites.loc["G2", list(row)] = list(row.values())
    return sites


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        (spoilt(lat=np.nan), "'lat' is missing or no number for 'G2'"),
        (spoilt(**GLOBE.iloc[0]), "'G0' and 'G2' have the same coordinates"),
        (spoilt(lon=47.5, lat=11.5), "swapped for 'G2'"),
        (pd.concat([GLOBE[:4], GLOBE[4:].set_axis(["lat", "lon"], axis=1)]), "'G4', 'G5'"),
        (GLOBE.assign(lat=-105 + GLOBE.lon / 10), "not on the globe; they seem to be swapped"),
        (GLOBE * 1000, "name them x and y"),
        (GLOBE.assign(depth=[1, 2, np.nan, 3, 4, 5]), "'depth' is missing"),
    ],
)
def test_bad_sites_are_refused(sites, message):
    with pytest.raises(ValueError, match=message):
        fit(RECORD[FEW.index][:1000], sites)


def test_bad_places_are_refused(risk):
    data = RECORD[FEW.index][:1000]
    with pytest.raises(ValueError, match="seem to be swapped"):
        fit(data, GLOBE).at_sites(GLOBE.set_axis(["lat", "lon"], axis=1))
    with pytest.warns(jaxhr.ExtrapolationWarning, match="'G2' lies far from the other gauges"):
        fit(data, spoilt(lon=-11.5)).at_sites(GLOBE[:2])
    with pytest.raises(ValueError, match="give sites="):
        fit(data, None).at_sites(NEW)
    with pytest.raises(ValueError, match="at least 3 gauges"):
        fit(data.iloc[:, :2]).at_sites(NEW)
    with pytest.raises(ValueError, match="no covariate 'depth'; they have 'elevation'"):
        risk.at_sites(NEW, site_covariates=["depth"])
    with pytest.raises(ValueError, match="at most 1000 places, got 1,089"):
        risk.at_sites(networks.grid(33, 33)).probability(0.01, at_least=2)


def test_a_long_table_needs_no_second_file_and_its_faults_do_not_stop_the_fit():
    wide = RECORD[FEW.index][:1500].set_axis(pd.date_range("2000", periods=1500, name="date"))
    long = wide.melt(ignore_index=False, var_name="station").reset_index()
    own, given = fit(long.join(FEW, "station"), None), fit(wide)
    assert_allclose(at(own, NEW).return_level(5), at(given, NEW).return_level(5))
    twins = fit(long.join(FEW.iloc[[0, 0, 2, 3, 4, 5]].set_axis(FEW.index), "station"), None)
    with pytest.raises(ValueError, match="were not used: 'G0' and 'G1' have the same"):
        twins.at_sites(NEW)


def test_maps(gridded, placed, tmp_path):
    gridded.export_levels(tmp_path / "levels.nc", [100, 10], units="mm")
    maps = xarray.load_dataset(tmp_path / "levels.nc")
    assert maps.return_level.dims == ("period", "y", "x") and maps.return_level.units == "mm"
    assert maps.Conventions.startswith("CF-") and "left out 1 cell" in gridded.notes[-1]
    assert np.argwhere(np.isnan(maps.return_level.to_numpy()[0])).tolist() == [[1, 2]]
    level, error = gridded.return_level(100, return_error=True)
    cell = maps.sel(period=100, x=90, y=74)
    assert [cell.return_level, cell.kriging_stderr] == [level["90 74"], error["90 74"]]
    assert cell.distance == pytest.approx(np.hypot(SITES.x - 90, SITES.y - 74).min())
    assert placed.to_xarray(10).name.to_numpy().tolist() == list(NEW.index)
    assert_allclose(placed.to_frame()[list(NEW)], NEW)


def test_event_files_hold_the_events_of_simulate(gridded, tmp_path):
    every, levels = gridded.simulate(3, 8), gridded.return_level(1)
    large = every[(every[list(levels.index)] > levels).any(axis=1)]
    assert 8 < len(large) < len(every) / 2
    assert_array_equal(gridded.simulate(3, 8, passing=levels), large)
    gridded.export_events(tmp_path / "set.nc", 3, 8, passing=levels, batch_size=50, units="mm")
    events = xarray.load_dataset(tmp_path / "set.nc")
    assert events.intensity.dims == ("event_id", "y", "x") and (events.frequency == 1 / 8).all()
    assert_array_equal(events.event_id, large.index + 1)
    assert_array_equal(events.year, large.year)
    assert events.time[0] == 1 and len(set(events.event_name.to_numpy())) == len(large)
    assert_allclose(events.intensity.sel(x=90, y=74), large["90 74"], rtol=1e-6)
    assert events.intensity[:, 1, 2].isnull().all()
    gridded.export_events(tmp_path / "none.nc", 3, 1, passing=1e6)
    assert xarray.load_dataset(tmp_path / "none.nc").sizes["event_id"] == 0


def test_too_much_is_refused_and_a_failure_loses_nothing(gridded, tmp_path, monkeypatch):
    (path := tmp_path / "set.nc").write_text("earlier")
    with pytest.raises(ValueError, match=r"events at 41 places needs about [\d,.]+ GiB of memory"):
        gridded.simulate(0, 10**7)
    usage = collections.namedtuple("usage", "free")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage(10**6))
    # The second passes the first estimate, which is one place's rate, and fails on its batches.
    for options in ({"years": 100}, {"years": 2000, "passing": gridded.return_level(1)}):
        with pytest.raises(ValueError, match="events at 42 places needs about .* on the disk"):
            gridded.export_events(path, 0, **options)
    monkeypatch.setattr(event_sets, "_events", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        gridded.export_events(path, 0, 1)
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]


def test_no_output_overwrites_the_sites_or_the_places(tmp_path):
    FEW.to_csv(sites := tmp_path / "sites.csv")
    networks.grid().to_netcdf(grid := tmp_path / "grid.nc")
    placed = at(fit(RECORD[FEW.index][:1000], sites), grid)
    for write in (placed.save, placed.export_levels, lambda path: placed.export_events(path, 0, 1)):
        for path in (sites, grid):
            with pytest.raises(ValueError, match="is the input"):
                write(path)


def test_saving(risk, gridded, tmp_path):
    gridded.save(tmp_path / "grid.npz")
    for again in (jaxhr.load(tmp_path / "grid.npz"), pickle.loads(pickle.dumps(gridded))):
        assert again.summary() == gridded.summary()
        xarray.testing.assert_identical(again.to_xarray(), gridded.to_xarray())
        assert_allclose(again.simulate(0, 1), gridded.simulate(0, 1), rtol=1e-6)
        assert_allclose(again.at_sites(NEW).return_level(5), risk.at_sites(NEW).return_level(5))


def test_a_file_of_format_5_keeps_its_answers_and_a_damaged_one_is_refused(tmp_path):
    risk = jaxhr.load(path := ROOT / "tests/fixtures/risk_model_v5.npz")
    assert "5 places" in repr(risk) and risk.to_xarray().return_level.shape == (3, 2, 3)
    saved = [72.58091, 41.905569, 53.093913, 48.703966, 49.105197]  # with no short range
    assert_allclose(risk.at(0.5).return_level(10), saved, rtol=2e-3)
    places = risk.to_frame()[["x", "y", "elevation"]]
    assert_allclose(at(risk, places, short_range=1e-9).at(0.5).return_level(10), saved, rtol=1e-6)
    arrays = dict(np.load(path))
    for name in ("sites", "places", "cells", "mesh", "slope"):
        np.savez(tmp_path / "bad.npz", **arrays | {name: arrays[name][:-1]})
        with pytest.raises(ValueError, match="damaged"):
            jaxhr.load(tmp_path / "bad.npz")


@pytest.mark.slow
def test_the_check_predicts_gauges_that_it_leaves_out(risk):
    levels, counts = risk.check_sites()
    assert_allclose(levels.own, risk.return_level(10))
    errors = levels.sub(levels.own, axis=0).abs().mean()
    assert errors.kriged < errors.network_mean / 3
    assert errors.kriged < errors.nearest / 3 and (levels.stderr > 0).all()
    common = counts.query("observed > 100")
    assert_allclose(common.predicted, common.observed, rtol=0.2)
    changed = fit(RECORD.assign(G0=3 * RECORD.G0)).check_sites()[0].loc["G0"]
    assert_allclose(changed[["own", "kriged"]], levels.loc["G0", ["own", "kriged"]] * [3, 1], 1e-6)


@pytest.mark.filterwarnings("ignore:the map does no better")
@pytest.mark.slow
def test_the_report_on_gauges_has_maps(tmp_path):
    fit(RECORD[SITES.index[:9]][:1500]).report(tmp_path / "r.html", resamples=0)
    page = (tmp_path / "r.html").read_text()
    pictures = re.findall(r'alt="([^"]*)"', page)
    assert {"The 100-year level", "10-year levels of gauges left out"} <= set(pictures)
    assert "from the coordinates alone" in page and "in 15 simulated years" in page


@pytest.mark.slow
def test_colorados_stations_are_predicted_within_the_targets(data_dir):
    files = (data_dir / f"colorado_{name}.csv" for name in ("rain", "stations"))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        levels, counts, _ = experiment.network("Colorado", *files)
    assert levels.at_sites.mean() <= 0.115 and counts.at_sites.mean() <= 0.3

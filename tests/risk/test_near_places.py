"""Levels and events are continuous in space."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import jaxhr
from experiments import joint
from jaxhr.backend.memory import working_memory
from jaxhr.cli import main
from jaxhr.risk.spatial.interpolation import PowerVariogram
from jaxhr.risk.spatial.kriging import ShortRange
from tests.events import stable_events

GUSTS, SITES = joint.gusts(2)
GUSTS, SITES = GUSTS.iloc[:4000, :12], SITES[:12]

pytestmark = pytest.mark.filterwarnings("ignore::jaxhr.ExtrapolationWarning")


@pytest.fixture(scope="module", params=[None, 0], ids=["gaussian", "max-stable"])
def risk(request):
    return jaxhr.fit_risk(GUSTS, sites=SITES, window=1, fading=request.param)


def along(x, y=250.0):
    return pd.DataFrame({"x": x, "y": y})


def test_places_a_metre_apart_pass_their_levels_together(risk):
    row = risk.at_sites(along(250 + np.arange(50) / 1000))
    levels = row.return_level(100)
    assert_allclose(row.return_period(levels, at_least=[1, 50]), 100, rtol=0.06)
    assert row.return_period(levels[:2]) == pytest.approx(100, rel=0.01)
    events = row.simulate(0, 1).drop(columns="year")
    assert np.ptp(events, axis=1).mean() < 0.05 * events.std().min()


def test_the_map_leaves_a_gauge_without_a_jump(risk):
    own = risk.return_level(100)
    x, y = SITES.loc[own.idxmax()]
    levels = risk.at_sites(along(x + np.arange(500) / 10, y)).return_level(100)
    drop = own.max() - levels.iloc[-1]
    assert drop > 2 and abs(np.diff(levels)).max() < 0.02 * drop
    assert levels.iloc[0] == pytest.approx(own.max())


def test_a_place_at_a_gauge_follows_its_own_covariates():
    sites = SITES.assign(height=GUSTS.mean().to_numpy())
    risk, higher = jaxhr.fit_risk(GUSTS, sites=sites, window=1), sites[:1] + [0, 0, 2]
    at, beside = (risk.at_sites(higher + [h, 0, 0]).return_level(10).iloc[0] for h in (0, 0.2))
    assert at == pytest.approx(beside, rel=1e-3) and at > risk.return_level(10).iloc[0] + 1


def test_places_with_the_same_coordinates_share_their_values(risk):
    twins = risk.at_sites(along([100.0, 100, 300, 100, SITES.x.iloc[0], SITES.x.iloc[0]]))
    events = twins.simulate(0, 1).drop(columns="year").to_numpy()
    assert_allclose(events[:, [1, 3, 5]], events[:, [0, 0, 4]], rtol=1e-6)
    assert abs(events[:, 0] - events[:, 2]).mean() > 1
    assert_allclose(twins.return_period(twins.return_level(50)[:2], at_least=[1, 2]), 50, rtol=1e-3)


def test_a_grid_may_hold_a_pole_and_both_ends_of_the_date_line():
    globe = pd.DataFrame({"lon": 0.7 * SITES.x - 175, "lat": 60 + SITES.y / 20})
    grid = xarray.Dataset(coords={"lat": np.arange(60, 91, 3.0), "lon": np.arange(-180, 181, 15.0)})
    events = jaxhr.fit_risk(GUSTS, sites=globe, window=1).at_sites(grid).simulate(0, 1)
    maps = events.drop(columns="year").to_numpy().reshape(-1, 11, 25)
    assert_allclose(maps[..., 0], maps[..., -1], rtol=1e-6)
    assert_allclose(maps[:, -1], maps[:, -1, :1].repeat(25, axis=1), rtol=1e-6)


def test_gauges_that_nearly_touch_do_not_make_the_map_overshoot():
    sites = SITES.copy()
    sites.iloc[1] = sites.iloc[0] + [0.1, 0]
    risk = jaxhr.fit_risk(GUSTS, sites=sites, window=1)
    x, y = sites.iloc[0]
    own, levels = risk.return_level(10), risk.at_sites(along(x + np.linspace(-2, 2, 81), y))
    assert np.ptp(levels.return_level(10)) < 2.5 * np.ptp(own[:2])


@pytest.mark.parametrize("smoothness", [0.05, 1, 1.9])
def test_the_short_range_leaves_a_valid_variogram_that_is_the_fitted_one_beyond(smoothness):
    power, short = PowerVariogram(3.0, smoothness, 0.5, (0.0, 0.0)), ShortRange(0.1, 0.01)
    places = np.random.default_rng(0).normal(size=(60, 3)) * np.geomspace(1e-3, 1, 60)[:, None]
    assert jaxhr.is_valid_variogram(power.variogram(cdist(places, places), short))
    far = np.array([1.0, 5])
    assert_allclose(power.variogram(far, short), power.variogram(far), rtol=1e-4)
    assert power.variogram(np.array(1e-4), short) < 1e-4


def test_the_short_range_can_be_given_and_is_saved(risk, tmp_path, capsys):
    places = along([250.0, 251])
    short, long = (risk.at_sites(places, short_range=reach) for reach in (0.1, 50))
    assert short.chi(0.01)[0, 1] < risk.at_sites(places).chi(0.01)[0, 1] < long.chi(0.01)[0, 1]
    long.save(tmp_path / "long.npz")
    assert_array_equal(jaxhr.load(tmp_path / "long.npz").chi(0.01), long.chi(0.01))
    for bad in (0, -1, np.inf, np.nan, [1, 2]):
        with pytest.raises(ValueError, match="short_range"):
            risk.at_sites(places, short_range=bad)
    places.to_csv(tmp_path / "places.csv")
    asked = ["--at-sites", f"{tmp_path}/places.csv", "--short-range", "1234.5", "--resamples", "0"]
    assert main(["risk", f"{tmp_path}/long.npz", *asked]) == 0
    assert "a short range of 1,230 (as given)" in capsys.readouterr().err


def test_events_at_one_place_take_a_few_working_memories(risk):
    (place := risk.at_sites(along([250.0]))).simulate(0, 1)
    tracemalloc.start()
    events = place.simulate(0, 400)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # A batch for each core and one that waits, and copies of the result with its years
    assert peak < (1 + jaxhr.backend.threads.cores()) * working_memory() + 4 * events.values.nbytes


def test_max_stable_events_have_the_right_body():
    """Two points at each anchor would give 0.890 and 0.983. The noise is under 0.0006."""
    events = jaxhr.sample_events(
        np.random.default_rng(0), stable_events(4 - 4 * np.eye(4)), 200_000
    )
    for q in (0.9, 0.99):
        assert (events > 2 * np.log(2) * (1 - q)).mean() == pytest.approx(q, abs=0.002)

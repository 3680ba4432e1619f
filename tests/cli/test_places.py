import io
import json

import jax
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose

import jaxhr
from jaxhr.cli import main
from tests import networks

SITES = networks.places(8)
FLAGS = "--per-year 100 --window 1 --sites sites.csv --resamples 0"
COMMAND = ["risk", "rain.csv", *FLAGS.split()]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    networks.record(SITES, 1500).to_csv("rain.csv", index=False)
    SITES.to_csv("sites.csv")
    networks.grid(11, 10).to_netcdf("grid.nc")


@pytest.mark.slow
def test_a_grid_with_its_map_events_and_report(tmp_path, capsys):
    outputs = "--map m.nc --events e.nc --years 5 --passing-period 2 --report r.html --save r.npz"
    assert main([*COMMAND, "--at-sites", "grid.nc", "--units", "mm", *outputs.split()]) == 0
    assert "These are 6 of the 110" in (printed := capsys.readouterr().out)
    assert len(printed.splitlines()) < 50
    risk, events = jaxhr.load("r.npz"), xarray.load_dataset("e.nc")
    xarray.testing.assert_equal(xarray.load_dataset("m.nc"), risk.to_xarray(units="mm"))
    wanted = risk.simulate(0, 5, passing=risk.return_level(2)).drop(columns="year")
    assert_allclose(events.intensity.to_numpy().reshape(-1, 110), wanted, rtol=1e-6)
    page = (tmp_path / "r.html").read_text()
    assert 'alt="The 100-year level"' in page and "Observed and simulated events" in page
    assert "from the coordinates alone" not in page


def test_named_places_as_json_and_csv(tmp_path):
    (tmp_path / "towns.csv").write_text("town,x,y\nAsh,50,50\nElm,60,45\n")
    places = [*COMMAND, "--at-sites", "towns.csv", "--site-covariates", ""]
    asked = "--level Ash=60 --level Elm=60 -o a.json --events e.csv --years 3 --passing 40"
    assert main([*places, *asked.split(), "--save", "r.npz"]) == 0
    answers, risk = json.loads((tmp_path / "a.json").read_text()), jaxhr.load("r.npz")
    assert answers["names"] == ["Ash", "Elm"]
    assert_allclose(answers["return_period"][0], risk.return_period({"Ash": 60, "Elm": 60}))
    assert_allclose(
        answers["kriging_stderr"][1][0], risk.return_level(10, return_error=True)[1].Elm
    )
    assert len((tmp_path / "e.csv").read_text().splitlines()[1]) < 25
    assert_allclose(pd.read_csv("e.csv"), risk.simulate(0, 3, passing=40), rtol=1e-6)


def test_places_in_a_changing_climate(capsys):
    SITES[:3].to_csv("three.csv")
    flags = "--at-sites three.csv --covariate time --effect scale --format csv"
    assert main([*COMMAND, *flags.split()]) == 0
    rows = pd.read_csv(io.StringIO(capsys.readouterr().out)).set_index(["question", "variables"])
    risk = jaxhr.fit_risk("rain.csv", per_year=100, window=1, covariate="time", effect="scale")
    assert_allclose(rows.estimate["slope of the scale"], risk.slope[:3], rtol=1e-6)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--at-sites grid.nc --map grid.nc", "is the input"),
        ("--map m.csv", "name it .nc"),
        ("--passing 3", "--passing needs --events"),
        ("--site-covariates elevation", "needs --at-sites"),
        ("--events e.nc --backend jax", "needs --at-sites"),
        ("--at-sites grid.nc --map m.nc --events e.csv --years 1000000", "name the file .nc"),
        ("--at-sites grid.nc --map m.nc --events e.nc --level Ash=1", "no column 'Ash'"),
    ],
)
def test_a_refusal_writes_nothing(flags, message, tmp_path, capsys):
    assert main([*COMMAND, *flags.split()]) == 1
    assert message in capsys.readouterr().err and len(list(tmp_path.iterdir())) == 3


@pytest.mark.slow
def test_a_model_that_was_saved_at_places_draws_its_events_on_either_backend():
    assert main([*COMMAND, "--at-sites", "grid.nc", "--save", "grid.npz"]) == 0
    flags = "--resamples 0 --events e.csv --years 1 --backend jax"
    assert main(["risk", "grid.npz", *flags.split()]) == 0
    assert_allclose(
        pd.read_csv("e.csv"), jaxhr.load("grid.npz").simulate(jax.random.key(0), 1), 1e-6
    )

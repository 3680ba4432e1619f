import functools
import http.server
import shutil
import threading

import numpy as np
import pandas as pd
import pooch
import pytest
from numpy.testing import assert_array_equal

from jaxhr import datasets
from jaxhr.tables import datasets as source


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """An empty folder, served on loopback in place of the pinned source."""
    folder = tmp_path / "mirror"
    folder.mkdir()
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setattr(source, "SOURCE", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
        monkeypatch.delenv("JAXHR_DATA_DIR", raising=False)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield folder
        server.shutdown()


@pytest.mark.slow
def test_danube(data_dir, danube, data_reference):
    river = datasets.danube()
    assert_array_equal(river.data, danube)
    assert list(river.data.columns) == list(river.info.index) == list(danube.columns)
    assert_array_equal(river.edges, data_reference("danube_graphicalExtremes.json")["flow_edges"])


def test_the_daily_danube_has_its_own_dates(data_dir):
    daily = datasets.danube(data_dir / "danube.rda", raw=True)
    expected = pd.read_csv(data_dir / "danube_daily.csv", index_col="date", parse_dates=True)
    assert_array_equal(daily.data, expected)
    assert (daily.data.index == expected.index).all() and "extremeSCM" in daily.credit
    assert pooch.file_hash(data_dir / "river_clean_full.rds") in source.HASHES.values()


def test_flights(data_dir):
    expected = pd.read_csv(data_dir / "flights_texas.csv", index_col="date")
    texas = datasets.flights(data_dir)
    assert_array_equal(texas.data, expected)
    assert texas.info.loc["DAL", "City"] == "Dallas"
    assert ["DAL", "HOU"] in np.array(texas.data.columns)[texas.edges].tolist()
    with pytest.raises(ValueError, match="no airport has the code 'ZZZ'"):
        datasets.flights(airports=["DAL", "ZZZ"])


@pytest.mark.slow
def test_a_download_is_cached(data_dir, mirror):
    shutil.copyfile(data_dir / "danube.rda", mirror / "danube.rda")
    first = datasets.danube()
    (mirror / "danube.rda").unlink()
    assert_array_equal(datasets.danube().data, first.data)


def test_a_download_with_the_wrong_hash_is_refused(mirror):
    (mirror / "danube.rda").write_bytes(b"something else")
    with pytest.raises(ValueError, match="does not match the known hash"):
        datasets.danube()
    assert not list((mirror.parent / "cache").glob("*.rda"))


def test_without_a_download_the_error_says_what_to_get_and_where_to_put_it(mirror):
    with pytest.raises(OSError, match="could not download .*flights.rda.*cache.*JAXHR_DATA_DIR"):
        datasets.flights()


def test_missing_and_damaged_local_files(tmp_path):
    with pytest.raises(FileNotFoundError, match="danube.rda does not exist; download https"):
        datasets.danube(tmp_path)
    (tmp_path / "danube.rda").write_text("year,X1")
    with pytest.raises(ValueError, match="damaged, or is not the danube data"):
        datasets.danube(tmp_path)

import dataclasses
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxhr
from tests.fits.test_gaps import gappy
from tests.helpers import ROOT, sample

pytestmark = pytest.mark.filterwarnings("ignore:-inf in column:jaxhr.FillValueWarning")

KINDS = {
    "clipped": lambda: jaxhr.fit(sample(digits=1), ties="first", c=np.inf, tail="lower"),
    "empirical": lambda: jaxhr.fit(sample(), method="empirical"),
    "auto": lambda: jaxhr.fit(sample(), method="auto"),
    "pairwise": lambda: jaxhr.fit(gappy()[:200], missing="pairwise"),
    "order": lambda: jaxhr.fit(sample(), order=0.5, correction="max-stable"),
    "score": lambda: jaxhr.fit(sample(), score=lambda u: np.tanh(u)),
}


def assert_same_result(loaded, result):
    assert loaded.summary() == result.summary()
    pd.testing.assert_frame_equal(loaded.to_frame(), result.to_frame())
    assert_allclose(loaded.covariance(), result.covariance())
    assert_allclose(loaded.conf_int(simultaneous=True), result.conf_int(simultaneous=True))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_a_loaded_result_does_all_that_the_original_did(kind, tmp_path):
    result = KINDS[kind]()
    result.save(tmp_path / "fit")
    loaded = jaxhr.load(tmp_path / "fit")
    assert_same_result(loaded, result)
    for one, name in ((loaded, "a.html"), (result, "b.html")):
        one.report(tmp_path / name)
    assert (tmp_path / "a.html").read_bytes() == (tmp_path / "b.html").read_bytes()


@pytest.mark.parametrize("kind", ["clipped", "pairwise"])
def test_format_version_1_opens(kind):
    fresh = KINDS[kind]()
    # The file holds the warnings of its day, which did not include the one about infinity.
    fresh = dataclasses.replace(fresh, warnings=tuple(w for w in fresh.warnings if "-inf" not in w))
    assert_same_result(jaxhr.load(ROOT / "tests/fixtures" / f"result_v1_{kind}.npz"), fresh)


def test_format_version_3_opens():
    loaded, fresh = jaxhr.load(ROOT / "tests/fixtures/result_v3_score.npz"), KINDS["score"]()
    assert_same_result(loaded, fresh)
    assert "a given score" in loaded.summary()
    assert_allclose(loaded.score(np.array([0.1, 2])), np.tanh([0.1, 2]), rtol=1e-5)


def test_format_version_1_of_auto_opens():
    result = jaxhr.load(ROOT / "tests/fixtures/result_v1_auto.npz")
    assert result.method == "auto" and "Corrections" in result.summary()
    assert_allclose(np.diag(result.covariance()) ** 0.5, result.to_frame().stderr, rtol=0.3)


def test_damaged_foreign_and_newer_files(tmp_path):
    path = shutil.copy(ROOT / "tests/fixtures/result_v1_clipped.npz", tmp_path / "fit.npz")
    whole, arrays = path.read_bytes(), dict(np.load(path))
    header = json.loads(arrays["header"].tobytes()) | {"version": 4}
    np.savez(path, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    with pytest.raises(ValueError, match="format version 4.*upgrade jaxhr"):
        jaxhr.load(path)
    for change in ({"gamma": np.eye(2)}, {"gamma": np.array([print], object)}):
        np.savez(path, **arrays | change)
        with pytest.raises(ValueError, match="damaged"):
            jaxhr.load(path)
    for content in (b"", whole[:-40], whole[:400] + bytes(8) + whole[408:]):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            jaxhr.load(path)
    with pytest.raises(ValueError, match="not a jaxhr result"):
        jaxhr.load(ROOT / "tests/fixtures/checkpoint_v1.npz")


def test_nothing_is_saved_over_the_input(tmp_path):
    np.savetxt(path := tmp_path / "flows.txt", sample())
    result, before = jaxhr.fit(path), path.read_bytes()
    for write in (result.save, result.report):
        with pytest.raises(ValueError, match="is the input"):
            write(path)
    assert path.read_bytes() == before

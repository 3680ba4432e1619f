"""Saved results, exports, plots and the report."""

import csv
import html.parser
import io
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import jaxhr
from jaxhr.analysis import export
from tests.analysis.test_gaps import gappy
from tests.helpers import ROOT, sample

NAMES = ["=SUM(A1)", "<script>alert(1)</script>", r"$\oops{$", "_Würm"]
KINDS = {
    "clipped": lambda: jaxhr.fit(sample(digits=1), ties="first", c=np.inf, tail="lower"),
    "empirical": lambda: jaxhr.fit(sample(), method="empirical"),
    "auto": lambda: jaxhr.fit(sample(), method="auto"),
    "pairwise": lambda: jaxhr.fit(gappy()[:200], missing="pairwise"),
}


@pytest.fixture(scope="module")
def awkward():
    """Hostile names, an infinite estimate, and a pair with none."""
    x = sample(300)
    x[:, 1] = -x[:, 0]
    x[:150, 2] = x[150:, 3] = np.nan
    with pytest.warns(UserWarning):
        return jaxhr.fit(pd.DataFrame(x, columns=NAMES), missing="pairwise")


def assert_same_result(loaded, result):
    assert loaded.summary() == result.summary()
    pd.testing.assert_frame_equal(loaded.to_frame(), result.to_frame())
    assert_allclose(loaded.covariance(), result.covariance())
    assert_allclose(loaded.conf_int(simultaneous=True), result.conf_int(simultaneous=True))


@pytest.mark.parametrize("kind", KINDS)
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
    assert_same_result(jaxhr.load(ROOT / "tests/fixtures" / f"result_v1_{kind}.npz"), KINDS[kind]())


def test_format_version_1_of_auto_opens():
    result = jaxhr.load(ROOT / "tests/fixtures/result_v1_auto.npz")
    assert result.method == "auto" and "Corrections" in result.summary()
    assert_allclose(np.diag(result.covariance()) ** 0.5, result.to_frame().stderr, rtol=0.3)


def test_damaged_foreign_and_newer_files(tmp_path):
    path = shutil.copy(ROOT / "tests/fixtures/result_v1_clipped.npz", tmp_path / "fit.npz")
    whole, arrays = path.read_bytes(), dict(np.load(path))
    header = json.loads(arrays["header"].tobytes()) | {"version": 2}
    np.savez(path, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    with pytest.raises(ValueError, match="format version 2.*upgrade jaxhr"):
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


def test_csv_holds_no_formula(awkward):
    first, *_, last = csv.DictReader(io.StringIO(export.result_csv(awkward)))
    assert (first["first"], first["gamma"], last["gamma"]) == ("'=SUM(A1)", "inf", "")


def test_json_is_strictly_valid(awkward):
    content = json.loads(export.result_json(awkward), parse_constant=pytest.fail)
    assert content["names"] == NAMES
    assert_array_equal(np.array(content["gamma"], float), awkward.gamma)


def test_html_is_inert_and_self_contained(awkward, tmp_path):
    awkward.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for source, images in ((page, 5), (awkward._repr_html_(), 0)):
        tags, words, parser = [], [], html.parser.HTMLParser()
        parser.handle_starttag = lambda tag, attrs, tags=tags: tags.append((tag, dict(attrs)))
        parser.handle_data = words.append
        parser.feed(source)
        assert not {"script", "link", "a"} & {tag for tag, _ in tags}
        assert [a["src"][:15] for tag, a in tags if tag == "img"] == ["data:image/png;"] * images
        assert all(name in "".join(words) for name in [*NAMES, "too little data"])


def drawn(plot, *arguments, **options):
    figure = Figure()
    ax = figure.subplots()
    assert plot(*arguments, ax=ax, **options) is ax
    figure.savefig(io.BytesIO())
    return ax


def test_plots_show_the_results_numbers():
    result = jaxhr.fit(pd.DataFrame(sample(), columns=NAMES))
    table = result.to_frame()
    assert_array_equal(
        drawn(jaxhr.plot_heatmap, result, "gamma").images[0].get_array(), result.gamma
    )
    points = drawn(jaxhr.plot_fit, result).collections[0].get_offsets()
    assert_array_equal(points, table[["empirical_chi", "chi"]])
    ks, gammas = drawn(jaxhr.plot_stability, result, pairs=[(3, 1)]).lines[0].get_data()
    assert_allclose(gammas, [jaxhr.clipped_variogram(sample(), k)[1, 3] for k in ks])
    levels, gammas = drawn(jaxhr.plot_stability, result, "a", pairs=[(3, 1)]).lines[0].get_data()
    assert_allclose(gammas[5], jaxhr.fit(sample(), a=levels[5]).gamma[1, 3])
    ax = drawn(jaxhr.plot_graph, result, [[0, 3]])
    assert_allclose(
        ax.collections[0].get_segments(), [[ax.texts[j].get_position() for j in (0, 3)]]
    )


@pytest.mark.parametrize("d", [2, 100])
def test_heat_map_labels_do_not_overlap(d):
    ax = drawn(jaxhr.plot_heatmap, jaxhr.fit(sample(300, d)))
    boxes = [text.get_window_extent() for text in ax.get_yticklabels()]
    assert not any(one.overlaps(other) for one, other in zip(boxes, boxes[1:], strict=False))


@pytest.mark.parametrize("d", [2, 3])
def test_the_smallest_tables_have_a_report(d, tmp_path):
    jaxhr.fit(sample(d=d)).report(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img") == 5

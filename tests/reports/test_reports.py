"""Exports, plots and the report."""

import csv
import html.parser
import io
import json
import types

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import jaxhr
from jaxhr.cli.fits import result_json
from jaxhr.reports.export import frame_csv
from tests.helpers import sample

NAMES = ["=SUM(A1)", "<script>alert(1)</script>", r"$\oops{$", "_Würm"]


@pytest.fixture(scope="module")
def awkward():
    """Hostile names, an infinite estimate, and a pair with none."""
    x = sample(300)
    x[:, 1] = -x[:, 0]
    x[:150, 2] = x[150:, 3] = np.nan
    with pytest.warns(UserWarning):
        return jaxhr.fit(pd.DataFrame(x, columns=NAMES), missing="pairwise")


def test_csv_holds_no_formula(awkward):
    first, *_, last = csv.DictReader(io.StringIO(frame_csv(awkward.to_frame())))
    assert (first["first"], first["gamma"], last["gamma"]) == ("'=SUM(A1)", "inf", "")


def test_json_is_strictly_valid(awkward):
    content = json.loads(result_json(awkward), parse_constant=pytest.fail)
    assert content["names"] == NAMES
    assert_array_equal(np.array(content["gamma"], float), awkward.gamma)


def test_html_is_inert_and_self_contained(awkward, tmp_path):
    awkward.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for source, images in ((page, 6), (awkward._repr_html_(), 0)):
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
@pytest.mark.slow
def test_the_smallest_tables_have_a_report(d, tmp_path):
    jaxhr.fit(sample(d=d)).report(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img") == 6


def test_plots_need_no_result_but_only_its_numbers():
    gamma = np.array([[0, 1, 3], [1, 0, 2], [3, 2, 0.0]])
    chi = jaxhr.gamma_to_chi(gamma)
    plain = types.SimpleNamespace(
        names="abc", gamma=gamma, chi=chi, empirical_chi=chi, chi_distance=0.0
    )
    assert_array_equal(drawn(jaxhr.plot_heatmap, plain).images[0].get_array(), chi)
    assert "D = 0.000" in drawn(jaxhr.plot_fit, plain).get_title()
    assert len(drawn(jaxhr.plot_graph, plain).collections[0].get_segments()) == 2

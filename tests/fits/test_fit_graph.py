import json
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import jaxhr
from experiments import prediction, scenarios
from jaxhr.cli import main
from tests.helpers import ROOT

WEIGHTS = np.array([[0, 3, -0.9, 0, 0], [0, 0, 3, 0, 0], [0, 0, 0, 2, 0], [0, 0, 0, 0, 2], [0] * 5])
GAMMA = scenarios.from_weights(WEIGHTS + WEIGHTS.T)
TABLE = pd.DataFrame(
    jaxhr.sample_max_stable(np.random.default_rng(0), GAMMA, 4000), columns=list("abcde")
)
PLACES = {name: (j, j % 2) for j, name in enumerate("edcba")}


@pytest.fixture(scope="module")
def graph():
    return jaxhr.fit_graph(TABLE)


def test_it_finds_the_edges_their_signs_and_the_model(graph):
    assert_array_equal(graph.edges, np.argwhere(WEIGHTS))
    assert_array_equal(np.sign(graph.strength), np.sign(WEIGHTS[*graph.edges.T]))
    assert_allclose(graph.gamma, GAMMA, rtol=0.15)
    assert_array_equal(
        np.argwhere(np.triu(abs(jaxhr.gamma_to_theta(graph.gamma)) > 1e-8, 1)), graph.edges
    )
    assert graph.to_frame().iloc[1, :2].tolist() == ["a", "c"] and "1 negative" in graph.summary()


def test_columns_and_tail_are_as_in_fit(graph):
    other = jaxhr.fit_graph(-np.log(TABLE), tail="lower", columns=list("edcba"))
    assert_allclose(other.gamma[::-1, ::-1], graph.gamma, rtol=1e-3)
    with pytest.raises(ValueError, match="missing='drop'"):
        jaxhr.fit_graph(TABLE.mask(TABLE > 500))


@pytest.mark.parametrize(("name", "least"), [("attachment, d = 20", 0.92), ("ring (fresh)", 0.9)])
@pytest.mark.slow
def test_f_scores(name, least):
    rng = np.random.default_rng(0)
    assert np.mean([prediction.recovery(rng, name)["fit_graph"] for _ in range(8)]) > least


def test_false_edges_are_the_less_stable():
    rng = np.random.default_rng(0)
    weights = scenarios.attachment(rng, 40)
    graph = jaxhr.fit_graph(jaxhr.sample_pareto(rng, scenarios.from_weights(weights), 300))
    true = weights[*graph.edges.T] > 0
    assert graph.stability[true].mean() > graph.stability[~true].mean() + 0.1


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_repeated_rows_count_once():
    once, thrice = (jaxhr.fit_graph(np.repeat(TABLE[:1000], m, axis=0), 60 * m) for m in (1, 3))
    assert 0.5 < thrice.effective_rows / once.effective_rows < 1.3


@pytest.mark.slow
def test_the_danube(data_dir):
    links = {row["graph"]: row["links"] for row in prediction.rivers()}
    assert links["fit_graph"] >= 27 > links["spanning tree"]


def test_saving_pickling_and_format_version_1(graph, tmp_path):
    graph.save(tmp_path / "graph")
    for again in (jaxhr.load(tmp_path / "graph"), pickle.loads(pickle.dumps(graph))):
        assert again.summary() == graph.summary()
        assert_array_equal(again.gamma, graph.gamma)
    released = jaxhr.load(ROOT / "tests/fixtures/graph_fit_v1.npz")
    assert released.names == tuple("abcde") and len(released.to_frame()) == 5


def test_nodes_go_where_they_are_told(graph):
    expected = [PLACES[name] for name in "abcde"]
    for given in (PLACES, pd.DataFrame(PLACES).T, pd.DataFrame(expected), np.array(expected)):
        ax = graph.plot(given, ax=Figure().subplots())
        assert [text.get_position() for text in ax.texts] == expected
    with pytest.raises(ValueError, match="no entry for 'b'"):
        graph.plot({"a": (0, 0)})
    with pytest.raises(ValueError, match=r"got shape \(5, 3\)"):
        graph.plot(np.ones((5, 3)))


def test_the_command(graph, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("flows.csv", index=False)
    pd.DataFrame(PLACES, ["lat", "lon"]).T.assign(elevation=range(5)).to_csv("places.csv")
    arguments = ["graph", "flows.csv", "--plot", "g.png", "--coordinates", "places.csv"]
    assert main([*arguments, "--format", "json", "--save", "g.npz"]) == 0
    assert json.loads(capsys.readouterr().out)["edges"] == graph.edges.tolist()
    assert (tmp_path / "g.png").read_bytes().startswith(b"\x89PNG")
    assert main(["simulate", "--gamma", "g.npz", "-n", "2"]) == 0
    assert capsys.readouterr().out.startswith("a,b,c,d,e\n")
    assert main([*arguments, "-o", "places.csv"]) == 1 and "is the input" in capsys.readouterr().err

"""Labelled levels go by their labels, and nothing that a model hands out can change it."""

import json
import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxhr
from tests import networks

SITES = networks.places(6)


@pytest.fixture(scope="module", params=["upper", "lower"])
def risk(request):
    record = networks.record(SITES, 1000) * (1 if request.param == "upper" else -1)
    return jaxhr.fit_risk(record, sites=SITES, per_year=100, window=1, tail=request.param)


def rate(model, levels):
    return jaxhr.event_rate(model, levels, 2, points=256)


def test_levels_go_by_their_labels(risk):
    model, levels = risk.event_model, risk.return_level(2)
    wanted, mixed = rate(model, levels.to_numpy()), levels.sort_values()
    assert rate(model, mixed.to_numpy()) != wanted
    copies = model._replace(per_year=model.per_year), pickle.loads(pickle.dumps(model))
    for one in (model, *copies):
        for given in (mixed, dict(mixed), mixed.to_xarray(), levels.reset_index(drop=True)[::-1]):
            assert rate(one, given) == wanted
    assert_allclose(rate(model, mixed[:2]), 1 / risk.return_period(mixed[:2]), rtol=0.1)
    q = pd.Series(np.linspace(0.001, 0.01, 6), levels.index)
    assert_array_equal(risk.gamma_at(q[::-1]), risk.gamma_at(q.to_numpy()))
    with pytest.raises(ValueError, match="levels names 'G1' twice"):
        rate(model, levels.rename({"G0": "G1"}))
    with pytest.raises(ValueError, match="there is no column 'G9'"):
        rate(model, levels.rename({"G0": "G9"}))


def test_a_series_without_labels_is_an_array():
    record = networks.record(SITES, 500).set_axis([5, 4, 3, 2, 1, 0], axis=1)
    risk = jaxhr.fit_risk(record, per_year=100, window=1)
    model, levels = risk.event_model, risk.return_level(2)
    assert rate(model, pd.Series(levels.to_numpy())) == rate(model, levels.sort_index())


def test_the_levels_to_pass_go_by_their_labels(risk):
    def kept(levels):
        return jaxhr.sample_events(np.random.default_rng(0), risk.event_model, 500, passing=levels)

    levels = risk.return_level(1)
    assert_array_equal(kept(levels.sort_values()), kept(levels.to_numpy()))
    assert 0 < len(kept(levels[:1])) < len(kept(levels))


def test_labels_that_cannot_be_matched_draw_a_warning(risk):
    model, levels = risk.event_model, risk.return_level(2)
    with pytest.warns(UserWarning, match="has no names.*to_numpy"):
        assert rate(jax.tree.map(np.copy, model), levels) == rate(model, levels)
    with pytest.warns(UserWarning, match="has other names"):
        assert rate(model, levels.set_axis(list("abcdef"))) == rate(model, levels)
    with pytest.raises(ValueError, match="needs all 6 entries"):
        rate(jax.tree.map(np.copy, model), levels[:2])


def contents(risk, path):
    risk.save(path)
    with np.load(path) as arrays:
        saved = {name: array.tobytes() for name, array in arrays.items()}
    return saved, risk.to_xarray(10).to_dataframe().to_csv(), risk.simulate(0, 1).to_csv()


@pytest.mark.filterwarnings("ignore::jaxhr.ExtrapolationWarning")
@pytest.mark.parametrize("moved", [False, True])
def test_changing_what_a_model_hands_out_leaves_it_alone(risk, moved, tmp_path):
    risk = risk.at_sites(networks.grid(2, 3)) if moved else risk
    before = contents(risk, tmp_path / "model.npz")
    tables = risk.exposure, risk.windows, risk.groups, risk.return_level([2, 5]), risk.to_frame()
    arrays = [*jax.tree.leaves(risk.event_model), risk.gamma, risk.chi(0.01)]
    arrays += [variable.values for variable in risk.to_xarray(10).variables.values()]
    for array in arrays:
        if array.flags.writeable and array.dtype.kind in "if":
            array += 1
    for table in tables:
        table.iloc[:] = 7
    assert contents(risk, tmp_path / "model.npz") == before


@pytest.mark.parametrize(
    "change",
    [
        *({"years": bad} for bad in (-30, 0, float("nan"), "30")),
        *({name: -1} for name in ("k", "window", "q0", "version")),
        *({"tail": "both"}, {"k": 10**6}, {"names": ["G0"] * 6}),
        *({name: -1.0} for name in ("scale", "rate", "watched", "rows")),
        *({name: np.nan} for name in ("threshold", "shape", "roots", "sites")),
    ],
    ids=str,
)
def test_a_saved_value_that_no_fit_gives_is_damage(risk, change, tmp_path):
    risk.save(path := tmp_path / "model.npz")
    with np.load(path) as file:
        arrays = dict(file)
    header = json.loads(arrays.pop("header").tobytes())
    for name, value in change.items():
        if name in arrays:
            arrays[name] = np.full_like(arrays[name], value)
        else:
            header[name] = value
    np.savez(path, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
    with pytest.raises(ValueError, match="is damaged"):
        jaxhr.load(path)

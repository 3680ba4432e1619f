"""What an engineer needs of a report, and that all of its forms agree."""

import datetime
import hashlib
import html
import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxhr
from experiments import records
from jaxhr.risk.report import formats, reading, words
from jaxhr.risk.report.answers import Request, answer
from tests import networks
from tests.helpers import ROOT

FLOWS, SITES = records.rivers(), networks.places(12)


def answers_of(risk, **request):
    return answer(risk._state, Request(**{"resamples": 0} | request), False, False)


def page_of(risk, path, **options):
    """The words of a report, and the titles of its plots."""
    risk.report(path / "r.html", resamples=0, **options)
    page = (path / "r.html").read_text()
    return html.unescape(re.sub("<[^>]*>", " ", page)), re.findall(r'alt="([^"]*)"', page)


@pytest.fixture(scope="module")
def many():
    """G3 is the highest by far, and G7 has a short record."""
    table = networks.record(SITES)
    table = table.assign(G3=10 * table.G3, G7=table.G7[:1100])
    return jaxhr.fit_risk(table, window=1, per_year=100, missing="pairwise", units="mm")


def test_the_page_has_units_and_all_that_would_repeat_it(tmp_path):
    FLOWS.to_csv(path := tmp_path / "flows.csv")
    risk = jaxhr.fit_risk(path, columns="Wend", threshold=pd.Series({"Wend": 150.0}), units="m³/s")
    risk.save(tmp_path / "model.npz")
    text, _ = page_of(jaxhr.load(tmp_path / "model.npz"), tmp_path, periods=np.array([5, 20]))
    assert "Return levels in m³/s" in text and "No units" not in text
    assert f"flows.csv: {hashlib.sha256(path.read_bytes()).hexdigest()}" in text
    assert "threshold={'Wend': 150.0}, columns='Wend', units='m³/s')" in text
    assert "periods=[5, 20], resamples=0)" in text and "window=" not in text
    dates = {datetime.date.fromisoformat(one) for one in re.findall(r"on (\S+), with jaxhr", text)}
    assert dates and all(abs(datetime.date.today() - one).days <= 1 for one in dates)
    assert f"with jaxhr {jaxhr.__version__}" in text


def test_a_table_that_was_changed_after_reading_has_another_checksum(tmp_path):
    FLOWS.to_csv(tmp_path / "flows.csv")
    table = jaxhr.read_table(tmp_path / "flows.csv", dates=True)
    fits = (jaxhr.fit_risk(one) for one in (table, table.copy(), table * 2))
    same, again, doubled = (risk._state.steps[0].inputs for risk in fits)
    assert same == again != doubled


def test_declared_units_are_used_unless_they_may_be_stale(tmp_path):
    array = FLOWS.Wend.rename_axis("time").to_xarray().assign_attrs(units="mm/d")
    array.expand_dims(station=["Wend"]).to_netcdf(path := tmp_path / "rain.nc")
    assert "in mm/d" in jaxhr.fit_risk(path).summary()
    assert jaxhr.fit_risk(path, units="l").to_xarray().return_level.units == "l"
    for data, options in ((jaxhr.read_table(path, dates=True), {}), (path, {"total": True})):
        assert "mm" not in jaxhr.fit_risk(data, duration=3, **options).summary().split("Tails")[0]
    with pytest.raises(TypeError, match="units must be text"):
        jaxhr.fit_risk(path, units={"Wend": "mm"})


@pytest.mark.parametrize("resamples", [0, pytest.param(40, marks=pytest.mark.slow)])
def test_it_opens_with_the_named_or_else_the_highest_and_the_least_certain(many, resamples):
    shown = reading.foremost(answers_of(many, resamples=resamples))
    highest = [many.names[j] for j, why in shown.items() if why == "highest"]
    assert highest == list(many.return_level(100).nlargest(3).index) and highest[0] == "G3"
    assert shown[7] == "least certain" and len(shown) == 6
    assert list(reading.foremost(answers_of(many, levels={"G9": 50, "G2": 50}))) == [9, 2]


@pytest.mark.filterwarnings("ignore::jaxhr.ExtrapolationWarning")
def test_the_cells_that_open_a_grid_are_no_neighbours_and_text_leaves_the_rest_out():
    risk = jaxhr.fit_risk(networks.record(SITES, 1500), window=1, per_year=100, sites=SITES)
    answers = answers_of(grid := risk.at_sites(networks.grid(30, 30)))
    highest = list(reading.foremost(answers))[:3]
    assert highest[0] == grid.return_level(100).argmax()
    assert len(set(grid._state.nearest[highest])) == 3
    assert len(formats.as_text(answers).splitlines()) < 50


def test_the_largest_events_have_the_periods_of_their_values():
    risk = jaxhr.fit_risk(FLOWS)
    events = answers_of(risk).largest
    for event in events:
        assert FLOWS.loc[event.date, event.variable] == event.value > event.next_largest
        assert event.period == pytest.approx(risk.return_period({event.variable: event.value}))
    rarest = max(risk.return_period({name: top}) for name, top in FLOWS.max().items())
    assert events[0].period == pytest.approx(rarest) and not any(one.flag for one in events)
    assert len({event.date for event in events}) == len(events) == 5


@pytest.mark.parametrize(("sign", "tail"), [(1, "upper"), (-1, "lower")])
@pytest.mark.slow
def test_a_flood_three_times_the_next_is_flagged_warned_of_and_plotted(sign, tail, tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(10 * jaxhr.sample_max_stable(rng, 1 - np.eye(12), 3000) ** 0.3)
    table[10] /= 5  # so that it is not among the highest
    table.loc[1234, 10] = flood = 3 * table[10].max()
    with pytest.warns(jaxhr.DataWarning, match=f"{sign * flood:.3g}"[:3]) as caught:
        risk = jaxhr.fit_risk(sign * table, window=1, per_year=100, tail=tail)
        text, plots = page_of(risk, tmp_path)
    assert len(caught) == 1 and plots[0] == "10: the record and its peaks"
    assert re.search(r"row 1235\s+10\s.*?(stands apart|implausible)", text)


def test_an_event_that_the_model_hardly_allows_is_implausible():
    table = pd.Series(np.random.default_rng(0).exponential(size=20_000))
    table[:2] = 19, 20  # Each hides the other from a comparison with the next.
    with pytest.warns(jaxhr.DataWarning):
        answers = answers_of(jaxhr.fit_risk(table, window=1, per_year=100, threshold=2))
    assert [event.flag for event in answers.largest[:3]] == ["implausible", "implausible", ""]


@pytest.mark.slow
def test_a_map_without_skill_is_not_flattered(tmp_path):
    table, sites = networks.gusts()
    risk = jaxhr.fit_risk(table, sites=sites, window=1)
    no_skill = {"expected_warning": jaxhr.ExtrapolationWarning, "match": "no better than the net"}
    with pytest.warns(**no_skill):
        levels = risk.check_sites()[0]
    # Each gauge's mean is that of two thirds of the others.
    assert_allclose(levels.network_mean, levels.own.mean(), atol=levels.own.std())
    assert levels.network_mean.nunique() == 3
    with pytest.warns(**no_skill):
        assert risk.at_sites(sites[:4] + 10).warnings[-1].kind == "no skill"
    with pytest.warns(**no_skill):
        text, _ = page_of(risk, tmp_path)
    error = abs(levels.network_mean - levels.own).mean()
    assert f"the mean of the others missed by {error:.3g}" in text and "does no better" in text


def test_the_window_is_a_length_of_time():
    hourly = jaxhr.fit_risk(records.swell(), window="3D")
    assert hourly.window == 72 and "with a window of 3 days" in hourly.summary()


@pytest.mark.filterwarnings("ignore::jaxhr.IndependenceWarning")
def test_text_stops_at_a_stated_ceiling_and_files_keep_the_numbers():
    answers = answers_of(jaxhr.fit_risk(records.unrelated()), within=50)
    text, rows = formats.as_text(answers), pd.read_csv(io.StringIO(formats.as_csv(answers)))
    assert "over 100,000" in text and "under 0.001%" in text and not re.search(r"\de[+-]\d", text)
    assert "no estimate over 100,000 years" in text and 1e10 < rows.estimate.max() < np.inf
    spelled = [words.years(np.inf), words.times(1e-9), words.times(0), words.percent(0)]
    assert spelled == ["never", "under 1/100,000", "0", "0%"]


def test_text_csv_and_json_hold_the_same_answers(many):
    answers = answers_of(many, periods=[20, 5], levels={"G1": 60, "G2": 60}, within=10)
    rows = pd.read_csv(io.StringIO(formats.as_csv(answers)))
    content, text = json.loads(formats.as_json(answers)), formats.as_text(answers)
    keys = "return_levels joint_periods return_period single_chances joint_chances chance_within"
    arrays = (np.array(content[key], float) for key in keys.split())
    estimates = [one[..., 0] if one.shape[-1] == 3 else one for one in arrays]
    assert_allclose(rows.estimate, np.concatenate(estimates, axis=None))
    assert_allclose(estimates[0], many.return_level([5, 20]).T)
    assert f"G2 = 60 mm): {many.return_period({'G1': 60, 'G2': 60}):.3g}" in text
    assert content["units"] == "mm" and content["largest_events"][0]["date"] in text


def test_empty_arguments_are_refused_by_name(many, tmp_path):
    with pytest.raises(ValueError, match="periods is empty"):
        many.report(tmp_path / "r.html", periods=[])
    with pytest.raises(TypeError, match="expected a path, an open file or a table, got a list"):
        jaxhr.load(ROOT / "tests" / "fixtures" / "risk_model_v6.npz").at_sites([])


def test_two_slips_do_not_hide_each_other():
    table = FLOWS.copy()
    table.iloc[[3000, 9000], 0] = 1500, 1400
    with pytest.warns(jaxhr.DataWarning, match="far beyond the rest"):
        answers = answers_of(jaxhr.fit_risk(table))
    assert {event.value for event in answers.largest if event.flag} >= {1500, 1400}
    assert not answers.warnings  # The fit's own is enough.


@pytest.mark.filterwarnings("ignore::jaxhr.DataWarning")
def test_a_return_level_at_a_bound_is_said_to_come_more_often():
    risk = jaxhr.fit_risk(records.low_flows(), tail="lower")
    answers = answers_of(risk)
    (warning,) = (one for one in answers.warnings if one.kind == "level at a bound")
    assert f"'Wend' reaches 0 once in {risk.return_period({'Wend': 0}):.3g} years" in warning
    assert "passed downwards" in (text := formats.as_text(answers)) and "largest" not in text
    assert not any(one.kind == warning.kind for one in answers_of(risk, periods=[1]).warnings)


def test_other_units_are_not_taken_in_silence(many):
    with pytest.warns(jaxhr.DataWarning, match="in mm, and were only relabelled as in"):
        assert "relabelled" in many.to_xarray(10, units="in").warnings
    assert many.to_xarray(10, units="mm").return_level.units == "mm"


@pytest.mark.slow
def test_the_joint_check_says_when_it_fails(tmp_path):
    table = networks.record(SITES[:5], 40_000)  # Gaussian, so one Γ overstates rare joint events
    fits = (jaxhr.fit_risk(table, window=1, per_year=100, fading=one) for one in (None, 0))
    pages = (page_of(risk, tmp_path)[0] for risk in fits)
    sound, wrong = (int(re.search(r"95% range: (\d+) of 21", page)[1]) for page in pages)
    assert sound >= 19 and wrong <= 14

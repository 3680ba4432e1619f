"""Warnings and notes are values, whose kinds outlast their words."""

import dataclasses
import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxhr
from experiments import records
from tests import networks
from tests.helpers import ROOT

FIXTURES = ROOT / "tests" / "fixtures"


def fit(table, **options):
    with warnings.catch_warnings(action="ignore", category=jaxhr.DataWarning):
        return jaxhr.fit_risk(table, **options)


def kinds(messages):
    return {message.kind: message.subjects for message in messages}


def rewritten(path, target, **entries):
    arrays = dict(np.load(path))
    header = json.loads(arrays["header"].tobytes()) | entries
    np.savez(target, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    return jaxhr.load(target)


def test_a_message_is_a_string_with_a_kind_and_subjects_wherever_it_goes(tmp_path):
    (risk := fit(records.spike())).save(tmp_path / "risk")
    for one in (risk, jaxhr.load(tmp_path / "risk"), pickle.loads(pickle.dumps(risk))):
        assert kinds(one.warnings) == {"outlier": ("Wend",)} and "events" in kinds(one.notes)
        assert json.loads(json.dumps(one.warnings)) == [str(risk.warnings[0])]


def test_replacing_a_field_reaches_the_whole_model():
    risk = dataclasses.replace(fit(records.spike()), names=("a", "b"), warnings=("checked",))
    assert list(risk.return_level(5).index) == ["a", "b"]
    assert risk.summary().endswith("Warning: checked")


def test_only_a_record_of_trading_days_is_told_of_prices():
    walk = np.random.default_rng(0).normal(size=(5000, 2)).cumsum(axis=0)
    for frequency, told in (("B", True), ("D", False)):
        risk = fit(
            pd.DataFrame(walk, pd.date_range("2000", periods=5000, freq=frequency)), window=1
        )
        (trend,) = (warning for warning in risk.warnings if warning.kind == "trend")
        assert ("prices" in trend) == told


def test_dates_that_are_used_are_not_said_to_be_set_aside(tmp_path):
    table = records.rivers(years=10).rename_axis("date").reset_index()
    table.assign(remark="dry").to_csv(tmp_path / "flows.csv", index=False)
    assert fit(table).notes[0] == "took the dates from 'date'"
    notes = fit(tmp_path / "flows.csv").notes
    assert notes[:2] == ("took the dates from 'date'", "set aside column 'remark' (text)")
    assert "'date' (dates)" in jaxhr.read_table(tmp_path / "flows.csv").attrs["notes"][0]


def test_an_older_files_words_are_kept_and_given_their_kinds(tmp_path):
    said = [
        "3 of 5 places are far from any gauge, up to 9 for '1 2', where gauges are about 1 apart.",
        "a trend or a wandering level drives the extremes of column 'G1', so levels need not hold",
        "something that no release has said",
    ]
    risk = rewritten(FIXTURES / "risk_model_v5.npz", tmp_path / "old.npz", warnings=said)
    assert list(risk.warnings) == said
    assert kinds(risk.warnings) == {"far places": (), "trend": ("G1",), "reading": ()}
    elsewhere = risk.at(0.25).at_sites(networks.places(3))
    assert list(elsewhere.warnings) == said[1:]
    (note,) = (note for note in elsewhere.notes if "the answers are for" in note)
    assert note.endswith("= 0.25") and "masked cells" in kinds(risk.notes).keys() - kinds(
        elsewhere.notes
    )


def test_an_older_file_still_says_why_its_coordinates_were_not_used(tmp_path):
    note = "the coordinates in the data were not used: 'A' and 'B' have the same coordinates"
    risk = rewritten(FIXTURES / "risk_model_v3.npz", tmp_path / "old.npz", notes=[note])
    with pytest.raises(ValueError, match=note):
        risk.at_sites(networks.places(3))


def test_an_older_files_window_is_a_length_of_time():
    risk = jaxhr.load(FIXTURES / "release_f9d79e9" / "risk_dated.npz")
    assert risk.window > 1 and f"a year, with a window of {risk.window} days" in risk.summary()


def test_no_code_reads_the_words_of_a_newer_file(tmp_path):
    path = FIXTURES / "risk_model_v6.npz"
    header = json.loads(np.load(path)["header"].tobytes())
    reworded = {part: [m | {"text": "?"} for m in header[part]] for part in ("warnings", "notes")}
    risk = rewritten(path, tmp_path / "new.npz", **reworded)
    assert "far places" in kinds(risk.warnings)
    moved = risk.at(0.25).at_sites(networks.places(3))
    assert "far places" not in kinds(moved.warnings)
    assert [note.kind for note in moved.notes if note != "?"] == ["covariate", "short range"]


def test_a_file_of_format_6_keeps_its_answers_and_a_damaged_one_is_refused(tmp_path):
    risk = jaxhr.load(path := FIXTURES / "risk_model_v6.npz")
    with warnings.catch_warnings(action="ignore", category=jaxhr.ExtrapolationWarning):
        plain = risk.at_sites(risk.to_frame()[["x", "y", "elevation"]], short_range=1e-9)
    assert_allclose(plain.return_level(10), [80.803622, 101.281648, 80.061844], rtol=1e-6)
    assert risk.windows.isna().all() and not risk.groups.any()
    assert risk.to_xarray().return_level.units == "mm"
    assert [step.call.split("(")[0] for step in risk._state.steps] == [
        "fit_risk",
        "at_sites",
        "load",
    ]
    for entries in ({"notes": ["plain"]}, {"steps": [{"call": "fit_risk()"}]}, {"steps": None}):
        with pytest.raises(ValueError, match="damaged"):
            rewritten(path, tmp_path / "bad.npz", **entries)


def test_a_file_of_format_7_keeps_its_groups_its_clusters_and_its_short_range():
    risk = jaxhr.load(FIXTURES / "risk_model_v7.npz")
    assert risk.groups.tolist() == [0, 0, 1] and risk.windows.tolist() == [5, 5, 1]
    assert_allclose(levels := risk.return_level(2), [83.438741, 83.049605, 63.967858], rtol=1e-6)
    assert_allclose(
        risk.return_period(levels, at_least=[1, 2, 3]), [0.8634, 2.235, 1562], rtol=1e-3
    )


def test_replacing_a_field_drops_the_resamples_that_were_fitted_without_it():
    (risk := fit(records.rivers(years=10))).interval(lambda one: one.n, resamples=40)
    assert risk._state.resamples and not dataclasses.replace(risk, k=20)._state.resamples

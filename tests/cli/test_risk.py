import filecmp
import hashlib
import html
import io
import json
import os
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose

import jaxhr
from experiments import copulas, floods, records, trending
from jaxhr.cli import main
from tests.helpers import GAMMA, ROOT

DAILY = floods.storms(np.random.default_rng(0), 30).round(1)
GAUSSIAN = copulas.draw(np.random.default_rng(0), "Gaussian", GAMMA, 300)


@pytest.fixture
def rain(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (table := records.showers(years=20, wet=0.3)).to_csv("rain.csv")
    return table


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = DAILY[:4000].rename(columns={"A": "<b>$x$"})
    table.mask(table == table.max()).to_csv("flows.csv")
    outputs = ["--report", "r.html", "--save", "r.npz", "--events", "e.csv", "--years", "5"]
    questions = [
        "--periods",
        "5,2000",
        "--level",
        "B=450",
        "--level",
        "<b>$x$=400",
        "--at-least",
        "1",
    ]
    assert (
        main(["risk", "flows.csv", *outputs, *questions, "--format", "json", "--resamples", "40"])
        == 0
    )
    printed = capsys.readouterr()
    content, saved = json.loads(printed.out), jaxhr.load("r.npz")
    assert_allclose(np.array(content["return_levels"])[:, 0, 0], saved.return_level(5))
    assert content["return_period"][0] == saved.return_period({"B": 450, "<b>$x$": 400}, at_least=1)
    assert not re.search("set aside|resamples", printed.err) and "times rarer" in printed.err
    assert pd.read_csv("e.csv").year.max() == 5
    page = (tmp_path / "r.html").read_text()
    assert "times rarer" in page and "<b>" not in page and page.count("<img") == 10
    assert not re.search(r'(src|href)="(?!data:)', page)


@pytest.mark.slow
def test_the_command_on_a_table_without_dates(tmp_path, capsys):
    np.savetxt(path := tmp_path / "x.txt", GAUSSIAN[:300, :2])
    assert main(["risk", str(path), "--save", str(tmp_path / "r.npz")]) == 1
    assert "give --per-year" in capsys.readouterr().err and not (tmp_path / "r.npz").exists()
    assert (
        main(
            [
                "risk",
                str(path),
                *["--per-year", "10", "--format", "csv", "--quiet", "--resamples", "40"],
            ]
        )
        == 0
    )
    answers = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert (
        len(answers) == 9
        and ((answers.lower < answers.estimate) & (answers.estimate < answers.upper)).all()
    )


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--window 3D --threshold 30", {"window": "3D", "threshold": 30}),
        ("--threshold 30 --threshold Brill=20", {"threshold": {"Ashby": 30, "Brill": 20}}),
        ("--bounds Ashby=0,130", {"bounds": {"Ashby": (0, 130)}}),
        ("--months 6,7,8 --columns Brill", {"months": [6, 7, 8], "columns": "Brill"}),
        ("--duration 3D --total", {"duration": "3D", "total": True}),
    ],
)
@pytest.mark.slow
def test_flags_give_the_answers_of_their_arguments(rain, flags, options, capsys):
    asked = "risk rain.csv --resamples 0 --format csv --periods 150 --level Brill=80"
    assert main([*asked.split(), "--chance-within", "30", *flags.split()]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out)).set_index("question")
    risk = jaxhr.fit_risk(rain, **options)
    assert_allclose(found.estimate[["return level"]], risk.return_level(150))
    assert found.estimate.iloc[-1] == pytest.approx(risk.chance_within(30, {"Brill": 80}))
    assert found.lower.isna().all()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--resamples 5", "at least 40, or 0"),
        ("--months 13", "months must be"),
        ("--total", "give --duration"),
        ("--threshold 500", "less extreme --threshold"),
        ("--bounds 0,20", "outside its bounds"),
        ("--chance-within 0", "must be"),
    ],
)
def test_bad_flags_are_named_before_anything_is_written(rain, flags, message, capsys):
    assert main(["risk", "rain.csv", "--report", "r.html", *flags.split()]) == 1
    assert message in capsys.readouterr().err and not os.path.exists("r.html")


def test_the_help_states_the_k_that_is_used(capsys):
    with pytest.raises(SystemExit):
        main(["risk", "--help"])
    said = " ".join(capsys.readouterr().out.split())
    a_year, least = map(int, re.search(r"at most (\d+) a year, or (\d+) if", said).groups())
    assert jaxhr.fit_risk(records.rivers(years=40)).k == 40 * a_year
    assert jaxhr.fit_risk(records.rivers(years=20)).k == least
    assert "a tenth of the events" in said and jaxhr.fit_risk(GAUSSIAN, window=1).k == 30


@pytest.mark.slow
def test_the_report_opens_with_answers_and_warnings_and_closes_with_the_method(tmp_path):
    with pytest.warns(jaxhr.DataWarning, match="4731"):
        risk = jaxhr.fit_risk(records.spike())
    risk.report(tmp_path / "r.html", within=50, resamples=0)
    page = re.sub(r"data:image[^\"]*", "", (tmp_path / "r.html").read_text())
    titles = re.findall("<h2[^>]*>(.*?)</h2>", page)
    assert titles[:2] == ["Answers", "Warnings"] and titles[-2:] == ["Method", "How to repeat this"]
    before, method = page.split(">Method</h2>")
    opening = before[: before.index("<img")]
    assert all(word in opening for word in ("40.0 years", "4731", "within 50 years"))
    assert "Fading" in method and not re.search("EMTP2|gamma|[Ff]ading|\\de\\+0", before)


@pytest.mark.parametrize(
    ("command", "flag"),
    [
        ("risk", "-o"),
        ("risk", "--report"),
        ("risk", "--events"),
        ("fit", "--save"),
        ("graph", "-o"),
    ],
)
def test_no_spelling_of_a_path_overwrites_the_input(rain, command, flag, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    os.symlink("rain.csv", "soft.csv")
    os.link("rain.csv", "hard.csv")
    content = (tmp_path / "rain.csv").read_bytes()
    spellings = ["~/rain.csv", str(tmp_path / "rain.csv"), "soft.csv", "hard.csv"]
    spellings += ["./rain.csv/", "absent/../rain.csv"]
    for other in spellings:
        for source, target in ((other, "rain.csv"), ("rain.csv", other)):
            assert main([command, source, flag, target]) == 1
    assert (tmp_path / "rain.csv").read_bytes() == content
    with pytest.raises(ValueError, match="is the input"):
        jaxhr.fit_risk("~/rain.csv").save(tmp_path / "rain.csv")


@pytest.fixture
def warming(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (table := trending.floods(0).table.iloc[:, :2]).to_csv("floods.csv")
    series = records.WARMING.rename_axis("year")
    series.to_frame().assign(other=series**2).to_csv("climate.csv")
    (tmp_path / "ahead.csv").write_text("year,warming\n2040,1.3\n2070,1.8\n")
    return table


COVARIATE = ["risk", "floods.csv", "--covariate", "climate.csv", "--covariate-column", "warming"]


@pytest.mark.filterwarnings("ignore::jaxhr.IndependenceWarning")
@pytest.mark.slow
def test_the_command_with_a_covariate(warming, tmp_path, capsys):
    options = "--effect scale --effect G1=shift --at 1.5 --before 0.2 --level G0=40 --periods 10"
    options += " --chance-within 30 --scenario ahead.csv --resamples 40 --save r.npz -o a.json"
    assert main([*COVARIATE, *options.split(), "--report", "r.html"]) == 0
    assert "the answers are for warming = 1.5" in capsys.readouterr().err
    found, saved = json.loads((tmp_path / "a.json").read_text()), jaxhr.load("r.npz")
    risk = jaxhr.fit_risk(warming, covariate=records.WARMING, effect={"G0": "scale"}).at(1.5)
    levels = risk.return_level(10)
    assert_allclose(saved.return_level(10), levels)
    assert (found["at"], found["before"], found["effects"]) == (1.5, 0.2, ["scale", "shift"])
    for name, expected in {
        "slopes": risk.slope,
        "return_levels": levels,
        "return_levels_before": risk.at(0.2).return_level(10),
        "single_ratios": [risk.probability_ratio(levels[[n]], 0.2, 1.5) for n in risk.names],
        "joint_ratios": risk.probability_ratio(levels, 0.2, 1.5),
        "probability_ratio": risk.probability_ratio({"G0": 40}, 0.2, 1.5),
        "scenario_chance": risk.chance_within(30, {"G0": 40}, scenario="ahead.csv"),
    }.items():
        estimate, lower, upper = np.array(found[name], float).reshape(-1, 3).T
        assert_allclose(estimate, expected, rtol=1e-6, err_msg=name)
        assert (lower < estimate).all() and (estimate < upper).all()
    page = (tmp_path / "r.html").read_text()
    assert "G0: yearly maxima" in page and "G1: levels, before and now" in page


@pytest.mark.slow
def test_the_command_says_when_no_effect_is_seen_and_when_a_ratio_is_infinite(warming, capsys):
    trending.maxima(0, slope=0).table.to_csv("still.csv")
    assert main(["risk", "still.csv", "--covariate", "time", "--resamples", "40"]) == 0
    printed = capsys.readouterr().out
    assert "No effect of time is seen" in printed and "Return levels at time = 1980" in printed
    trending.maxima(0, shape=-0.4, slope=6).table.to_csv("floods.csv")
    quick = [*COVARIATE, "--level", "Hill=39", "--resamples", "0"]
    assert main(quick) == main([*quick, "-o", "a.csv"]) == 0
    assert "ratio against warming = 0.08332: infinite" in capsys.readouterr().out
    assert pd.read_csv("a.csv").estimate.iloc[-1] == np.inf


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["risk", "floods.csv", "--at", "2"], "--at needs --covariate"),
        (COVARIATE[:4], "--covariate-column"),
        ([*COVARIATE, "--scenario", "ahead.csv"], "--scenario needs --level and --chance-within"),
        ([*COVARIATE, "-o", "climate.csv"], "is the input"),
        ([*COVARIATE[:3], "ahead.csv"], "does not cover the record"),
    ],
)
def test_the_command_refuses_a_covariate_that_it_cannot_use(warming, capsys, arguments, message):
    assert main([*arguments, "--save", "r.npz"]) == 1
    assert message in capsys.readouterr().err and not os.path.exists("r.npz")


@pytest.mark.slow
def test_a_saved_model_answers_as_its_table_does(warming, tmp_path, capsys):
    asked = "--at 1.5 --before 0.2 --periods 20 --level G0=40 --chance-within 30 --resamples 40"
    asked = [*asked.split(), "--scenario", "ahead.csv", "--years", "3"]
    assert main([*COVARIATE, "--units", "m³/s", "--resamples", "0", "--save", "model"]) == 0
    assert main([*COVARIATE, *asked, "-o", "table.csv", "--events", "table_set.csv"]) == 0
    files = "-o saved.csv --events saved_set.csv --map m.nc --report r.html --save again.npz"
    capsys.readouterr()
    assert main(["risk", "model", *asked, *files.split()]) == 0
    assert "the answers are for warming = 1.5" in capsys.readouterr().err
    for name in ("{}.csv", "{}_set.csv"):
        assert filecmp.cmp(name.format("table"), name.format("saved"), shallow=False)
    assert xarray.load_dataset("m.nc").return_level.units == "m³/s"
    assert "warming = 1.5" in repr(jaxhr.load("again.npz"))
    page = (tmp_path / "r.html").read_text()
    assert "in floods.csv</h1>" in page and "--save model<" in page and "risk model --at" in page
    for name in ("floods.csv", "climate.csv", "model", "ahead.csv"):
        assert f"{name}: {hashlib.sha256((tmp_path / name).read_bytes()).hexdigest()}" in page


@pytest.mark.parametrize("file", ["v1", "v4", "v5", "v6", "v7"])
def test_the_command_answers_from_a_file_of_any_format(file, capsys):
    path = ROOT / "tests" / "fixtures" / f"risk_model_{file}.npz"
    assert main(["risk", str(path), "--periods", "5", "--resamples", "0", "--format", "json"]) == 0
    found = np.array(json.loads(capsys.readouterr().out)["return_levels"], float)
    assert_allclose(found[:, 0, 0], jaxhr.load(path).return_level(5))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("risk model.npz --window 3", "is a fitted model, so --window cannot change it"),
        ("risk model.npz --tail upper", "--tail cannot change it"),
        ("risk model.npz -k 30", "--k cannot change it"),
        ("risk model.npz --columns Ashby", "--columns cannot change it"),
        ("risk model.npz --at 1", "needs a model that follows a covariate"),
        ("risk model.npz --save model.npz", "is the input"),
        ("risk fit.npz", "holds a Result, and no risk model"),
        ("risk model.npz rain.csv", "a saved result, and no table"),
        ("fit model.npz", "a saved result, and no table"),
    ],
)
def test_what_a_saved_file_cannot_do_is_refused(rain, arguments, message, capsys):
    jaxhr.fit_risk(rain).save("model.npz")
    jaxhr.fit(GAUSSIAN).save("fit.npz")
    assert main(arguments.split()) == 1
    assert message in capsys.readouterr().err


def test_the_command_that_a_report_names_gives_it_again(rain, tmp_path):
    flags = ["--columns", "Ashby", "--units", "l / m²", "--months", "6,7", "--resamples", "0"]
    assert main(["risk", "rain.csv", *flags, "--report", "r.html"]) == 0
    page = (tmp_path / "r.html").read_text()
    (command,) = re.findall("<code>jaxhr (.*?)</code>", page)
    os.remove("r.html")
    assert main(shlex.split(html.unescape(command))) == 0
    undated = (
        re.sub(r"on 20\d\d-\d\d-\d\d", "", one) for one in (page, Path("r.html").read_text())
    )
    assert len(set(undated)) == 1 and "Return levels in l / m²" in page

import json
import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxhr
from jaxhr.cli import main
from tests.helpers import ROOT


@pytest.mark.parametrize("backend", ["numpy", "jax"])
def test_danube(data_dir, backend, capsys):
    assert main(["fit", str(data_dir / "danube.csv"), "--backend", backend]) == 0
    out, err = capsys.readouterr()
    assert "31 variables" in out and "k = 42" in out and "D = 0.031943" in out
    assert "'year'" in err


def test_auto_reports_its_choices(data_dir, capsys):
    assert main(["fit", str(data_dir / "danube.csv"), "--method", "auto"]) == 0
    assert re.search(r"auto: .*k = \d+.*Corrections", capsys.readouterr().out, re.DOTALL)


def test_demo_recovers_the_truth(capsys):
    assert main(["demo"]) == 0
    assert float(re.search(r"relative error L +(\S+)", capsys.readouterr().out)[1]) < 0.15


def test_a_missing_file_is_one_line_on_standard_error(tmp_path, capsys):
    assert main(["fit", str(tmp_path / "absent.csv")]) == 1
    out, err = capsys.readouterr()
    assert not out and "absent.csv" in err and len(err.splitlines()) == 1


@pytest.mark.slow
def test_flights_with_a_report(data_dir, tmp_path, capsys):
    table, report = data_dir / "flights_texas.csv", tmp_path / "out.html"
    assert main(["fit", str(table)]) == 1
    assert "--missing drop" in capsys.readouterr().err
    assert main(["fit", str(table), "--missing", "drop", "--report", str(report)]) == 0
    assert "D = 0.015237" in capsys.readouterr().out
    assert "D = 0.015237" in report.read_text(encoding="utf-8")


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", "--paper", "2", "-n", "500", "-o", "sample.csv"]) == 0
    return tmp_path / "sample.csv"


def shell(*arguments, **options):
    command = [sys.executable, "-m", "jaxhr", *arguments]
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONIOENCODING": "ascii"}
    return subprocess.run(command, capture_output=True, text=True, env=environment, **options)


@pytest.mark.slow
def test_data_goes_to_standard_output_and_remarks_to_standard_error(table):
    done = shell(
        "fit", "-", "--format", "json", "-a", "0.01", input="A title\n" + table.read_text()
    )
    with pytest.warns(UserWarning):
        assert_array_equal(json.loads(done.stdout)["gamma"], jaxhr.fit(table, a=0.01).gamma)
    assert "note: skipped line 1" in done.stderr and "warning: c = 4.6" in done.stderr
    assert shell("fit", "sample.csv").returncode == 0


def test_output_files_and_options(table, capsys):
    line = "fit sample.csv -o p.csv --save fit.npz --columns X2,X5 --tail lower"
    assert main(line.split()) == 0
    expected = jaxhr.fit(table, columns=[1, 4], tail="lower").gamma[0, 1]
    assert pd.read_csv("p.csv").gamma[0] == pytest.approx(expected) and not capsys.readouterr().out
    assert main(["simulate", "--gamma", "fit.npz", "-n", "3"]) == 0
    assert capsys.readouterr().out.startswith("X2,X5\n")


def test_simulating_from_a_matrix_file(table):
    gamma = abs(np.subtract.outer(np.arange(6), np.arange(6)))
    np.savetxt("gamma.csv", gamma, "%d", ",")
    line = "simulate --gamma gamma.csv --model pareto --seed 3 -n 9 -o y.csv"
    assert main(line.split()) == 0
    expected = jaxhr.sample_pareto(np.random.default_rng(3), gamma, 9)
    assert_allclose(pd.read_csv("y.csv"), expected)


@pytest.mark.parametrize("flag", ["--output", "--report", "--save"])
def test_an_output_never_overwrites_its_input(table, flag, capsys):
    before = table.read_bytes()
    os.link(table, "hard.csv")
    os.symlink(table, "soft.csv")
    for name in ("./sample.csv", "hard.csv", "soft.csv"):
        assert main(["fit", "sample.csv", flag, name]) == 1
        assert "is the input" in capsys.readouterr().err
    with open(table) as redirected:
        assert shell("fit", "-", flag, "sample.csv", stdin=redirected).returncode == 1
    assert table.read_bytes() == before


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit sample.csv -k 500", "k must be a whole number from 1 to 499"),
        ("fit sample.csv --columns X1,Inn", "no column 'Inn'"),
        ("fit sample.csv -o a.json --report none/a.html", "folder does not exist"),
        ("fit sample.csv -o a.json --save a.json", "different files"),
        ("fit sample.csv -o a.pdf", "give --format"),
        ("fit .", "directory"),
        ("simulate --gamma sample.csv", "square matrix"),
        ("simulate -n 0", "n must be"),
    ],
)
def test_user_errors_write_nothing(table, line, message, capsys):
    assert main(line.split()) == 1
    out, err = capsys.readouterr()
    assert not out and message in err and os.listdir() == ["sample.csv"]


def test_version_help_and_usage(capsys):
    for line, code, text in [
        ("--version", 0, jaxhr.__version__),
        ("fit --help", 0, "examples:"),
        ("fit", 2, "usage:"),
    ]:
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        assert stop.value.code == code and text in "".join(capsys.readouterr())

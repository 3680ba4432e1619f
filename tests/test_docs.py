"""The examples in the docstrings and the manual run, and the manual is complete."""

import doctest
import importlib
import pkgutil
import re
import shlex
import warnings

import pytest

import jaxhr
from jaxhr.cli import main
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
LONG = ["examples.md", "studies.md", "bias.md", "scores.md", "jax.md", "danube.md", "quickstart.md"]
LONG += ["portfolio.md", "models.md", "dykes.md", "climate.md", "colorado.md"]
REAL = re.compile("danube|canada|colorado")
FILES = ("danube_daily.csv", "canada_daily.nc", "global_temperature.csv")
FILES += ("colorado_rain.csv", "colorado_stations.csv", "colorado_grid.nc")
# The warnings that a page tells its reader to expect. Any other is an error.
TOLD = {"climate.md": ("a season or cycle", "anomaly = 2.1 lies far", "no tail dependence")}
TOLD["colorado.md"] = ("up to 31 values are tied", "247 of 20,909 places are far")
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def test_docstring_examples():
    modules = pkgutil.walk_packages(jaxhr.__path__, "jaxhr.")
    outcomes = [doctest.testmod(importlib.import_module(module.name)) for module in modules]
    assert sum(outcome.attempted for outcome in outcomes) > 0
    assert sum(outcome.failed for outcome in outcomes) == 0


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in LONG))
        for page in PAGES
        if BLOCK.search(page.read_text())
    ],
)
def test_manual_examples(page, tmp_path, monkeypatch, request):
    blocks = BLOCK.findall(page.read_text())
    if any(REAL.search(code) for _, code in blocks):
        for name in FILES:
            (tmp_path / name).symlink_to(request.getfixturevalue("data_dir") / name)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    for start in TOLD.get(page.name, ()):
        warnings.filterwarnings("ignore", start, UserWarning)
    namespace = {}
    for language, code in blocks:
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        for command in re.findall(r"^\$ jaxhr (.*)", code, re.MULTILINE):
            assert main(shlex.split(command, comments=True)) == 0, command


def test_every_public_name_is_in_the_reference():
    text = (ROOT / "docs" / "reference.md").read_text()
    assert [name for name in jaxhr.__all__ if not re.search(rf"jaxhr\.{name}\b", text)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []

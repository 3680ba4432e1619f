"""The examples in the docstrings and the manual run, and the manual is complete."""

import doctest
import importlib
import pkgutil
import re
import shlex
import warnings

import jax
import numpy as np
import pytest

import jaxhr
from jaxhr.cli import main
from tests.helpers import GAMMA, ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
LONG = ["studies.md", "gradients.md", "jax.md", "scores.md", "models.md"]
LONG += ["rivers.md", "portfolio.md", "climate.md", "maps.md", "report.md"]
LONG += ["quickstart.md", "options.md", "graphs.md", "joint.md", "uncertainty.md"]
LONG += ["small-paper.md", "weights.md", "likelihoods.md", "seasons.md"]
REAL = re.compile("danube|canada|colorado")
FILES = ("danube_daily.csv", "canada_daily.nc", "global_temperature.csv")
FILES += ("colorado_rain.csv", "colorado_stations.csv", "colorado_grid.nc")
# The warnings that a page tells its reader to expect. Any other is an error.
TOLD = {"climate.md": ("anomaly = 2.1 lies far", "no tail dependence")}
TOLD["maps.md"] = ("7,033 of 20,909 places are far",)
TOLD["seasons.md"] = ("up to . values are tied",)
TOLD["scores.md"] = ("discrete ranks bias",)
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
    """Without the real data, a page runs up to the first block that needs it, and then skips."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    for start in TOLD.get(page.name, ()):
        warnings.filterwarnings("ignore", start, UserWarning)
    namespace = {}
    for language, code in BLOCK.findall(page.read_text()):
        if REAL.search(code) and not (tmp_path / FILES[0]).is_symlink():
            for name in FILES:
                (tmp_path / name).symlink_to(request.getfixturevalue("data_dir") / name)
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        for command in re.findall(r"^\$ jaxhr (.*)", code, re.MULTILINE):
            assert main(shlex.split(command, comments=True)) == 0, command


@pytest.fixture(scope="module")
def plain_m1():
    """Compile the function `m1` that the method page shows."""
    text = (ROOT / "docs" / "method.md").read_text()
    (code,) = [code for _, code in BLOCK.findall(text) if "def m1(" in code]
    assert "jaxhr" not in code
    namespace = {}
    exec(compile(code, "method.md", "exec"), namespace)
    return jax.jit(namespace["m1"])


@pytest.mark.parametrize(("k", "c"), [(40, 0.0), (60, np.log(4)), (100, 0.5), (50, np.log(12))])
def test_clipped_variogram_is_the_method_pages_m1(plain_m1, xp, k, c):
    for seed, scale in enumerate([0.5, 1, 2]):
        x = jaxhr.sample_max_stable(np.random.default_rng(seed), scale * GAMMA, 600)
        found = jaxhr.clipped_variogram(xp.asarray(x), k, c)
        np.testing.assert_allclose(found, plain_m1(x, k, c), rtol=1e-9)


def test_the_manual_defines_every_recipe_that_the_experiments_take_from_it():
    code = "".join(
        (ROOT / "experiments" / f"{n}.py").read_text() for n in ("recipes", "likelihood")
    )
    pages = set(re.findall(r'manual\("([\w.]+)"', code))
    text = "".join(
        block for p in pages for _, block in BLOCK.findall((ROOT / "docs" / p).read_text())
    )
    defined = set(compile(text, "manual", "exec").co_names)
    assert pages and set(re.findall(r'page\["(\w+)"\]', code)) <= defined


def test_every_public_name_is_in_the_reference():
    text = (ROOT / "docs" / "reference.md").read_text()
    assert [name for name in jaxhr.__all__ if not re.search(rf"jaxhr\.{name}\b", text)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_method_pages_map_of_the_code_is_true():
    rows = re.findall(r"\| (`.*`) \| `(\w+)/(\w+)\.py` \|", (ROOT / "docs/method.md").read_text())
    assert len(rows) >= 5
    for names, package, file in rows:
        module = importlib.import_module(f"jaxhr.{package}.{file}")
        for name in re.findall(r"\w+", names):
            assert getattr(module, name).__module__ == module.__name__


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_anchors_resolve_on_github_too(page):
    """The site's build checks its own anchors. GitHub's differ, since they keep a letter like Γ."""
    for target, anchor in re.findall(r"\]\(([\w/.-]*)#([^)]+)\)", page.read_text()):
        text = (page.parent / (target or page.name)).read_text()
        headings = re.findall(r"^#+ (.*)", text.lower(), re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", words).replace(" ", "-") for words in headings]

"""The order of the packages and the seam hold."""

import ast
import graphlib
import inspect
import re
from pathlib import Path

import grimp
import pytest
from importlinter.cli import lint_imports

from jaxhr.backend import Ops, jax_ops, numpy_ops
from tests.helpers import ROOT

SOURCES = sorted((ROOT / "jaxhr").rglob("*.py"))


def test_a_package_imports_only_from_those_below_it(monkeypatch):
    monkeypatch.chdir(ROOT)
    # The linter would switch off the loggers through which other tests count compilations.
    monkeypatch.setattr("logging.config.dictConfig", lambda config: None)
    assert lint_imports(no_cache=True) == 0


def test_no_files_import_each_other_even_from_inside_a_function():
    graph = grimp.build_graph("jaxhr", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(SOURCES)


@pytest.mark.slow
def test_no_docstring_leans_on_its_neighbour():
    leaning = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path in SOURCES
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
        if str(node.value.value).lstrip().startswith(("That of", "Those of", "The same"))
    ]
    assert not leaning, f"rewrite these so that they make sense alone: {leaning}"


def test_the_tests_mirror_the_packages():
    packages = {path.parent.name for path in (ROOT / "jaxhr").glob("*/__init__.py")}
    assert packages <= {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}


@pytest.mark.parametrize("module", [numpy_ops, jax_ops], ids=["numpy", "jax"])
def test_each_side_of_the_seam_defines_the_protocol_and_no_more(module):
    wanted = {name for name in [*vars(Ops), *Ops.__annotations__] if not name.startswith("_")}
    body = ast.parse(Path(inspect.getfile(module)).read_text()).body
    names = {node.name for node in body if isinstance(node, ast.FunctionDef)}
    names |= {node.targets[0].id for node in body if isinstance(node, ast.Assign)}
    imports = [alias for node in body if isinstance(node, ast.ImportFrom) for alias in node.names]
    names |= {alias.name for alias in imports if alias.asname == alias.name}
    assert {name for name in names if not name.startswith("_")} == wanted


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text()) for path in SOURCES)
    names = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert {name for name in names if names.count(name) > 1 and not name.startswith("_")} == set()


def test_the_risk_models_constants_say_whether_they_were_tuned():
    def is_number(node):
        return isinstance(node, ast.Constant) and type(node.value) in (int, float)

    unlabelled = []
    for path in (ROOT / "jaxhr" / "risk").rglob("*.py"):
        lines = (text := path.read_text()).split("\n")
        for node in ast.parse(text).body:
            if isinstance(node, ast.Assign) and not isinstance(node.value, ast.Dict | ast.Call):
                block = "\n".join(lines[: node.lineno]).rpartition("\n\n")[2]
                if any(map(is_number, ast.walk(node))) and not re.search("# (Fixed|Tuned)", block):
                    unlabelled.append(f"{path.name}:{node.lineno}")
    assert unlabelled == []

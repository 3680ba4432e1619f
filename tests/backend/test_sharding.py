"""The array functions work inside a mesh, `shard_map` and strict promotion, and on any branch."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxhr
from jaxhr.backend import jax_top
from tests.backend import catalogue
from tests.backend.catalogue import MATRIX
from tests.helpers import ROOT, run_python, sample

ESTIMATORS = ["clipped_variogram", "empirical_variogram"]
ON_THE_HOST = """decluster block_maxima fit_risk
    fit fit_graph fit_model load read_table simulation_study monte_carlo
    full_model paper_variogram learn_graph select_graph minimum_spanning_tree"""


def failures(settings, names):
    code = f"from tests.backend import sharding; sharding.main({settings!r}, {names!r})"
    return run_python(code, cwd=ROOT)


@pytest.mark.slow
@pytest.mark.cpu
def test_inside_another_program():
    assert failures(["shard_map", "explicit mesh"], []) == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setting", "names"),
    [("concrete", [*ESTIMATORS, "selected", "log_density", "monte_carlo"]), ("fit", ["fit"])],
)
@pytest.mark.cpu
def test_called_at_once_inside_a_mesh(setting, names):
    assert failures([setting], names) == ""


def test_the_catalogue_holds_every_array_function():
    source = inspect.getsource(catalogue)
    functions = [name for name in jaxhr.__all__ if inspect.isfunction(getattr(jaxhr, name))]
    lacking = {f for f in functions if f"jaxhr.{f}" not in source and not f.startswith("plot_")}
    assert lacking <= set(ON_THE_HOST.split())


@pytest.fixture
def as_accelerator(monkeypatch):
    """Take the branches that are meant for accelerators. It lists those that were taken."""
    taken = []

    def other_side(*arguments, cpu, default):
        taken.append(default)
        return default(*arguments)

    jax.clear_caches()
    monkeypatch.setattr(jax.lax, "platform_dependent", other_side)
    monkeypatch.setattr("jaxhr.studies.program.is_accelerator", lambda device: True)
    yield taken
    jax.clear_caches()


@pytest.mark.slow
def test_the_branches_for_accelerators_give_the_same_values(as_accelerator, monkeypatch):
    monkeypatch.setattr(jax_top, "WORTHWHILE", 1)
    x = sample(4000, 3, digits=2).astype(np.float32)
    for ties in ("share", "first"):
        found = jax.jit(lambda x, ties=ties: jaxhr.empirical_moments(x, 30, ties=ties))(x)
        assert_allclose(found, jaxhr.empirical_moments(x, 30, ties=ties), rtol=1e-5)

    def replicate(key):
        return jaxhr.rank(jaxhr.sample_pareto(key, MATRIX, 6)).rank

    assert "_sort_pairs" in str(as_accelerator) and "_dense_cross" in str(as_accelerator)
    as_accelerator.clear()
    key = jax.random.key(0)
    one_by_one = [replicate(jax.random.fold_in(key, r)) for r in range(5)]
    assert (jaxhr.monte_carlo(key, replicate, 5) == jnp.stack(one_by_one)).all()
    under_jit = jax.jit(lambda key: jaxhr.monte_carlo(key, replicate, 5))(key)
    assert (under_jit == jnp.stack(one_by_one)).all()
    assert any("Program.one" in repr(getattr(f, "__wrapped__", f)) for f in as_accelerator)

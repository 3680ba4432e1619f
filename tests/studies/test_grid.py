import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxhr
from experiments import paper
from tests.helpers import GAMMA, reference

KEY = jax.random.key(0)


@pytest.mark.slow
@pytest.mark.parametrize("number", [1, 2])
def test_the_papers_study_matches_the_reference(number):
    table = jaxhr.simulation_study(KEY, jaxhr.paper_variogram(number), k=[50, 100, 150, 250])
    expected = reference("simulation_study.csv").query(f"model == 'gamma{number}'")
    both = table.merge(expected, on=["estimator", "k"], suffixes=("", "_ref"))
    assert len(both) == 12
    for measure in "LD":
        error = np.hypot(both[f"{measure}_se"], both[f"{measure}_se_ref"])
        assert (abs(both[measure] - both[f"{measure}_ref"]) < 4 * error).all()


@pytest.mark.slow
def test_tables_against_a_plain_loop(tmp_path):
    def model(key, gamma, n):
        return jax.random.normal(key, (n, 4)).cumsum(axis=1)

    options = {"n": 200, "k": [20, 30], "a": [0.25, 0.5], "model": model, "replications": 6}
    means, pairs, single = (
        jaxhr.simulation_study(KEY, GAMMA, by=by, checkpoint=tmp_path / "study", **options)
        for by in ("estimator", "pair", "replication")
    )
    samples = np.stack([model(jax.random.fold_in(KEY, r), GAMMA, 200) for r in range(6)])
    fits = jaxhr.clipped_variogram(samples, 20, np.log(2), 2)
    chosen = "estimator == 'M2' and a == 0.5 and k == 20"
    errors = jaxhr.relative_error(fits, GAMMA)
    assert len(means) == 10
    assert_allclose(single.query(chosen).L, errors, rtol=1e-3)
    assert_allclose(means.query(chosen).L_se, errors.std(ddof=1) / np.sqrt(6), rtol=1e-3)
    entry, row = fits[:, 1, 3], pairs.query(f"{chosen} and i == 1 and j == 3").iloc[0]
    expected = [entry.mean() - 2.2, entry.var(ddof=1), ((entry - 2.2) ** 2).mean()]
    assert_allclose([row.bias, row.variance, row.MSE], expected, rtol=1e-3)
    assert_allclose(means.query(chosen).MSE, pairs.query(chosen).MSE.mean())


@pytest.mark.parametrize(
    "options",
    [{"k": [10, 1000]}, {"level": 95}, {"a": 2}, {"estimators": "M3"}, {"model": "t"}, {"k": []}],
)
def test_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))[:9]):
        jaxhr.simulation_study(KEY, GAMMA, **options)


@pytest.mark.parametrize("name", ["danube", "flights_texas"])
@pytest.mark.filterwarnings("ignore:.*column 'MEM':jaxhr.TrendWarning")
@pytest.mark.filterwarnings("ignore:.*cycle of 8.3:jaxhr.SeasonWarning")  # events in a summer
@pytest.mark.slow
def test_applications(name, data_reference):
    expected = data_reference("application_D.csv").query(f"data == '{name}'").set_index("k")
    data = jaxhr.datasets.danube() if name == "danube" else jaxhr.datasets.flights()
    table = paper.distances(data.data.dropna())
    assert_allclose(table, expected.loc[table.index, table.columns], atol=1e-6)


SMALL = {"n": 40, "estimators": "M1", "model": "pareto", "replications": 3, "by": "replication"}


@pytest.mark.slow
def test_a_second_study_compiles_nothing_and_uses_its_own_arguments(caplog, tmp_path):
    gamma, path = jaxhr.paper_variogram(1)[:3, :3], tmp_path / "study"
    with jax.log_compiles():
        jaxhr.simulation_study(jax.random.key(0), gamma, k=5, checkpoint=path, **SMALL)
        assert "Compiling" in caplog.text
        caplog.clear()
        table = jaxhr.simulation_study(jax.random.key(1), gamma / 2, k=8, a=0.5, **SMALL)
    assert "Compiling" not in caplog.text
    x = jaxhr.sample_pareto(jax.random.fold_in(jax.random.key(1), 2), gamma / 2, 40)
    expected = jaxhr.relative_error(jaxhr.clipped_variogram(x, 8, np.log(2)), gamma / 2)
    assert_allclose(table.L[2], expected, rtol=1e-4)
    with pytest.raises(ValueError, match="computation differs"):
        jaxhr.simulation_study(jax.random.key(0), gamma / 2, k=5, checkpoint=path, **SMALL)


@pytest.mark.slow
def test_a_callers_sampler_is_used_as_it_is_now():
    def sampler(key, gamma, n):
        x = jax.random.normal(key, (n, 3))
        return x[:, :1] + noise * x

    tables = []
    for noise in (0.1, 1.0):  # noqa: B007
        options = SMALL | {"model": sampler, "estimators": "EMP"}
        tables.append(jaxhr.simulation_study(jax.random.key(0), 1 - np.eye(3), **options))
    assert (tables[0].L != tables[1].L).all()


@pytest.mark.slow
def test_auto_can_be_named():
    key, gamma = jax.random.key(0), jaxhr.paper_variogram(2)
    options = SMALL | {"n": 300, "k": [20, 40], "estimators": ["M1", "auto"]}
    table = jaxhr.simulation_study(key, gamma, **options).query("estimator == 'auto'")
    x = np.asarray(jaxhr.sample_pareto(jax.random.fold_in(key, 0), gamma, 300))
    expected = jaxhr.relative_error(jaxhr.fit(x, method="auto").gamma, gamma)
    assert_allclose(table.query("replication == 0").L, [expected] * 2, rtol=0.02)
    assert table.a.isna().all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:gamma is estimated as inf")
def test_coverage_and_width_are_those_of_the_intervals_of_fit(tmp_path):
    def with_errors(ranks, k, c):
        return jaxhr.clipped_variogram(ranks, k, c), jaxhr.standard_errors(ranks, k, c)

    estimators = {"EMP": "EMP", "M2": "M2", "auto": "auto", "own": with_errors, "none": scaled(1)}
    options = {"n": 300, "k": [20, 30], "a": [0.25, 0.5], "model": gaussian, "replications": 4}
    options |= {"estimators": estimators, "correction": "max-stable", "level": 0.8}
    means, pairs, single = (
        jaxhr.simulation_study(KEY, GAMMA, by=by, checkpoint=tmp_path / "study", **options)
        for by in ("estimator", "pair", "replication")
    )
    samples = [np.asarray(gaussian(jax.random.fold_in(KEY, r), GAMMA, 300)) for r in range(4)]
    fits = {
        "EMP": {"k": 30, "method": "empirical"},
        "M2": {"k": 30, "a": 0.5, "order": 2, "correction": "max-stable"},
        "auto": {"method": "auto"},
        "own": {"k": 30, "a": 0.5},
    }
    upper_triangle = np.triu_indices(4, 1)
    for name, settings in fits.items():
        limits = np.array([jaxhr.fit(x, **settings).conf_int(0.8) for x in samples])
        lower, upper = limits[..., *upper_triangle].swapaxes(0, 1)
        covered = (lower <= GAMMA[upper_triangle]) & (GAMMA[upper_triangle] <= upper)
        chosen = f"estimator == '{name}' and a != 0.25 and k == 30"
        for table, axis in ((means, None), (pairs, 0), (single, 1)):
            assert_allclose(table.query(chosen).coverage, covered.mean(axis=axis))
            assert_allclose(table.query(chosen).width, (upper - lower).mean(axis=axis), rtol=5e-3)
    assert means.query("estimator == 'none'")[["coverage", "width"]].isna().all(axis=None)


@pytest.mark.slow
def test_k_may_be_a_real_number():
    options = {"n": 200, "k": [20, 20.5], "estimators": "M1", "model": gaussian, "replications": 2}
    table = jaxhr.simulation_study(KEY, GAMMA, by="replication", **options)
    x = np.asarray(gaussian(jax.random.fold_in(KEY, 1), GAMMA, 200))
    assert table.k.tolist() == [20, 20, 20.5, 20.5] and "coverage" not in table
    assert_allclose(table.L[3], jaxhr.relative_error(jaxhr.clipped_variogram(x, 20.5), GAMMA), 1e-3)


def scaled(factor):
    return lambda ranks, k, c: factor * jaxhr.clipped_variogram(ranks, k, c)


def gaussian(key, gamma, n):
    return jax.random.normal(key, (n, 4)).cumsum(axis=1)


@pytest.mark.slow
def test_own_estimators_beside_the_named_ones():
    estimators = {"paper": "M1", "doubled": scaled(2.0)}
    options = {"n": 100, "k": [10, 20], "a": [0.25, 0.5], "model": gaussian, "replications": 3}
    table = jaxhr.simulation_study(KEY, GAMMA, estimators=estimators, by="replication", **options)
    x = np.stack([gaussian(jax.random.fold_in(KEY, r), GAMMA, 100) for r in range(3)])
    assert len(table) == 2 * 2 * 2 * 3
    for (name, a, k), rows in table.groupby(["estimator", "a", "k"]):
        fits = {"paper": 1, "doubled": 2}[name] * jaxhr.clipped_variogram(x, k, -np.log(a))
        assert_allclose(rows.L, jaxhr.relative_error(fits, GAMMA), rtol=1e-3)


@pytest.mark.slow
def test_a_changed_estimator_does_not_resume(tmp_path):
    def study(factor):
        def estimator(ranks, k, c):
            return factor * jaxhr.empirical_variogram(ranks, k)

        options = {"n": 40, "model": gaussian, "replications": 2, "checkpoint": tmp_path / "study"}
        return jaxhr.simulation_study(KEY, GAMMA, estimators={"mine": estimator}, **options)

    assert study(1.0).equals(study(1.0))
    with pytest.raises(ValueError, match="computation differs"):
        study(1.00001)


@pytest.mark.parametrize(
    ("estimators", "error", "message"),
    [
        ({}, ValueError, "estimators is empty"),
        ({"mine": "M3"}, ValueError, "each estimator must be one of"),
        (["M1", scaled(1)], TypeError, "must name each function"),
        (scaled(1), TypeError, "must name each function"),
        (
            {"mine": lambda ranks, k, c: c},
            ValueError,
            r"'mine' must return a 4 × 4 array, got shape \(\)",
        ),
    ],
)
def test_bad_estimators(estimators, error, message):
    with pytest.raises(error, match=message):
        jaxhr.simulation_study(KEY, GAMMA, estimators=estimators, model=gaussian)

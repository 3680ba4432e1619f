import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxhr
from experiments import auto as study
from jaxhr.adaptive.auto.moments import fit_bulk
from jaxhr.backend import numpy_ops
from tests.helpers import GAMMA, sample


def auto(x, **options):
    return jaxhr.fit(x, method="auto", **options)


def test_the_choices_print_as_four_plain_numbers_also_after_loading(tmp_path):
    (result := auto(sample())).save(tmp_path / "fit")
    for choices in (result.choices, jaxhr.load(tmp_path / "fit").choices):
        pattern = r"Choices\(kind=(.*), noise=(.*), paper=(.*), empirical=(.*), \.\.\.\)"
        shown = [float(number) for number in re.fullmatch(pattern, str(choices)).groups()]
        assert_allclose(shown, choices[:4], rtol=5e-3)
        assert repr(choices) == repr(result.choices) and len(repr(choices)) < 80
        assert choices._fields[4:] == ("variance", "gain", "loading", "pooled", "shared")


def test_the_bulk_shows_the_kind_of_copula():
    rng, n = np.random.default_rng(0), 20_000
    one, other = (jaxhr.sample_pareto(rng, GAMMA, n) for _ in range(2))
    samples = [one, np.maximum(one, other), jaxhr.sample_max_stable(rng, GAMMA, n)]
    assert_allclose(
        [fit_bulk(numpy_ops, jaxhr.rank(x), n).kind for x in samples], [0, 0.5, 1], atol=0.05
    )


@pytest.mark.slow
def test_a_short_run_of_the_tuning_scenarios():
    table = study.run("tuning", 6, seed=1)
    assert len(table) == 24 and np.exp(np.log(table.ratio).mean()) < 0.7
    papers = table.xs("paper's noise", level="data").loc[["Γ₁", "Γ₂"]]
    assert papers.xs(10_000, level="n").ratio.max() < 0.45 and papers.coverage.mean() > 0.9


def test_it_reports_what_it_chose():
    rng = np.random.default_rng(0)
    stable = auto(jaxhr.sample_max_stable(rng, GAMMA, 5000))
    pareto = auto(jaxhr.sample_pareto(rng, GAMMA, 5000))
    assert (stable.correction, pareto.correction) == ("max-stable", "ranks")
    assert f"k = {stable.k}" in stable.summary() and "threshold 1.0" in stable.summary()


@pytest.mark.slow
def test_covariance_matches_the_standard_errors_and_the_scatter():
    rng = np.random.default_rng(0)
    fits = [auto(jaxhr.sample_max_stable(rng, GAMMA, 2000)) for _ in range(60)]
    pairs = np.triu_indices(4, 1)
    stderr = np.mean([fit.stderr[pairs] for fit in fits], axis=0)
    assert_allclose(np.mean([np.diag(fit.covariance()) ** 0.5 for fit in fits], 0), stderr, 0.1)
    assert_allclose(np.std([fit.gamma[pairs] for fit in fits], axis=0), stderr, 0.3)


@pytest.mark.parametrize("digits", [None, 1])
def test_invariances(digits):
    x = sample(1000, digits=digits)
    order = [2, 0, 3, 1]
    other = auto(np.exp(x[::-1, order] / 9)).gamma
    assert_allclose(other, auto(x).gamma[np.ix_(order, order)], rtol=1e-7)
    on_jax = auto(x, backend="jax")
    assert isinstance(on_jax.covariance(), jax.Array)
    assert_allclose(on_jax.gamma, auto(x).gamma, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:.*(estimated as|are tied)")
@pytest.mark.parametrize("ties", ["share", "first", "max"])
@pytest.mark.parametrize("n", [100, 2000])
@pytest.mark.filterwarnings("ignore::jaxhr.DataWarning")
@pytest.mark.slow
def test_extreme_cases_give_sensible_numbers(n, ties):
    a, b = np.random.default_rng(0).normal(size=(2, n))
    for columns, low, high in [
        ([a, a], 0, 0.01),
        ([a, b], 3, 70),
        ([a, -a], 3, 70),
        ([a, b, b, b.round()], 3, 70),
        ([a, a > 1], 0, 70),
    ]:
        result = auto(np.transpose(columns), ties=ties)
        assert low <= result.gamma[0, 1] <= high
        assert not np.isnan(result.conf_int(simultaneous=True)).any()


def test_it_stays_above_the_dry_days():
    z = jaxhr.sample_max_stable(np.random.default_rng(0), GAMMA, 5000)
    result = auto(np.where(z > 8, z, 0))
    assert result.k <= (z > 8).sum(axis=0).min() and jaxhr.relative_error(result.gamma, GAMMA) < 0.2


def test_what_it_refuses():
    with pytest.raises(ValueError, match="chooses k itself"):
        jaxhr.fit(sample(), 20, method="auto")
    with pytest.raises(ValueError, match="at least 100 rows"):
        auto(sample(99))
    with pytest.raises(ValueError, match="independent rows"):
        auto(sample()).conf_int(block_length=5)


@pytest.mark.slow
def test_the_array_function_is_the_fit_on_both_backends(x64):
    rng, gamma = np.random.default_rng(0), jaxhr.paper_variogram(2) / 3
    stable, pareto = jaxhr.sample_max_stable(rng, gamma, 600), jaxhr.sample_pareto(rng, gamma, 600)
    noisy = stable + abs(rng.normal(size=stable.shape))
    x = np.stack([stable, pareto, noisy, noisy.round(1), np.maximum(pareto, 0)])
    expected = [jaxhr.fit(one, method="auto").gamma for one in x]
    np.testing.assert_allclose(jaxhr.auto_variogram(x), expected, rtol=1e-12)
    x[0, 0, 0] = np.nan
    found = jax.jit(jax.vmap(jaxhr.auto_variogram))(x)
    np.testing.assert_allclose(found[1:], expected[1:], rtol=1e-6)
    assert np.isnan(found[0]).all()
    with pytest.raises(ValueError, match="at least 100 rows, got 99"):
        jaxhr.auto_variogram(noisy[:99])

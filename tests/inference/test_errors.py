"""`standard_errors` and `influence`, against `fit`, the rows that a mask leaves, and simulation."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxhr
from jaxhr.theory.variance import moment_variance
from tests.estimators.test_masks import CELLS, ROWS
from tests.helpers import GAMMA, C, central_difference, sample

PAIRS = np.triu_indices(4, 1)
CLIPPED = {
    "M1": {},
    "M2 unclipped": {"order": 2, "c": np.inf},
    "max-stable": {"correction": "max-stable"},
    "score": {"order": 0.5, "c": 0.7},
    "whole column": {"correction": "max-stable", "c": np.inf},
}
OPTIONS = CLIPPED | {"empirical": {"method": "empirical"}}

pytestmark = pytest.mark.filterwarnings("ignore:(discrete ranks bias|gamma is estimated as)")


def gram(psi):
    return psi.mT @ psi


@pytest.mark.parametrize("name", OPTIONS)
def test_they_are_what_fit_gives(name):
    x, options = sample(300, digits=1), OPTIONS[name]
    result = jaxhr.fit(x, 30, **options)
    assert_allclose(jaxhr.standard_errors(x, 30, **options), result.stderr, rtol=1e-10)
    assert_allclose(gram(jaxhr.influence(x, 30, **options)), result.covariance(), rtol=1e-10)


@pytest.mark.parametrize("ties", ["share", "first", "max"])
@pytest.mark.parametrize("name", [*OPTIONS, "rooted"])
def test_a_mask_of_rows_gives_those_of_its_rows(name, ties):
    x = sample(300, digits=1)
    options = OPTIONS.get(name, {"method": "empirical", "root": 2}) | {"k": 25.5, "ties": ties}
    padded = np.where(ROWS[..., None], x, np.nan)
    psi = jaxhr.influence(padded, mask=ROWS, **options)
    errors = jaxhr.standard_errors(padded, mask=ROWS, **options)
    assert not psi[~ROWS].any()
    for rows, own, error in zip(ROWS, psi, errors, strict=True):
        assert_allclose(own[rows], jaxhr.influence(x[rows], **options), rtol=1e-8, atol=1e-12)
        assert_allclose(error, jaxhr.standard_errors(x[rows], **options), rtol=1e-8)


@pytest.mark.parametrize("options", [{}, {"order": 0.5}, {"c": GAMMA / 3}])
def test_under_a_mask_of_cells_or_a_matrix_of_c_each_pair_stands_alone(options):
    x, n = sample(300, digits=1), CELLS.any(axis=1).sum()
    psi = jaxhr.influence(x, 40, mask=CELLS, **options)
    errors = jaxhr.standard_errors(x, 40, mask=CELLS, **options)
    for place, (i, j) in enumerate(np.transpose(PAIRS)):
        both = CELLS[:, [i, j]].all(axis=1)
        own = x[both][:, [i, j]], int(40 * both.sum() / n + 0.5)
        alone = {name: value[i, j] if np.ndim(value) else value for name, value in options.items()}
        assert_allclose(psi[both, place], jaxhr.influence(*own, **alone)[:, 0], 1e-8, 1e-12)
        assert_allclose(errors[i, j], jaxhr.standard_errors(*own, **alone)[0, 1], rtol=1e-8)
        assert not psi[~both, place].any()


@pytest.mark.parametrize("options", [{}, {"order": 0.5}, {"correction": "max-stable"}])
def test_a_matrix_of_c_gives_each_pair_its_own_influence(options):
    x, levels = sample(300), GAMMA / 3
    expected = [jaxhr.influence(x, 30, c, **options)[:, p] for p, c in enumerate(levels[PAIRS])]
    assert_allclose(jaxhr.influence(x, 30, levels, **options).T, expected, 1e-8, 1e-12)


@pytest.mark.parametrize("name", ["M1", "max-stable", "empirical"])
def test_row_order_margins_and_column_order_do_not_matter(name):
    x, rows = sample(300, digits=1), np.random.default_rng(0).permutation(300)
    psi = jaxhr.influence(np.exp(x[rows, ::-1]), 30, **OPTIONS[name])
    expected = jaxhr.influence(x, 30, **OPTIONS[name])
    assert_allclose(psi[:, [5, 4, 2, 3, 1, 0]], expected[rows], rtol=1e-8, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        (jaxhr.clipped_variogram, {"correction": "max-stable"}),
        (jaxhr.empirical_variogram, {"root": 1}),
    ],
)
def test_the_errors_are_those_of_simulation(estimator, options):
    """A standard deviation of 1500 draws is good to 2%, or 3% with these tails."""
    x = jaxhr.sample_max_stable(np.random.default_rng(0), GAMMA[:3, :3], 1500 * 1000)
    x, method = x.reshape(1500, 1000, 3), "empirical" if "root" in options else "clipped"
    spread = estimator(x, 150, **options).std(axis=0)
    errors = jaxhr.standard_errors(x[:300], 150, method=method, **options)
    psi = jaxhr.influence(x[:300], 150, method=method, **options)
    assert_allclose(errors.mean(axis=0), spread, rtol=0.1)
    assert_allclose(np.linalg.norm(psi, axis=1).mean(axis=0), spread[np.triu_indices(3, 1)], 0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "mask"), [("M1", CELLS), ("max-stable", None), ("empirical", ROWS[1])]
)
def test_jax_agrees_with_numpy_with_k_and_the_mask_traced(name, mask, x64):
    def both(k, mask):
        options = OPTIONS[name] | {"x": sample(300, digits=1), "k": k, "mask": mask}
        return jaxhr.standard_errors(**options), jaxhr.influence(**options)

    for found, expected in zip(jax.jit(both)(30.5, mask), both(30.5, mask), strict=True):
        assert_allclose(found, expected, rtol=1e-7, atol=1e-12)


@pytest.mark.slow
def test_the_derivatives_in_k_and_c_agree_with_differences(x64):
    def total(point):
        options = {"x": sample(300), "k": point[0], "c": point[1]}
        return jaxhr.standard_errors(**options).sum() + (jaxhr.influence(**options) ** 2).sum()

    point, direction = np.array([30.4, 1.1]), np.array([5, 0.1])
    found = jax.jit(lambda point: jax.jvp(total, (point,), (direction,))[1])(point)
    assert_allclose(found, central_difference(total, point, direction), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.cpu
def test_under_vmap_jax_integrates_only_if_some_value_is_beyond_its_table(monkeypatch):
    calls = []

    def counted(ops, gamma, *arguments):
        if ops.compiles:
            jax.debug.callback(lambda: calls.append(1))
        return moment_variance(ops, gamma, *arguments)

    monkeypatch.setattr("jaxhr.theory.variance.moment_variance", counted)
    variance = jax.jit(jax.vmap(lambda gamma: jaxhr.asymptotic_variance(gamma, C)))
    for last, integrates in ((99, False), (150, True)):
        gamma = np.array([[0, 1e-3, 0.4, np.inf, 2, 5, 6], [0.01, 0.1, 1, 3, 10, 30, last]])
        assert_allclose(variance(gamma), jaxhr.asymptotic_variance(gamma, C), rtol=2e-5)
        jax.effects_barrier()
        assert bool(calls) == integrates


@pytest.mark.slow
def test_a_traced_c_is_interpolated_in_float32_too():
    gamma = np.geomspace(2e-3, 90, 200)
    found = jax.jit(jax.vmap(jaxhr.asymptotic_variance, (None, 0)))(gamma, jnp.array([0, C, -1]))
    assert_allclose(found[:2], [jaxhr.asymptotic_variance(gamma, c) for c in (0, C)], rtol=2e-4)
    assert np.isnan(found[2]).all()


@pytest.mark.parametrize("name", OPTIONS)
def test_the_influence_is_continuous_in_k(name):
    below, above = (jaxhr.influence(sample(300), 30 + h, **OPTIONS[name]) for h in (-1e-9, 1e-9))
    assert_allclose(below, above, atol=1e-6)


def test_estimates_at_the_ends():
    x = np.minimum(np.arange(200.0), 196)
    ranks = jaxhr.rank(np.stack([x, x, -x], axis=1), ties="max")
    assert_array_equal(jaxhr.standard_errors(ranks, 20)[0], [0, 0, np.inf])
    assert not jaxhr.influence(ranks, 20).any()


@pytest.mark.slow
def test_a_bad_traced_column_spoils_its_own_pairs():
    x = sample()
    x[5, 2] = np.nan
    errors, psi = jax.jit(lambda x: (jaxhr.standard_errors(x, 20), jaxhr.influence(x, 20)))(x)
    spoiled = (PAIRS[0] == 2) | (PAIRS[1] == 2)
    assert_array_equal(np.isnan(errors[PAIRS]), spoiled)
    assert_array_equal(np.isnan(psi), np.broadcast_to(spoiled, psi.shape))


@pytest.mark.parametrize("function", [jaxhr.standard_errors, jaxhr.influence])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "auto"}, "method must be one of 'clipped', 'empirical'"),
        ({"root": 1}, "root is for method='empirical'"),
        ({"method": "empirical", "c": GAMMA}, "takes no c, order, score or correction"),
        ({"method": "empirical", "correction": "ranks"}, "takes no c"),
        ({"method": "empirical", "mask": CELLS}, "mask of cells; mask whole rows, or use boot"),
        ({"k": 300}, "k must be at least 1 and below 300"),
    ],
)
def test_bad_arguments(function, options, message):
    with pytest.raises(ValueError, match=message):
        functools.partial(function, sample(300), k=30)(**options)


def test_an_influence_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr("jaxhr.backend.memory.total_memory", lambda device: 2**26)
    with pytest.raises(ValueError, match="influence on 4,950 pairs needs about 0.1 GiB"):
        jaxhr.influence(sample(1000, 100), 100)

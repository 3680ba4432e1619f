"""In these models a year has one event, and the level −log q has the tail probability q."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import jaxhr
from experiments import questions
from jaxhr.risk.dependence.draws import count_exceedances
from tests.backend.test_rules import assert_lowers_for_accelerators
from tests.events import gaussian_events, stable_events
from tests.helpers import GAMMA, central_difference

RHO = np.exp(-GAMMA / 4)
GROUPS = np.where(np.kron(np.eye(2), np.ones((2, 2))), GAMMA / 3, 40)
MODELS = {
    "gaussian": gaussian_events(RHO**2, RHO),
    "max-stable": stable_events(GAMMA),
    "fading": stable_events(GAMMA, 1.2),
    "fading groups": stable_events(GROUPS, 1.2),
}
MIXED = np.array([0.1, 0.02, 0.05, 0.01])
each_model = pytest.mark.parametrize("name", MODELS)
each_law = pytest.mark.parametrize("name", ["gaussian", "fading"])


def probabilities(model, q, **options):
    d = len(model.margins.rate)
    with np.errstate(divide="ignore"):
        levels = np.where(np.asarray(q) > 0.5, 2 * np.log(2) * (1 - np.asarray(q)), -np.log(q))
    return jaxhr.event_rate(model, levels * np.ones(d), np.arange(1, d + 1), **options)


def assert_within_errors(found, expected, most):
    """Eight batches give a Student ratio, so five errors are passed once in 600 times."""
    rates, errors = found
    assert (abs(rates / expected - 1) < 5 * errors + 1e-3).all() and errors.max() < most


@pytest.mark.parametrize(
    ("groups", "size", "q", "most"),
    [
        ((0,), 10, 1e-3, 0.001),
        ((0.2,), 12, 1e-3, 0.01),
        ((0.9999,), 3, 1e-3, 0.01),
        ((0.5, 0.7), 4, 0.7, 0.01),
        (questions.CORRELATIONS, 8, 1e-6, 0.25),
    ],
)
def test_gaussian_groups_have_their_exact_chances_down_to_1e_30(groups, size, q, most):
    found = probabilities(
        gaussian_events(questions.gaussian_groups(groups, size)), q, return_error=True
    )
    assert_within_errors(found, questions.gaussian_group_chances(q, groups, size), most)
    assert found[1][-1] < 0.01


def test_independent_max_stable_variables_have_binomial_chances():
    found = probabilities(stable_events(1000 * (1 - np.eye(10))), 1e-3, return_error=True)
    assert_within_errors(found, stats.binom.sf(np.arange(10), 10, 1e-3), 0.03)


@pytest.mark.parametrize("q", [0.3, MIXED, [0.1, 1e-4, 0.05, 1e-3]])
def test_max_stable_chances_are_those_of_inclusion_and_exclusion(q):
    """Neither of a pair passes with the probability exp(−V), and the two pairs are independent."""
    q, gamma = np.broadcast_to(q, 4), np.where(GROUPS == 40, 1000, GAMMA)
    exactly = []
    for i, j in ((0, 1), (2, 3)):
        a, b = -np.log1p(-q[[i, j]])
        none = np.exp(jaxhr.tail_copula(a, b, gamma[i, j]) - a - b)
        both = q[i] + q[j] - 1 + none
        exactly.append([none, 1 - none - both, both])
    expected = np.convolve(*exactly)[::-1].cumsum()[::-1][1:]
    assert_within_errors(probabilities(stable_events(gamma), q, return_error=True), expected, 0.2)


def test_gaussian_chances_multiply_over_independent_groups_at_any_levels():
    twice = gaussian_events(*(linalg.block_diag(rho, rho) for rho in (RHO**2, RHO)))
    apart = [probabilities(MODELS["gaussian"], q)[-1] for q in (MIXED, MIXED**3)]
    assert probabilities(twice, np.append(MIXED, MIXED**3))[-1] == pytest.approx(
        np.prod(apart), rel=0.01
    )


@each_model
def test_chances_fall_with_m_rise_with_q_and_add_up_to_the_margins(name):
    levels = np.geomspace(1e-6, 0.9, 12)
    found = [
        probabilities(MODELS[name], [q, 1e-3, 1e-3, 0.01], points=8192, return_error=True)
        for q in levels
    ]
    table, errors = np.swapaxes(found, 0, 1)
    assert (np.diff(table, axis=1) <= 0).all()
    slack = 1e-3 + 3 * np.hypot(errors[1:], errors[:-1])
    assert (table[1:] > (1 - slack) * table[:-1]).all()
    assert_allclose(table.sum(axis=1), levels + 0.012, rtol=0.01)


def test_close_neighbours_stay_together_however_far_their_group_moves():
    levels = np.geomspace(1e-3, 0.9, 12)
    both = np.array([probabilities(MODELS["fading groups"], [q, 1e-4, 0, 0])[1] for q in levels])
    assert (both[1:] > 0.995 * both[:-1]).all() and both[-1] > 0.99e-4


@each_law
def test_levels_that_are_always_or_never_passed(name):
    pair = probabilities(MODELS[name], [0.1, 0, 0.02, 0])
    assert (pair[2:] == 0).all() and 0 < pair[1] < 0.02
    assert_allclose(probabilities(MODELS[name], [0.1, 1, 0.02, 0]), [1, *pair[:3]])
    assert_allclose(probabilities(MODELS[name], [0, 1e-25, 0, 0]), [1e-25, 0, 0, 0], rtol=1e-12)
    assert probabilities(MODELS[name], [1, 1, 0, 0]).tolist() == [1, 1, 0, 0]


@each_model
@pytest.mark.slow
def test_events_have_the_models_margins_and_joint_rates(name):
    """Within four Poisson errors, and 2% for the grid of levels on which a draw is solved."""
    model, n = MODELS[name], 150_000
    events = jaxhr.sample_events(np.random.default_rng(0), model, n)
    near = np.array([0.02, 0.03, 0.01, 0.02])
    for q in (np.full(4, 0.3), np.full(4, 0.02), near if "fading" in name else MIXED):
        above = events > -np.log(q)
        seen = np.append(above.sum(axis=0), (above.sum(axis=1)[:, None] > np.arange(4)).sum(axis=0))
        expected = n * np.append(q, probabilities(model, q))
        assert (abs(seen - expected) < 4 * np.sqrt(expected) + 0.02 * expected).all()


def along(model, direction):
    return lambda step: jax.tree.map(lambda x, dx: x + step * dx, model, direction)


def direction_of(model):
    """Every array that can move, by a share of itself."""
    rng = np.random.default_rng(0)
    moved = jax.tree.map(lambda x: rng.uniform(0, 1, x.shape) * np.nan_to_num(x, posinf=0), model)
    margins = moved.margins._replace(shape=np.full(4, 0.1), sign=0.0, annual=0.0)
    return moved._replace(margins=margins._replace(above=0 * margins.above))


def inner(gradient, direction):
    return sum(jax.tree.leaves(jax.tree.map(lambda g, dx: np.sum(g * dx), gradient, direction)))


@pytest.mark.slow
@each_law
def test_rates_and_gradients_in_float32_are_numpys_under_jit_and_vmap(name):
    model, direction = MODELS[name], direction_of(MODELS[name])
    levels = np.array([-np.log(MIXED), [0.3, 3, 4, 5], [40, 41, 42, 43], [-1, np.inf, 4, 5]])

    def log_rate(model, levels, xp=jnp):
        return xp.log(jaxhr.event_rate(model, levels, 3, points=4096))

    both = jax.vmap(jax.value_and_grad(log_rate, (0, 1)), (None, 0))
    values, gradients = jax.jit(both)(model, levels)
    assert values.dtype == jnp.float32
    for row, value in enumerate(values[:3]):

        def moved(t, row=row):
            return log_rate(along(model, direction)(t), levels[row] + t, np)

        slope = inner(jax.tree.map(lambda g, row=row: g[row], gradients), (direction, np.ones(4)))
        assert_allclose([value, slope], [moved(0), central_difference(moved, 0.0)], rtol=2e-3)
    # NumPy leaves out the levels that are always or never passed, and so has other points.
    assert values[3] == pytest.approx(log_rate(model, levels[3], np), abs=0.05)
    assert np.sign(gradients[1][3]).tolist() == [0, 0, -1, -1]


@pytest.mark.slow
@each_law
def test_the_gradient_of_events_is_that_of_their_rates(name, x64):
    """The mean excess of the largest variable over 2 is the integral of a rate."""
    model, direction = MODELS[name], jax.tree.map(np.zeros_like, MODELS[name])
    stretch = model.law.roots * np.eye(4)  # which weakens the dependence
    direction = direction._replace(law=direction.law._replace(roots=stretch))
    nodes, weights = np.polynomial.laguerre.laggauss(6)

    def simulated(model):
        events = jaxhr.sample_events(jax.random.key(0), model, 50_000)
        return jnp.maximum(events.max(axis=1) - 2, 0).mean()

    def integrated(step):
        rates = [
            jaxhr.event_rate(along(model, direction)(step), np.full(4, 2 + x), 1) for x in nodes
        ]
        return rates @ (weights * np.exp(nodes))

    value, gradient = jax.value_and_grad(simulated)(model)
    expected = [integrated(0), central_difference(integrated, 0.0, h=0.05)]
    assert_allclose([value, inner(gradient, direction)], expected, rtol=0.06)


@pytest.mark.slow
@each_law
def test_it_lowers_for_accelerators_and_draws_in_float32_under_vmap(name):
    def loss(model, key):
        rate = jaxhr.event_rate(model, jnp.full(4, 3.0), 2, points=64)
        return rate + jaxhr.sample_events(key, model, 5).sum()

    assert_lowers_for_accelerators(loss, MODELS[name], jax.random.key(0))
    draw = jax.jit(jax.vmap(lambda key: jaxhr.sample_events(key, MODELS[name], 5000)))
    events = draw(jax.random.split(jax.random.key(0), 2))
    assert events.dtype == jnp.float32 and (events[0] != events[1]).mean() > 0.99
    assert_allclose((events > -np.log(0.1)).mean(axis=(0, 1)), 0.1, rtol=0.12)


def test_bad_input_is_refused_or_gives_nan_under_a_trace():
    model, levels = MODELS["gaussian"], np.full(4, 3.0)
    negative = model._replace(margins=model.margins._replace(scale=-np.ones(4)))
    short = model._replace(margins=model.margins._replace(shape=np.zeros(3)))
    for arguments, message in [
        ((model, levels[:3], 2), "one entry for each of 4"),
        ((model, levels * np.nan, 2), "levels must be a number"),
        ((model, levels, 5), "from 1 to 4"),
        ((negative, levels, 2), "margins.scale must be positive"),
        ((short, levels, 2), "margins.shape must have one entry"),
    ]:
        with pytest.raises(ValueError, match=message):
            jaxhr.event_rate(*arguments)
    with pytest.raises(TypeError, match="event_model; got a ndarray"):
        jaxhr.sample_events(np.random.default_rng(0), GAMMA, 5)
    rate = jax.jit(lambda *arguments: jaxhr.event_rate(*arguments, points=64))
    for one, level, m in itertools.product((model, negative), (3.0, np.nan), (2.0, 2.5, 0.0, 5.0)):
        good = one is model and level == 3 and m == 2
        assert np.isnan(rate(one, np.array([level, 3, 3, 3]), m)) != good


@pytest.mark.parametrize("stable", [False, True])
def test_counts_drawn_at_one_level_agree_with_the_integral(stable):
    model = stable_events(GAMMA, 0.5) if stable else gaussian_events(np.exp(-GAMMA / 4))
    n, q, counts = 100_000, 0.05, np.arange(1, 5)
    drawn = count_exceedances(np.random.default_rng(0), model.law, q, n)
    expected = n * jaxhr.event_rate(model, np.full(4, -np.log(q)), counts)
    assert (abs((drawn[:, None] >= counts).sum(axis=0) - expected) < 4 * expected**0.5).all()

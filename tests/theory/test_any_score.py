"""The theory for any score, against a table, the closed forms and direct integration."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxhr
from tests.helpers import C, central_difference, reference

GAMMAS = np.array([1e-3, 0.1, 1, 10, 100])


@pytest.mark.parametrize("name", ["(y+c)^0.5", "(y+c)^1.5", "tanh(y+c)"])
@pytest.mark.slow
def test_the_reference_values_to_their_five_digits(name, xp):
    table = reference("scores.csv").query("score == @name")
    gamma = xp.asarray(table.gamma.to_numpy())
    options = {"score": xp.tanh} if "tanh" in name else {"order": float(name[-3:])}
    moment = jaxhr.clipped_moment(gamma, C, **options)
    assert_allclose(moment, table.moment, rtol=5e-5)
    assert_allclose(jaxhr.invert_moment(moment, C, **options), gamma, rtol=1e-9)
    assert_allclose(jaxhr.asymptotic_variance(gamma, C, **options), table.variance, rtol=1e-4)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("c", [0, C, 8])
def test_a_power_given_as_a_function_has_the_closed_form(order, c):
    for function, tolerance in ((jaxhr.clipped_moment, 1e-9), (jaxhr.asymptotic_variance, 1e-4)):
        found = function(GAMMAS, c, score=lambda u: u**order)
        assert_allclose(found, function(GAMMAS, c, order), rtol=tolerance)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("correction", ["none", "ranks", "max-stable"])
def test_and_the_same_predicted_error(order, correction):
    setting, options = (GAMMAS[1:4], C, 100, 1000), {"correction": correction}
    for function in (jaxhr.predicted_bias, jaxhr.predicted_mse):
        found = function(*setting, score=lambda u: u**order, **options)
        assert_allclose(found, function(*setting, order, **options), rtol=2e-4, atol=1e-6)


@pytest.mark.parametrize(
    ("score", "tolerance"),
    [
        (lambda u: 1 + 0 * u, 1e-9),
        (lambda u: u**0.1, 1e-6),
        (lambda u: np.exp(0.4 * u), 1e-8),
        (lambda u: np.minimum(u, 2), 1e-5),  # a kink, within a part of a panel
        (lambda u: u > 2, 5e-3),  # a jump, which is placed to within the nodes' spacing
    ],
)
def test_the_moment_is_the_mean_score_of_an_exponential_plus_a_normal(score, tolerance):
    law = stats.exponnorm(1 / np.sqrt(1.5), -1.5 / 2 + C, np.sqrt(1.5))
    expected = integrate.quad(lambda u: score(u) * law.pdf(u), 0, 80, points=[2], limit=200)[0]
    assert_allclose(jaxhr.clipped_moment(1.5, C, score=score), expected, rtol=tolerance)


def test_the_ends_of_the_range():
    ends = jaxhr.clipped_moment([0, np.inf], C, 3)
    assert_allclose(ends, [C**3 + 3 * C**2 + 6 * C + 6, 0])
    assert jaxhr.invert_moment(ends, C, 3).tolist() == [0, np.inf]
    assert jaxhr.asymptotic_variance([0, np.inf], C, 3).tolist() == [0, np.inf]


@pytest.mark.slow
@pytest.mark.parametrize(
    "function",
    [
        jaxhr.clipped_moment,
        jaxhr.invert_moment,
        jaxhr.asymptotic_variance,
        lambda g, c, score: jaxhr.predicted_mse(g, c, 100, 1000, score=score),
    ],
    ids=["moment", "inverse", "variance", "error"],
)
def test_gradients_reach_gamma_c_and_the_parameters_of_the_score(function, x64):
    def value(p, xp=jnp):
        return function(p[0], p[1], score=lambda u: p[2] + u ** p[3] + xp.tanh(p[4] * u))

    point = np.array([1.2, 1.1, 0.3, 0.6, 0.8])
    expected = [central_difference(lambda p: value(p, np), point, e, 1e-5) for e in np.eye(5)]
    assert_allclose(jax.grad(value)(point), expected, rtol=5e-4, atol=1e-7)


@pytest.mark.slow
def test_a_traced_order_has_a_gradient_also_at_a_closed_form(x64):
    def moment(order):
        return jaxhr.clipped_moment(1.0, C, order)

    assert_allclose(jax.grad(moment)(1.0), central_difference(moment, 1.0, h=1e-4), rtol=1e-6)


def test_a_changed_closure_is_seen_and_new_values_do_not_compile(caplog):
    state = {"power": 0.5, "scale": jnp.asarray(1.0)}

    def moment():
        return jaxhr.clipped_moment(1.0, C, score=lambda u: state["scale"] * u ** state["power"])

    assert_allclose(moment(), jaxhr.clipped_moment(1.0, C, 0.5), rtol=1e-5)
    state["power"] = 1.5
    assert_allclose(moment(), jaxhr.clipped_moment(1.0, C, 1.5), rtol=1e-5)
    state["scale"] = jnp.asarray(2.0)
    with jax.log_compiles():
        assert_allclose(moment(), 2 * jaxhr.clipped_moment(1.0, C, 1.5), rtol=1e-5)
    assert "XLA compilation" not in caplog.text


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"score": np.sin}, ValueError, "score must be nondecreasing.* at u = 1.5"),
        ({"score": lambda u: u - 1}, ValueError, "score must be 0 or more, got -1"),
        ({"score": lambda u: u / u.max()}, ValueError, "score must be elementwise"),
        ({"score": lambda u: u.sum()}, ValueError, "score must be elementwise"),
        ({"score": lambda u: u if u < 1 else 1}, TypeError, "score must take an array"),
        ({"score": lambda u: np.sqrt(u - 1)}, ValueError, "score must be finite, got nan"),
        ({"score": lambda u: 0 * u}, ValueError, "positive somewhere"),
        ({"score": np.exp}, ValueError, "slow enough in its growth"),
        ({"score": lambda u: u[:3]}, ValueError, "one value for each u"),
        ({"score": 2}, TypeError, "for a power, use order="),
        ({"score": np.tanh, "order": 2}, ValueError, "order or score, not both"),
        ({"order": -1}, ValueError, "order must be positive and finite, got -1"),
        ({"order": [1, 2]}, ValueError, "order must be one number"),
        ({"order": True}, TypeError, "order must be a positive number"),
        ({"order": 0.5, "c": np.inf}, ValueError, "c must be finite.*only the orders 1 and 2"),
        ({"score": np.tanh, "c": jnp.asarray(1.0)}, TypeError, "write it with jax.numpy"),
    ],
)
def test_a_bad_score_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        jaxhr.clipped_moment(1.0, **{"c": 1.0} | options)


def test_a_score_that_starts_late_is_m1_at_another_level():
    found = jaxhr.asymptotic_variance(GAMMAS[1:], 2.0, score=lambda u: (u - 1).clip(0))
    assert_allclose(found, jaxhr.asymptotic_variance(GAMMAS[1:], 1.0), rtol=0.01)  # with a kink


def test_a_score_that_is_flat_where_the_data_lies_has_an_infinite_variance():
    assert np.isinf(jaxhr.asymptotic_variance([0.01, 1], C, score=lambda u: (u - 8).clip(0))).all()
    # At c = log(n/k) every row has the constant score.
    levels = np.linspace(0, np.log(10), 200)
    errors = jaxhr.predicted_mse(1.0, levels, 100, 1000, score=np.ones_like)
    assert errors[-1] == np.inf
    best = jaxhr.tune_clipping(1.0, 100, 1000, score=np.ones_like)
    assert abs(best - levels[errors.argmin()]) < levels[1]


def test_an_array_that_was_overwritten_is_seen():
    weight = np.ones(1)

    def moment():
        return jaxhr.clipped_moment(jnp.ones(()), C, score=lambda u: jnp.tanh(u) * weight)

    first = moment()
    weight *= 2
    assert_allclose(moment(), 2 * first, rtol=1e-6)


@pytest.mark.slow
def test_a_bad_score_is_refused_inside_a_trace_or_gives_nan():
    with pytest.raises(ValueError, match="nondecreasing"):
        jax.jit(lambda g: jaxhr.clipped_moment(g, C, score=jnp.sin))(1.0)
    moment = jax.vmap(lambda w: jaxhr.clipped_moment(1.0, C, score=lambda u: u + w * jnp.sin(u)))
    assert np.isnan(moment(jnp.array([0.9, 1.1]))).tolist() == [False, True]
    moment = jax.vmap(lambda order, c: jaxhr.clipped_moment(1.0, c, order))
    found = moment(jnp.array([0.5, -0.5, 0, 0.5]), jnp.array([1, 1, 1, np.inf]))
    assert np.isnan(found).tolist() == [False, True, True, True]


def test_the_covariance_is_that_of_a_sum_of_scores():
    """The estimate of φ + ψ is, to first order, their estimates' mean weighted by the slopes."""
    gamma, scores = np.array([0.3, 2]), [np.sqrt, np.square]
    matrix = jaxhr.asymptotic_covariance(gamma, C, [0.5, np.square])
    slopes = np.transpose(
        [
            central_difference(lambda g, f=f: jaxhr.clipped_moment(g, C, score=f), gamma)
            for f in scores
        ]
    )
    weights = slopes / slopes.sum(axis=1, keepdims=True)
    expected = jaxhr.asymptotic_variance(gamma, C, score=lambda u: np.sqrt(u) + u**2)
    assert_allclose(np.einsum("gi,gij,gj->g", weights, matrix, weights), expected, rtol=1e-6)
    assert_allclose(matrix[:, 1, 1], jaxhr.asymptotic_variance(gamma, C, 2), rtol=1e-4)
    with pytest.raises(TypeError, match="list of orders or functions"):
        jaxhr.asymptotic_covariance(1.0, C, np.tanh)


@pytest.mark.slow
def test_the_covariance_against_simulation():
    count, n, k, scores = 3000, 4000, 200, [lambda u: 1 + 0 * u, np.square]
    x = jaxhr.sample_pareto(np.random.default_rng(0), [[0, 1], [1, 0]], count * n)
    ranks = jaxhr.rank(x.reshape(count, n, 2))
    found = [
        jaxhr.clipped_variogram(ranks, k, score=f, correction="ranks")[:, 0, 1] for f in scores
    ]
    expected = jaxhr.asymptotic_covariance(1.0, C, scores)
    # Three standard errors of a covariance, and a term of order 1/√k for the finite sample.
    spread = np.sqrt((expected**2 + np.outer(*[np.diag(expected)] * 2)) / count)
    assert (abs(k * np.cov(found) - expected) < 3 * spread + expected / np.sqrt(k)).all()


def with_forward_rule(factor):
    same = jax.custom_jvp(lambda p: p)
    same.defjvps(lambda move, *_: factor * move)
    return same


def with_reverse_rule(factor):
    same = jax.custom_vjp(lambda p: p)
    same.defvjp(lambda p: (p, None), lambda _, back: (factor * back,))
    return same


@pytest.mark.parametrize("with_rule", [with_forward_rule, with_reverse_rule])
def test_scores_that_differ_only_in_a_derivative_rule_are_told_apart(with_rule):
    def slope(factor):
        def moment(p):
            return jaxhr.clipped_moment(1.0, C, score=lambda u: with_rule(factor)(p) * u)

        return jax.grad(moment)(1.0)

    assert_allclose([slope(1.0), slope(3.0)], jaxhr.clipped_moment(1.0, C) * np.r_[1, 3], rtol=1e-4)


def test_scores_that_differ_only_in_a_host_callback_are_told_apart():
    for function in (np.tanh, np.sqrt):

        def score(u, function=function):
            u = jnp.asarray(u)
            return jax.pure_callback(function, u, u, vmap_method="expand_dims")

        found = jaxhr.clipped_moment(jnp.ones(()), C, score=score)
        assert_allclose(found, jaxhr.clipped_moment(1.0, C, score=function), rtol=1e-4)


@pytest.mark.parametrize(
    "function",
    [
        jaxhr.clipped_moment,
        jaxhr.invert_moment,
        jaxhr.asymptotic_variance,
        lambda gamma, c, order: jaxhr.predicted_mse(gamma, c, 50, 500, order),
    ],
)
def test_no_values_give_no_answers(function):
    none = np.zeros(0)
    assert function(none, C, 1.5).shape == function(1.0, none, 1.5).shape == (0,)
    assert jax.eval_shape(lambda c: function(1.0, c, 1.5), none).shape == (0,)


def test_a_fit_of_the_danube_has_standard_errors_for_any_order(danube):
    result = jaxhr.fit(danube.to_numpy(), 42, order=1.5, correction="ranks")
    one = jaxhr.asymptotic_variance(result.gamma[0, 30], C, 1.5)
    assert_allclose(result.stderr[0, 30], np.sqrt(one / 42), rtol=1e-6)

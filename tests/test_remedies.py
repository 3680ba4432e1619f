"""What a message or a guide recommends gives a right answer, on data whose truth is known.

A remedy that is tested beside its subject, such as `correction="ranks"` or `block_length`, is not
repeated here.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxhr
from jaxhr import fit, gamma_to_chi, gamma_to_theta, nearest_variogram
from jaxhr.model import repair
from tests.helpers import C, central_difference


def chain(d, step=1.0):
    """Γ = step × |i − j|. Its graph is a path, with Θ = −1/step on each edge."""
    return step * abs(np.subtract.outer(range(d), range(d)))


def band(d, width=1):
    return np.argwhere(np.triu(chain(d) <= width, 1))


def pareto(gamma, n, seed=0):
    return jaxhr.sample_pareto(np.random.default_rng(seed), gamma, n)


def max_stable(gamma, n, seed=0):
    return jaxhr.sample_max_stable(np.random.default_rng(seed), gamma, n)


def assert_near(estimate, truth, k):
    """Every pair is within three of M1's standard errors of the truth."""
    pairs = np.triu_indices(len(truth), 1)
    stderr = np.sqrt(jaxhr.asymptotic_variance(truth[pairs], C) / k)
    assert np.abs((np.asarray(estimate) - truth)[pairs] / stderr).max() < 3


def assert_precision_is_near(gamma):
    """Θ is that of the chain. An edge's has the error 0.17 at k = 100, and there are 19 of them."""
    assert np.abs(np.triu(gamma_to_theta(gamma) - gamma_to_theta(TRUTH), 1)).max() < 4 * 0.17


TRUTH = chain(20)


@pytest.fixture(scope="module")
def data():
    return max_stable(TRUTH, 2000)


@pytest.fixture(scope="module")
def invalid(data):
    result = fit(data, 100)
    assert not result.is_valid
    return result


# An estimate that is not a valid variogram


def test_model_gamma_gives_the_precision_matrix(invalid):
    with pytest.raises(ValueError, match=r"precision matrix or a density use .*model_gamma"):
        gamma_to_theta(invalid.gamma)
    assert_precision_is_near(invalid.model_gamma)
    assert np.abs(gamma_to_theta(invalid.valid_gamma)).max() > 1000


def test_model_gamma_gives_the_density(invalid):
    y = pareto(TRUTH, 200, seed=1)
    with pytest.raises(ValueError, match=r"precision matrix or a density use .*model_gamma"):
        jaxhr.log_density(y, invalid.gamma)
    true, model, repaired = (
        jaxhr.log_density(y, gamma, points=64).mean()
        for gamma in (TRUTH, invalid.model_gamma, invalid.valid_gamma)
    )
    # A maximum likelihood fit of 190 parameters to k rows loses 190 / 2k on average.
    assert true - model < 2 * 190 / 200 and true - repaired > 1000


def test_the_repair_gives_samples_and_probabilities(invalid):
    calls = [
        lambda g: (pareto(g, 4000) > 0).sum(axis=1).mean() / 20,
        lambda g: (jaxhr.sample_conditional(np.random.default_rng(0), g, 4000, 9) > 0).mean(),
        lambda g: jaxhr.exceedance_probability(g, range(1, 20), 0, event="any", points=256),
        lambda g: jaxhr.joint_probability(g, 0.01, 5, points=256) / 0.01,
    ]
    for call in calls:
        with pytest.raises(ValueError, match="samples and probabilities, repair it with nearest"):
            call(invalid.gamma)
        # Two binomial errors of a share among k = 100 extremes.
        assert_allclose(call(nearest_variogram(invalid.gamma)), call(TRUTH), atol=0.1)


def test_without_its_duplicate_a_singular_estimate_has_the_precision_matrix():
    truth = chain(4, 0.25)
    x = pareto(truth, 4000)[:, [0, 1, 2, 3, 0]]
    with pytest.warns(UserWarning, match="look for a duplicated column"):
        singular = jaxhr.empirical_variogram(x, 400)
    with pytest.raises(ValueError, match="a duplicate, which should be removed"):
        gamma_to_theta(singular)
    # An entry of a precision matrix from k Gaussian rows has an error of at most Θᵢᵢ √(2/k).
    assert_allclose(gamma_to_theta(singular[:4, :4]), gamma_to_theta(truth), atol=3 * 8 * 0.071)


def test_an_infinite_entry_is_replaced_by_one_with_the_right_chi():
    truth = chain(3, 20)
    with pytest.warns(UserWarning, match="estimated as inf"):
        estimate = jaxhr.clipped_variogram(pareto(truth, 1000), 30)
    with pytest.raises(ValueError, match="nearest_variogram replaces inf"):
        jaxhr.gamma_to_sigma(estimate)
    sigma = jaxhr.gamma_to_sigma(nearest_variogram(estimate))
    chi = gamma_to_chi(truth)
    error = gamma_to_chi(jaxhr.sigma_to_gamma(sigma)) - chi
    assert np.abs(error).max() < 2 * np.sqrt(chi[0, 1] / 30)


def test_inverse_variance_weights_move_the_precise_entries_least(data):
    with pytest.warns(UserWarning, match="estimated as 0"):
        result = fit(data[:, [*range(20), 0]], 100, correction="ranks")
    weighted = nearest_variogram(result.gamma, weights=1 / (result.stderr**2 + 1e-4))
    near = np.diag(result.gamma, 1)[:19]
    moves = [np.abs(np.diag(g, 1)[:19] - near).max() for g in (weighted, result.valid_gamma)]
    assert moves[0] < moves[1] / 5 and weighted[0, 20] < 1e-3
    assert_near(weighted[:4, :4], chain(4), 100)


def test_weights_with_a_smaller_range_let_the_repair_converge(invalid, monkeypatch):
    monkeypatch.setattr(repair, "_MOST_STEPS", 100)
    weights = 1 / (invalid.stderr**2 + 1e-4)
    with pytest.warns(UserWarning, match="weights with a smaller range"):
        nearest_variogram(invalid.gamma, weights=(invalid.stderr + np.eye(20)) ** -12)
    assert_near(nearest_variogram(invalid.gamma, weights=weights)[:4, :4], chain(4), 100)


# Intervals for a function of an estimate that is not valid


@pytest.mark.slow
def test_the_empirical_variogram_gives_intervals_for_the_zeros_of_theta(data, invalid):
    def row(gamma):
        return gamma_to_theta(gamma)[0]

    with pytest.raises(
        ValueError, match="nearest_variogram.*probability.*known graph.*'empirical'"
    ):
        invalid.interval(row)
    lower, upper = fit(data, 100, method="empirical").interval(row)
    assert ((lower < 0) & (upper > 0))[2:].sum() >= 15  # of 18
    assert upper[1] < 0 and (upper - lower)[2:].max() < 1  # narrower than an edge's entry


def delta_interval(result, function):
    """Return what `result.interval` does, by finite differences, which need no compiling."""
    d = len(result.gamma)
    units = [np.outer(*np.eye(d)[[i, j]]) for i, j in band(d, d)]
    gradient = np.array([central_difference(function, result.gamma, u + u.T) for u in units])
    margin = stats.norm.ppf(0.975) * np.sqrt(gradient @ result.covariance() @ gradient)
    return function(result.gamma) - margin, function(result.gamma) + margin


@pytest.mark.parametrize("seed", [2, 3, 4])  # the first whose estimate is not valid
def test_intervals_through_the_repair_and_through_a_known_graph(seed):
    truth = chain(8, 4)

    def probability(gamma):
        return jaxhr.exceedance_probability(nearest_variogram(gamma), [1, 2, 3], 0, points=256)

    def edge(gamma):
        return gamma_to_theta(jaxhr.complete_variogram(gamma, band(8)))[1, 2]

    result = fit(pareto(truth, 2000, seed), 100, correction="ranks")
    assert not result.is_valid
    for function in (probability, edge):
        lower, upper = delta_interval(result, function)
        assert lower < function(truth) < upper < lower + 1.2 * abs(function(truth))


# Graphs


def test_model_gamma_or_a_much_sparser_graph_has_a_completion(invalid):
    with pytest.raises(ValueError, match="model_gamma instead, or use a much sparser graph"):
        jaxhr.complete_variogram(invalid.gamma, band(20, 19))
    assert_precision_is_near(jaxhr.complete_variogram(invalid.model_gamma, band(20, 19)))
    assert_precision_is_near(jaxhr.complete_variogram(invalid.gamma, band(20, 2)))


def test_model_gamma_fills_an_edge_whose_estimate_is_zero():
    truth = chain(4, 0.05)
    with pytest.warns(UserWarning, match="estimated as 0|too few to trust"):
        result = fit(pareto(truth, 200, seed=1), 10, correction="ranks")
    with pytest.raises(ValueError, match=r"finite on the edges \(as fit\(data\).model_gamma is"):
        jaxhr.complete_variogram(result.gamma, band(4))
    completed = jaxhr.complete_variogram(result.model_gamma, band(4))
    assert_allclose(np.log(np.diag(completed, 1)), np.log(0.05), atol=2 * np.sqrt(2 / 10))


def test_each_part_of_a_disconnected_graph_is_found_alone():
    x = np.hstack([pareto(chain(4), 2000, seed) for seed in (0, 1)])
    estimate = jaxhr.clipped_variogram(x, 100)
    estimate[:4, 4:] = estimate[4:, :4] = np.inf
    with pytest.raises(ValueError, match="treat each part alone$"):
        jaxhr.minimum_spanning_tree(estimate)
    with pytest.raises(ValueError, match="treat each part alone"):
        jaxhr.complete_variogram(estimate, [*band(4), *band(4) + 4])
    for part in (estimate[:4, :4], estimate[4:, 4:]):
        assert_array_equal(tree := jaxhr.minimum_spanning_tree(part), band(4))
        assert_near(jaxhr.complete_variogram(part, tree), chain(4), 100)


def assert_mostly_the_path(edges):
    found, path = ({*map(tuple, e.tolist())} for e in (edges, band(20)))
    assert path <= found and len(found) < 1.5 * len(path)


def test_a_lower_penalty_or_select_graph_connects_the_graph(invalid):
    with pytest.warns(UserWarning, match="lower the penalty, or use select_graph"):
        jaxhr.learn_graph(invalid.gamma, 0.9)
    assert_mostly_the_path(jaxhr.learn_graph(invalid.gamma, 0.1))
    choice = jaxhr.select_graph(invalid.gamma, 100, [0.9, 0.3, 0.1])
    assert_array_equal(choice.edges, band(20))
    assert_precision_is_near(choice.gamma)


# The choice of k and a


def test_k_well_below_a_times_n_removes_the_bias_of_not_clipping():
    truth = chain(2, 4)
    x = max_stable(truth, 4000)
    with pytest.warns(UserWarning, match="keep k/n well below a, such as 0.05 for a = 0.25"):
        jaxhr.clipped_variogram(x, 1600)
    assert_near(jaxhr.clipped_variogram(x, 200), truth, 200)
    # Only just ending the warning, by either setting, leaves half of γ or less.
    for k, a in [(1000, 0.25), (1600, 0.4)]:
        assert jaxhr.clipped_variogram(x, k, -np.log(a))[0, 1] < 2.1


@pytest.mark.parametrize(
    ("bound", "share", "bad", "good", "remedy"),
    [
        (np.maximum, 0.9, 600, 100, "well below the number of values above the tie"),
        (np.minimum, 0.99, 20, 400, "the column's maximum, well above the number tied"),
    ],
)
def test_a_k_that_is_clear_of_the_ties(bound, share, bad, good, remedy):
    x = pareto(chain(2), 4000)
    x = bound(x, np.quantile(x, share, axis=0))
    with pytest.warns(UserWarning, match=remedy):
        assert jaxhr.clipped_variogram(x, bad)[0, 1] > 2
    assert_near(jaxhr.clipped_variogram(x, good), chain(2), good)


@pytest.mark.parametrize(
    ("k", "c", "order", "correction"), [(5, C, 1, "ranks"), (400, np.inf, 2, "none")]
)
def test_a_larger_k_and_a_finite_c_resolve_a_small_gamma(k, c, order, correction):
    truth = chain(2, 0.01)
    x = pareto(truth, 4000)
    with pytest.warns(UserWarning, match="estimated as 0.*a larger k and finite c"):
        jaxhr.clipped_variogram(x, k, c, order, correction=correction)
    assert_near(jaxhr.clipped_variogram(x, 400, C, order, correction="ranks"), truth, 400)


@pytest.mark.filterwarnings("ignore:no tail dependence")
def test_the_lower_limit_of_an_infinite_estimate_holds_where_a_larger_k_misleads():
    x = max_stable(chain(2, 30), 4000)
    with pytest.warns(UserWarning, match="rely on the lower limit"):
        result = fit(x, 20)
    assert 5 < result.conf_int()[0][0, 1] < 30
    assert fit(x, 400).conf_int()[1][0, 1] < 15


def test_m1_with_the_rank_correction_serves_a_sample_too_short_for_auto():
    x = max_stable(chain(2, 0.5), 80 * 200).reshape(200, 80, 2)
    for call in (jaxhr.auto_variogram, lambda x: fit(x, method="auto")):
        with pytest.raises(ValueError, match="clipped.* with correction='ranks'"):
            call(x[0])
    with pytest.warns(UserWarning, match="estimated as"):
        estimates = jaxhr.clipped_variogram(x, 8, correction="ranks")[:, 0, 1]
    assert stats.binomtest(int((estimates > 0.5).sum()), 200).pvalue > 0.001


def test_the_empirical_variogram_rivals_m1_under_strong_dependence():
    truth = chain(3, 0.25)
    assert gamma_to_chi(truth).min() > 0.7
    ranks = jaxhr.rank(max_stable(truth, 40 * 1000).reshape(40, 1000, 3))
    estimates = jaxhr.empirical_variogram(ranks, 100), jaxhr.clipped_variogram(ranks, 100)
    empirical, clipped = (jaxhr.relative_error(g, truth).mean() for g in estimates)
    assert empirical < min(1.1 * clipped, 1.5 * np.sqrt(2 / 100))


@pytest.mark.filterwarnings("ignore::jaxhr.RunsWarning")
def test_a_small_k_serves_events_that_last():
    truth = chain(2, 2)
    x = max_stable(truth, 16_002)
    x = np.maximum.reduce([x[2:], x[1:-1], x[:-2]])  # which keeps Γ
    with pytest.raises(ValueError, match="use 'clipped' with a small k/n"):
        fit(x[:1000], method="auto").conf_int(block_length=30)
    events = jaxhr.decluster(pd.DataFrame(x, pd.date_range("1980", periods=len(x))))
    for table, k, length in [(x, 400, 30), (events, len(events) // 40, 1)]:
        lower, upper = fit(table, k, correction="ranks").conf_int(block_length=length)
        assert 1.2 < lower[0, 1] < 2 < upper[0, 1] < 3.2


# Gaps


@pytest.mark.parametrize("missing", ["drop", "pairwise"])
def test_gaps_do_no_harm_unless_they_hide_large_values(missing):
    x = pareto(chain(3), 4000)
    by_chance = np.where(np.random.default_rng(1).random(x.shape) < 0.1, np.nan, x)
    with pytest.raises(ValueError, match=f"missing='{missing}'.*biased if large values"):
        fit(by_chance)
    assert_near(fit(by_chance, 200, missing=missing).gamma, chain(3), 160)
    x[x[:, 0] > np.quantile(x[:, 0], 0.95), 2] = np.nan
    assert fit(x, 200, missing=missing).conf_int()[0][0, 2] > 2


def test_a_larger_k_gives_a_short_overlap_an_interval():
    x = pareto(chain(2), 2000)
    x[1050:, 0] = x[:950, 1] = np.nan
    with pytest.raises(ValueError, match="use a larger k"):
        fit(x, 20, missing="pairwise")
    lower, upper = fit(x, 400, missing="pairwise").conf_int()
    # For 20 extremes, the asymptotic ratio of the limits is 4.4.
    assert lower[0, 1] < 1 < upper[0, 1] < 5 * lower[0, 1]


@pytest.fixture(scope="module")
def never_together():
    x = pareto(chain(3), 4000)
    x[2000:, 0] = x[:2000, 2] = np.nan
    return x


def test_a_pair_with_no_rows_can_have_the_weight_zero(never_together):
    x, scales = never_together, np.geomspace(0.5, 2, 29)
    gammas, mask = scales[:, None, None] * chain(3), ~np.isnan(x)
    with pytest.raises(ValueError, match="give that pair the weight 0"):
        jaxhr.moment_loss(gammas, x, 200, mask=mask)
    losses = jaxhr.moment_loss(gammas, x, 200, mask=mask, weights=1.0 * (chain(3) < 2))
    assert_near(chain(2, scales[losses.argmin()]), chain(2), 200)


def test_a_pair_with_no_rows_can_be_left_out_of_a_probability(never_together):
    with pytest.warns(UserWarning, match="too little data"):
        result = fit(never_together, 200, missing="pairwise")
    with pytest.raises(ValueError, match="leave one out"):
        result.probability([1, 2], 0)
    assert_allclose(result.probability([1], 0), gamma_to_chi(1.0), atol=2 * np.sqrt(0.25 / 100))


# Parametric fits and derivatives


@pytest.mark.slow
def test_more_steps_or_another_start_reach_the_true_parameter():
    x = pareto(chain(3), 4000)

    def scaled(log_scale):
        return jnp.exp(log_scale) * chain(3)

    for init, steps, remedy in [(1.0, 1, "raise max_steps"), (12.0, 1000, "try another init")]:
        with pytest.warns(UserWarning, match=remedy):
            jaxhr.fit_model(x, scaled, init, k=200, max_steps=steps)
    assert_near(jaxhr.fit_model(x, scaled, 1.0, k=200).gamma, chain(3), 200)


@pytest.mark.slow
def test_a_model_on_params_to_gamma_is_valid_and_near():
    truth = chain(3) ** 1.95
    x = pareto(truth, 2000, seed=3)
    with pytest.warns(UserWarning, match="build the model on params_to_gamma"):
        jaxhr.fit_model(x, lambda p: jnp.exp(p + p.T) * chain(3), np.zeros((3, 3)), k=100)
    found = jaxhr.fit_model(x, jaxhr.params_to_gamma, np.zeros(3), k=100)
    assert jaxhr.is_valid_variogram(found.gamma)
    assert_near(found.gamma, truth, 100)


@pytest.mark.slow
def test_a_nugget_and_differences_of_gradients_give_the_samplers_derivatives():
    singular, n = chain(3) ** 2 / 2, 20_000

    def mean_log_maximum(nugget):
        draws = jaxhr.sample_max_stable(jax.random.key(0), singular + nugget * (1 - np.eye(3)), n)
        return jnp.log(draws[:, :2].max(axis=1)).mean()

    def exact(nugget):
        return central_difference(lambda g: np.log(2 - gamma_to_chi(g)), 0.5 + nugget)

    with pytest.raises(UserWarning, match="nugget of about a tenth of the smallest gamma"):
        jax.jacfwd(mean_log_maximum)(0.0)
    derivative = jax.jit(jax.jacfwd(mean_log_maximum))
    # The error of the derivative is about 0.013 at this nugget, and 20 at one of 1e-8.
    assert_allclose(derivative(0.05), exact(0.05), atol=0.04)
    second = [central_difference(f, 0.5, h=0.1) for f in (derivative, exact)]
    assert_allclose(*second, rtol=0.2)


def test_the_smooth_estimator_is_right_on_the_logs_of_heavy_tails():
    x = max_stable(chain(2), 2000)
    assert_near(jaxhr.smooth_variogram(np.log(x), 100), chain(2), 100)


@pytest.mark.parametrize("weights", [None, np.full(20_000, 0.5)])
def test_a_clip_above_the_dry_days_frees_the_likelihood_of_their_bias(weights):
    x, k = max_stable(truth := chain(2, 2.0), 20_000), 1000 if weights is None else 500
    ranks = jaxhr.rank(np.where(x > np.quantile(x, 0.9, axis=0), x, 0), weights=weights)
    with pytest.warns(UserWarning, match="tied at the clip in columns 0, 1.*lower c or k"):
        assert jaxhr.likelihood_variogram(ranks, k, correction="max-stable")[0, 1] > 2.6
    assert_near(jaxhr.likelihood_variogram(ranks, k, 0.6, correction="max-stable"), truth, 1000)


@pytest.mark.slow
def test_the_moments_resolve_a_gamma_that_is_too_small_for_the_likelihood():
    x = pareto(truth := chain(2, 0.005), 100 * 2000).reshape(100, 2000, 2)
    with pytest.warns(UserWarning, match="ranks bias the likelihood.*correction='ranks'"):
        assert jaxhr.likelihood_variogram(x, 200).mean(axis=0)[0, 1] > 1.2 * truth[0, 1]
    with pytest.warns(UserWarning, match="ranks bias the likelihood"):
        jaxhr.fit_model(x[0], lambda t: jnp.exp(t) * truth, 0.0, loss="pairwise")
    assert_allclose(jaxhr.clipped_variogram(x, 200, correction="ranks").mean(axis=0), truth, 0.15)

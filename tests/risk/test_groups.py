"""Independent groups, each with a law of its own."""

import pickle
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

import jaxhr
from experiments import joint
from jaxhr.risk.dependence.counts import event_ranks
from jaxhr.risk.dependence.groups import find_groups
from tests.backend.test_rules import assert_lowers_for_accelerators
from tests.helpers import central_difference

TRUE = np.repeat(np.arange(4), 6)
FEW = [0, 12, 1, 13, 2, 18, 20]  # three max-stable variables, and two Gaussian pairs between them


def fit(x, **options):
    return jaxhr.fit_risk(x, window=1, **{"per_year": 100} | options)


def groups_of(x):
    return find_groups(event_ranks(x)).groups.tolist()


@pytest.fixture(scope="module")
def risk():
    return fit(joint.groups(2))


@pytest.fixture(scope="module")
def small():
    """It also has one variable that stands alone."""
    alone = np.random.default_rng(0).normal(size=4000)
    return fit(np.column_stack([joint.groups(0, 4000)[:, [0, 12, 1, 13, 2, 3, 4]], alone]))


def test_all_of_24_pass_as_often_as_their_groups_multiply(risk):
    assert_array_equal(risk.groups, TRUE)
    assert risk.law == "mixed" and "groups" in [note.kind for note in risk.notes]
    assert "6 with 'X7' (max-stable), 6 with 'X13' (Gaussian)" in risk.summary()
    found, error = risk.probability(joint.Q, at_least=24, return_error=True)
    assert joint.all_pass() == pytest.approx(6.5e-22, rel=0.02, abs=0)
    assert abs(np.log10(found / joint.all_pass())) < 0.5 and 0 < error < 0.01
    assert_allclose(risk.chi(0.01)[TRUE[:, None] != TRUE], 0.01)
    assert jaxhr.is_valid_variogram(risk.gamma) and jaxhr.gamma_to_chi(risk.gamma[0, 6]) < 0.001


def test_counts_are_those_of_the_groups_fitted_alone_and_convolved(risk):
    x, q, exactly = joint.groups(2), np.geomspace(0.001, 0.1, 24), [1]
    for own in (group == TRUE for group in range(4)):
        at_least = fit(x[:, own]).probability(q[own], at_least=range(1, 7), points=2048)
        exactly = np.convolve(exactly, -np.diff([1, *at_least, 0]))
    found = risk.probability(q, at_least=range(1, 25), points=2048)
    assert_allclose(found, exactly[::-1].cumsum()[-2::-1], rtol=1e-9)


def test_the_groups_depend_on_no_order_and_on_no_margin():
    x, rng = joint.groups(1, 2000), np.random.default_rng(0)
    order = rng.permutation(24)
    found = np.array(groups_of(np.exp(rng.permutation(x)[:, order])))
    assert_array_equal(found[:, None] == found, TRUE[order, None] == TRUE[order])
    assert groups_of(np.where(rng.random(x.shape) < 0.2, np.nan, x.round(1))) == TRUE.tolist()


def test_links_that_no_correlation_of_a_pair_shows_are_found():
    rng = np.random.default_rng(0)
    diffuse = rng.normal(size=(300, 30)) + 0.35 * rng.normal(size=(300, 1))  # ρ = 0.11, 2 errors
    assert np.bincount(groups_of(diffuse)).max() >= 27
    shocked = rng.normal(size=(8000, 4))
    shocked[:6] += 5
    assert groups_of(shocked) == [0] * 4
    opposed = rng.multivariate_normal([0, 0], [[1, -0.3], [-0.3, 1]], 1000)
    assert groups_of(opposed) == [0, 0]


@pytest.mark.filterwarnings("ignore:extremes come in runs")
def test_short_events_make_no_link_and_a_delay_hides_none():
    x = joint.groups(0, 9000)[:, :12]
    x[:, 0] = np.roll(x[:, 0], 2)
    risk = jaxhr.fit_risk(x, window=5)
    assert_array_equal(risk.groups, TRUE[:12])
    assert "doubtful groups" not in [note.kind for note in risk.notes]


def test_pairs_that_are_linked_take_no_share_of_the_tests_size():
    """The one link is too weak among 5,000 tests, and clear among the 200 that are left."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(100, 102)) + np.repeat(rng.normal(size=(100, 2)), [100, 2], axis=1) * 2
    x[:, [0, 100]] += 1.85 * rng.normal(size=(100, 1))
    assert groups_of(x) == [0] * 102


def test_a_long_memory_makes_no_link():
    noise = np.random.default_rng(0).normal(size=(8, 5000))
    assert groups_of(signal.lfilter([1], [1, -0.95], noise).T) == list(range(8))


@pytest.mark.filterwarnings("ignore:no tail dependence")
@pytest.mark.parametrize("fading", [None, 0])
def test_independent_variables_have_binomial_counts_under_either_law(fading):
    risk = fit(np.random.default_rng(1).normal(size=(3000, 5)), fading=fading)
    assert risk.law == ("gaussian" if fading is None else "max-stable")
    found = risk.probability(0.001, at_least=range(1, 6))
    assert_allclose(found, stats.binom.sf(range(5), 5, 0.001), rtol=1e-3)


@pytest.mark.parametrize(("n", "options"), [(3000, {"fading": 0}), (100, {"per_year": 1})])
def test_one_gamma_for_all_levels_has_groups_too(n, options):
    rng, gamma = np.random.default_rng(0), 1 - np.eye(3)
    risk = fit(np.log(np.hstack([jaxhr.sample_max_stable(rng, gamma, n) for _ in "ab"])), **options)
    assert risk.law == "max-stable" and risk.groups.tolist() == [0, 0, 0, 1, 1, 1]
    truth = jaxhr.joint_probability(gamma, 0.01, 3) ** 2
    assert risk.probability(0.01, at_least=6) == pytest.approx(truth, rel=0.5)


@pytest.mark.slow
def test_a_weak_link_draws_a_warning_and_widens_the_interval(risk):
    def ask(one):
        return one.probability(joint.Q, at_least=24)

    lower, upper = risk.interval(ask, resamples=40)
    assert lower < joint.all_pass() < upper < 1e-18
    linked = fit(joint.groups(5, link=0.02), fading=0)
    assert "doubtful groups" in [note.kind for note in linked.notes]
    with pytest.warns(jaxhr.ExtrapolationWarning, match="hangs on a link.*with it.*likelier"):
        lower, upper = linked.interval(ask, resamples=40)
    assert upper > 1e3 * lower
    assert linked.probability(joint.Q, at_least=6, variables=range(6)) > 1e-4  # with no warning


def test_a_link_that_is_kept_on_little_evidence_draws_a_warning_too(tmp_path):
    rng, gamma = np.random.default_rng(3), 1 - np.eye(3)
    x = np.log(np.hstack([jaxhr.sample_max_stable(rng, gamma, 500) for _ in "ab"]))
    risk = fit(x + 0.45 * rng.normal(size=(500, 1)), fading=0)
    assert not risk.groups.any()
    with pytest.warns(jaxhr.ExtrapolationWarning, match="hangs on a link.*without it.*rarer"):
        risk.probability(0.001, at_least=6)
    with pytest.warns(jaxhr.ExtrapolationWarning, match="hangs on a link"):
        risk.report(tmp_path / "report.html", periods=[20], resamples=0)


def test_events_have_the_models_margins_and_joint_rates(small):
    assert small.groups.tolist() == [0, 1, 0, 1, 0, 0, 0, 2] and small.law == "mixed"
    n, levels = 40_000, small.return_level(0.2).to_numpy()
    above = jaxhr.sample_events(np.random.default_rng(0), small.event_model, n) > levels
    seen = np.append(above.sum(axis=0), (above.sum(axis=1)[:, None] > np.arange(5)).sum(axis=0))
    expected = n * np.append([0.05] * 8, small.probability(0.05, at_least=range(1, 6)))
    assert (abs(seen - expected) < 4 * np.sqrt(expected) + 0.02 * expected).all()


@pytest.mark.slow
def test_jax_has_numpys_rates_and_their_gradient(small, x64):
    model, levels = small.event_model, small.return_level(1).to_numpy()
    direction = np.random.default_rng(0).normal(size=model.law.roots.shape) * model.law.roots

    def log_rate(model, levels=levels, xp=jnp):
        return xp.log(jaxhr.event_rate(model, levels, 5, points=1024))

    def moved(step):
        law = model.law._replace(roots=model.law.roots + step * direction)
        return log_rate(model._replace(law=law), xp=np)

    value, gradient = jax.jit(jax.value_and_grad(log_rate))(model)
    found = value, (gradient.law.roots * direction).sum()
    assert_allclose(found, [moved(0.0), central_difference(moved, 0.0)], rtol=2e-3)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))


@pytest.mark.slow
def test_events_are_drawn_in_float32_and_lower_for_accelerators(small):
    def draw(model, key):
        return jaxhr.sample_events(key, model, 5000)

    events = jax.jit(draw)(small.event_model, jax.random.key(0))
    assert events.dtype == jnp.float32
    assert_allclose((events > small.return_level(0.05).to_numpy()).mean(axis=0), 0.2, rtol=0.12)
    assert_lowers_for_accelerators(draw, small.event_model, jax.random.key(0))


@pytest.mark.filterwarnings("ignore:the map does no better")
def test_places_follow_their_groups():
    rng, names = np.random.default_rng(0), [f"X{j + 1}" for j in range(24)]
    centres = 1000.0 * np.column_stack([TRUE % 2, TRUE // 2])
    sites = pd.DataFrame(centres + rng.uniform(0, 50, (24, 2)), names, ["x", "y"])
    risk = fit(joint.groups(2), sites=sites)
    own = risk.probability(joint.Q, at_least=24, points=1024)
    for shift, factor in ((0, 1.01), (0.1, 1.5), (3, 30)):
        placed = risk.at_sites(sites + shift)
        found = placed.probability(joint.Q, at_least=24, points=1024)
        assert placed.law == "mixed" and abs(np.log(found / own)) < np.log(factor)
    assert_array_equal(placed.groups, TRUE.clip(max=2))  # the Gaussian groups blend
    levels = np.where(np.isin(range(24), FEW), placed.return_level(0.1), np.inf)
    rates = jaxhr.event_rate(placed.event_model, levels, [2, 4], points=4096)
    passed = (placed.simulate(0, 100)[names] > levels).sum(axis=1).to_numpy()
    seen = (passed[:, None] >= [2, 4]).sum(axis=0)
    assert (abs(seen - 100 * rates) < 4 * np.sqrt(100 * rates) + 3 * rates).all()
    for law in ("gaussian", "max-stable"):
        assert risk.at_sites(sites[::5] + 3, law=law).event_model.law.name == law


@pytest.mark.filterwarnings("ignore:the map does no better")
@pytest.mark.parametrize("fading", [None, 0])
def test_a_lone_gauge_takes_either_law_and_its_border_draws_a_warning(fading):
    rng, names = np.random.default_rng(0), [f"X{j + 1}" for j in range(5)]
    sites = pd.DataFrame({"x": [0.0, 1, 2, 3, 6], "y": [0, 1, 0, 1, 0]}, names)
    x = np.log(jaxhr.sample_max_stable(rng, 1 - np.eye(4), 2000))
    risk = fit(np.column_stack([x, rng.normal(size=2000)]), sites=sites, fading=fading)
    assert risk.groups.tolist() == [0, 0, 0, 0, 1] and jaxhr.is_valid_variogram(risk.gamma)
    for law in ("gaussian", "max-stable", "mixed"):
        placed = risk.at_sites(sites + 0.01, law=law)
        assert placed.law == law.replace("mixed", risk.law)
        assert_allclose(placed.chi(0.01), risk.chi(0.01), atol=0.03)
        assert np.isfinite(placed.simulate(0, 1)).all(axis=None)
    border = pd.DataFrame({"x": [4.49, 4.51], "y": 0.5}, ["west", "east"])
    with pytest.warns(jaxhr.ExtrapolationWarning, match="'west' and 'east' are only 0.02 apart"):
        assert risk.at_sites(border, law="max-stable").groups.tolist() == [0, 1]
    blended = risk.at_sites(border, law="gaussian")
    assert blended.chi(0.01)[0, 1] > 0.8 and not blended.groups.any()


@pytest.mark.slow
def test_the_experiment_meets_its_targets_on_one_seed(monkeypatch):
    monkeypatch.setattr(joint, "LINKS", ())
    errors, (counts, years), near = joint.main(["--seeds", "1", "--resamples", "0"])
    assert errors.largest.max() < 1 and not errors.warned.any()
    assert_allclose(counts.ratio[counts.record > 100], 1, atol=0.25)
    assert_allclose(years.loc["fitted"].mean(), 0.28, atol=0.03)
    assert_allclose(near, [[100, 100, 1]] * 2, rtol=0.06)


def test_saving_keeps_the_groups_and_a_damaged_file_is_refused(small, tmp_path):
    small.save(path := tmp_path / "groups.npz")
    with warnings.catch_warnings(action="error"):
        for again in (jaxhr.load(path), pickle.loads(pickle.dumps(small))):
            assert again.summary() == small.summary()
            assert_array_equal(again.simulate(0, 2), small.simulate(0, 2))
    arrays = dict(np.load(path))
    for groups in (arrays["groups"][:, 1:], 0 * arrays["groups"]):
        np.savez(tmp_path / "bad.npz", **arrays | {"groups": groups})
        with pytest.raises(ValueError, match="damaged"):
            jaxhr.load(tmp_path / "bad.npz")

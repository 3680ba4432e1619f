"""The shapes in the public signatures are true: calls are checked against them as they run."""

import inspect
import typing

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from beartype import beartype
from jaxtyping import TypeCheckError, jaxtyped

import jaxhr
from tests.events import stable_events
from tests.helpers import GAMMA, sample

X = sample()
BATCH, GAMMAS = np.stack([X, X[::-1]]), np.stack([GAMMA] * 2)
ROW, COLUMN = np.array([0.5, 1, 2]), np.array([[0.5], [1]])
TREE = np.array([[0, 1], [1, 2], [2, 3]])
KEY = object()
EVENTS = stable_events(GAMMA)

TRACEABLE = {
    "asymptotic_covariance": (ROW, COLUMN, [1, 0.5]),
    "asymptotic_variance": (ROW, COLUMN),
    "auto_variogram": (BATCH,),
    "brown_resnick": (X[:5, :2], 1.0, 1.0),
    "chi_curves": (BATCH, ROW / 100),
    "chi_distance": (GAMMAS, GAMMA / 3),
    "chi_to_gamma": (COLUMN,),
    "clipped_moment": (ROW, COLUMN),
    "clipped_variogram": (BATCH, 20, GAMMA / 3),
    "complete_variogram": (GAMMAS, TREE),
    "empirical_chi": (BATCH, 20),
    "empirical_moments": (BATCH, 20),
    "empirical_variogram": (BATCH, 20),
    "exceedance_probability": (GAMMA, [1, 2], 0),
    "gamma_to_chi": (GAMMAS,),
    "gamma_to_params": (GAMMAS, 1),
    "gamma_to_sigma": (GAMMAS,),
    "gamma_to_theta": (GAMMAS,),
    "influence": (BATCH, 20),
    "invert_moment": (ROW, COLUMN),
    "is_valid_variogram": (GAMMAS,),
    "joint_probability": (GAMMA, np.full(4, 0.01), np.array([1, 3])),
    "likelihood_variogram": (BATCH, 20, GAMMA / 3),
    "log_density": (BATCH[:, :3], GAMMA),
    "moment_loss": (GAMMA, BATCH, 20),
    "nearest_variogram": (GAMMAS,),
    "pairwise_log_density": (BATCH[:, :2], GAMMAS, 1.0, 0.1, TREE),
    "params_to_gamma": (COLUMN * ROW,),
    "positive_variogram": (GAMMAS,),
    "predicted_bias": (ROW, COLUMN, 50, 500),
    "predicted_mse": (ROW, COLUMN, 50, 500),
    "random_variogram": (KEY, 5),
    "rank": (BATCH,),
    "relative_error": (GAMMAS, GAMMA),
    "sample_conditional": (KEY, GAMMA, 7),
    "sample_max_stable": (KEY, GAMMA, 7),
    "sample_pareto": (KEY, GAMMA, 7),
    "sigma_to_gamma": (np.eye(3),),
    "smooth_variogram": (BATCH, 20),
    "standard_errors": (BATCH, 20, GAMMA / 3),
    "tail_copula": (ROW, COLUMN, 1.0),
    "theta_to_gamma": (3 * np.eye(3) - 1,),
    "tune_clipping": (GAMMA, 50, 500),
}
# These run on the host, or take a pytree.
ON_HOST = {
    "bootstrap": (KEY, lambda ranks: ranks.weights, BATCH, 3),
    "event_rate": (EVENTS, np.full(4, 3.0), np.array([1, 3])),
    "sample_events": (KEY, EVENTS, 7),
    "brown_resnick_model": (ROW,),
    "learn_graph": (GAMMA, np.array([0.01, 0.1])),
    "minimum_spanning_tree": (GAMMA,),
    "paper_variogram": (1,),
    "select_graph": (GAMMA, 100),
    "to_exceedances": (X, 20),
}
# These take tables, results, files or functions.
NOT_OF_ARRAYS = {"fit", "fit_model", "full_model", "load", "monte_carlo", "read_table"}
NOT_OF_ARRAYS |= {"block_maxima", "decluster", "fit_risk", "fit_graph", "plot_chi"}
NOT_OF_ARRAYS |= {"simulation_study", "plot_fit", "plot_graph", "plot_heatmap", "plot_stability"}


def checked(name):
    function = getattr(jaxhr, name)
    function.__annotations__ = typing.get_type_hints(function)
    return jaxtyped(function, typechecker=beartype)


def test_every_public_function_is_listed():
    functions = {name for name in jaxhr.__all__ if inspect.isfunction(getattr(jaxhr, name))}
    assert functions == {*TRACEABLE, *ON_HOST, *NOT_OF_ARRAYS}


@pytest.mark.parametrize("name", TRACEABLE | ON_HOST)
def test_on_numpy(name):
    arguments = [np.random.default_rng(0) if a is KEY else a for a in (TRACEABLE | ON_HOST)[name]]
    assert "jaxtyping" in repr(typing.get_type_hints(getattr(jaxhr, name)))
    assert checked(name)(*arguments) is not None


@pytest.mark.parametrize("name", TRACEABLE)
def test_on_tracers(name):
    first, *others = TRACEABLE[name]
    first = jax.random.key(0) if first is KEY else jnp.asarray(first)
    assert jax.tree.leaves(jax.eval_shape(lambda first: checked(name)(first, *others), first))


@pytest.mark.parametrize("array", [np.asarray, jnp.asarray])
def test_a_wrong_shape_is_noticed(array, monkeypatch):
    with pytest.raises(TypeCheckError, match="gamma"):
        checked("log_density")(array(X[:, :3]), GAMMA)
    monkeypatch.setattr("jaxhr.theory.copula.chi_kernel", lambda ops, gamma: gamma[0])
    with pytest.raises(TypeCheckError, match="return value"):
        checked("gamma_to_chi")(array(GAMMA))

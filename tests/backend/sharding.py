"""Run the catalogue inside other programs, on two CPU devices. Prints each case that fails."""

import contextlib
import functools
import itertools
import sys
import traceback

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from numpy.testing import assert_allclose

import jaxhr
from jaxhr.backend import jax_top
from tests.backend.catalogue import ALL, LARGE, MATRIX, OTHERS, SMOOTH, X
from tests.helpers import collect_seldom, sample

SPLIT = PartitionSpec("batch")
TALL = sample(1500, 3).astype(np.float32)


def selected(x):
    """The path that ranks only the top of a large sample."""
    return jaxhr.clipped_variogram(x, 20)


def study(scale):
    def replicate(key):
        return scale * jaxhr.sample_conditional(key, MATRIX, 2)

    return jaxhr.monte_carlo(jax.random.key(0), replicate, 3)


CASES = ALL | OTHERS | {"selected": (selected, TALL), "monte_carlo": (study, np.array(2.0))}
BATCHED = {"clipped_variogram", "empirical_variogram", "empirical_chi", "rank", "selected"}
BATCHED |= {"auto_variogram", "gamma_to_chi", "params_to_gamma", "is_valid_variogram"}


@contextlib.contextmanager
def strict():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        yield


def in_shard_map(function, pair):
    mesh = jax.make_mesh((2,), ("batch",), (AxisType.Auto,))
    return jax.jit(jax.shard_map(function, mesh=mesh, in_specs=SPLIT, out_specs=SPLIT)), pair


def in_explicit_mesh(function, pair):
    return jax.jit(function), jax.device_put(pair, NamedSharding(explicit(), SPLIT))


def explicit():
    return jax.make_mesh((2,), ("batch",), (AxisType.Explicit,))


@functools.cache
def pair_and_expected(name):
    function, argument = CASES[name]
    pair = np.stack([argument, argument]).astype(np.float32)
    if name in BATCHED and argument.ndim == 2 and len(argument) > 3:
        pair[1] = pair[1, :, ::-1]
    return pair, np.stack([function(one) for one in pair])


def check(name, host):
    function, _ = CASES[name]
    pair, expected = pair_and_expected(name)
    batched = function if name in BATCHED else jax.vmap(function)
    mesh = jax.set_mesh(explicit()) if host is in_explicit_mesh else contextlib.nullcontext()
    with mesh, strict():
        program, pair = host(batched, pair)
        result = program(pair)
        assert_allclose(np.asarray(result), expected, rtol=2e-3, atol=1e-5, equal_nan=False)
        assert result.sharding.spec[0] == "batch"
        if name in SMOOTH.keys() - LARGE:
            gradient = jax.vmap(jax.grad(lambda x: function(x).sum()))
            host(gradient, pair)[0].lower(pair)


def check_concrete(name):
    """Called at once, the functions also check their arguments."""
    function, argument = CASES[name]
    with jax.set_mesh(explicit()), strict():
        if name in BATCHED:
            argument = jax.device_put(np.stack([argument, argument]).astype(np.float32), SPLIT)
        assert not np.isnan(np.asarray(function(jnp.asarray(argument)))).any()


def check_fit(_):
    with jax.set_mesh(explicit()), strict():
        x = jnp.asarray(X)
        result, scores = jaxhr.fit(x), jaxhr.to_exceedances(x, 10)
        assert_allclose(result.stderr, jaxhr.fit(X).stderr, rtol=2e-3)
        result.summary(), result.conf_int(simultaneous=True), result.covariance()
        jaxhr.fit(x, method="auto").summary(), result.probability([1, 2], 0)
        jaxhr.fit_model(x, jaxhr.full_model()).summary()
        jaxhr.simulation_study(jax.random.key(0), MATRIX, n=50, replications=2, estimators="M1")
        assert_allclose(scores, jaxhr.to_exceedances(X, 10), atol=1e-5)


def main(settings, names):
    collect_seldom()
    jax.config.update("jax_num_cpu_devices", 2)
    jax_top.WORTHWHILE = TALL.size
    checks = {
        "shard_map": lambda name: check(name, in_shard_map),
        "explicit mesh": lambda name: check(name, in_explicit_mesh),
        "concrete": check_concrete,
        "fit": check_fit,
    }
    for name, setting in itertools.product(names or CASES, settings):
        try:
            checks[setting](name)
        except Exception as error:
            frames = [f for f in traceback.extract_tb(error.__traceback__) if "jaxhr" in f.filename]
            places = [f"{f.name}:{f.lineno}" for f in frames[-3:]]
            print(f"{name}, {setting}:", places, repr(error)[:400], flush=True)


if __name__ == "__main__":
    main(sys.argv[1:2], sys.argv[2:])

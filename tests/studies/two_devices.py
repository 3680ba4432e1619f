"""`monte_carlo` under transforms, in a process with two CPU devices."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

import jaxhr
from jaxhr.studies import batches
from tests.events import gaussian_events


@jax.jit
def wave(scale, x):
    return jnp.sin(scale * x)


def looped_wave(scale, x):
    return jax.lax.map(lambda x: wave(scale, x), x[None])[0]


def study(scale, function=wave):
    def replicate(key):
        return function(scale, jax.random.normal(key))

    return jaxhr.monte_carlo(jax.random.key(0), replicate, 7, batch_size=4)


def check_placement(expected):
    """A study runs where its key says, or else `jax.default_device`, or else everywhere."""
    first, second = jax.devices()
    key, used, lower = jax.random.key(0), [], batches.jitted
    batches.jitted = lambda program, width: used.append(program.devices) or lower(program, width)

    def run(key):
        results = jaxhr.monte_carlo(key, jax.random.normal, 7)
        assert_allclose(results, expected, atol=1e-6)
        return used.pop(), results.devices()

    assert run(key) == ((first, second), {first})
    assert run(jax.device_put(key, second)) == ((second,), {second})
    with jax.default_device(second):
        assert run(key) == ((second,), {second})
        assert run(jax.device_put(key, first)) == ((first,), {first})
    options = {"n": 20, "k": 4, "estimators": "EMP", "model": "pareto", "replications": 2}
    jaxhr.simulation_study(jax.device_put(key, second), [[0, 1], [1, 0]], **options)
    assert used == [(second,)]
    model = gaussian_events(np.eye(2))
    events = jaxhr.sample_events(jax.device_put(key, second), model, 9, passing=0.1)
    assert events.devices() == {second}
    assert not jaxhr.sample_events(key, model, 9, passing=0.1).committed
    placed = jax.device_put(key, second)
    scaled = jax.vmap(lambda s: jaxhr.monte_carlo(placed, lambda k: s * jax.random.normal(k), 4))
    assert scaled(jnp.ones(2)).devices() == {second}


def main():
    jax.config.update("jax_num_cpu_devices", 2)
    x = np.array([jax.random.normal(jax.random.fold_in(jax.random.key(0), r)) for r in range(7)])

    def close(found, expected):
        assert_allclose(found, expected, atol=1e-5)

    program = jax.jit(study)
    assert "manual_computation" in program.lower(2.0).as_text()
    assert len(program(2.0).devices()) == 2
    close(program(2.0), np.sin(2 * x))
    close(jax.jit(jax.vmap(study))(jnp.array([1.0, 2.0]))[1], np.sin(2 * x))
    close(jax.jit(jax.hessian(lambda s: study(s).sum()))(2.0), -(x**2 * np.sin(2 * x)).sum())

    # A result lives on both devices, and comes back in, as in a training loop.
    @functools.partial(jax.jit, static_argnums=1)
    def step(scale, function):
        return scale - jax.grad(lambda s: study(s, function).sum())(scale)

    scale = 2.0
    for function in (looped_wave, wave, looped_wave):
        before, scale = float(scale), step(scale, function)
        close(scale, before - (x * np.cos(before * x)).sum())
    assert "manual_computation" in step.lower(scale, wave).as_text()
    close(study(scale), np.sin(float(scale) * x))

    nested = jaxhr.monte_carlo(jax.random.key(0), lambda key: study(jax.random.normal(key)), 3)
    close(nested, np.sin(x[:3, None] * x))

    second = jax.devices()[1]
    assert jax.grad(lambda s: study(s).sum())(jax.device_put(2.0, second)).devices() == {second}
    with jax.default_device(second):
        assert program(jax.device_put(2.0, second)).devices() == {second}
    check_placement(x)
    print("done")

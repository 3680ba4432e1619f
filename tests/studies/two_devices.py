"""`monte_carlo` under transforms, in a process with two CPU devices."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

import jaxhr


@jax.jit
def wave(scale, x):
    return jnp.sin(scale * x)


def looped_wave(scale, x):
    return jax.lax.map(lambda x: wave(scale, x), x[None])[0]


def study(scale, function=wave):
    def replicate(key):
        return function(scale, jax.random.normal(key))

    return jaxhr.monte_carlo(jax.random.key(0), replicate, 7, batch_size=4)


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
    print("done")

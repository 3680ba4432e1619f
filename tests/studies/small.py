"""A small study that a subprocess can load without the imports of the tests."""

import jax

import jaxhr
from tests.helpers import GAMMA

KEY = jax.random.key(7)


def estimate(key):
    return jaxhr.clipped_variogram(jaxhr.sample_max_stable(key, GAMMA, 15), 3)

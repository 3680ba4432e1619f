"""Special functions for JAX, in forms that compile quickly and keep their derivatives' digits."""

import functools
import math
from types import SimpleNamespace
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy import special as jax_special
from numpy.polynomial.chebyshev import Chebyshev, cheb2poly

from .arrays import Array
from .ops import Special

_ERFCX_DEGREES = {4: 11, 8: 23}  # by the bytes of a float
_SQRT_2PI = math.sqrt(2 * math.pi)
_CERTAIN = 40  # from which Φ is 1, and φ is 0, in any precision


def _ndtr(x: Array) -> Array:
    # JAX's own version also evaluates erf, which doubles the code to compile.
    return lax.erfc(x * -math.sqrt(0.5)) / 2


@functools.cache
def _erfcx_polynomial(degree: int) -> list[float]:
    """Interpolate erfcx(x)/r as a polynomial in 2r − 1, for r = 3/(x + 3), highest power first."""
    import scipy.special

    def exact(t: np.ndarray) -> np.ndarray:
        return scipy.special.erfcx(3 * (1 - t) / (1 + t)) * 2 / (1 + t)

    series = Chebyshev.interpolate(exact, degree)
    series += Chebyshev.interpolate(lambda t: exact(t) - series(t), degree)  # mends its rounding
    return cheb2poly(series.coef)[::-1].tolist()


@jax.jit
def _erfcx(x: Array) -> Array:
    """Return exp(x²) erfc(x) for x ≥ 0, to a few roundings.

    JAX's own version has branches that are slow to compile and to differentiate. Its derivative
    cancels for a large x, and it gives 0 where erfc is subnormal.
    """
    r = 3 / (x + 3)
    t, total = 2 * r - 1, jnp.zeros_like(x)
    for coefficient in _erfcx_polynomial(_ERFCX_DEGREES[x.dtype.itemsize]):
        total = total * t + coefficient
    return r * total


def _normal_tail(x: Array) -> tuple[Array, Array]:
    """Return −x²/2, and Φ(−|x|) over the exponential of that."""
    x = jnp.where(x > _CERTAIN, _CERTAIN, x)
    return x * x / -2, _erfcx(jnp.where(x < 0, -x, x) * math.sqrt(0.5)) / 2


@jax.custom_jvp
def _log_ndtr(x: Array) -> Array:
    """Return log Φ(x). The derivative of JAX's own version cancels far into the lower tail."""
    exponent, scaled = _normal_tail(x)
    return jnp.where(x < 0, exponent + jnp.log(scaled), jnp.log1p(-jnp.exp(exponent) * scaled))


def _log_ndtr_derivative(x: Array) -> Array:
    exponent, scaled = _normal_tail(x)
    height = jnp.exp(jnp.where(x < 0, 0, exponent))
    return height / (_SQRT_2PI * jnp.where(x < 0, scaled, 1 - height * scaled))


@jax.custom_jvp
def _ndtri(p: Array) -> Array:
    """Return Φ⁻¹(p). JAX would differentiate each of its approximating polynomials."""
    return jax_special.ndtri(p)


_log_ndtr.defjvps(lambda dx, _, x: dx * _log_ndtr_derivative(x))
_ndtri.defjvps(lambda dp, x, _: dp * (_SQRT_2PI * jnp.exp(x * x / 2)))

_OWN = {"ndtr": _ndtr, "erfcx": _erfcx, "log_ndtr": _log_ndtr, "ndtri": _ndtri}
special = cast(Special, SimpleNamespace(**vars(jax_special) | _OWN))

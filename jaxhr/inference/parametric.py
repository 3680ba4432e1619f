"""Functions of a model's fitted parameters, with their errors by the delta method."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..backend import Array
from ..backend.arrays import PyTree
from .intervals import normal_quantile
from .sandwich import Uncertainty


class Description(NamedTuple):
    """The quantities that a summary shows. It holds no function, so it can be stored."""

    names: tuple[str, ...]
    values: np.ndarray
    errors: np.ndarray


def linearised(
    function: Callable[[PyTree], PyTree], params: PyTree, uncertainty: Uncertainty
) -> tuple[Array, Array, Callable[..., PyTree]]:
    """The entries of `function(params)`, their errors, and the way back to a pytree."""
    import jax
    from jax.flatten_util import ravel_pytree

    vector, unpack = ravel_pytree(params)
    values, rebuild = ravel_pytree(function(unpack(vector)))
    gradients = jax.jacfwd(lambda v: ravel_pytree(function(unpack(v)))[0])(vector)
    errors = uncertainty.stderr(np.asarray(gradients, float))
    return values, jax.numpy.asarray(errors, values.dtype), rebuild


def describe(
    function: Callable[[PyTree], PyTree] | None, params: PyTree, uncertainty: Uncertainty
) -> Description:
    """What a family's `function` makes of the parameters; without one, the parameters."""
    import jax

    function = function or (lambda params: {"params": params})
    names = tuple(
        jax.tree_util.keystr(path, simple=True, separator=".") + (str(list(at)) if at else "")
        for path, leaf in jax.tree.leaves_with_path(function(params))
        for at in np.ndindex(np.shape(leaf))
    )
    values, errors, _ = linearised(function, params, uncertainty)
    return Description(names, np.asarray(values), np.asarray(errors))


def wald_limits(values: Array, errors: Array, level: float) -> tuple[Array, Array]:
    margin = normal_quantile(level) * errors
    return values - margin, values + margin

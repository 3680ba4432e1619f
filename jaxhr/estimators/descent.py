"""Minimise a loss of a variogram over the parameters of a model, with optax."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import lax

from ..backend import Array, named_backend
from ..model.density import density_kernel
from .loss import expected_moments

_PATIENCE = 5  # steps in a row that leave the loss as it was


@dataclasses.dataclass(frozen=True)
class Problem:
    """All that is static about a fit, so that fits to other data share its compilation."""

    model: Callable[[Any], Array]
    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    loss: str
    order: int
    correction: str

    def unpack(self, vector: Array) -> Any:
        leaves, start = [], 0
        for shape in self.shapes:
            size = functools.reduce(int.__mul__, shape, 1)
            leaves.append(vector[start : start + size].reshape(shape))
            start += size
        return self.structure.unflatten(leaves)

    def terms(self, vector: Array, data: dict[str, Array]) -> Array:
        """Each pair's expected moment, or each row's log density."""
        ops, gamma = named_backend("jax"), self.model(self.unpack(vector))
        if self.loss == "moments":
            return expected_moments(ops, gamma, data["c"], data["q"], self.order, self.correction)
        return density_kernel(ops, data["y"], gamma, censored=self.loss == "censored", points=512)

    def objective(self, vector: Array, data: dict[str, Array]) -> Array:
        terms = self.terms(vector, data)
        if self.loss == "moments":
            return jnp.average((data["moments"] - terms) ** 2, weights=data["weights"])
        return -terms.mean()


@functools.partial(jax.jit, static_argnums=0)
def linearise(problem: Problem, vector: Array, data: dict[str, Array]) -> tuple[Array, Array]:
    """The terms, and their `(terms, parameters)` Jacobian."""

    def along(direction: Array) -> Array:
        return jax.jvp(lambda v: problem.terms(v, data), (vector,), (direction,))[1]

    jacobian = lax.map(along, jnp.eye(len(vector), dtype=vector.dtype), batch_size=8).T
    return problem.terms(vector, data), jacobian


@functools.partial(jax.jit, static_argnums=(0, 1))
def minimise(
    problem: Problem, optimiser: Any, start: Array, data: dict[str, Array], most: int
) -> tuple[Array, Array, Array]:
    """The best parameters met, their loss, and the number of steps."""
    optimiser = optax.with_extra_args_support(optimiser or optax.lbfgs(memory_size=30))

    def objective(vector: Array) -> Array:
        value = problem.objective(vector, data)
        # A line search backs away from inf, where NaN would derail it.
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        vector, state, best, lowest, last, idle, count = carry
        value, gradient = jax.value_and_grad(objective)(vector)
        updates, state = optimiser.update(
            gradient, state, vector, value=value, grad=gradient, value_fn=objective
        )
        moved = abs(value - last) > max(1e-11, 2 * jnp.finfo(value.dtype).eps) * abs(value)
        best, lowest = jnp.where(value < lowest, vector, best), jnp.minimum(value, lowest)
        idle = jnp.where(moved, 0, idle + 1)
        return vector + updates, state, best, lowest, value, idle, count + 1

    far = jnp.asarray(jnp.inf, jax.eval_shape(objective, start).dtype)
    carry = (start, optimiser.init(start), start, far, far, 0, 0)
    carry = lax.while_loop(lambda c: (c[5] < _PATIENCE) & (c[6] < most), step, carry)
    return carry[2], carry[3], carry[6]

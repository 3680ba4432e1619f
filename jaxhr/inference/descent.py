"""Minimise a loss of a variogram over the parameters of a model, with optax."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax

from ..backend import Array, named_backend
from ..backend.arrays import PyTree
from ..estimators.loss import expected_moments
from ..model.density import density_kernel

_PATIENCE = 5  # steps in a row that leave the loss as it was


@dataclasses.dataclass(frozen=True)
class Problem:
    """All that is static about a fit, so that fits to other data share its compilation."""

    model: Callable[[PyTree], Array]
    structure: jax.tree_util.PyTreeDef
    shapes: tuple[tuple[int, ...], ...]
    loss: str
    order: int
    correction: str

    def unpack(self, vector: Array) -> PyTree:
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


class _Progress(NamedTuple):
    vector: Array
    state: optax.OptState
    best: Array
    lowest: Array
    last: Array
    idle: Array
    steps: Array


@functools.partial(jax.jit, static_argnums=(0, 1))
def minimise(
    problem: Problem,
    optimiser: optax.GradientTransformation | None,
    start: Array,
    data: dict[str, Array],
    most: int,
) -> tuple[Array, Array, Array]:
    """The best parameters met, their loss, and the number of steps."""
    stepper = optax.with_extra_args_support(optimiser or optax.lbfgs(memory_size=30))

    def objective(vector: Array) -> Array:
        value = problem.objective(vector, data)
        # A line search backs away from inf, where NaN would derail it.
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    def step(now: _Progress) -> _Progress:
        value, gradient = jax.value_and_grad(objective)(now.vector)
        updates, state = stepper.update(
            gradient, now.state, now.vector, value=value, grad=gradient, value_fn=objective
        )
        moved = abs(value - now.last) > max(1e-11, 2 * jnp.finfo(value.dtype).eps) * abs(value)
        best = jnp.where(value < now.lowest, now.vector, now.best)
        lowest, idle = jnp.minimum(value, now.lowest), jnp.where(moved, 0, now.idle + 1)
        return _Progress(now.vector + updates, state, best, lowest, value, idle, now.steps + 1)

    far, zero = jnp.asarray(jnp.inf, jax.eval_shape(objective, start).dtype), jnp.asarray(0)
    first = _Progress(start, stepper.init(start), start, far, far, zero, zero)
    end = lax.while_loop(lambda now: (now.idle < _PATIENCE) & (now.steps < most), step, first)
    return end.best, end.lowest, end.steps

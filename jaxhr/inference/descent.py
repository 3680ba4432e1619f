"""Minimise a loss of a variogram over the parameters of a model, with optax."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jax.extend import core

from ..backend import Array, named_backend
from ..backend.arrays import PyTree
from ..backend.jax_closures import Keyed, keyed
from ..backend.jax_traces import detached
from ..model.density import density_kernel
from ..model.factors import Factored
from ..model.pairs import to_pairs
from ..theory.expected import expected_moment

Model: TypeAlias = Callable[[PyTree], Array]
Optimiser: TypeAlias = optax.GradientTransformation
Data: TypeAlias = dict[str, PyTree]
"""What a loss needs of the sample, by name."""

_ROUGH_POINTS = 32
_PATIENCE = 5  # steps in a row that leave the loss as it was


def _keyed_optimiser(optimiser: Optimiser, start: Array) -> Keyed[Optimiser]:
    stepper = optax.with_extra_args_support(optimiser)

    def one_step(vector: Array) -> PyTree:
        extras = {"value": vector.sum(), "grad": vector, "value_fn": jnp.sum}
        return stepper.update(vector, stepper.init(vector), vector, **extras)

    return keyed(optimiser, jax.make_jaxpr(one_step)(start))


@dataclasses.dataclass(frozen=True)
class Problem:
    """All that is static about a fit, so that fits to other data share its compilation."""

    model: Keyed[Model]
    structure: jax.tree_util.PyTreeDef
    shapes: tuple[tuple[int, ...], ...]
    loss: str
    order: int | None
    """The order of a score that has a closed form. Any other score comes with the data."""
    points: int = 512
    """The number of Sobol points for normal probabilities."""

    @classmethod
    def of(cls, model: Model, init: PyTree, loss: str, order: int | None) -> "Problem":
        leaves, structure = jax.tree.flatten(init)
        # A new function, since JAX would remember what an old one closed over.
        trace = detached(jax.make_jaxpr(lambda params: model(params))(init))
        traced = keyed(lambda params: core.jaxpr_as_fun(trace)(*jax.tree.leaves(params))[0], trace)
        return cls(traced, structure, tuple(map(jnp.shape, leaves)), loss, order)

    def unpack(self, vector: Array) -> PyTree:
        leaves, start = [], 0
        for shape in self.shapes:
            size = functools.reduce(int.__mul__, shape, 1)
            leaves.append(vector[start : start + size].reshape(shape))
            start += size
        return self.structure.unflatten(leaves)

    def terms(self, vector: Array, data: Data) -> Array:
        """Return each pair's expected moment, or each row's log density."""
        ops, gamma = named_backend("jax"), self.model.held(self.unpack(vector))
        if self.loss == "moments":
            score = self.order or data["score"]
            return expected_moment(ops, to_pairs(gamma), data["c"], data["q"], score)
        censored = self.loss == "censored"
        return density_kernel(
            ops, data["y"], Factored(gamma), censored=censored, points=self.points
        )

    def objective(self, vector: Array, data: Data) -> Array:
        terms = self.terms(vector, data)
        if self.loss == "moments":
            return jnp.average((data["moments"] - terms) ** 2, weights=data["weights"])
        return -jnp.average(terms, weights=data["weights"])


@functools.partial(jax.jit, static_argnums=0)
def linearise(problem: Problem, vector: Array, data: Data) -> tuple[Array, Array]:
    """Return the terms, and their `(terms, parameters)` Jacobian."""

    def along(direction: Array) -> Array:
        return jax.jvp(lambda v: problem.terms(v, data), (vector,), (direction,))[1]

    jacobian = lax.map(along, jnp.eye(len(vector), dtype=vector.dtype), batch_size=8).T
    return problem.terms(vector, data), jacobian


@functools.partial(jax.jit, static_argnums=0)
def total_score(problem: Problem, vector: Array, data: Data) -> Array:
    """Return the gradient of the rows' log likelihood, closely enough for a standard error."""
    rough = dataclasses.replace(problem, points=_ROUGH_POINTS)
    return -jax.grad(rough.objective)(vector, data) * data["weights"].sum()


def padded(y: Array, least: int = 0, weights: Array | None = None) -> Data:
    """Fill up the rows for a likelihood with rows of weight 0, to one of a few sizes.

    Samples differ in their number of extreme rows, and each size needs a compilation.
    """
    count = max(len(y), least)
    unit = 2 ** max(count.bit_length() - 3, 0)
    places = np.arange(count + -count % unit)
    rows = places % len(y)
    return {
        "y": y[rows],
        "weights": (places < len(y)) * (1.0 if weights is None else weights[rows]),
    }


class _Progress(NamedTuple):
    vector: Array
    state: optax.OptState
    best: Array
    lowest: Array
    last: Array
    idle: Array
    steps: Array


def minimise(
    problem: Problem, optimiser: Optimiser | None, start: Array, data: Data, most: int
) -> tuple[Array, Array, Array]:
    """Return the best parameters met, their loss, and the number of steps."""
    chosen = None if optimiser is None else _keyed_optimiser(optimiser, start)
    return _descend(problem, chosen, start, data, most)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _descend(
    problem: Problem,
    optimiser: Keyed[Optimiser] | None,
    start: Array,
    data: Data,
    most: int,
) -> tuple[Array, Array, Array]:
    chosen = optax.lbfgs(memory_size=30) if optimiser is None else optimiser.held
    stepper = optax.with_extra_args_support(chosen)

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

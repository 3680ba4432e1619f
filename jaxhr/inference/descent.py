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
from ..model.coefficient import from_shared_points
from ..model.density import density_kernel
from ..model.factors import Factored
from ..model.pairs import to_pairs
from ..model.pairwise import pairwise_kernel
from ..theory.expected import expected_moment

Model: TypeAlias = Callable[[PyTree], Array]
Objective: TypeAlias = Callable[[Array], Array]
Optimiser: TypeAlias = optax.GradientTransformation
Data: TypeAlias = dict[str, PyTree]
"""What a loss needs of the sample, by name."""

_LBFGS = optax.lbfgs(memory_size=30)
_SHARED_POINTS = 4096  # for the normalising constant
_PATIENCE = 5  # steps in a row that leave the loss as it was


def keyed_optimiser(optimiser: Optimiser, start: Array) -> Keyed[Optimiser]:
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
    """The number of Sobol points for the normal probabilities of a censored row."""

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

    def gamma(self, vector: Array) -> Array:
        return self.model.held(self.unpack(vector))

    def _pairwise(self, vector: Array, data: Data) -> Array:
        """Return each row's sum over pairs, with log γ linear in a `shift` of the parameters.

        Such a shift gives the Gauss–Newton curvature. That holds at the edge of a model too, where
        the best Γ lies whenever the pairs' own estimates are not a valid variogram.
        """
        first, second = data["pairs"].T
        gamma, change = jax.jvp(lambda v: self.gamma(v)[first, second], (vector,), (data["shift"],))
        gamma = gamma * lax.stop_gradient(jnp.exp(change / gamma))
        ops, settings = named_backend("jax"), (data["c"], data["q"], data["pairs"], None)
        return ops.matmul(pairwise_kernel(ops, data["y"], gamma, *settings), data["pair_weights"])

    def terms(self, vector: Array, data: Data) -> Array:
        """Return each pair's expected moment, or each row's log likelihood."""
        if self.loss == "pairwise":
            return self._pairwise(vector, data)
        ops, gamma = named_backend("jax"), self.gamma(vector)
        if self.loss == "moments":
            score = self.order or data["score"]
            return expected_moment(ops, to_pairs(gamma), data["c"], data["q"], score)
        model, censored = Factored(gamma), self.loss == "censored"
        values = density_kernel(
            ops, data["y"], model, censored=censored, points=self.points, normalised=False
        )
        # At any d this constant is precise enough for a fit, and it compiles much sooner.
        return values - jnp.log(from_shared_points(ops, model, _SHARED_POINTS))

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


class Point(NamedTuple):
    vector: Array
    loss: Array
    gradient: Array


_Step: TypeAlias = tuple[Point, Array, optax.OptState]
"""The point that a step has evaluated, and the next parameters and state."""


class _Progress(NamedTuple):
    vector: Array
    state: optax.OptState
    best: Point
    last: Array
    idle: Array
    steps: Array


def _any_step(optimiser: Optimiser, objective: Objective, now: _Progress) -> _Step:
    value, gradient = jax.value_and_grad(objective)(now.vector)
    updates, state = optax.with_extra_args_support(optimiser).update(
        gradient, now.state, now.vector, value=value, grad=gradient, value_fn=objective
    )
    return Point(now.vector, value, gradient), now.vector + updates, state


def _lbfgs_step(objective: Objective, now: _Progress) -> _Step:
    """Leave every evaluation to the line search, so that the loss is compiled only once.

    A fresh state holds the gradient 0. So the first search stays at the start, and evaluates it.
    """

    def stored(state: optax.OptState) -> dict[str, Array]:
        return {name: optax.tree.get(state, name) for name in ("value", "grad")}

    known = stored(now.state)
    updates, state = _LBFGS.update(
        known["grad"], now.state, now.vector, value_fn=objective, **known
    )
    vector, found = now.vector + updates, stored(state)
    fresh = optax.tree.set(now.state, **found)
    return Point(vector, *found.values()), vector, optax.tree.where(now.steps == 0, fresh, state)


@functools.partial(jax.jit, static_argnums=(0, 1))
def minimise(
    problem: Problem,
    optimiser: Keyed[Optimiser] | None,
    start: Array,
    data: Data,
    most: int,
) -> tuple[Point, Array]:
    """Return the best point met, and the number of steps. The first step evaluates the start."""
    chosen = _LBFGS if optimiser is None else optimiser.held
    advance = _lbfgs_step if optimiser is None else functools.partial(_any_step, chosen)
    tolerance = np.maximum(1e-11, 2 * jnp.finfo(start.dtype).eps).item()

    def objective(vector: Array) -> Array:
        value = problem.objective(vector, data)
        # A line search backs away from inf, where NaN would derail it.
        return jnp.where(jnp.isnan(value), jnp.inf, value).astype(start.dtype)

    def step(now: _Progress) -> _Progress:
        point, vector, state = advance(objective, now)
        value = point.loss
        moved = abs(value - now.last) > tolerance * abs(value)
        best = optax.tree.where(value < now.best.loss, point, now.best)
        idle = jnp.where(moved, 0, now.idle + 1)
        return _Progress(vector, state, best, value, idle, now.steps + 1)

    far, zero = jnp.asarray(jnp.inf, start.dtype), jnp.asarray(0)
    nowhere = Point(start, far, jnp.nan * start)
    first = _Progress(start, chosen.init(start), nowhere, far, zero, zero)
    end = lax.while_loop(lambda now: (now.idle < _PATIENCE) & (now.steps < most), step, first)
    return end.best, end.steps

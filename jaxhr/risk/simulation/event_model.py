"""A risk model as a pytree of arrays, and the rate of its events."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Literal, NamedTuple, Self, overload

import numpy as np

from ...backend import Array, Arrays, Ops, backend_of, checks, kernel
from ...backend.arrays import ArrayLike, Float, PyTree, Real
from ...model.integration import BATCHES
from ...model.joint import check_count
from ...model.sobol import check_points
from ..dependence.grouped import JointLaw
from ..dependence.probabilities import joint_probabilities
from ..labels import labelled, places_of
from ..margins.distribution import Margins

# Fixed, so that the error can be estimated.
_FEWEST_POINTS = 8 * BATCHES


class _ModelParts(NamedTuple):
    per_year: Array
    margins: Margins
    law: JointLaw


class EventModel(_ModelParts):
    """A risk model as a pytree of floating arrays. `RiskModel.event_model` gives one.

    Change it with `_replace`, as in `model._replace(margins=model.margins._replace(scale=s))`.

    Attributes:
        per_year: the mean number of events in a year.
        margins: each variable's `threshold`, the `rate` of its peaks in an event, the `scale` and
            `shape` of their generalised Pareto excesses, and its `ceiling`. For the lower tail
            they describe the negated data. Unless each peak is one event, `clusters` holds the
            number of events that pass a level for each peak that does.
        law: the dependence. Its type, Gaussian or max-stable, is static. Its `roots` hold a vector
            for each variable at each of the levels in `depths`, and any values are valid. At
            places without gauges, that law is its field `kriged`, and `remainder` is the
            kriging residual. With independent groups, its field `groups` gives each one's
            `variables`, the `entries` of their vectors that count, and the type of their law.
        names: those of the variables, by which labelled levels are matched. They are no part of the
            pytree, so a model that has passed through a transformation of JAX has None.
    """

    names: tuple[str, ...] | None = None

    def _replace(self, **parts: PyTree) -> Self:
        (changed := super()._replace(**parts)).names = self.names
        return changed


def handed_out(model: EventModel, names: tuple[str, ...]) -> EventModel:
    """Return a named model with arrays of its own, so that changing them changes nothing else."""
    (own := _mapped(np.copy, model)).names = names
    return own


def by_label(argument: str, model: EventModel, levels: ArrayLike) -> ArrayLike:
    """Put labelled levels in the model's order. A variable that they leave out passes none."""
    if (given := labelled(argument, levels)) is None:
        return levels
    d, sign = len(model.margins.rate), model.margins.sign
    columns = places_of(argument, list(given), model.names, d)
    values, ordered = checks.numeric(argument, list(given.values())), np.zeros(d)
    if len(columns) == d:
        return values[np.argsort(columns)]
    ordered[columns], xp = values, backend_of(sign).xp
    return xp.where(np.isin(np.arange(d), columns), ordered, xp.sign(sign) * math.inf)


def check_integration(points: int | None) -> int | None:
    return None if points is None else check_points(checks.size("points", points, _FEWEST_POINTS))


def check_model(model: EventModel) -> int:
    """Check an `EventModel`, and return its number of variables."""
    if not isinstance(model, EventModel):
        raise TypeError(
            f"model must be an EventModel, such as fit_risk(data).event_model; got a "
            f"{type(model).__name__}"
        )
    margins = model.margins
    roots = checks.require("model.law.roots", model.law.roots, np.isfinite, "finite")
    checks.scalar("model.per_year", checks.positive("model.per_year", model.per_year))
    for name in ("threshold", "rate", "scale", "shape"):
        label, field = f"model.margins.{name}", getattr(margins, name)
        if name in ("rate", "scale"):
            checks.positive(label, field)
        if (shape := checks.require(label, field, np.isfinite, "finite").shape) != roots.shape[1:2]:
            raise ValueError(
                f"{label} must have one entry for each variable of model.law.roots, whose shape is "
                f"{roots.shape}; got shape {shape}. For a batch of models, use vmap"
            )
    return roots.shape[1]


def _mapped(function: Callable[[ArrayLike], object], tree: PyTree) -> PyTree:
    """Apply a function to the leaves of nested tuples, without JAX."""
    if hasattr(tree, "_fields"):
        return type(tree)(*(_mapped(function, part) for part in tree))
    if isinstance(tree, tuple) and all(hasattr(part, "_fields") for part in tree):
        return tuple(_mapped(function, part) for part in tree)
    return None if tree is None else function(tree)


def in_one_type(ops: Ops, model: EventModel, *others: ArrayLike) -> tuple[EventModel, Arrays]:
    _mapped((leaves := list[ArrayLike]()).append, model)
    floats = iter(ops.floats(*leaves, *others))
    return _mapped(lambda _: next(floats), model), tuple(floats)


@kernel
def level_probabilities(ops: Ops, margins: Margins, levels: Array) -> Array:
    return margins.probabilities(ops, levels)


@kernel
def _yearly(ops: Ops, per_year: Array, probability: Array, at_least: Array, *, d: int) -> Array:
    usable = (per_year > 0) & (at_least >= 1) & (at_least <= d)
    return per_year * probability * ops.xp.where(usable, 1, math.nan)


@overload
def event_rate(
    model: EventModel,
    levels: ArrayLike,
    at_least: ArrayLike,
    *,
    points: int | None = None,
    return_error: Literal[False] = False,
) -> Array: ...
@overload
def event_rate(
    model: EventModel,
    levels: ArrayLike,
    at_least: ArrayLike,
    *,
    points: int | None = None,
    return_error: Literal[True],
) -> tuple[Array, Array]: ...
def event_rate(
    model: EventModel,
    levels: Real[ArrayLike, " d"],
    at_least: Real[ArrayLike, "*counts"],
    *,
    points: int | None = None,
    return_error: bool = False,
) -> Float[Array, "*counts"] | tuple[Array, Array]:
    """Return the mean number of events a year in which at least so many pass their levels.

    It is differentiable in the model and the levels. One over it is a joint return period. It
    counts events for one variable too, though a slow one has fewer peaks than that.

    Args:
        levels: one for each variable, in the data's units. To leave a variable out, give it a level
            that it never passes: inf, or −inf for the lower tail. A `Series` or a dict is matched
            to the model's `names`, and leaves out those that it lacks.
        at_least: a count, or several at the cost of one.
        points: of the integration, a power of two. By default 65,536 up to 16 variables, and down
            to 8192 for more.
        return_error: also return the standard error of the integration, as a share of the rate.

    Examples:
        >>> import jaxhr
        >>> x = jaxhr.sample_max_stable(np.random.default_rng(0), [[0, 1], [1, 0]], 5000)
        >>> risk = jaxhr.fit_risk(np.log(x), window=1, per_year=100)
        >>> event_rate(risk.event_model, risk.return_level(10), [1, 2]).round(2).tolist()
        [0.14, 0.06]
    """
    d, points = check_model(model), check_integration(points)
    levels = by_label("levels", model, levels)
    levels = checks.require("levels", levels, lambda v: v == v, "a number, or inf for none")
    if levels.shape != (d,):
        raise ValueError(
            f"levels must have one entry for each of {d} variables, got shape {levels.shape}; "
            "use inf to leave a variable out, and vmap for several sets of levels"
        )
    at_least = checks.stepwise(check_count(at_least, d), "at_least is a whole number")
    ops = backend_of(model, levels, at_least)
    model, (levels, at_least) = in_one_type(ops, model, levels, at_least)
    q = level_probabilities(ops, model.margins, levels)
    found = joint_probabilities(ops, model.law, q, at_least, points)
    rate = _yearly(ops, model.per_year, found.probability, at_least, d=d)
    return (rate, found.error) if return_error else rate

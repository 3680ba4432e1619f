"""What `fit_model` returns."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..backend import Array
from ..backend.arrays import Float, PyTree
from ..inference.intervals import normal_quantile
from ..inference.sandwich import Uncertainty
from ..reports.text import align

if TYPE_CHECKING:
    import pandas


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ModelFit:
    """A fitted parametric model. Its arrays are JAX arrays.

    Attributes:
        params: the best parameters, in the structure of `init`.
        gamma: the model's variogram there.
        loss: the loss there.
        converged: whether one more step would be under a tenth of a standard error.
        steps: those of the optimiser.
    """

    params: PyTree
    gamma: Float[Array, "d d"]
    loss: float
    converged: bool
    steps: int
    _uncertainty: Uncertainty
    _describe: Callable[[PyTree], PyTree]

    @property
    def p_value(self) -> float:
        """Of the test that the moments fit; NaN for a likelihood or a saturated model."""
        return self._uncertainty.p_value

    def _linearised(
        self, function: Callable[[PyTree], PyTree]
    ) -> tuple[Array, Array, Callable[..., PyTree]]:
        """The entries of `function(params)`, their errors, and the way back to a pytree."""
        import jax
        from jax.flatten_util import ravel_pytree

        vector, unpack = ravel_pytree(self.params)
        values, restore = ravel_pytree(function(self.params))
        gradients = jax.jacfwd(lambda v: ravel_pytree(function(unpack(v)))[0])(vector)
        errors = self._uncertainty.stderr(np.asarray(gradients, float))
        return values, jax.numpy.asarray(errors, values.dtype), restore

    @functools.cached_property
    def stderr(self) -> PyTree:
        """Standard errors, shaped like `params`; inf for one that the data does not identify."""
        _, errors, restore = self._linearised(lambda params: params)
        return restore(errors)

    def covariance(self) -> Float[Array, "p p"]:
        """That of the flattened parameters, within the directions that are identified."""
        return self._uncertainty.factor.T @ self._uncertainty.factor

    def interval(
        self, function: Callable[[PyTree], PyTree], level: float = 0.95
    ) -> tuple[PyTree, PyTree]:
        """Lower and upper limits for `function(params)`, by the delta method."""
        values, errors, restore = self._linearised(function)
        margin = normal_quantile(level) * errors
        return restore(values - margin), restore(values + margin)

    def _rows(self, level: float) -> tuple[list[str], Array]:
        import jax

        names = [
            jax.tree_util.keystr(path, simple=True, separator=".") + (str(list(at)) if at else "")
            for path, leaf in jax.tree.leaves_with_path(self._describe(self.params))
            for at in np.ndindex(np.shape(leaf))
        ]
        values, errors, _ = self._linearised(self._describe)
        margin = normal_quantile(level) * errors
        return names, np.array([values, errors, values - margin, values + margin], float).T

    def to_frame(self, level: float = 0.95) -> pandas.DataFrame:
        """A pandas table of the parameters, or of what the model's family makes of them."""
        import pandas

        names, table = self._rows(level)
        return pandas.DataFrame(table, names, ["estimate", "stderr", "lower", "upper"])

    def summary(self) -> str:
        """The state of the fit and the first rows of `to_frame`, as text."""
        names, table = self._rows(0.95)
        rows = [[name, *(f"{v:.4g}" for v in row)] for name, row in zip(names, table, strict=True)]
        state = "converged" if self.converged else "NOT CONVERGED"
        lines = [f"Hüsler-Reiss model: {state} after {self.steps} steps, loss {self.loss:.4g}"]
        if not math.isnan(self.p_value):
            lines.append(f"Goodness of fit: p = {self.p_value:.3f}")
        lines.append(align([["", "estimate", "stderr", "2.5%", "97.5%"], *rows[:20]]))
        return "\n".join(lines + [f"and {len(rows) - 20} more"] * (len(rows) > 20))

    def __repr__(self) -> str:
        return f"<jaxhr.ModelFit: loss={self.loss:.4g}, converged={self.converged}>"

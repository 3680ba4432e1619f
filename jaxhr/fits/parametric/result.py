"""What `fit_model` returns."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from ...backend import Array
from ...backend.arrays import Float, PyTree
from ...inference.parametric import Description, linearised, wald_limits
from ...inference.sandwich import Uncertainty
from ...reports.text import align
from ...storage import trees
from ...storage.archive import Header, write_archive
from ...storage.files import Origin, PathLike, check_distinct
from ..caching import cached_property

if TYPE_CHECKING:
    import pandas


KIND, FORMAT_VERSION = "model fit", 1
_UNCERTAINTY = ("factor", "blind", "remaining", "p_value")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ModelFit:
    """A fitted parametric model. Its arrays are JAX arrays, or NumPy arrays after `load`.

    Attributes:
        params: the best parameters, in the structure of `init`.
        gamma: the model's variogram there.
        loss: the loss there.
        converged: whether one more step would be under a tenth of a standard error.
        steps: those of the optimiser.
        source: the file that the data came from.
    """

    params: PyTree
    gamma: Float[Array, "d d"]
    loss: float
    converged: bool
    steps: int
    _uncertainty: Uncertainty
    _describe: Description
    source: Origin = None

    @property
    def p_value(self) -> float:
        """Of the test that the moments fit; NaN for a likelihood or a saturated model."""
        return self._uncertainty.p_value

    @cached_property
    def stderr(self) -> PyTree:
        """Standard errors, shaped like `params`; inf for one that the data does not identify."""
        _, errors, rebuild = linearised(lambda params: params, self.params, self._uncertainty)
        return rebuild(errors)

    def covariance(self) -> Float[Array, "p p"]:
        """That of the flattened parameters, within the directions that are identified."""
        return self._uncertainty.factor.T @ self._uncertainty.factor

    def interval(
        self, function: Callable[[PyTree], PyTree], level: float = 0.95
    ) -> tuple[PyTree, PyTree]:
        """Lower and upper limits for `function(params)`, by the delta method."""
        values, errors, rebuild = linearised(function, self.params, self._uncertainty)
        lower, upper = wald_limits(values, errors, level)
        return rebuild(lower), rebuild(upper)

    def _rows(self, level: float) -> tuple[list[str], np.ndarray]:
        names, values, errors = self._describe
        return list(names), np.array([values, errors, *wald_limits(values, errors, level)], float).T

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

    def save(self, path: PathLike) -> None:
        """Write all but the model's function; see `load`.

        Lists, tuples and dicts in `params` are kept. Any other container comes back as a dict.
        """
        check_distinct(path, self.source)
        (names, values, errors), spread = self._describe, self._uncertainty
        numbers = {"gamma": self.gamma, "loss": self.loss, "values": values, "errors": errors}
        numbers |= {name: getattr(spread, name) for name in _UNCERTAINTY}
        arrays = {name: np.asarray(value) for name, value in numbers.items()}
        facts = {"converged": self.converged, "steps": self.steps, "names": names}
        facts["params"] = trees.pack(self.params, "params", arrays)
        write_archive(path, KIND, FORMAT_VERSION, facts, arrays, compress=True)

    def __repr__(self) -> str:
        return f"<jaxhr.ModelFit: loss={self.loss:.4g}, converged={self.converged}>"


def restore(header: Header, arrays: Mapping[str, np.ndarray]) -> ModelFit:
    """Damage shows as the errors that `reading_archive` turns into its own."""
    factor, blind, remaining, p_value = (arrays[name] for name in _UNCERTAINTY)
    description = Description(tuple(header["names"]), arrays["values"], arrays["errors"])
    if len({len(field) for field in description}) > 1:
        raise KeyError("the arrays do not agree")
    return ModelFit(
        params=trees.unpack(header["params"], arrays),
        gamma=arrays["gamma"],
        loss=float(arrays["loss"]),
        converged=header["converged"],
        steps=header["steps"],
        _uncertainty=Uncertainty(factor, blind, float(remaining), float(p_value)),
        _describe=description,
    )

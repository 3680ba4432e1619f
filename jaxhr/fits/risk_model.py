"""What `fit_risk` returns."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..backend import checks
from ..inference.intervals import normal_quantile
from ..reports import risk_html
from ..reports.risk_plots import HeldOut, draw_held_out
from ..reports.risk_text import Answers
from ..storage.files import PathLike, atomic_write, check_distinct, check_writable
from . import risk_archive, risk_intervals, risk_summary
from .caching import cached_property
from .risk import Risk
from .risk_answers import PERIODS, Questions, answer
from .risk_check import held_out
from .risk_intervals import RESAMPLES, Value

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class RiskModel(Risk):
    """Events, their margins and their dependence. It computes with NumPy.

    `names`, `tail`, `warnings`, `notes` and `source` are as in a `Result`.
    """

    @cached_property
    def _replicas(self) -> dict[tuple[int, int], list[RiskModel]]:
        return {}

    @cached_property
    def _held_out(self) -> HeldOut:
        return held_out(self)

    def interval(
        self,
        function: Callable[[RiskModel], Value],
        level: float = 0.95,
        *,
        resamples: int = RESAMPLES,
        seed: int = 0,
        progress: bool = True,
    ) -> tuple[Value, Value]:
        """Lower and upper limits for `function(risk)`: a number, an array, or a pandas object.

        The margins, Γ and the fading are fitted again to resamples of blocks of events. Those fits
        are kept, so a second question is quicker.
        """
        normal_quantile(level)
        count = checks.size("resamples", resamples, math.ceil(round(2 / (1 - level), 6)))
        estimate, key = function(self), (count, checks.size("seed", seed, 0))
        if key not in self._replicas:
            self._replicas[key] = risk_intervals.replicas(self, *key, progress)
        return risk_intervals.limits(function, estimate, self._replicas[key], level, progress)

    def check(self) -> pandas.DataFrame:
        """Counts of events in which `at_least` variables pass the level `q`, on held-out events.

        Each half of the record is predicted by a fit to the other half. `constant` is what a Γ
        without fading predicts.
        """
        import pandas

        levels, counts, *parts = self._held_out
        index = pandas.MultiIndex.from_product([levels, counts], names=["q", "at_least"])
        columns = dict(zip(HeldOut._fields[2:], map(np.ravel, parts), strict=True))
        return pandas.DataFrame(columns, index).astype({"observed": int}).reset_index()

    def plot_check(self, *, ax: Axes | None = None) -> Axes:
        """The observed counts of `check` against the predicted ones."""
        return draw_held_out(self._held_out, ax)

    def to_frame(self) -> pandas.DataFrame:
        """A pandas table with one row for each variable: its generalised Pareto tail."""
        import pandas

        return pandas.DataFrame(risk_summary.tail_columns(self), list(self.names))

    def summary(self) -> str:
        """The events, the dependence and the tails, as text."""
        return risk_summary.summary(self)

    def save(self, path: PathLike) -> None:
        """Write the model, with the data that its intervals and its report need; see `load`."""
        risk_archive.save(self, path)

    def report(
        self,
        path: PathLike,
        *,
        periods: Sequence[float] = PERIODS,
        levels: Mapping[str, float] | None = None,
        at_least: int | None = None,
        progress: bool = True,
    ) -> None:
        """Write one self-contained HTML page, with return levels and joint periods for `periods`.

        `levels` and `at_least` add one question, as for `return_period`.
        """
        check_distinct(path, self.source)
        check_writable(path)
        write_report(self, answers_of(self, Questions(periods, levels, at_least), progress), path)

    def __repr__(self) -> str:
        return f"<jaxhr.RiskModel: {len(self.names)} variables, {self.n} events>"


def answers_of(risk: RiskModel, questions: Questions, progress: bool) -> Answers:
    return answer(risk, questions, functools.partial(risk.interval, progress=progress))


def write_report(risk: RiskModel, answers: Answers, path: PathLike) -> None:
    page = risk_html.page(risk_summary.page_content(risk, answers), risk.source)
    with atomic_write(path) as file:
        file.write(page)


def as_risk_model(risk: Risk) -> RiskModel:
    return RiskModel(*(getattr(risk, field.name) for field in dataclasses.fields(risk)))

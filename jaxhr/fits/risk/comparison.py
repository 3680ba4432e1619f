"""The standard questions about a change of a risk model's covariate."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...backend import backend_of
from ...reports.risk_text import Change
from ...risk.rates import ratio
from ...risk.trend import Trend
from ...series import covariates
from ...series.record import Record
from . import climate
from .arguments import EFFECTS
from .model import Model
from .questions import Found, Questions, joint_periods


class Comparison(NamedTuple):
    """The questions about a change of the covariate."""

    before: float
    now: float
    questions: Questions
    """The questions, with sorted periods, and a count for any named levels."""

    def asked(self, risk: Model) -> Found:
        levels, wanted = self.questions.levels or {}, self.questions.at_least or 1
        within, scenario = self.questions.within, self.questions.scenario
        earlier = risk.at(self.before).return_level(self.questions.periods).to_numpy().T
        ratios = [risk.probability_ratio(levels, self.before, self.now, wanted)] if levels else []
        ahead = []
        if within is not None and scenario is not None:
            ahead = [risk.chance_within(within, levels, wanted, scenario=scenario)]
        return {"earlier": earlier, "ratio": np.array(ratios), "ahead": np.array(ahead)}

    def others(self, risk: Model, found: Found, counts: np.ndarray, grid: np.ndarray) -> Found:
        """Return the answers of the comparison, for the present return levels in `found`."""
        earlier, arrivals = risk.at(self.before), risk._arrivals
        now, before = (
            np.asarray(one._marginal.chances(backend_of(), found["heights"].T))
            for one in (risk, earlier)
        )
        joint = joint_periods(earlier, before, counts)
        # A level at a bound is reached more often than its period says.
        plain = np.allclose(now.T, arrivals.chance_of_period(self.questions.periods), atol=0)
        return {
            "slopes": risk.slope.to_numpy(),
            "single": ratio(now, before).T,
            "joint ratios": ratio(
                joint, found["joint"] if plain else joint_periods(risk, now, counts)
            ),
            "earlier curves": earlier.return_level(grid).to_numpy().T,
        }

    def change(self, trend: Trend, gauges: np.ndarray, found: Found) -> Change:
        """Gather the comparison, in which each variable has the effect of one of the gauges."""
        scenario = self.questions.scenario
        return Change(
            covariate=trend.name,
            before=self.before,
            now=self.now,
            effects=[EFFECTS[int(scaled)] for scaled in trend.effects.scaled[gauges]],
            slopes=found["slopes"],
            return_levels=found["earlier"],
            curves=found["earlier curves"],
            single_ratios=found["single"],
            joint_ratios=found["joint ratios"],
            named_ratio=found["ratio"],
            scenario_chance=found["ahead"],
            first_year=None if scenario is None else covariates.by_year(scenario)[1],
        )


def comparison_of(record: Record, questions: Questions) -> Comparison | None:
    if record.trend is None and questions.before is None and questions.scenario is None:
        return None
    trend = climate.trend_of(record, "a scenario" if questions.before is None else "before")
    before = trend.start if questions.before is None else questions.before
    return Comparison(before, trend.value, questions)

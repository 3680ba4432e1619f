"""The plots of a risk model that follows a covariate."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .drawing import COLOURS, axis, label
from .risk_plots import draw_band, period_axis
from .risk_text import Answers, Change, setting

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Maxima(NamedTuple):
    """One variable's extreme of each year, in the data's units."""

    name: str
    covariate: np.ndarray
    values: np.ndarray
    lower_tail: bool
    grid: np.ndarray
    lines: Mapping[float, np.ndarray]
    """By return period: the fitted level along the grid."""


def draw_maxima(maxima: Maxima, change: Change, ax: Axes | None = None) -> Axes:
    ax, kind = axis(ax), "minima" if maxima.lower_tail else "maxima"
    ax.plot(maxima.covariate, maxima.values, "o", color="0.45", markersize=3)
    for (years, line), style in zip(maxima.lines.items(), ("-", "--"), strict=True):
        ax.plot(maxima.grid, line, style, color=COLOURS[2], label=f"{years:g}-year level")
    ax.legend(fontsize=8)
    ax.set_xlabel(label(change.covariate, 40), parse_math=False)
    ax.set_title(f"{label(maxima.name, 30)}: yearly {kind}", parse_math=False)
    return ax


def draw_before_and_now(
    answers: Answers, change: Change, column: int, ax: Axes | None = None
) -> Axes:
    ax, name = axis(ax), label(change.covariate, 24)
    draw_band(ax, answers.grid, change.curves[column], COLOURS[0], setting(name, change.before))
    draw_band(ax, answers.grid, answers.curves[column], COLOURS[1], setting(name, change.now))
    period_axis(ax, answers.grid)
    ax.set_title(f"{label(answers.names[column], 30)}: levels, before and now", parse_math=False)
    return ax

"""The plots of a `Result` that estimate again, at other settings."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...reports.plots import draw_chi, draw_stability
from .content import NamedPairs, over_setting, over_threshold
from .result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_stability(
    result: Result, over: str = "k", *, pairs: NamedPairs | None = None, ax: Axes | None = None
) -> Axes:
    """Plot γ with 95% bands as `"k"` or `"a"` varies. A good choice lies where it is flat.

    `pairs` lists pairs of names or indices; by default a strong, a middling and a weak one. For
    `method="auto"` it shows the clipped estimator with the nearest correction.
    """
    own = result.k if over == "k" else result.a
    return draw_stability(over_setting(result._run, result.names, over, own, pairs), ax)


def plot_chi(result: Result, *, pairs: NamedPairs | None = None, ax: Axes | None = None) -> Axes:
    """Plot the empirical χ against the threshold, with 95% bands for independent rows.

    Under tail dependence it levels off near the fitted value, which is dashed. If it keeps falling
    towards the line of independence, dependence fades: see `fit_risk`. `pairs` is as for
    `plot_stability`.
    """
    return draw_chi(over_threshold(result._run, result, pairs), ax)

"""A few named pairs of a fit, followed as k, a or the threshold varies."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np

from ...adaptive import stability, uncertainty
from ...adaptive.methods import Run
from ...backend import Array, checks
from ...inference.chi_bands import chi_bands
from ...reports.content import ChiCurves, FittedPairs, Stability
from ...tables.columns import Columns, find_columns

NamedPairs: TypeAlias = Iterable[Columns]
"""Pairs of names or indices."""


def check_pairs(names: Sequence[str], pairs: NamedPairs) -> Array:
    """Pairs of names or indices as an `(m, 2)` array of indices."""
    found = []
    for pair in pairs:
        ends = find_columns(names, pair)
        if len(set(ends)) != 2 or len(ends) != 2:
            raise ValueError(f"pairs must list pairs of two different columns; got {pair!r}")
        found.append(ends)
    if not found:
        raise ValueError("pairs is empty; leave it out to get all pairs")
    return np.array(found)


def pair_names(names: Sequence[str], pairs: Array) -> list[tuple[str, str]]:
    return [(names[i], names[j]) for i, j in pairs.tolist()]


def _chosen(run: Run, names: Sequence[str], pairs: NamedPairs | None) -> Array:
    return stability.typical_pairs(run) if pairs is None else check_pairs(names, pairs)


def over_setting(
    run: Run, names: Sequence[str], over: str, own: float, pairs: NamedPairs | None = None
) -> Stability:
    if run.settings.method == "maxima":
        raise ValueError("a fit to maxima has no k or a to vary; see plot_chi")
    checks.choice("over", over, stability.settings_to_vary(run))
    chosen = _chosen(run, names, pairs)
    grid, gamma = stability.curves(run, over, chosen)
    return Stability(over=over, grid=grid, chosen=own, pairs=pair_names(names, chosen), gamma=gamma)


def over_threshold(run: Run, fitted: FittedPairs, pairs: NamedPairs | None = None) -> ChiCurves:
    chosen = _chosen(run, fitted.names, pairs)
    grid, chi = chi_bands(run.ranks, chosen)
    return ChiCurves(
        grid=grid,
        chosen=None if run.settings.method == "maxima" else run.settings.k / run.ranks.n,
        pairs=pair_names(fitted.names, chosen),
        chi=chi,
        fitted=np.asarray(uncertainty.at_pairs(fitted.chi, chosen)),
    )

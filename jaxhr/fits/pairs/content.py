"""What summaries, reports and plots show of an estimate: its facts in words, and a few pairs."""

import math
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np

from ...adaptive import stability, uncertainty
from ...adaptive.methods import Run
from ...adaptive.regularised import Regularised
from ...backend import Array, checks
from ...model.pairs import to_pairs
from ...reports.content import ChiCurves, FittedPairs, Stability
from ...reports.text import describe_data, describe_mixture
from ...tables.columns import Columns, find_columns
from ...theory.copula import gamma_to_chi

NamedPairs: TypeAlias = Iterable[Columns]
"""Pairs of names or indices."""


def _estimator(run: Run) -> str:
    if run.settings.method == "empirical":
        return "empirical variogram"
    if run.settings.method == "maxima":
        return "block maxima: each pair's max-stable likelihood"
    c = run.settings.c
    score = f"order {run.settings.order:g}" if run.settings.score is None else "a given score"
    text = f"clipped moments, {score}, a = {math.exp(-c):.4g} (c = {c:.4g})"
    if run.choices is not None:
        return f"auto: {text}"
    correction = run.settings.correction
    return text if correction == "none" else f"{text}, correction: {correction}"


def _choices(run: Run) -> list[tuple[str, str]]:
    if run.choices is None:
        return []
    text = (
        f"ranks; threshold {run.choices.kind:.2f} (0 = none, 1 = max-stable); "
        f"{run.choices.noise:.3f} taken from each gamma for noise"
    )
    blend = f"{run.choices.paper:.0%} plain M1, {run.choices.empirical:.0%} empirical variogram"
    return [("Corrections", text), ("Blend", blend)]


def validity(estimate: Array, is_valid: bool, valid_gamma: Array | None) -> str:
    """Say whether an estimate is valid. `valid_gamma` is None if it has not been computed."""
    if np.isnan(np.asarray(estimate)).any():
        return "not a valid variogram, since some pairs have no estimate; valid_gamma fills them in"
    if valid_gamma is None:
        return "not a valid variogram; valid_gamma repairs it, which takes a while at this size"
    gamma, repaired = (np.asarray(to_pairs(np.asarray(m, float))) for m in (estimate, valid_gamma))
    if np.array_equal(gamma, repaired):
        return "a valid variogram; no repair was needed"
    moved = np.abs(repaired - gamma)[np.isfinite(gamma)].max(initial=0)
    moved_chi = np.abs(gamma_to_chi(repaired) - gamma_to_chi(gamma)).max()
    state = "valid but singular" if is_valid else "not a valid variogram"
    also = "makes infinite entries finite, and " * bool(np.isinf(gamma).any())
    return (
        f"{state}; the repair {also}moves gamma by up to {moved:.2g}, chi by up to {moved_chi:.2g}"
    )


def model(fit: Regularised | None) -> str:
    if fit is None:
        return "model_gamma is computed on first use, which takes a while at this size"
    return f"model_gamma {describe_mixture(fit.mixture, fit.power)}"


def facts(run: Run, tail: str, distance: float) -> list[tuple[str, str]]:
    n, k = run.ranks.n, run.settings.k
    gap = "mean gap between fitted and empirical chi"
    if run.settings.correction == "max-stable":
        gap += "; it includes the threshold bias of the latter"
    data = describe_data(n, len(run.gamma), tail)
    if run.overlap is not None and run.overlap.n.min() < n:
        data += f"; pairs have {run.overlap.n.min()} to {run.overlap.n.max()} complete rows"
    threshold = f"k = {k} (k/n = {k / n:.3f})"
    if run.settings.method == "maxima":
        threshold = f"none: all {n} rows count"
    return [
        ("Data", data),
        ("Estimator", _estimator(run)),
        ("Threshold", f"{threshold}, ties: {run.ranks.ties}"),
        *_choices(run),
        ("Fit", f"D = {distance:.6f} ({gap})"),
    ]


def caveat(run: Run) -> str:
    if run.choices is not None:
        return (
            "The intervals assume independent rows, and allow only for the bias that auto models."
        )
    return "The intervals assume independent rows and leave bias out."


def strongest_pairs(run: Run, most: int) -> Array:
    every = uncertainty.all_pairs(run)
    entries = np.asarray(uncertainty.at_pairs(run.gamma, every))
    return every[np.argsort(entries, kind="stable")[: min(most, (~np.isnan(entries)).sum())]]


def check_pairs(names: Sequence[str], pairs: NamedPairs) -> Array:
    """Return pairs of names or indices as an `(m, 2)` array of indices."""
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
    grid, gamma = stability.gamma_bands(run, over, chosen)
    return Stability(over=over, grid=grid, chosen=own, pairs=pair_names(names, chosen), gamma=gamma)


def over_threshold(run: Run, fitted: FittedPairs, pairs: NamedPairs | None = None) -> ChiCurves:
    chosen = _chosen(run, fitted.names, pairs)
    grid, chi = stability.chi_bands(run.ranks, chosen)
    return ChiCurves(
        grid=grid,
        chosen=None if run.settings.method == "maxima" else run.settings.k / run.ranks.n,
        pairs=pair_names(fitted.names, chosen),
        chi=chi,
        fitted=np.asarray(uncertainty.at_pairs(fitted.chi, chosen)),
    )

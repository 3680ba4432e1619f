"""An estimate in words, for the summary and the report."""

import math

import numpy as np

from ...adaptive import uncertainty
from ...adaptive.methods import Run
from ...adaptive.regularised import Regularised
from ...backend import Array
from ...model.pairs import to_pairs
from ...reports.text import describe_data, describe_mixture
from ...theory.copula import gamma_to_chi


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
    """`valid_gamma` is None if it has not been computed."""
    if np.isnan(np.asarray(estimate)).any():
        return "not a valid variogram, since some pairs have no estimate; valid_gamma fills them in"
    if valid_gamma is None:
        return "not a valid variogram; valid_gamma repairs it, which takes a while at this size"
    gamma, repaired = (to_pairs(np.asarray(m, float)) for m in (estimate, valid_gamma))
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
    entries = uncertainty.at_pairs(run.gamma, every)
    return every[np.argsort(entries, kind="stable")[: min(most, (~np.isnan(entries)).sum())]]

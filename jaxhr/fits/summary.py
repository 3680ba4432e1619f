"""An estimate in words, for the summary and the report."""

import numpy as np

from ..model.pairs import to_pairs
from ..reports.content import Overview
from ..reports.text import describe_data
from ..theory.copula import gamma_to_chi
from . import uncertainty
from .estimate import Estimate

_LARGEST_REPAIR = 500  # variables; beyond it a summary does not wait for the repair
_LARGEST_MODEL = 120  # the same for `model_gamma`


def _estimator(result: Estimate) -> str:
    if result.method == "empirical":
        return "empirical variogram"
    if result.method == "maxima":
        return "block maxima: each pair's max-stable likelihood"
    text = f"clipped moments, order {result.order}, a = {result.a:.4g} (c = {result.c:.4g})"
    if result.choices is not None:
        return f"auto: {text}"
    return text if result.correction == "none" else f"{text}, correction: {result.correction}"


def _choices(result: Estimate) -> list[tuple[str, str]]:
    if result.choices is None:
        return []
    text = (
        f"ranks; threshold {result.choices.kind:.2f} (0 = none, 1 = max-stable); "
        f"{result.choices.noise:.3f} taken from each gamma for noise"
    )
    blend = (
        f"{result.choices.paper:.0%} plain M1, {result.choices.empirical:.0%} empirical variogram"
    )
    return [("Corrections", text), ("Blend", blend)]


def _validity(result: Estimate) -> str:
    if np.isnan(np.asarray(result.gamma)).any():
        return "not a valid variogram, since some pairs have no estimate; valid_gamma fills them in"
    if len(result.names) > _LARGEST_REPAIR and not result.is_valid:
        return "not a valid variogram; valid_gamma repairs it, which takes a while at this size"
    gamma, repaired = (to_pairs(np.asarray(m, float)) for m in (result.gamma, result.valid_gamma))
    if np.array_equal(gamma, repaired):
        return "a valid variogram; no repair was needed"
    moved = np.abs(repaired - gamma)[np.isfinite(gamma)].max(initial=0)
    moved_chi = np.abs(gamma_to_chi(repaired) - gamma_to_chi(gamma)).max()
    state = "valid but singular" if result.is_valid else "not a valid variogram"
    also = "makes infinite entries finite, and " * bool(np.isinf(gamma).any())
    return (
        f"{state}; the repair {also}moves gamma by up to {moved:.2g}, chi by up to {moved_chi:.2g}"
    )


def _model(result: Estimate) -> str:
    if len(result.names) > _LARGEST_MODEL and "_regularised" not in vars(result):
        return "model_gamma is computed on first use, which takes a while at this size"
    return f"model_gamma {describe_mixture(result._regularised.mixture, result._regularised.power)}"


def describe_mixture(mixture: np.ndarray, power: float) -> str:
    shares = zip(mixture, ("plain", "positive (EMTP2)", "sparse graph"), strict=True)
    parts = ", ".join(f"{share:.0%} {name}" for share, name in shares if share)
    return f"is {parts}; eigenvalues to the power {power:.2f}"


def _facts(result: Estimate) -> list[tuple[str, str]]:
    gap = "mean gap between fitted and empirical chi"
    if result.correction == "max-stable":
        gap += "; it includes the threshold bias of the latter"
    data = describe_data(result.n, len(result.names), result.tail)
    if result.overlap is not None and result.overlap.n.min() < result.n:
        data += f"; pairs have {result.overlap.n.min()} to {result.overlap.n.max()} complete rows"
    threshold = f"k = {result.k} (k/n = {result.k / result.n:.3f})"
    if result.method == "maxima":
        threshold = f"none: all {result.n} rows count"
    return [
        ("Data", data),
        ("Estimator", _estimator(result)),
        ("Threshold", f"{threshold}, ties: {result.ties}"),
        *_choices(result),
        ("Fit", f"D = {result.chi_distance:.6f} ({gap})"),
        ("Matrix", _validity(result)),
        ("Model", _model(result)),
    ]


def _caveat(result: Estimate) -> str:
    if result.choices is not None:
        return (
            "The intervals assume independent rows, and allow only for the bias that auto models."
        )
    return "The intervals assume independent rows and leave bias out."


def overview(result: Estimate, most: int = 10) -> Overview:
    """With up to `most` of the most dependent pairs."""
    every = uncertainty.all_pairs(result)
    entries = uncertainty.at_pairs(result.gamma, every)
    pairs = every[np.argsort(entries, kind="stable")[: min(most, (~np.isnan(entries)).sum())]]
    return Overview(
        facts=_facts(result),
        pairs=uncertainty.pair_names(result, pairs),
        gamma=uncertainty.pointwise(result, pairs),
        pair_count=len(every),
        caveat=_caveat(result),
        notes=result.notes,
        warnings=result.warnings,
    )

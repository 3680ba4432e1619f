"""A result as text."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..model.pairs import to_pairs
from ..theory.copula import gamma_to_chi
from . import uncertainty

if TYPE_CHECKING:
    from .result import Result


_LARGEST_REPAIR = 500  # variables; beyond it a summary does not wait for the repair


def printable(text: str) -> str:
    """The text without line breaks and other control characters."""
    return "".join(character if character.isprintable() else " " for character in text)


def align(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Rows as a table whose first `left` columns are aligned left, and the others right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = zip(row, widths, strict=True)
        padded = [c.ljust(w) if j < left else c.rjust(w) for j, (c, w) in enumerate(cells)]
        lines.append("  ".join(padded).rstrip())
    return "\n".join(lines)


def _estimator(result: "Result") -> str:
    if result.method == "empirical":
        return "empirical variogram"
    text = f"clipped moments, order {result.order}, a = {result.a:.4g} (c = {result.c:.4g})"
    if result.choices is not None:
        return f"auto: {text}"
    return text if result.correction == "none" else f"{text}, correction: {result.correction}"


def _choices(result: "Result") -> list[tuple[str, str]]:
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


def _validity(result: "Result") -> str:
    if np.isnan(np.asarray(result.gamma)).any():
        return "not a valid variogram, since some pairs have no estimate; valid_gamma fills them in"
    if len(result.names) > _LARGEST_REPAIR and not result.is_valid:
        return "not a valid variogram; valid_gamma repairs it, which takes a while at this size"
    gamma, repaired = (to_pairs(np.asarray(m, float)) for m in (result.gamma, result.valid_gamma))
    if np.array_equal(gamma, repaired):
        return "a valid variogram; no repair was needed"
    moved = abs(repaired - gamma)[np.isfinite(gamma)].max(initial=0)
    moved_chi = abs(gamma_to_chi(repaired) - gamma_to_chi(gamma)).max()
    state = "valid but singular" if result.is_valid else "not a valid variogram"
    also = "makes infinite entries finite, and " * bool(np.isinf(gamma).any())
    return (
        f"{state}; the repair {also}moves gamma by up to {moved:.2g}, chi by up to {moved_chi:.2g}"
    )


def facts(result: "Result") -> list[tuple[str, str]]:
    """The settings and the overall findings, each with a label."""
    gap = "mean gap between fitted and empirical chi"
    if result.correction == "max-stable":
        gap += "; it includes the threshold bias of the latter"
    data = (
        f"{result.n} rows, {len(result.names)} variables{', lower tail' * (result.tail == 'lower')}"
    )
    if result.overlap is not None:
        data += f"; pairs have {result.overlap.n.min()} to {result.overlap.n.max()} complete rows"
    return [
        ("Data", data),
        ("Estimator", _estimator(result)),
        ("Threshold", f"k = {result.k} (k/n = {result.k / result.n:.3f}), ties: {result.ties}"),
        *_choices(result),
        ("Fit", f"D = {result.chi_distance:.6f} ({gap})"),
        ("Model", _validity(result)),
    ]


def strongest_pairs(result: "Result", most: int = 10) -> list[list[str]]:
    """A table of the most dependent pairs, with a header row."""
    pairs = uncertainty.all_pairs(result)
    entries = uncertainty.at_pairs(result.gamma, pairs)
    pairs = pairs[np.argsort(entries, kind="stable")[: min(most, (~np.isnan(entries)).sum())]]
    gamma = uncertainty.pointwise(result, pairs)
    rows = [["", "", "gamma", "95% interval", "chi", "95% interval"]]
    for (i, j), g, chi in zip(pairs, gamma, gamma_to_chi(gamma), strict=True):
        rows.append([printable(result.names[i]), printable(result.names[j])])
        for value, lower, upper in (g, chi[[0, 2, 1]]):
            rows[-1] += [f"{value:.3f}", f"{lower:.3f} to {upper:.3f}"]
    return rows


def caveat(result: "Result") -> str:
    if result.choices is not None:
        return (
            "The intervals assume independent rows, and allow only for the bias that auto models."
        )
    return "The intervals assume independent rows and leave bias out."


def summarise(result: "Result") -> str:
    pairs, d = strongest_pairs(result), len(result.names)
    parts = [
        "Hüsler-Reiss fit\n" + align(facts(result), left=2),
        f"Most dependent pairs ({len(pairs) - 1} of {d * (d - 1) // 2})\n" + align(pairs, left=2),
        caveat(result),
    ]
    return "\n\n".join(parts) + "\n"

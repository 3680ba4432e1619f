"""A result as text."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..model.pairs import to_pairs
from ..theory.copula import gamma_to_chi
from . import uncertainty

if TYPE_CHECKING:
    from .result import Result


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
    return f"clipped moments, order {result.order}, a = {result.a:.4g} (c = {result.c:.4g})"


def _validity(result: "Result") -> str:
    gamma, repaired = (to_pairs(np.asarray(m, float)) for m in (result.gamma, result.valid_gamma))
    if np.array_equal(gamma, repaired):
        return "a valid variogram; no repair was needed"
    moved = abs(repaired - gamma)[np.isfinite(gamma)].max(initial=0)
    moved_chi = abs(gamma_to_chi(repaired) - gamma_to_chi(gamma)).max()
    state = "valid but singular" if result.is_valid else "not a valid variogram"
    return f"{state}; the repair moves gamma by up to {moved:.2g}, chi by up to {moved_chi:.2g}"


def facts(result: "Result") -> list[tuple[str, str]]:
    """The settings and the overall findings, each with a label."""
    return [
        ("Data", f"{result.n} rows, {len(result.names)} variables"),
        ("Estimator", _estimator(result)),
        ("Threshold", f"k = {result.k} (k/n = {result.k / result.n:.3f}), ties: {result.ties}"),
        ("Fit", f"D = {result.chi_distance:.6f} (mean gap between fitted and empirical chi)"),
        ("Model", _validity(result)),
    ]


def strongest_pairs(result: "Result", most: int = 10) -> list[list[str]]:
    """A table of the most dependent pairs, with a header row."""
    pairs = uncertainty.all_pairs(result)
    pairs = pairs[np.argsort(uncertainty.at_pairs(result.gamma, pairs), kind="stable")[:most]]
    errors = uncertainty.standard_errors(result, pairs)
    limits = uncertainty.limits(result, pairs, errors, uncertainty.normal_quantile(0.95))
    gamma = np.stack([uncertainty.at_pairs(result.gamma, pairs), *limits], axis=1)
    rows = [["", "", "gamma", "95% interval", "chi", "95% interval"]]
    for (i, j), g, chi in zip(pairs, gamma, gamma_to_chi(gamma), strict=True):
        rows.append([result.names[i], result.names[j]])
        for value, lower, upper in (g, chi[[0, 2, 1]]):
            rows[-1] += [f"{value:.3f}", f"{lower:.3f} to {upper:.3f}"]
    return rows


CAVEAT = "The intervals assume independent rows and leave bias out."


def summarise(result: "Result") -> str:
    pairs, d = strongest_pairs(result), len(result.names)
    parts = [
        "Hüsler-Reiss fit\n" + align(facts(result), left=2),
        f"Most dependent pairs ({len(pairs) - 1} of {d * (d - 1) // 2})\n" + align(pairs, left=2),
        CAVEAT,
        *(f"Warning: {remark}" for remark in result.warnings),
    ]
    return "\n\n".join(parts)

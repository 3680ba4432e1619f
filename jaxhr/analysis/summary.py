"""A result as text."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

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


def summarise(result: "Result", most: int = 10) -> str:
    gamma, chi = np.asarray(result.gamma), np.asarray(result.chi)
    first, second = np.triu_indices(len(result.names), 1)
    facts = [
        ("Data", f"{result.n} rows, {len(result.names)} variables"),
        ("Estimator", _estimator(result)),
        ("Threshold", f"k = {result.k} (k/n = {result.k / result.n:.3f}), ties: {result.ties}"),
        ("Fit", f"D = {result.chi_distance:.6f} (mean gap between fitted and empirical chi)"),
    ]
    strongest = np.argsort(gamma[first, second], kind="stable")[:most]
    pairs = [("", "", "gamma", "chi")] + [
        (result.names[i], result.names[j], f"{gamma[i, j]:.3f}", f"{chi[i, j]:.3f}")
        for i, j in zip(first[strongest], second[strongest], strict=True)
    ]
    parts = [
        "Hüsler-Reiss fit\n" + align(facts, left=2),
        f"Most dependent pairs ({strongest.size} of {first.size})\n" + align(pairs, left=2),
        *(f"Warning: {remark}" for remark in result.warnings),
    ]
    return "\n\n".join(parts)

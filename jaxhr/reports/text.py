"""Reports as plain text."""

from collections.abc import Sequence

import numpy as np

from ..theory.copula import gamma_to_chi
from .content import Overview


def printable(text: str) -> str:
    """The text without line breaks and other control characters."""
    return "".join(character if character.isprintable() else " " for character in text)


def number(value: float, digits: int = 3) -> str:
    """Spell a number to a few significant digits, with an exponent only where it must."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.9g}" if abs(rounded) < 1e9 else f"{rounded:.{digits}g}"


def align(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Rows as a table whose first `left` columns are aligned left, and the others right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = zip(row, widths, strict=True)
        padded = [c.ljust(w) if j < left else c.rjust(w) for j, (c, w) in enumerate(cells)]
        lines.append("  ".join(padded).rstrip())
    return "\n".join(lines)


def pair_rows(overview: Overview) -> list[list[str]]:
    """The table of the most dependent pairs, with a header row."""
    rows = [["", "", "gamma", "95% interval", "chi", "95% interval"]]
    for names, gamma in zip(overview.pairs, overview.gamma, strict=True):
        rows.append([printable(name) for name in names])
        for value, lower, upper in (gamma, gamma_to_chi(gamma[[0, 2, 1]])):
            rows[-1] += [f"{value:.3f}", f"{lower:.3f} to {upper:.3f}"]
    return rows


def describe_data(n: int, d: int, tail: str) -> str:
    return f"{n} rows, {d} variables{', lower tail' * (tail == 'lower')}"


def describe_mixture(mixture: np.ndarray, power: float) -> str:
    shares = zip(mixture, ("plain", "positive (EMTP2)", "sparse graph"), strict=True)
    parts = ", ".join(f"{share:.0%} {name}" for share, name in shares if share)
    return f"is {parts}; eigenvalues to the power {power:.2f}"


def document(parts: Sequence[str], notes: Sequence[str], warnings: Sequence[str]) -> str:
    messages = [f"Note: {note}" for note in notes] + [f"Warning: {text}" for text in warnings]
    return "\n\n".join(parts) + "\n" + "".join(f"\n{message}" for message in messages)


def summary(overview: Overview) -> str:
    heading = f"Most dependent pairs ({len(overview.pairs)} of {overview.pair_count})"
    parts = [
        "Hüsler-Reiss fit\n" + align(overview.facts, left=2),
        f"{heading}\n" + align(pair_rows(overview), left=2),
        overview.caveat,
    ]
    return document(parts, overview.notes, overview.warnings)

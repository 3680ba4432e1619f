"""The estimator that chooses its own threshold, clipping and correction.

`estimator` lists the steps, and docs/auto.md states them as formulas. Each constant is marked
"Tuned" if it was chosen on simulated errors, or "Fixed" if it only sets a range or a resolution.
"""

from .correction import MAX_STABLE_FROM
from .estimator import FEWEST_ROWS, Choices, auto_influence, auto_matrices, auto_variogram, estimate

__all__ = [
    "FEWEST_ROWS",
    "MAX_STABLE_FROM",
    "Choices",
    "auto_influence",
    "auto_matrices",
    "auto_variogram",
    "estimate",
]

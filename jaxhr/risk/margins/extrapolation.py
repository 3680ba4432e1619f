"""When an answer lies too far beyond the data to be trusted."""

import numpy as np

from ...backend.checks import DataWarning

# Fixed, by judgement.
FAR = 10  # times rarer than the rarest event that a column's record is likely to hold
CEILING = 100_000  # No longer period in years, and no larger ratio, is spelled out.
_OUTSIDE = 0.5  # of the range of a covariate that was seen, beyond either of its ends


class ExtrapolationWarning(DataWarning):
    """An answer lies far beyond the data."""


def beyond(values: np.ndarray | float, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return how much further outside the range that was seen some values lie than is safe."""
    return np.asarray(np.maximum(low - values, values - high) - _OUTSIDE * (high - low))

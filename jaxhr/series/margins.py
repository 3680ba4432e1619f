"""Each variable's own distribution: the data in the body, and a generalised Pareto tail."""

from typing import NamedTuple

import numpy as np

# Fixed: a normal prior on the shape, as wide as the range met in floods, wind and losses. It
# matters only with few peaks, where the likelihood alone gives wild tails.
_USUAL_SHAPE, SHAPE_SPREAD = 0.1, 0.3
_LEAST_SHAPE = -0.95  # at −1 and below, the likelihood has no maximum
_NODES, _ZOOMS = 21, 4
_NEAR_END, _HEAVY = -8.0, 16.0  # the range of log(1 + shape × largest excess / scale)


def _log1p_over(x: np.ndarray) -> np.ndarray:
    """log(1 + x) / x, which is 1 at 0."""
    return np.where(x == 0, 1, np.log1p(x) / np.where(x == 0, 1, x))


def fit_pareto(excesses: np.ndarray, spread: float = SHAPE_SPREAD) -> tuple[np.ndarray, np.ndarray]:
    """The scale and shape of each column, whose zeros are padding.

    Given shape over scale, the likelihood's best shape has a closed form, which leaves a search in
    one dimension. An infinite `spread` of the prior gives the maximum of the likelihood.
    """
    counts, largest = np.count_nonzero(excesses, axis=0), excesses.max(axis=0)
    scaled, columns = excesses / largest, np.arange(excesses.shape[1])

    def profile(node: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        scale = (scaled * _log1p_over(np.expm1(node) * scaled)).sum(axis=0) / counts
        shape = np.expm1(node) * scale
        loss = counts * (np.log(scale) + shape) + ((shape - _USUAL_SHAPE) / spread) ** 2 / 2
        return np.where(shape > _LEAST_SHAPE, loss, np.inf), scale, shape

    centre, reach = np.full(len(columns), (_NEAR_END + _HEAVY) / 2), (_HEAVY - _NEAR_END) / 2
    for _ in range(_ZOOMS):
        nodes = np.maximum(centre + np.linspace(-reach, reach, _NODES)[:, None], _NEAR_END)
        centre = nodes[np.argmin([profile(node)[0] for node in nodes], axis=0), columns]
        reach /= _NODES // 2
    _, scale, shape = profile(centre)
    return scale * largest, shape


class Margins(NamedTuple):
    """Arrays with one entry, or one column, for each variable."""

    ordered: np.ndarray
    """The values from the largest down, with the gaps last."""
    threshold: np.ndarray
    scale: np.ndarray
    shape: np.ndarray

    @property
    def peaks(self) -> np.ndarray:
        return (self.ordered > self.threshold).sum(axis=0)

    @property
    def end_point(self) -> np.ndarray:
        return np.where(
            self.shape < 0, self.threshold - self.scale / np.minimum(self.shape, -1e-300), np.inf
        )

    def _body(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """The distinct values up to the threshold, and the share of the events above each."""
        values = self.ordered[:, column][~np.isnan(self.ordered[:, column])]
        levels, above = np.unique(values, return_index=True)
        body = levels <= self.threshold[column]
        return levels[body], above[body] / len(values)

    def chance(self, column: int, level: float) -> float:
        """That one event exceeds the level."""
        levels, shares = self._body(column)
        if level <= levels[-1]:
            return float(np.interp(level, levels, shares, left=1))
        if level >= self.end_point[column]:
            return 0.0
        excess = (level - levels[-1]) / self.scale[column]
        return float(shares[-1] * np.exp(-excess * _log1p_over(self.shape[column] * excess)))

    def levels(self, chances: np.ndarray) -> np.ndarray:
        """The inverse of `chance`, for an array with one column for each variable."""
        from scipy import special

        result = np.empty(chances.shape)
        for column, q in enumerate(chances.T):
            levels, shares = self._body(column)
            logs = np.log(shares[-1] / np.clip(q, 1e-300, shares[-1]))
            tail = self.scale[column] * logs * special.exprel(self.shape[column] * logs)
            result[:, column] = np.interp(q, shares[::-1], levels[::-1]) + tail
        return result


def fit_margins(values: np.ndarray, share: float) -> Margins:
    """With about this share of each column in its tail. Every column must vary."""
    ordered, columns = -np.sort(-values, axis=0), np.arange(values.shape[1])
    counts = (~np.isnan(values)).sum(axis=0)
    places = np.clip(np.round(share * counts).astype(int), 1, counts - 1)
    # If the largest values are all tied, the threshold is the next one below them.
    threshold = ordered[np.maximum(places, (ordered == ordered[0]).sum(axis=0)), columns]
    tails = np.fmax(ordered[: (ordered > threshold).sum(axis=0).max()] - threshold, 0)
    return Margins(ordered, threshold, *fit_pareto(tails))

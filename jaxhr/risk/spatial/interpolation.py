"""Interpolate the law of the gauges to other places.

At each level a kernel of distance is fitted to the gauges' pairs. A place's vector is then the
kriged one of the gauges, with one more entry: its loading on the kriging residual.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...backend import backend_of
from ...model.pairs import to_pairs
from ...theory.copula import gamma_to_chi
from ..dependence.fields import AnyLaw, FieldLaw, of_variables
from ..dependence.laws import Gaussian, Law, MaxStable, depth_of
from .kriging import Kriging, Layout, Network, Shear, ShortRange
from .residual import residual_of, spatial_order

# Fixed, by judgement.
_TIGHTEST = 0.9999  # correlation
# Of the log of the range over the gauges' spacing, the smoothness, √nugget and the shear. A
# smoothness of 2 would be singular.
_LOWER, _UPPER = np.array([[-5, 0.05, 0.01, -2, -2], [25, 1.9, 3, 2, 2]])
_USUAL = np.array([1, 1, 0.1, 0, 0])
_PRIOR = 0.03 / np.array([3, 0.6, 0.6, 0.3, 0.3])  # a pair's error, over each one's spread
_RARER = 10  # q₀ over the level whose kernel gives the residual its correlation
_ANCHORS = 2 ** np.arange(3, 10)
_PILOT_PLACES, _PILOT_DRAWS = 128, 32
_UNSEEN = 0.02  # the share of a place's own Poisson points that the anchors may leave to chance


class PowerVariogram(NamedTuple):
    """A variogram: nugget + (h / range)^smoothness."""

    range: float
    smoothness: float
    nugget: float
    shear: Shear

    def variogram(self, h: np.ndarray, short: ShortRange | None = None) -> np.ndarray:
        """Return it as it is fitted to the gauges, or as it is continued over a short range.

        There the power is rounded off, and what that takes from it goes to the nugget.
        """
        if short is None:
            return (h / self.range) ** self.smoothness + self.nugget * (h > 0)
        least = (short.smooth / self.range) ** self.smoothness
        power = np.expm1(self.smoothness / 2 * np.log1p((h / short.smooth) ** 2))
        return least * power + (least + self.nugget) * short.nugget(h)

    def correlation(self, h: np.ndarray, short: ShortRange | None = None) -> np.ndarray:
        return np.exp(-self.variogram(h, short))

    def kriging(self, layout: Layout, law: AnyLaw) -> Kriging:
        """Return the kriging for a law. A max-stable one sees increments, so weights sum to 1."""
        short = layout.network.short
        if law.name == "gaussian":
            return Kriging(layout, lambda h: self.correlation(h, short), self.shear, np.zeros(0))
        return Kriging(layout, lambda h: self.variogram(h, short) / -2, self.shear, np.zeros(1))


def _steadied(gaussian: bool, values: np.ndarray) -> np.ndarray:
    """Bring ρ or γ to a scale on which the pairs' errors are alike."""
    if gaussian:
        return np.arctanh(np.clip(values, -_TIGHTEST, _TIGHTEST))
    return np.arcsin(np.sqrt(gamma_to_chi(values)))


def fit_variograms(law: Law, network: Network) -> list[PowerVariogram]:
    """Fit a power variogram for each knot, by least squares on the pairs."""
    from scipy import optimize

    host, gaussian = backend_of(), isinstance(law, Gaussian)

    def power(x: np.ndarray) -> PowerVariogram:
        return PowerVariogram(network.spacing * np.exp(x[0]), x[1], x[2] ** 2, (x[3], x[4]))

    def errors(x: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        h = np.asarray(to_pairs(network.apart(power(x).shear)))
        fitted = power(x).correlation(h) if gaussian else power(x).variogram(h)
        return np.append(_steadied(gaussian, fitted) - wanted, _PRIOR * (x - _USUAL))

    variograms, x = [], _USUAL
    for depth in law.depths:
        q = np.full(len(network.between), np.exp(-np.exp(depth)))
        pairs = law.correlation(host, q) if isinstance(law, Gaussian) else law.variogram(host, q)
        wanted = _steadied(gaussian, np.asarray(to_pairs(pairs)))
        x = optimize.least_squares(errors, x, bounds=(_LOWER, _UPPER), args=(wanted,)).x
        variograms.append(power(x))
    return variograms


def _spread(order: np.ndarray, count: int) -> np.ndarray:
    count = min(count, len(order))
    return order[((np.arange(count) + 0.5) * len(order) / count).astype(int)]


def _anchors(field: FieldLaw, kriging: Kriging, knot: int) -> np.ndarray:
    """Spread the fewest anchors whose values add up to a place's own in nearly all extremes."""
    host, order, rng = backend_of(), spatial_order(kriging.places), np.random.default_rng(0)
    tested = rng.permutation(order)[:_PILOT_PLACES]
    for count in _ANCHORS.tolist():
        if len(anchors := _spread(order, count)) == len(order):
            break
        places, where = np.unique(np.concatenate([tested, anchors]), return_inverse=True)
        vectors = np.asarray(of_variables(host, field, places).roots[knot])[where]
        values = vectors @ rng.standard_normal((vectors.shape[1], _PILOT_DRAWS))
        own, others = np.split(vectors, [len(tested)])
        halves = ((own**2).sum(axis=1)[:, None] + (others**2).sum(axis=1)) / 2 - own @ others.T
        logs = values[len(own) :] - values[: len(own), None] - halves[..., None]
        if -np.expm1(np.minimum(host.special.logsumexp(logs, axis=1), 0)).mean() < _UNSEEN:
            break
    return anchors


def interpolate(
    law: Law, variograms: Sequence[PowerVariogram], layout: Layout, q0: float, drawn: bool
) -> FieldLaw:
    """Krige a law to some places. Anchors are chosen only if events are to be `drawn`."""
    host, (knots, _, width) = backend_of(), law.roots.shape
    middle = int(np.abs(law.depths - depth_of(host, np.asarray(q0 / _RARER))).argmin())
    roots = np.empty((knots, len(layout.points.places), width + 1))
    for knot, power in enumerate(variograms):
        kriging = power.kriging(layout, law)
        roots[knot, :, :-1] = kriging.weights @ law.roots[knot]
        roots[knot, :, -1] = kriging.deviation
    kriging = variograms[middle].kriging(layout, law)
    field = FieldLaw(law._replace(roots=roots), residual_of(kriging), np.zeros(0))
    if drawn and isinstance(law, MaxStable):
        return field._replace(anchors=_anchors(field, kriging, middle).astype(float))
    return field

"""The law of the gauges, carried to other places.

At each level a kernel of distance is fitted to the gauges' pairs. A place's vector is then the
kriged one of the gauges, with one more entry: its loading on the field that kriging leaves.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..backend import Array, Ops, backend_of, kernel
from ..model.pairs import to_pairs
from ..theory.copula import gamma_to_chi
from .kriging import Kriging, Layout, Network, Shear
from .laws import Gaussian, Law, MaxStable, depth_of
from .remainder import Remainder, indices, remainder_of, spatial_order

_TIGHTEST = 0.9999  # correlation
# Of the log of the range over the gauges' spacing, the smoothness, √nugget and the shear. A
# smoothness of 2 would be singular.
_LOWER, _UPPER = np.array([[-5, 0.05, 0.01, -2, -2], [25, 1.9, 3, 2, 2]])
_USUAL = np.array([1, 1, 0.1, 0, 0])
_PRIOR = 0.03 / np.array([3, 0.6, 0.6, 0.3, 0.3])  # a pair's error, over each one's spread
_RARER = 10  # times than q₀: the level whose kernel gives the remainder its correlation
_ANCHORS = 2 ** np.arange(3, 10)
_PILOT_PLACES, _PILOT_DRAWS = 128, 32
_UNSEEN = 0.02  # the share of a place's own Poisson points that the anchors may leave to chance


class FieldLaw(NamedTuple):
    """A law at many places, in memory and time that grow linearly with their number."""

    kriged: Law
    """The last entry of each vector is the loading on the remainder."""
    remainder: Remainder
    anchors: Array
    """The places at which the max-stable law roots its Poisson points."""

    @property
    def name(self) -> str:
        return self.kriged.name

    @property
    def depths(self) -> Array:
        return self.kriged.depths

    @property
    def roots(self) -> Array:
        return self.kriged.roots


AnyLaw: TypeAlias = Law | FieldLaw


@kernel
def _dense(ops: Ops, field: FieldLaw, places: Array) -> Array:
    xp, loadings, roots = ops.xp, field.remainder.loadings(ops, places), field.roots[:, places]
    products = ops.matmul(loadings.T, loadings)
    floor = len(places) * float(xp.finfo(roots.dtype).eps)
    factor = xp.linalg.cholesky(products + floor * xp.eye(len(places), dtype=roots.dtype))
    return xp.concatenate([roots[..., :-1], roots[..., -1:] * factor], axis=-1)


def of_variables(ops: Ops, law: AnyLaw, variables: np.ndarray) -> Law:
    """The law of some variables, with all of its vectors written out."""
    if isinstance(law, FieldLaw):
        return law.kriged._replace(roots=_dense(ops, law, variables))
    return law._replace(roots=law.roots[:, variables])


class PowerVariogram(NamedTuple):
    """A variogram: nugget + (h / range)^smoothness."""

    range: float
    smoothness: float
    nugget: float
    shear: Shear

    def variogram(self, h: np.ndarray) -> np.ndarray:
        return (h / self.range) ** self.smoothness + self.nugget * (h > 0)

    def correlation(self, h: np.ndarray) -> np.ndarray:
        return np.exp(-self.variogram(h))

    def kriging(self, layout: Layout, law: AnyLaw) -> Kriging:
        """Return the kriging for a law. A max-stable one sees increments, so weights sum to 1."""
        if law.name == "gaussian":
            return Kriging(layout, self.correlation, self.shear, np.zeros(0))
        return Kriging(layout, lambda h: self.variogram(h) / -2, self.shear, np.zeros(1))


def _steadied(gaussian: bool, values: np.ndarray) -> np.ndarray:
    """From ρ or γ to a scale on which the pairs' errors are alike."""
    if gaussian:
        return np.arctanh(np.clip(values, -_TIGHTEST, _TIGHTEST))
    return np.arcsin(np.sqrt(gamma_to_chi(values)))


def fit_shapes(law: Law, network: Network) -> list[PowerVariogram]:
    """Fit a power variogram for each knot, by least squares on the pairs."""
    from scipy import optimize

    host, gaussian = backend_of(), isinstance(law, Gaussian)

    def shape(x: np.ndarray) -> PowerVariogram:
        return PowerVariogram(network.spacing * np.exp(x[0]), x[1], x[2] ** 2, (x[3], x[4]))

    def errors(x: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        h = np.asarray(to_pairs(network.apart(shape(x).shear)))
        fitted = shape(x).correlation(h) if gaussian else shape(x).variogram(h)
        return np.append(_steadied(gaussian, fitted) - wanted, _PRIOR * (x - _USUAL))

    shapes, x = [], _USUAL
    for depth in law.depths:
        q = np.full(len(network.between), np.exp(-np.exp(depth)))
        pairs = law.correlation(host, q) if isinstance(law, Gaussian) else law.variogram(host, q)
        wanted = _steadied(gaussian, np.asarray(to_pairs(pairs)))
        x = optimize.least_squares(errors, x, bounds=(_LOWER, _UPPER), args=(wanted,)).x
        shapes.append(shape(x))
    return shapes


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


def carry(
    law: Law, shapes: Sequence[PowerVariogram], layout: Layout, q0: float, drawn: bool
) -> FieldLaw:
    """Krige a law to some places. Anchors are chosen only if events are to be `drawn`."""
    host, (knots, _, width) = backend_of(), law.roots.shape
    middle = int(np.abs(law.depths - depth_of(host, np.asarray(q0 / _RARER))).argmin())
    roots = np.empty((knots, len(layout.points.places), width + 1))
    for knot, shape in enumerate(shapes):
        kriging = shape.kriging(layout, law)
        roots[knot, :, :-1] = kriging.weights @ law.roots[knot]
        roots[knot, :, -1] = kriging.deviation
    kriging = shapes[middle].kriging(layout, law)
    field = FieldLaw(law._replace(roots=roots), remainder_of(kriging), np.zeros(0))
    if drawn and isinstance(law, MaxStable):
        return field._replace(anchors=_anchors(field, kriging, middle).astype(float))
    return field


def anchors_of(ops: Ops, law: AnyLaw) -> Array:
    if isinstance(law, FieldLaw):
        return indices(ops, law.anchors)
    return ops.xp.arange(law.roots.shape[1])

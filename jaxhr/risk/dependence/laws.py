"""Two joint laws whose dependence changes with the level: Gaussian, and max-stable.

Under both, one standard normal vector Z drives all levels. Variable i has a vector aᵢ(q) for each
level, and aᵢ(q) · Z decides whether it passes that level. So the margins are exact, and any set of
levels has a valid matrix.
"""

from typing import NamedTuple, TypeAlias

from ...backend import Array, Ops
from ...model.conversions import variogram_of
from ...theory.copula import chi_kernel
from .bivariate import normal_chi, stable_chi
from .normal_counts import normal_counts
from .stable_counts import stable_counts

# Tuned: over Δ in log q, the centre of some neighbours may move by _SPEED Δ / √(1 + Δ / _SLOWING).
_SPEED, _SLOWING = 0.25, 2.0
_NEAR = 2.0  # the γ, at the first knot, over which a neighbour's weight falls by the factor e


def depth_of(ops: Ops, q: Array) -> Array:
    """Return log(−log q), on which the laws are interpolated."""
    info = ops.xp.finfo(q.dtype)
    return ops.xp.log(-ops.xp.log(ops.xp.clip(q, float(info.tiny), 1 - float(info.epsneg))))


def _between(ops: Ops, depths: Array, depth: Array) -> tuple[Array, Array]:
    """Return the knot before each depth, and the share of the way to the next."""
    xp = ops.xp
    knot = (depth[..., None] >= depths[1:-1]).sum(axis=-1)
    start, end = depths[knot], depths[knot + 1]
    share = (depth - start) / (end - start)
    return knot, xp.clip(share, 0, 1)


def _length(ops: Ops, vectors: Array) -> Array:
    return ops.xp.sqrt((vectors**2).sum(axis=-1, keepdims=True) + 1e-15)


def _squares(ops: Ops, vectors: Array) -> Array:
    return variogram_of(ops, ops.matmul(vectors, vectors.mT))


def _vectors(ops: Ops, law: "Law", depth: Array) -> Array:
    """Return aᵢ at depths whose last axis runs over the variables. Lengths are joined in logs."""
    (knot, share), variable = _between(ops, law.depths, depth), ops.xp.arange(law.roots.shape[1])
    low, high, share = law.roots[knot, variable], law.roots[knot + 1, variable], share[..., None]
    short, long = _length(ops, low), _length(ops, high)
    direction = (1 - share) * low / short + share * high / long
    return direction / _length(ops, direction) * short * (long / short) ** share


def vectors_at(ops: Ops, law: "Law", depth: Array, unit: bool) -> Array:
    vectors = _vectors(ops, law, depth)
    return vectors / _length(ops, vectors) if unit else vectors


class Gaussian(NamedTuple):
    """Variable i passes its level q if aᵢ(q) · Z / |aᵢ(q)| passes the normal level."""

    depths: Array
    """(L,): the knots, as rising values of log(−log q). Beyond them nothing changes."""
    roots: Array
    """(L, d, r): each variable's vector at each knot."""

    @property
    def name(self) -> str:
        return "gaussian"

    def correlation(self, ops: Ops, q: Array) -> Array:
        vectors = vectors_at(ops, self, depth_of(ops, q), unit=True)
        return ops.matmul(vectors, vectors.mT)

    def chi(self, ops: Ops, q: Array) -> Array:
        return normal_chi(ops, self.correlation(ops, q[None]), q)

    def counts(self, ops: Ops, q: Array, points: int) -> Array:
        return normal_counts(ops, self.correlation(ops, q), q, points)


class MaxStable(NamedTuple):
    """Hüsler–Reiss: the maximum over Poisson points, each with a radius R and its own Z.

    Variable i passes its level q if R + aᵢ(q) · Z − |aᵢ(q)|² / 2 passes the Gumbel level.
    """

    depths: Array
    roots: Array

    @property
    def name(self) -> str:
        return "max-stable"

    def variogram(self, ops: Ops, q: Array) -> Array:
        """Return the variogram at one level in each variable.

        A group that is far from the rest moves far as the level changes. That would part its
        members where their levels differ, so that a probability could fall as one q rises. So the
        motion that a variable shares with its neighbours is limited, counted from their mean level.
        """
        xp, depth = ops.xp, depth_of(ops, q)
        vectors = _vectors(ops, self, depth)
        if ops.possibly(depth != depth[0]):
            near = xp.exp(-_squares(ops, self.roots[0]) / _NEAR) * (q > 0) + 1e-12
            near = near / near.sum(axis=1, keepdims=True)
            centres = self._replace(roots=ops.matmul(near, self.roots))
            mean = ops.matmul(near, depth)
            motion = _vectors(ops, centres, depth) - _vectors(ops, centres, mean)
            apart = xp.abs(xp.exp(depth) - xp.exp(mean))[:, None]
            excess = 1 - _SPEED * apart / xp.sqrt(1 + apart / _SLOWING) / _length(ops, motion)
            vectors = vectors - xp.maximum(excess, 0) * motion
        return _squares(ops, vectors)

    def chi(self, ops: Ops, q: Array) -> Array:
        gamma = self.variogram(ops, ops.xp.broadcast_to(q, self.roots.shape[1]))
        return stable_chi(ops, chi_kernel(ops, gamma), q)

    def counts(self, ops: Ops, q: Array, points: int) -> Array:
        return stable_counts(ops, self.variogram(ops, q), q, points)


Law: TypeAlias = Gaussian | MaxStable
LAWS: dict[str, type[Law]] = {"gaussian": Gaussian, "max-stable": MaxStable}

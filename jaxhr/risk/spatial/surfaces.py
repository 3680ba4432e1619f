"""Interpolate the tails of the gauges to other places, by kriging their parameters."""

import dataclasses
import functools
import itertools
from typing import NamedTuple

import numpy as np

from ...backend import backend_of
from ..dependence.fields import Residual
from ..margins.clusters import Clusters
from ..margins.distribution import Margins
from ..margins.pareto import SHAPES
from ..margins.survival import excess_at
from ..margins.tails import Tails
from .kriging import Kriging, Layout, Network, Shear, ShortRange
from .residual import residual_of

# Fixed: the candidates of a surface, equally likely. They are ranges from the gauges' spacing to
# twice their extent, the nugget over the variance that depends on distance, and a precision.
_RANGES = 6
_NUGGETS = np.geomspace(0.01, 100, 9)
_PRECISIONS = np.geomspace(0.01, 100, 5)
_QUANTILES = 64  # of the body, which crowd towards the threshold
_ROUNDING = 1e-12
_LEAST = 1e-3  # of the level that was kriged in logs: the least threshold
# Tuned: at even odds a surface is isotropic, or its ranges differ 2.5 times in one of six ways.
_SHEARS = np.append(0, np.log(2.5) * np.exp(2j * np.pi * np.arange(6) / 6))


class Surface(NamedTuple):
    """A parameter's prior: linear in the covariates, plus an exponential field and a nugget."""

    range: float
    nugget: float
    precision: float
    shear: Shear

    def kernel(self, h: np.ndarray, short: ShortRange | None = None) -> np.ndarray:
        """Return the correlation as it is fitted to the gauges, or with a short range."""
        shared = h == 0 if short is None else 1 - short.nugget(h)
        return (np.exp(-h / self.range) + self.nugget * shared) / (1 + self.nugget)

    def kriging(self, layout: Layout) -> Kriging:
        precisions = np.full(layout.points.covariates.shape[1], self.precision)
        kernel = functools.partial(self.kernel, short=layout.network.short)
        return Kriging(layout, kernel, self.shear, np.append(0, precisions))

    def left_out(self, network: Network, values: np.ndarray) -> np.ndarray:
        """Return each gauge's standardised error from all others, on the field's scale."""
        drift = network.drift(network.points.covariates)[:, 1:]
        covariance = self.kernel(network.apart(self.shear)) + drift @ drift.T / self.precision
        sums = (inverse := np.linalg.inv(covariance)).sum(axis=0)
        projection, centred = inverse - np.outer(sums, sums) / sums.sum(), values - values.mean()
        scores = projection @ centred / np.sqrt(projection.diagonal())
        variance = max(centred @ projection @ centred, 0) / (len(values) - 1)
        return scores * np.sqrt(variance / (scores @ scores + 1e-100))


def _log_likelihoods(correlation: np.ndarray, drift: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return log likelihoods by nugget, precision and row, with the rest integrated out."""
    eigenvalues, vectors = np.linalg.eigh(correlation)
    drift, values = vectors.T @ drift, vectors.T @ (values - values.mean(axis=1, keepdims=True)).T
    weights = ((1 + _NUGGETS) / (eigenvalues[:, None] + _NUGGETS)).T[:, None, :, None]
    priors = _PRECISIONS[:, None, None] * np.diag(np.arange(drift.shape[1]) > 0)
    information, scores = drift.T @ (weights * drift) + priors, drift.T @ (weights * values)
    squares = (weights * values**2).sum(axis=-2)
    squares = squares - (scores * np.linalg.solve(information, scores)).sum(axis=-2)
    determinants = np.linalg.slogdet(information)[1] - np.log(weights).sum(axis=(-2, -1))
    determinants -= (drift.shape[1] - 1) * np.log(_PRECISIONS)
    return -(determinants[..., None] + (len(values) - 1) * np.log(squares.clip(1e-100))) / 2


def fit_surfaces(network: Network, values: np.ndarray) -> list[Surface]:
    """Return the posterior mean for each row of values. Positive numbers are averaged in logs."""
    from scipy import special

    ranges = np.geomspace(network.spacing, 2 * network.between.max(), _RANGES)
    drift, grid, logs = network.drift(network.points.covariates), [], []
    for shear, own in itertools.product(_SHEARS, ranges):
        correlation = np.exp(-network.apart((shear.real, shear.imag)) / own)
        odds = 1 if shear else len(_SHEARS) - 1
        logs += [np.log(odds) + _log_likelihoods(correlation, drift, values)]
        others = np.log(list(itertools.product([own], _NUGGETS, _PRECISIONS)))
        grid += [[*row, shear.real, shear.imag] for row in others]
    means = special.softmax(np.reshape(logs, (-1, len(values))).T, axis=1) @ grid
    return [Surface(np.exp(r), np.exp(n), np.exp(p), (a, b)) for r, n, p, a, b in means]


class Parametrisation(NamedTuple):
    """A tail as four rows: the level at one rate for all, the scale there, the shape and its rate.

    The thresholds themselves have different rates, and so would not be smooth.
    """

    rate: float
    sign: float
    """The sign of all thresholds, if the levels are in logs, and otherwise 0."""

    @classmethod
    def of(cls, tails: Tails) -> "Parametrisation":
        plain = cls(min(float(np.median(tails.rate)), 1), 0)
        ends = np.array([tails.threshold, plain.rows(tails)[0]])
        one_sided = not ((tails.events < 0).any() and (tails.events > 0).any())
        return plain._replace(sign=one_sided * (float((ends > 0).all()) - float((ends < 0).all())))

    def rows(self, tails: Tails) -> np.ndarray:
        level, scale = _moved(tails.threshold, tails.scale, tails.shape, self.rate / tails.rate)
        level = np.log(self.sign * level) if self.sign else level
        return np.array([level, np.log(scale), tails.shape, np.log(tails.rate)])

    def tails(self, rows: np.ndarray, like: Tails) -> Tails:
        level = self.sign * np.exp(rows[0]) if self.sign else rows[0]
        shape, rate = np.clip(rows[2], *SHAPES[[0, -1]]), np.exp(rows[3])
        threshold, scale = _moved(level, np.exp(rows[1]), shape, rate / self.rate)
        threshold = np.maximum(threshold, _LEAST * level) if self.sign > 0 else threshold
        return like._replace(threshold=threshold, rate=rate, scale=scale, shape=shape)


def _moved(
    level: np.ndarray, scale: np.ndarray, shape: np.ndarray, factor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the level and the scale of the same tail, where its rate is so many times as high."""
    excess = np.asarray(excess_at(backend_of(), np.log(factor), shape))
    return level + scale * excess, scale * factor**-shape


@dataclasses.dataclass(frozen=True, eq=False)
class Surfaces:
    """The kriging of each parameter of the tails, and of any slope, to some places."""

    layout: Layout
    form: Parametrisation
    priors: list[Surface]
    errors: np.ndarray
    """A factor of the covariance of the parameters' errors, where the kriging variance is 1."""

    @classmethod
    def fit(cls, layout: Layout, tails: Tails, slopes: np.ndarray | None) -> "Surfaces":
        """Fit the surfaces, with errors correlated as they are when each gauge is left out."""
        form, network = Parametrisation.of(tails), layout.network
        values = form.rows(tails) if slopes is None else np.vstack([form.rows(tails), slopes])
        priors = fit_surfaces(network, values)
        left_out = [prior.left_out(network, row) for prior, row in zip(priors, values, strict=True)]
        vectors, lengths, _ = np.linalg.svd(left_out, full_matrices=False)
        return cls(layout, form, priors, vectors * lengths)

    @functools.cached_property
    def _krigings(self) -> list[Kriging]:
        return [prior.kriging(self.layout) for prior in self.priors]

    @functools.cached_property
    def _residual(self) -> Residual:
        return residual_of(self._krigings[0])

    def _shifts(self, normals: np.ndarray) -> np.ndarray:
        return (self.errors @ normals) * [kriging.deviation for kriging in self._krigings]

    def drawn_errors(self, rng: np.random.Generator) -> np.ndarray:
        """Draw a row of errors for each parameter, all tied in space as the level's error is."""
        normals = rng.standard_normal((self._residual.size, self.errors.shape[1]))
        return self._shifts(np.asarray(self._residual.draw(backend_of(), normals)).T)

    def independent_errors(self) -> list[np.ndarray]:
        """Return independent parts of each place's error, of one standard deviation each."""
        return [self._shifts(unit[:, None]) for unit in np.eye(self.errors.shape[1])]

    def kriged(self, row: int, values: np.ndarray, errors: np.ndarray | None) -> np.ndarray:
        """Krige one parameter to the places, from gauges along the last axis."""
        return values @ self._krigings[row].weights.T + (0 if errors is None else errors[row])

    def tails(self, gauges: Tails, errors: np.ndarray | None) -> Tails:
        """Krige the tails, without events. A place has the bound of the nearest gauge."""
        rows = [self.kriged(*item, errors) for item in enumerate(self.form.rows(gauges))]
        ceiling = gauges.ceiling[self.layout.nearest]
        bare = gauges._replace(ceiling=ceiling, events=np.zeros((0, len(ceiling))))
        return self.form.tails(np.array(rows), bare._replace(copies=np.zeros(0)))

    @functools.cached_property
    def _shares(self) -> np.ndarray:
        """Each place's positive weights on the gauges, for what is averaged and not kriged."""
        weights = np.maximum(self._krigings[0].weights, 0) ** 2
        return weights / weights.sum(axis=1, keepdims=True)

    def clusters(self, gauges: Clusters) -> Clusters:
        size = np.exp(self._shares @ np.log(gauges.size))
        return Clusters(size, self._shares @ gauges.decline, self._shares @ gauges.crowding)

    def margins(self, places: Tails, gauges: Margins) -> Margins:
        """Add a body to the kriged tails: a mean of the gauges' quantiles, in their own scales.

        The share at the lowest value, as of dry days, is averaged apart, so that it stays whole.
        """
        host, shares, wet = backend_of(), np.linspace(1, 0, _QUANTILES) ** 2, gauges.above[:, :1]
        tables = zip(wet * shares, gauges.above[:, ::-1], gauges.body[:, ::-1], strict=True)
        bodies = np.array([host.interp(*table) for table in tables])
        positive = self.form.sign > 0 and min(places.threshold.min(), gauges.threshold.min()) > 0
        own, theirs = (
            np.asarray(one.threshold if positive else one.scale)[:, None]
            for one in (places, gauges)
        )
        body = self._shares @ (bodies / theirs) * own
        tails = {name: getattr(places, name) for name in Margins._fields[:5]}
        # Rounding must not lift a dry day above 0, nor sink it below.
        body = np.where(positive & (body < own * (_ROUNDING - 1)), -own, body)
        return gauges._replace(**tails, body=body, above=self._shares @ wet * shares)

"""Shapes and slopes, each drawn towards those of the columns of its own kind.

Within a kind, they scatter around a common mean by a common spread. Both are unknown, and are
integrated out. The scatter has Student tails, so a column that clearly differs is left alone.
Columns that peak in the same events err alike, so together they count as one.
"""

import functools

import numpy as np

from .pareto import SHAPES

# Fixed, from what is usual in floods, heat, wind and losses.
_USUAL_SHAPE, _RANGE = 0.05, 0.2  # the prior of a kind's mean shape
_SPREADS = np.array([0.02, 0.04, 0.08, 0.16])  # of the shapes of a kind, equally likely
_DEGREES = 4
_OWN_SPREADS = np.geomspace(0.005, 1000, 40)  # Student's scatter is normal, with one of these
_SPREAD_STEP = np.log(3)  # The yearly maxima of rain vary ten times as much as heat's.
# Tuned. The spreads of slopes are equally likely, from far under a slope's error to far above it.
# Their unit moves a column by its scale when the covariate moves by its deviation.
_SLOPE_SPREADS = 0.02 * 2.0 ** np.arange(5)
_SKEW_STEP = 0.2  # in L-skewness. Rain lies about 0.25 from rivers, and those from heat.
_SAME = 1 / 3  # of a step, within which columns count as one kind in full


def _l_skewness(ordered: np.ndarray) -> float:
    places = np.arange(len(ordered)) / max(len(ordered) - 1, 1)
    centred = ordered - ordered.mean()
    scale = centred @ (2 * places - 1)
    return float(centred @ (6 * places**2 - 6 * places + 1) / scale) if scale > 0 else 0.0


def kind_of(values: np.ndarray, annual: bool) -> float:
    """Return a column's place on a line, on which different kinds lie at least 1 apart.

    It is told by the bulk, which is known far better than the tail: the skewness of the upper half
    of the values. Annual maxima have no bulk, so their coefficient of variation serves.
    """
    if annual:
        return float(np.log(values.std() / np.sqrt(np.mean(values**2))) / _SPREAD_STEP)
    return _l_skewness(np.sort(values)[len(values) // 2 :]) / _SKEW_STEP


def _student(x: np.ndarray) -> np.ndarray:
    density = (1 + x**2 / _DEGREES) ** (-(_DEGREES + 1) / 2)
    return density / density.sum(axis=-1, keepdims=True)


@functools.cache
def _shape_priors() -> tuple[np.ndarray, np.ndarray]:
    """Return the log prior of each mean and spread of a kind, and its prior for a shape."""
    means, spreads = (part.reshape(-1, 1) for part in np.meshgrid(SHAPES[::2], _SPREADS))
    logs = np.log(_student((means[:, 0] - _USUAL_SHAPE) / _RANGE))
    return logs, _student((SHAPES - means) / spreads)


def overlap(events: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the correlation, over the events, of the columns' peaks on the exponential scale.

    `events` holds the event of each peak, from the largest down, and `counts` their number.
    """
    places, columns = np.nonzero(np.arange(len(events))[:, None] < counts)
    held, rows = np.unique(events[places, columns], return_inverse=True)
    table = np.zeros((len(held), len(counts)))
    shares = (places + 0.5) / counts[columns]
    np.add.at(table, (rows, columns), -np.log(shares))
    products = table.T @ table - np.outer(totals := table.sum(axis=0), totals) / (held[-1] + 2)
    deviations = np.sqrt(np.diag(products))
    return products / np.outer(deviations, deviations)


def likeness(kinds: np.ndarray) -> np.ndarray:
    """Return how alike each pair of columns is in kind, from 0 to 1."""
    return np.clip((1 - abs(kinds[:, None] - kinds)) / (1 - _SAME), 0, 1)


def sample_weights(alike: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Return a row for each column: the effective-sample weights of the others' evidence."""
    return (alike - np.eye(len(alike))) / np.maximum(alike @ correlation, 1)


def posterior(
    likelihood: np.ndarray,
    weights: np.ndarray | None = None,
    model: tuple[np.ndarray, np.ndarray] | None = None,
) -> np.ndarray:
    """Return each column's posterior on a grid, from its likelihood and any `sample_weights`.

    By default the grid is `SHAPES`, and the `model` is `_shape_priors`.
    """
    from scipy import special

    logs, priors = model or _shape_priors()
    others = 0 if weights is None else weights @ np.log(likelihood @ priors.T)
    mass = likelihood * (special.softmax(logs + others, axis=-1) @ priors)
    return mass / mass.sum(axis=1, keepdims=True)


def _spread_priors() -> tuple[np.ndarray, np.ndarray]:
    """Return the log prior of each spread of a kind's slopes, and its prior for `_OWN_SPREADS`."""
    ratios = _SLOPE_SPREADS[:, None] / _OWN_SPREADS
    density = ratios**_DEGREES * np.exp(-_DEGREES * ratios**2 / 2)
    return np.zeros(len(density)), density / density.sum(axis=1, keepdims=True)


def pooled(
    slopes: np.ndarray, influence: np.ndarray, alike: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each slope's posterior mean, the years' influence on it, and its other deviation.

    Only a slope's gap from the mean of its kind is shrunk, so an error that the columns share stays
    whole. One whose influence is NaN takes that mean, which is NaN if no column gives it.
    """
    from scipy import special

    known, influence = ~np.isnan(influence[0]), np.nan_to_num(influence)
    weights = alike * known / ((influence**2).sum(axis=0) + _SLOPE_SPREADS[0] ** 2)
    alone = ~weights.any(axis=1)
    apart = np.eye(len(slopes)) - weights / (weights.sum(axis=1) + alone)[:, None]
    gaps, errors = apart @ slopes, influence @ apart.T
    products = errors.T @ errors + 1e-12 * np.eye(len(slopes))
    noise = products.diagonal()[:, None]
    signal = (apart**2).sum(axis=1)[:, None] * _OWN_SPREADS**2
    logs = -(gaps[:, None] ** 2 / (signal + noise) + np.log(signal + noise)) / 2
    likelihood = special.softmax(logs * known[:, None], axis=1)
    others = sample_weights(alike, products**2 / (noise * noise.T))
    mass = posterior(likelihood, others, _spread_priors())
    shares = signal / (signal + noise) * known[:, None]
    kept = (mass * shares).sum(axis=1)
    variances = signal * (1 - shares) + ((shares - kept[:, None]) * gaps[:, None]) ** 2
    rest = np.maximum((mass * variances).sum(axis=1) - kept**2 * noise[:, 0], 0)
    means = np.where(alone, np.nan, slopes - (1 - kept) * gaps)
    return means, influence - (1 - kept) * errors, np.sqrt(rest)

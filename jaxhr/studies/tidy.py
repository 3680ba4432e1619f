"""The table of a study: means over its replications, with Monte Carlo errors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..model.pairs import to_pairs

if TYPE_CHECKING:
    import pandas

LEVELS = ("estimator", "pair", "replication")
Results: TypeAlias = dict[str, np.ndarray]
"""Arrays by name, whose first axis runs over the replications."""


def _means(samples: Results) -> Results:
    columns = {}
    for name, values in samples.items():
        columns[name] = values.mean(axis=0).ravel()
        columns[f"{name}_se"] = values.std(axis=0, ddof=1).ravel() / np.sqrt(len(values))
    return columns


def _over_pairs(samples: Results) -> Results:
    return {name: values.mean(axis=-1) for name, values in samples.items()}


def _of_intervals(lower: np.ndarray, upper: np.ndarray, gamma: np.ndarray) -> Results:
    covered = (lower <= to_pairs(gamma)) & (to_pairs(gamma) <= upper)
    return {"coverage": np.where(np.isnan(upper), math.nan, covered), "width": upper - lower}


@np.errstate(invalid="ignore")  # an infinite estimate has no spread
def tidy_table(
    results: Results,
    limits: np.ndarray | None,
    labels: Sequence[tuple[str, float, float]],
    gamma: np.ndarray,
    by: str,
) -> pandas.DataFrame:
    """Tabulate the replications. `limits` stacks the lower and upper limits of the estimates."""
    import pandas

    table = pandas.DataFrame(labels, columns=["estimator", "a", "k"])
    errors, count = results["gamma"] - to_pairs(gamma), len(results["gamma"])
    distances = {"L": results["L"], "D": results["D"]}
    intervals = {} if limits is None else _of_intervals(limits[0], limits[1], gamma)
    if by == "replication":
        table = table.merge(pandas.DataFrame({"replication": range(count)}), how="cross")
        columns = distances | _over_pairs(intervals)
        return table.assign(**{name: values.T.ravel() for name, values in columns.items()})
    spread = (errors - errors.mean(axis=0)) ** 2 * (count / (count - 1))
    samples = {"bias": errors, "variance": spread, "MSE": errors**2} | intervals
    infinite = np.isinf(errors).mean(axis=0)
    if by == "pair":
        first, second = np.triu_indices(len(gamma), 1)
        pairs = pandas.DataFrame({"i": first, "j": second, "gamma": to_pairs(gamma)})
        return table.merge(pairs, how="cross").assign(**_means(samples), infinite=infinite.ravel())
    means = _means(distances | _over_pairs(samples))
    return table.assign(**means, infinite=infinite.mean(axis=-1))

"""The replications of a study as a tidy table, with Monte Carlo errors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..backend import Array
from ..model.pairs import to_pairs

if TYPE_CHECKING:
    import pandas

LEVELS = ("estimator", "pair", "replication")


def _means(samples: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    columns = {}
    for name, values in samples.items():
        columns[name] = values.mean(axis=0).ravel()
        columns[f"{name}_se"] = values.std(axis=0, ddof=1).ravel() / np.sqrt(len(values))
    return columns


@np.errstate(invalid="ignore")  # an infinite estimate has no spread
def tabulate(
    results: dict[str, np.ndarray], labels: Sequence[tuple[str, float, int]], gamma: Array, by: str
) -> pandas.DataFrame:
    import pandas

    table = pandas.DataFrame(labels, columns=["estimator", "a", "k"])
    errors, count = results["gamma"] - to_pairs(gamma), len(results["gamma"])
    if by == "replication":
        table = table.merge(pandas.DataFrame({"replication": range(count)}), how="cross")
        return table.assign(L=results["L"].T.ravel(), D=results["D"].T.ravel())
    spread = (errors - errors.mean(axis=0)) ** 2 * (count / (count - 1))
    samples = {"bias": errors, "variance": spread, "MSE": errors**2}
    infinite = np.isinf(errors).mean(axis=0)
    if by == "pair":
        first, second = np.triu_indices(len(gamma), 1)
        pairs = pandas.DataFrame({"i": first, "j": second, "gamma": to_pairs(gamma)})
        return table.merge(pairs, how="cross").assign(**_means(samples), infinite=infinite.ravel())
    pooled = {name: values.mean(axis=-1) for name, values in samples.items()}
    means = _means({"L": results["L"], "D": results["D"], **pooled})
    return table.assign(**means, infinite=infinite.mean(axis=-1))

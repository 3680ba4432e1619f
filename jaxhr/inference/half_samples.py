"""The extremes of random halves of the rows, each ranked anew.

A statistic varies between halves as much as it does between whole samples. Since each half has its
own ranks and its own threshold, that includes the error in the margins.
"""

from collections.abc import Iterator

import numpy as np

from ..backend import Ranks, backend_of
from ..estimators.scores import log_scores
from ..estimators.ties import look_up

DRAWS = 100


def half_exceedances(ranks: Ranks, k: int, block_length: int) -> Iterator[np.ndarray]:
    """`to_exceedances` at the same k/n, for halves that keep blocks of rows together."""
    host, rng = backend_of(), np.random.default_rng(0)
    blocks = np.arange(ranks.n) // block_length
    for _ in range(DRAWS):
        rows = (rng.permutation(blocks[-1] + 1) % 2 == 0)[blocks]
        half = host.rank(-ranks.rank[rows], ranks.ties)
        count = np.asarray(k * half.n / ranks.n)
        scores = np.asarray(look_up(host, log_scores(host, half.n, count, half.n), half))
        yield scores[(scores > 0).any(axis=1)]

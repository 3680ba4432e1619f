"""Test data, and the estimators written straight from their definitions.

pandas and SciPy are imported where they are used, since subprocesses load this file too.
"""

import atexit
import gc
import itertools
import subprocess
import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent
C = np.log(4)
GAMMA = np.array([[0, 1, 2, 1.5], [1, 0, 1.2, 2.2], [2, 1.2, 0, 3], [1.5, 2.2, 3, 0]])


def reference(name):
    import pandas as pd

    return pd.read_csv(ROOT / "tests" / "reference" / name)


def sample(n=200, d=4, seed=0, digits=None):
    """Dependent columns, with ties if they are rounded to `digits`."""
    rng = np.random.default_rng(seed)
    x = rng.standard_t(3, (n, 1)) + rng.normal(size=(n, d)) * np.linspace(0.5, 1.5, d)
    return x if digits is None else x.round(digits)


def collect_seldom():
    """Tracing makes many objects that live on, which the collector would search again and again."""
    gc.set_threshold(50_000, 20, 100)
    atexit.register(gc.freeze)  # or it takes them apart one by one at exit


def run_python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def central_difference(f, x, direction=1.0, h=1e-6):
    return (f(x + h * direction) - f(x - h * direction)) / (2 * h)


def by_rank(x, ties, function):
    """`function(rank from the top)` for each observation, under a tie rule."""
    import pandas as pd
    from scipy import stats

    n = len(x)
    values = function(n + 1 - stats.rankdata(x, "max" if ties == "max" else "ordinal", axis=0))
    values = values.astype(float)
    if ties == "share":
        for j in range(x.shape[1]):
            values[:, j] = pd.Series(values[:, j]).groupby(x[:, j]).transform("mean")
    return values


def plain_moments(x, k, c, order, ties="share"):
    n = len(x)

    def score(rank):
        y = np.log(k * (n + 1) / (n * rank))
        return y**order if np.isinf(c) else np.maximum(y + c, 0) ** order

    return by_rank(x, ties, score).T @ by_rank(x, ties, lambda rank: rank <= k) / k


def plain_rooted_variogram(x, k, root, ties="share"):
    y = by_rank(x, ties, lambda rank: -np.log(rank))
    w = by_rank(x, ties, lambda rank: rank <= k)[:, root]
    gamma = np.zeros((x.shape[1],) * 2)
    for i, j in itertools.permutations(range(x.shape[1]), 2):
        gap = y[:, i] - y[:, j]
        gamma[i, j] = w @ (gap - np.average(gap, weights=w)) ** 2 / (w.sum() - 1)
    return gamma

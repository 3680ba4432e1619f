"""`jaxhr demo`."""

import argparse

import numpy as np

from ..estimators.metrics import relative_error
from ..fits.pairs.fit import BACKENDS, fit
from ..model.samplers import sample_max_stable
from ..reports.text import align
from .console import Commands, double_precision, subcommand

_ROWS, _K = 20_000, 600


def register(commands: Commands) -> None:
    parser = subcommand(
        commands, "demo", "fit simulated data, and compare with the truth", "  jaxhr demo"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--backend", choices=BACKENDS, default="numpy")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    stations = np.array([0.0, 0.5, 1.5, 2.5, 4.0])
    truth = abs(stations[:, None] - stations)
    data = sample_max_stable(np.random.default_rng(args.seed), truth, _ROWS)
    with double_precision(args.backend):
        result = fit(data, _K, backend=args.backend)
        rival = fit(data, _K, method="empirical", backend=args.backend)
        clipped, empirical = np.asarray(result.gamma), np.asarray(rival.gamma)
    rows = [["pair", "true gamma", "clipped", "empirical"]]
    for i, j in zip(*np.triu_indices(len(truth), 1), strict=True):
        values = [f"{matrix[i, j]:.3f}" for matrix in (truth, clipped, empirical)]
        rows.append([f"{result.names[i]} {result.names[j]}", *values])
    errors = [f"{relative_error(matrix, truth):.3f}" for matrix in (clipped, empirical)]
    print(f"{_ROWS} simulated maxima at five stations along a river, fitted with k = {_K}\n")
    print(align([*rows, ["relative error L", "", *errors]]))

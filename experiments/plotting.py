"""What the experiments' figures share."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

COLOURS = {"EMP": "#555555", "M1": "#0072B2", "M2": "#D55E00"}


def parser(description, replications):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("output"), help="folder for the results")
    parser.add_argument("--replications", type=int, default=replications)
    return parser


def grid(title, rows, columns, width=4.2, height=3.2):
    figure = Figure(figsize=(width * columns, height * rows + 0.3), layout="constrained")
    figure.suptitle(title)
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def save(figure, folder, name):
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=100)

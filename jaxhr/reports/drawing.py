"""What the plots share: axes, labels and colours."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

Edges: TypeAlias = tuple[float, float, float, float]
"""The left, bottom, right and top of a plot, as shares of its figure."""

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")


def axis(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def label(name: str, longest: int = 16) -> str:
    """A name that fits. Its middle goes first, since names often differ only at the end."""
    name, head = printable(name), (longest - 1) // 2
    return name if len(name) <= longest else f"{name[:head]}…{name[head + 1 - longest :]}"


def plain_log_ticks(scale: Axis) -> None:
    """Numbers such as 0.02 and 500 on a logarithmic axis, in place of powers of ten."""
    from matplotlib import ticker

    wide = abs(np.diff(np.log10(scale.get_view_interval()))[0]) > 3
    scale.set_major_locator(ticker.LogLocator(subs=(1,) if wide else (1, 2, 5)))
    scale.set_major_formatter("{x:,g}")
    scale.set_minor_locator(ticker.NullLocator())


def picture(
    draw: Callable[..., Axes],
    inches: tuple[float, float],
    style: str = "png",
    margins: Edges | None = None,
) -> tuple[bytes, str]:
    """Return the file that `draw(ax=...)` makes, and the plot's title."""
    from matplotlib.figure import Figure

    figure, image = Figure(inches, layout=None if margins else "constrained"), io.BytesIO()
    figure.subplotpars.update(*margins or ())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the tables still show every name in full
        title = draw(ax=figure.subplots()).get_title()
        metadata = {"Software": None} if style == "png" else None
        figure.savefig(image, format=style, dpi=140, metadata=metadata)
    return image.getvalue(), title

"""What the plots share: axes, labels and colours."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

from .text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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


def picture(
    draw: Callable[..., Axes], inches: tuple[float, float], style: str = "png"
) -> tuple[bytes, str]:
    """The file that `draw(ax=...)` makes, and the plot's title."""
    from matplotlib.figure import Figure

    figure, image = Figure(figsize=inches, layout="constrained"), io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the tables still show every name in full
        title = draw(ax=figure.subplots()).get_title()
        metadata = {"Software": None} if style == "png" else None
        figure.savefig(image, format=style, dpi=140, metadata=metadata)
    return image.getvalue(), title

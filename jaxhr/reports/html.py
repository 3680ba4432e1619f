"""A fit as HTML: a fragment for notebooks, and a self-contained page with the plots."""

from __future__ import annotations

import base64
import functools
import html
import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from .._version import __version__
from ..storage.files import Origin
from . import plots
from .content import ChiCurves, FittedPairs, Overview, Stability
from .drawing import Edges, picture
from .text import pair_rows, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 68rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h2 { margin-top: 2rem; border-bottom: 1px solid #ddd; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .9rem .2rem 0; vertical-align: top; }
th, .numbers td + td { white-space: nowrap; }
.numbers { overflow-x: auto; overflow-wrap: normal; }
.numbers td:first-child { min-width: 5.5em; }
.numbers tr { border-bottom: 1px solid #eee; }
.warnings { background: #fff4e0; border-left: 4px solid #d55e00; padding: .6rem 1rem .6rem 2rem; }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr));
  gap: 1.5rem; margin-top: 1rem; }
figure { margin: 0; } figure.wide { grid-column: 1 / -1; } img { width: 100%; }
figcaption, footer { color: #555; font-size: .9rem; } footer { margin-top: 2rem; }
@media print { figure, tr, li { break-inside: avoid; } h2, p { break-after: avoid; }
  body { font-size: 11px; } .plots { grid-template-columns: 1fr 1fr; } }
"""
_READING = (
    "χ (chi) is the chance that one variable of a pair is extreme when the other is: 1 means "
    "always, 0 never. γ (gamma) says the same on another scale, where 0 is complete dependence "
    "and larger is weaker."
)
_CAPTIONS = {
    "heatmap": "χ for every pair. Dark pairs are often extreme together; grey ones have no "
    "estimate.",
    "fit": "One point for each pair. The model agrees with the data where they lie near the line.",
    "chi": "χ as counted in the data for a strong, a middling and a weak pair, with 95% bands. It "
    "should level off near the dashed fit. If it keeps falling, rarer events are less often joint.",
    "k": "The estimates for the same pairs, with 95% bands. The dotted line is this fit. "
    "A steady drift around it is a sign of bias.",
    "a": "The same pairs as the clipping changes. They should not depend much on it.",
    "graph": "The strongest links that join all variables. Thicker lines have a higher χ.",
}


class FigureSize(NamedTuple):
    """The size of a figure, with any fixed margins, which spare matplotlib a third of its time."""

    inches: tuple[float, float]
    margins: Edges | None = None


_USUAL, TALL, WIDE = FigureSize((5.6, 4.7)), FigureSize((5.6, 5.6)), FigureSize((11, 6.5))
PANEL = FigureSize((5.6, 3.2), (0.14, 0.15, 0.97, 0.9))


def escaped(value: str) -> str:
    return html.escape(printable(value))


def _row(cells: Sequence[str], tags: Sequence[str], left: int) -> str:
    # A notebook's MathJax would read the text between two dollar signs as a formula.
    return (
        "<tr>"
        + "".join(
            f'<{tag} style="text-align:{"left" if j < left else "right"}">'
            + escaped(cell).replace("$", "<span>$</span>")
            + f"</{tag}>"
            for j, (cell, tag) in enumerate(zip(cells, tags, strict=True))
        )
        + "</tr>"
    )


def items(warnings: Sequence[str], kind: str) -> str:
    items = "".join(f"<li>{escaped(text[:1].upper() + text[1:])}.</li>" for text in warnings)
    return f'<ul class="{kind}">{items}</ul>' if warnings else ""


def facts(rows: Sequence[tuple[str, str]]) -> str:
    return "<table>" + "".join(_row(fact, ("th", "td"), 2) for fact in rows) + "</table>"


def table(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """The first row is the header. On a narrow screen the table scrolls."""
    lines = [
        _row(row, ["td" if place else "th"] * len(row), left) for place, row in enumerate(rows)
    ]
    return f'<div class="numbers"><table>{"".join(lines)}</table></div>'


def _pairs(overview: Overview) -> str:
    return f"{table(pair_rows(overview), left=2)}<p>{overview.caveat}</p>"


def fragment(overview: Overview) -> str:
    parts = facts(overview.facts), items(overview.warnings, "warnings"), _pairs(overview)
    return f"<div><strong>Hüsler–Reiss fit</strong>{''.join(parts)}</div>"


def figure(draw: Callable[..., Axes], caption: str, shape: FigureSize = _USUAL) -> str:
    """Return the plot that `draw(ax=...)` makes, as a figure that holds its own image."""
    image, title = picture(draw, shape.inches, margins=shape.margins)
    source = "data:image/png;base64," + base64.b64encode(image).decode()
    return (
        f'<figure{" class=wide" * (shape == WIDE)}><img alt="{escaped(title)}" src="{source}">'
        + f"<figcaption>{caption}</figcaption>" * bool(caption)
        + "</figure>"
    )


def _figures(fitted: FittedPairs, chi: ChiCurves, stabilities: Sequence[Stability]) -> list[str]:
    bind, crowded = functools.partial, len(fitted.names) > 8
    return [
        figure(bind(plots.plot_heatmap, fitted), _CAPTIONS["heatmap"]),
        figure(bind(plots.plot_fit, fitted), _CAPTIONS["fit"]),
        figure(bind(plots.draw_chi, chi), _CAPTIONS["chi"]),
        *(figure(bind(plots.draw_stability, one), _CAPTIONS[one.over]) for one in stabilities),
        figure(bind(plots.plot_graph, fitted), _CAPTIONS["graph"], WIDE if crowded else _USUAL),
    ]


def plot_grid(figures: Sequence[str]) -> str:
    return f'<div class="plots">{"".join(figures)}</div>'


def warning_list(warnings: Sequence[str]) -> str:
    return items(warnings, "warnings") or "<p>None.</p>"


def document(subject: str, source: Origin, introduction: str, sections: Mapping[str, str]) -> bytes:
    """One HTML page that needs no other file and no network."""
    title = subject + (
        f" in {escaped(os.path.basename(source))}" if isinstance(source, str) else ""
    )
    body = "".join(f"<h2>{heading}</h2>\n{content}\n" for heading, content in sections.items())
    return f"""<!DOCTYPE html>
<html lang="en">
<head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title><style>{_STYLE}</style></head>
<body>
<h1>{title}</h1>
<p>{introduction}</p>
{body}<footer>jaxhr {__version__}</footer>
</body>
</html>
""".encode(errors="replace")


def page(
    overview: Overview,
    fitted: FittedPairs,
    chi: ChiCurves,
    stabilities: Sequence[Stability],
    source: Origin,
) -> bytes:
    sections = {
        "Settings and fit": facts(overview.facts) + items(overview.notes, "notes"),
        "Warnings": warning_list(overview.warnings),
        "Most dependent pairs": _pairs(overview),
        "Plots": plot_grid(_figures(fitted, chi, stabilities)),
    }
    introduction = (
        f"A Hüsler–Reiss model of which variables are extreme at the same time. {_READING}"
    )
    return document("Tail dependence", source, introduction, sections)

"""A result as HTML: a fragment for notebooks, and a self-contained page with the plots."""

import base64
import html
import io
import os
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from .._version import __version__
from . import plots
from .result import Result
from .summary import caveat, facts, printable, strongest_pairs

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 68rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h2 { margin-top: 2rem; border-bottom: 1px solid #ddd; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .9rem .2rem 0; vertical-align: top; }
th, .pairs td + td + td { white-space: nowrap; }
.pairs { overflow-x: auto; overflow-wrap: normal; }
.pairs tr { border-bottom: 1px solid #eee; }
.warnings { background: #fff4e0; border-left: 4px solid #d55e00; padding: .6rem 1rem .6rem 2rem; }
.plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(26rem, 100%), 1fr));
  gap: 1.5rem; }
figure { margin: 0; } figure.wide { grid-column: 1 / -1; } img { width: 100%; }
figcaption, footer { color: #555; font-size: .9rem; } footer { margin-top: 2rem; }
"""
_READING = (
    "χ (chi) is the chance that one variable of a pair is extreme when the other is: 1 means "
    "always, 0 never. γ (gamma) says the same on another scale, where 0 is complete dependence "
    "and larger is weaker."
)


def _text(value: str) -> str:
    return html.escape(printable(value))


def _row(cells: Sequence[str], tags: Sequence[str], left: int) -> str:
    # A notebook's MathJax would read the text between two dollar signs as a formula.
    return (
        "<tr>"
        + "".join(
            f'<{tag} style="text-align:{"left" if j < left else "right"}">'
            + _text(cell).replace("$", "<span>$</span>")
            + f"</{tag}>"
            for j, (cell, tag) in enumerate(zip(cells, tags, strict=True))
        )
        + "</tr>"
    )


def _items(remarks: Sequence[str], kind: str) -> str:
    items = "".join(f"<li>{_text(remark[:1].upper() + remark[1:])}.</li>" for remark in remarks)
    return f'<ul class="{kind}">{items}</ul>' if remarks else ""


def _facts(result: Result) -> str:
    return "<table>" + "".join(_row(fact, ("th", "td"), 2) for fact in facts(result)) + "</table>"


def _pairs(result: Result, most: int) -> str:
    head, *body = strongest_pairs(result, most)
    rows = [_row(head, ["th"] * len(head), 2), *(_row(row, ["td"] * len(row), 2) for row in body)]
    return f'<div class="pairs"><table>{"".join(rows)}</table></div><p>{caveat(result)}</p>'


def fragment(result: Result) -> str:
    parts = _facts(result), _items(result.warnings, "warnings"), _pairs(result, 10)
    return f"<div><strong>Hüsler–Reiss fit</strong>{''.join(parts)}</div>"


def _figure(draw: Callable[[Any], Any], caption: str, wide: bool = False) -> str:
    from matplotlib.figure import Figure

    figure, image = (
        Figure(figsize=(11, 6.5) if wide else (5.6, 4.7), layout="constrained"),
        io.BytesIO(),
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the tables still show every name in full
        title = draw(figure.subplots()).get_title()
        figure.savefig(image, format="png", dpi=140, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return (
        f'<figure{" class=wide" * wide}><img alt="{_text(title)}" src="{source}">'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def page(result: Result) -> str:
    """One HTML page that needs no other file and no network."""
    figures = [
        _figure(
            lambda ax: plots.plot_heatmap(result, ax=ax),
            "χ for every pair. Dark pairs are often extreme together; grey ones have no estimate.",
        ),
        _figure(
            lambda ax: plots.plot_fit(result, ax=ax),
            "One point for each pair. The model agrees with the data where they lie near the line.",
        ),
        _figure(
            lambda ax: plots.plot_stability(result, "k", ax=ax),
            "A strong, a middling and a weak pair, with 95% bands. The dotted line is this fit. "
            "A steady drift around it is a sign of bias.",
        ),
    ]
    if result.method != "empirical":
        caption = "The same pairs as the clipping changes. They should not depend much on it."
        figures.append(_figure(lambda ax: plots.plot_stability(result, "a", ax=ax), caption))
    caption = "The strongest links that join all variables. Thicker lines have a higher χ."
    figures.append(
        _figure(lambda ax: plots.plot_graph(result, ax=ax), caption, len(result.names) > 8)
    )
    title = "Tail dependence"
    if result.source:
        title += f" in {_text(os.path.basename(result.source))}"
    return f"""<!DOCTYPE html>
<html lang="en">
<head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title><style>{_STYLE}</style></head>
<body>
<h1>{title}</h1>
<p>A Hüsler–Reiss model of which variables are extreme at the same time. {_READING}</p>
<h2>Settings and fit</h2>
{_facts(result)}{_items(result.notes, "notes")}
<h2>Warnings</h2>
{_items(result.warnings, "warnings") or "<p>None.</p>"}
<h2>Most dependent pairs</h2>
{_pairs(result, 15)}
<h2>Plots</h2>
<div class="plots">{"".join(figures)}</div>
<footer>jaxhr {__version__}</footer>
</body>
</html>
"""

"""An MkDocs hook that turns formulas into MathML, so that the site needs no script to show them."""

import html
import re

from latex2mathml.converter import convert

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.DOTALL)


def _mathml(match: re.Match[str]) -> str:
    tag, source = match[1], html.unescape(match[2])
    spaced = re.sub(r"(\\log)(?![(\s]*\()", r"\1\\,", source)  # as TeX would
    markup = convert(spaced, display="block" if tag == "div" else "inline")
    if "\\" in markup:
        raise ValueError(f"the formula {source!r} has a command that cannot be shown")
    return f'<{tag} class="formula">{markup}</{tag}>'


def on_page_content(content: str, **_: object) -> str:
    return _FORMULA.sub(_mathml, content)

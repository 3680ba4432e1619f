"""`load`: read what a result's `save` wrote."""

import os
from typing import TypeAlias

from .fits import graph, parametric
from .fits.pairs import result as pairs
from .graphs import learning
from .risk import archive, provenance
from .risk.model import RiskModel
from .storage.archive import Format, reading_archive
from .storage.files import PathLike

Saved: TypeAlias = (
    pairs.Result | RiskModel | parametric.ModelFit | graph.GraphFit | learning.GraphChoice
)

_FORMATS: list[Format[Saved]] = [pairs.FORMAT, parametric.FORMAT, graph.FORMAT, learning.FORMAT]


def load(path: PathLike) -> Saved:
    """Read what the `save` of any result wrote, with NumPy arrays. Nothing in the file is run.

    A damaged file, or one from a newer jaxhr, raises `ValueError`.
    """
    newest = {stored.kind: stored.newest for stored in _FORMATS} | {archive.KIND: archive.NEWEST}
    with reading_archive(path, "result", newest) as (header, arrays):
        if header["kind"] != archive.KIND:
            return next(one for one in _FORMATS if one.kind == header["kind"]).read(header, arrays)
        state, name = archive.read(header, arrays), os.fspath(path)
    step = provenance.step(f"load({name!r})", provenance.of_files("model", name))
    return RiskModel._of(state.after(step))

"""`load`: read what a result's `save` wrote."""

from typing import TypeAlias

from ..graphs import learning
from ..storage.archive import Format, reading_archive
from ..storage.files import PathLike
from . import graph, parametric
from .pairs import result as pairs
from .risk import archive as risk
from .risk.result import RiskModel, risk_model_of

Saved: TypeAlias = (
    pairs.Result | RiskModel | parametric.ModelFit | graph.GraphFit | learning.GraphChoice
)

_FORMATS: list[Format[Saved | risk.Contents]]
_FORMATS = [pairs.FORMAT, parametric.FORMAT, graph.FORMAT, learning.FORMAT, risk.FORMAT]


def load(path: PathLike) -> Saved:
    """Read what the `save` of any result wrote, with NumPy arrays. Nothing in the file is run.

    A damaged file, or one from a newer jaxhr, raises `ValueError`.
    """
    newest = {stored.kind: stored.newest for stored in _FORMATS}
    with reading_archive(path, "result", newest) as (header, arrays):
        stored = next(stored for stored in _FORMATS if stored.kind == header["kind"])
        found = stored.read(header, arrays)
        return risk_model_of(found) if isinstance(found, risk.Contents) else found

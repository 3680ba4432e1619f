"""`load`: read what a result's `save` wrote."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from ..graphs import choice
from ..storage.archive import Header, reading_archive
from ..storage.files import PathLike
from .graph import result as graph_fit
from .pairs import archive
from .pairs.result import Result, result_of
from .parametric import result as model_fit
from .risk import archive as risk_archive
from .risk.result import RiskModel, risk_model_of

Saved: TypeAlias = Result | RiskModel | model_fit.ModelFit | graph_fit.GraphFit | choice.GraphChoice
_Reader: TypeAlias = Callable[[Header, Mapping[str, np.ndarray]], Saved]

_FORMATS: dict[str, tuple[int, _Reader]] = {
    archive.KIND: (archive.FORMAT_VERSION, lambda *parts: result_of(*archive.restore(*parts))),
    model_fit.KIND: (model_fit.FORMAT_VERSION, model_fit.restore),
    graph_fit.KIND: (graph_fit.FORMAT_VERSION, graph_fit.restore),
    risk_archive.KIND: (
        risk_archive.FORMAT_VERSION,
        lambda *parts: risk_model_of(risk_archive.restore(*parts)),
    ),
    choice.KIND: (choice.FORMAT_VERSION, choice.restore),
}


def load(path: PathLike) -> Saved:
    """What the `save` of any result wrote, with NumPy arrays. Nothing in the file is run.

    A damaged file, or one from a newer jaxhr, raises `ValueError`.
    """
    newest = {kind: version for kind, (version, _) in _FORMATS.items()}
    with reading_archive(path, "result", newest) as (header, arrays):
        return _FORMATS[header["kind"]][1](header, arrays)

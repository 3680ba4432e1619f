"""A risk model in a file, and back."""

from collections.abc import Mapping

import numpy as np

from ..adaptive.dependence import Dependence
from ..adaptive.regularised import Regularised
from ..model.fading import FadingModel
from ..series.margins import Margins
from ..storage.archive import Header, write_archive
from ..storage.files import PathLike, check_distinct
from .risk import Risk
from .risk_record import Record

KIND, FORMAT_VERSION = "risk model", 1
_TEXTS = ("names", "warnings", "notes")
_MODEL = ("gamma", "q0", "fading")
_SHAPE = ("regularised", "mixture", "power", "depth")
_DECAY = ("offset", "slope", "slope_stderr")
_TAILS = ("threshold", "scale", "shape")


def save(risk: Risk, path: PathLike) -> None:
    check_distinct(path, risk.source)
    record, (model, shape, *decay) = risk._record, risk._dependence
    facts = {name: getattr(risk, name) for name in (*_TEXTS, "k", "tail", "window")}
    values = (*model, *shape, *decay, *risk._margins[1:])
    arrays = dict(zip((*_MODEL, *_SHAPE, *_DECAY, *_TAILS), map(np.asarray, values), strict=True))
    arrays |= {"values": record.values, "events": record.events, "rows": record.rows}
    if record.dates is not None:
        arrays["dates"] = record.dates
    write_archive(
        path, KIND, FORMAT_VERSION, facts | {"years": record.years}, arrays, compress=True
    )


def restore(header: Header, arrays: Mapping[str, np.ndarray]) -> Risk:
    """Damage shows as the errors that `reading_archive` turns into its own."""
    names, warnings, notes = (tuple(header[name]) for name in _TEXTS)
    gamma, q0, fading = (arrays[name] for name in _MODEL)
    regularised, mixture, power, depth = (arrays[name] for name in _SHAPE)
    decay, tails = [float(arrays[name]) for name in _DECAY], [arrays[name] for name in _TAILS]
    values, events, rows = arrays["values"], arrays["events"], arrays["rows"]
    widths = {len(names), *gamma.shape, *regularised.shape, values.shape[1], *map(len, tails)}
    if len(widths) > 1 or events.shape != values[rows].shape:
        raise KeyError("the arrays do not agree")
    record = Record(values, arrays.get("dates"), events, rows, header["window"], header["years"])
    margins = Margins(-np.sort(-events, axis=0), *tails)
    shape = Regularised(regularised, mixture, float(power), int(depth))
    dependence = Dependence(FadingModel(gamma, float(q0), float(fading)), shape, *decay)
    return Risk(
        names, header["k"], header["tail"], warnings, notes, None, record, margins, dependence
    )

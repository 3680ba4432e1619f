"""An estimate in a file, and back."""

from collections.abc import Mapping

import numpy as np

from ..adaptive.auto import Choices
from ..backend import TIE_RULES
from ..estimators.pairwise import Overlap
from ..storage.archive import Header, write_archive
from ..storage.files import PathLike, check_distinct
from .estimate import Estimate

KIND, FORMAT_VERSION = "result", 2  # which adds the method "maxima", and is written only for it
_FACTS = ("k", "method", "order", "correction", "tail")
_TEXTS = ("names", "warnings", "notes")
# The format fixes these names, which follow the order of the fields.
_CHOICES = "kind noise paper empirical variance gain loading pooled doubt"
_ENTRIES = {
    "choices": [f"choices_{name}" for name in _CHOICES.split()],
    "overlap": ["overlap_n", "overlap_k", "overlap_chi"],
}


def save(result: Estimate, path: PathLike) -> None:
    check_distinct(path, result.source)
    facts = {name: getattr(result, name) for name in (*_FACTS, *_TEXTS, "ties")}
    rank, tied, _ = result.ranks
    arrays = {"gamma": result.gamma, "c": np.asarray(result.c), "rank": rank, "tied": tied}
    for part, entries in _ENTRIES.items():
        if (fields := getattr(result, part)) is not None:
            arrays |= zip(entries, fields, strict=True)
    version = FORMAT_VERSION if result.method == "maxima" else 1
    write_archive(path, KIND, version, facts, arrays, compress=True)


def restore(header: Header, arrays: Mapping[str, np.ndarray]) -> Estimate:
    """Damage shows as the errors that `reading_archive` turns into its own."""
    d = len(header["names"])
    rank, tied, gamma = arrays["rank"], arrays["tied"], arrays["gamma"].astype(float)
    shaped = gamma.shape == (d, d) and rank.shape == tied.shape == (len(rank), d)
    if not (shaped and 0 < header["k"] <= len(rank) and 0 <= rank.min() <= rank.max() <= len(rank)):
        raise KeyError("the arrays do not agree")
    choices, overlap = (
        [arrays[entry][()] for entry in entries] if arrays.keys() & entries else None
        for entries in _ENTRIES.values()
    )
    names, warnings, notes = (tuple(header[name]) for name in _TEXTS)
    return Estimate(
        gamma=gamma,
        names=names,
        c=float(arrays["c"]),
        ranks=TIE_RULES[header["ties"]](rank, tied, np.zeros(d)),
        warnings=warnings,
        notes=notes,
        choices=Choices(*choices) if choices else None,
        overlap=Overlap(*overlap) if overlap else None,
        **{name: header[name] for name in _FACTS},
    )

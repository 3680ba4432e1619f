"""Save a result, and load it again."""

from typing import Any

import numpy as np

from ..backend import TIE_RULES
from ..backend.files import PathLike, check_distinct, reading_archive, write_archive
from ..estimators.auto import Choices
from ..estimators.pairwise import Overlap
from .result import Result

FORMAT_VERSION = 1
_FACTS = ("k", "method", "order", "correction", "tail")
_TEXTS = ("names", "warnings", "notes")
_PARTS: dict[str, Any] = {"choices": Choices, "overlap": Overlap}


def save(result: Result, path: PathLike) -> None:
    check_distinct(path, result.source)
    facts = {name: getattr(result, name) for name in (*_FACTS, *_TEXTS, "ties")}
    arrays = {
        "gamma": result.gamma,
        "c": result.c,
        "rank": result.ranks.rank,
        "tied": result.ranks.tied,
    }
    for part in _PARTS:
        if (fields := getattr(result, part)) is not None:
            arrays |= {f"{part}_{name}": value for name, value in fields._asdict().items()}
    write_archive(path, "result", FORMAT_VERSION, facts, arrays, compress=True)


def load(path: PathLike) -> Result:
    """A result from `Result.save`, on the NumPy backend. Nothing in the file is run.

    A damaged file, or one from a newer jaxhr, raises `ValueError`.
    """
    with reading_archive(path, "result", FORMAT_VERSION) as (header, arrays):
        d = len(header["names"])
        rank, tied, gamma = arrays["rank"], arrays["tied"], arrays["gamma"].astype(float)
        shaped = gamma.shape == (d, d) and rank.shape == tied.shape == (len(rank), d)
        if not (
            shaped and 0 < header["k"] < len(rank) and 0 <= rank.min() <= rank.max() <= len(rank)
        ):
            raise KeyError("the arrays do not agree")
        parts = {
            part: kind(*(arrays[f"{part}_{name}"][()] for name in kind._fields))
            for part, kind in _PARTS.items()
            if any(name.startswith(part) for name in arrays)
        }
        texts: dict[str, Any] = {name: tuple(header[name]) for name in _TEXTS}
        return Result(
            gamma=gamma,
            c=float(arrays["c"]),
            ranks=TIE_RULES[header["ties"]](rank, tied, np.zeros(d)),
            **{name: header[name] for name in _FACTS},
            **texts,
            **parts,
        )

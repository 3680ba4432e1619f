"""An estimate in a file, and back."""

from collections.abc import Mapping

import numpy as np

from ...adaptive.auto import Choices
from ...adaptive.methods import Run, Settings
from ...backend import TIE_RULES
from ...estimators.pairwise import Overlap
from ...storage.archive import Header, write_archive
from ...storage.files import PathLike
from ...theory.score import Tabulated
from ..messages import Messages

KIND, FORMAT_VERSION = "result", 3
_FACTS = ("k", "method", "order", "correction")
# The entry of the file that holds each field.
_CHOICES = {
    name: f"choices_{name}"
    for name in ("kind", "noise", "paper", "empirical", "variance", "gain", "loading", "pooled")
} | {"shared": "choices_doubt"}
_OVERLAP = {"n": "overlap_n", "k": "overlap_k", "chi": "overlap_chi"}
_SCORE = {"u": "score_u", "values": "score_values"}


def _version(settings: Settings) -> int:
    """The oldest that can hold the fit, so that older releases read what they can."""
    if settings.score is not None or settings.order not in (1, 2):
        return 3
    return 2 if settings.method == "maxima" else 1


def save(path: PathLike, run: Run, names: tuple[str, ...], tail: str, messages: Messages) -> None:
    facts = {name: getattr(run.settings, name) for name in _FACTS}
    facts |= {"tail": tail, "names": names, "ties": run.ranks.ties}
    facts |= {"warnings": messages.warnings, "notes": messages.notes}
    arrays = {"gamma": run.gamma, "c": np.asarray(run.settings.c)}
    arrays |= {"rank": run.ranks.rank, "tied": run.ranks.tied}
    for part, entries in (
        (run.choices, _CHOICES),
        (run.overlap, _OVERLAP),
        (run.settings.score, _SCORE),
    ):
        if part is not None:
            arrays |= {entry: getattr(part, field) for field, entry in entries.items()}
    write_archive(path, KIND, _version(run.settings), facts, arrays, compress=True)


def restore(
    header: Header, arrays: Mapping[str, np.ndarray]
) -> tuple[Run, tuple[str, ...], str, Messages]:
    """Damage shows as the errors that `reading_archive` turns into its own."""
    d = len(header["names"])
    rank, tied, gamma = arrays["rank"], arrays["tied"], arrays["gamma"].astype(float)
    shaped = gamma.shape == (d, d) and rank.shape == tied.shape == (len(rank), d)
    if not (shaped and 0 < header["k"] <= len(rank) and 0 <= rank.min() <= rank.max() <= len(rank)):
        raise KeyError("the arrays do not agree")
    choices, overlap, score = (
        {field: arrays[entry][()] for field, entry in entries.items()}
        if arrays.keys() & entries.values()
        else None
        for entries in (_CHOICES, _OVERLAP, _SCORE)
    )
    run = Run(
        gamma=gamma,
        ranks=TIE_RULES[header["ties"]](rank, tied, np.zeros(d)),
        settings=Settings(
            c=float(arrays["c"]),
            score=Tabulated(**score) if score else None,
            **{name: header[name] for name in _FACTS},
        ),
        choices=Choices(**choices) if choices else None,
        overlap=Overlap(**overlap) if overlap else None,
    )
    messages = Messages(warnings=tuple(header["warnings"]), notes=tuple(header["notes"]))
    return run, tuple(header["names"]), header["tail"], messages

"""Bring the entries of an older file to the newest format of a risk model."""

import re

import numpy as np

from ..storage.archive import Entries, Header, require
from .dependence.fading import fading_law

# Up to version 5 a file held only the wording of its messages, by which these tell their kinds.
_WORDINGS = {
    "fill value": r"\S+ in column.* looks like a code",
    "quality codes": r"column .* like quality codes",
    "covariate": r"the margins follow ",
    "unused coordinates": r"the coordinates in the data were not used",
    "masked cells": r"left out [\d,]+ cells",
    "other law": r"the \S+ law joins",
    "outlying site": r"the site of ",
    "far places": r"[\d,]+ of [\d,]+ places are far",
    "far sites": r".* lies far outside the gauges'",
    "outlier": r"\S+ in column .* lies far beyond the rest",
    "events": r"found \d+ events in|took each of the",
    "no tail": r"set aside .*\(empty, dry or constant",
    "gaps": r"\d+ values are missing|dropped \d+ of \d+ rows for missing",
    "lone readings": r"left out \d+ lone reading",
    "bounded at 0": r"no value in column",
    "uneven times": r"the rows come at uneven times",
    "months": r"the record covers only",
    "exposure": r"the \S+ years of readings count as",
    "seasonal gaps": r"the gaps in column",
    "short gaps": r"\d+% of the time lies in short gaps",
    "no overlap": r"there are under \d+ events in common",
    "shifted rain": r"the covariate shifts ",
    "scaled zero": r"the extremes of .* reach 0",
    "cut list": r"the least extreme value of ",
    "unseen climate": r"the record of .* saw nothing like",
    "few extremes": r"only k = ",
    "short record": r"the record is short in",
    "ties": r"up to \d+ values are tied",
    "trend": r"a trend or a wandering level",
    "season": r"a season or cycle of",
    "runs": r"extremes come in runs",
    "independence": r"no tail dependence is seen",
}


def _from_version_1(header: Header, arrays: Entries) -> tuple[Header, Entries]:
    """Upgrade version 1, whose peaks were the events above the threshold, with no pooled shape."""
    events, threshold = arrays["events"], arrays["threshold"]
    require(events.shape[1:] == threshold.shape)
    counts, exposure = (events > threshold).sum(axis=0), (~np.isnan(events)).sum(axis=0)
    places = np.argsort(-events, axis=0, kind="stable")[: counts.max()]
    highest = np.take_along_axis(events, places, axis=0)
    added = {
        "peaks": np.where(highest > threshold, highest, np.nan),
        "peak_events": places,
        "peak_rows": arrays["rows"][places],
        "watched": exposure.astype(float),
        "rate": counts / exposure,
        "kinds": np.arange(len(threshold), dtype=float),
        "ceiling": np.full(len(threshold), np.inf),
    }
    facts = {"unit": "rows" if header["window"] == 1 else "windows", "scope": ""}
    return header | facts, {**arrays, **added}


def _from_version_2(header: Header, arrays: Entries) -> tuple[Header, Entries]:
    """Upgrade version 2, whose pairs faded alike. An exponent without an error had been given."""
    gamma, q0, fading = arrays["gamma"], float(arrays["q0"]), float(arrays["fading"])
    require(gamma.shape == (len(header["names"]),) * 2)
    law, given = fading_law(gamma, q0, fading), np.isnan(arrays["slope_stderr"])
    facts = {"law": law.name, "q0": q0, "exponent": fading}
    facts["given_fading"] = fading if given else None
    added = {"depths": np.asarray(law.depths), "roots": np.asarray(law.roots)}
    return header | facts, {**arrays, **added}


def _message(text: str, names: list[str]) -> dict[str, object]:
    kind = next((kind for kind, start in _WORDINGS.items() if re.match(start, text)), "reading")
    subjects = [text.split()[0]] * (kind == "fill value")
    return {
        "kind": kind,
        "text": text,
        "subjects": subjects + [n for n in names if repr(n) in text],
    }


def _from_version_5(header: Header) -> Header:
    """Upgrade versions 3 to 5, which had no units and no provenance, and plain messages."""
    names = [*header["names"], *([header["covariate"]] if "covariate" in header else [])]
    messages = {part: [_message(t, names) for t in header[part]] for part in ("warnings", "notes")}
    window = re.search(r"with a window of (.+?) \(", "\n".join(header["notes"]))
    words = window[1] if window else f"{header['window']} steps" * (header["window"] > 1)
    require(("sites" in header) == (header["version"] == 5))
    require("covariate" in header or header["version"] != 4)
    return header | messages | {"window_words": words, "units": None, "steps": []}


def upgraded(header: Header, arrays: Entries) -> tuple[Header, Entries]:
    """Return the entries of a file of any version, as the newest holds them."""
    if header["version"] == 1:
        header, arrays = _from_version_1(header, arrays)
    if header["version"] <= 2:
        header, arrays = _from_version_2(header, arrays)
    if header["version"] <= 5:
        header = _from_version_5(header)
    if header["version"] <= 6:  # which had one law for all variables, and no clusters
        header = header | {"laws": [header["law"]], "short_range": None}
    return header, arrays

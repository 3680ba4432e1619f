"""Numbers that are not measurements: columns that label the rows, and codes for missing values."""

import re
from collections.abc import Sequence

import numpy as np

from ..backend import checks

_CALENDAR = {
    **dict.fromkeys(
        ["year", "yr", "jahr", "année", "annee", "año", "ano", "anno", "yyyy"], (1000, 2999)
    ),
    **dict.fromkeys(["month", "monat", "mois", "mes", "quarter", "season", "mm", "mo"], (1, 12)),
    **dict.fromkeys(["day", "tag", "jour", "doy", "week", "dd", "dy"], (0, 366)),
    **dict.fromkeys(["hour", "hr", "hh"], (0, 24)),
}
_DATES = {"date", "datum", "fecha", "datetime", "timestamp", "yyyymm", "yyyymmdd", "ymd"}
_COUNTERS = {"time", "t", "index", "idx", "id", "row", "no", "nr", "obs", "event", "unnamed"}
_SENTINELS = (9999, 99999, 999999, 9999999, 999, 999.9, 9999.9, 999.99, 9999.99, 32767, 32768, 1e20)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def has_label_name(name: str) -> bool:
    return any(word in _CALENDAR or word in _DATES | _COUNTERS for word in _words(name))


def label_kind(name: str, values: np.ndarray, leading: bool) -> str | None:
    """What a numeric column is if it is no variable. Its name alone never decides.

    A `leading` column, with no variable to its left, is also judged by its values alone.
    """
    if not (leading or has_label_name(name)):
        return None
    words, values = _words(name), values[~np.isnan(values)].astype(float)
    if values.size < 3 or not np.isfinite(values).all():
        return None
    steps, whole = np.diff(values), bool((values == np.round(values)).all())
    ordered = bool((steps >= 0).all() or (steps <= 0).all()) and bool(steps.any())

    def within(low: float, high: float) -> bool:
        return bool(low <= values.min() and values.max() <= high)

    # In "day" or "water year" the word is the subject; in "rain per day" it is not.
    subject = words[-1] if words and len(words) <= 2 and name[-1].isalpha() else ""
    if subject in _CALENDAR and (ordered or (whole and within(*_CALENDAR[subject]))):
        calendar = ordered or len(words) == 1 or _CALENDAR[subject][0] == 1000
        return "part of a date" if calendar else None
    if _DATES & set(words) and (ordered or whole):
        return "dates"
    if words in (["time"], ["hhmm"]) and whole and within(0, 2400) and not (values % 100 % 5).any():
        return "times of day"
    variety = len(np.unique(values))
    keyed = subject == "id" or (leading and words == ["index"])
    if (_COUNTERS & set(words) and ordered) or (whole and keyed and variety == values.size):
        return "an index"
    if subject in ("id", "no", "nr") and variety == 1:
        return "an identifier"
    spans = (1600, 2200), (160001, 220012), (16000101, 22001231)
    if leading and ordered and whole and any(within(*span) for span in spans):
        return "years or dates"
    counts = values.size >= 5 and ordered and np.allclose(steps, steps[0], rtol=1e-3, atol=0)
    return "an index" if leading and counts else None


def sentinel_remarks(matrix: np.ndarray, names: Sequence[str]) -> list[str]:
    """Codes such as -9999 that stand alone at one end of a column, or that repeat there."""
    found: dict[float, list[int]] = {}
    for sign, ends in ((1, np.fmax.reduce(matrix, axis=0)), (-1, np.fmin.reduce(matrix, axis=0))):
        sizes = sign * ends.astype(float)
        codes = _SENTINELS if sign > 0 else (*_SENTINELS, 99, 99.9, 99.99)
        suspect = np.isclose(sizes[:, None], [*codes, 9.96921e36], rtol=1e-7).any(axis=1)
        for j in np.flatnonzero(suspect):
            column = sign * matrix[:, j].astype(float)
            rest = column[column < sizes[j]]
            apart = rest.size and sizes[j] - rest.max() > np.ptp(rest) / 4
            if apart or (sizes[j] == 9999 and (column == sizes[j]).sum() > 1):
                found.setdefault(sign * sizes[j], []).append(int(j))
    return [
        f"{value:g} in {checks.name_columns(columns, names)} looks like a code for a missing "
        f"value; if it is, replace it by NaN, or read the file with na_values={value:g}"
        for value, columns in found.items()
    ]

"""Columns that label the rows and are not measurements, told by their names and their values."""

import re
from collections.abc import Sequence

import numpy as np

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
_TIMES = {"time", "t", "event", "step", "period", "zeit", "dt"}
_PARTS = {
    "year": "year yr jahr année annee año ano anno yyyy yy",
    "month": "month monat mois mes mm mo",
    "day": "day tag jour dd dy",
    "doy": "doy",
    "hour": "hour hr hh stunde",
    "minute": "minute",
    "other": "quarter season week weekday",
}
_STATIONS = {
    *(
        "station",
        "stations",
        "stn",
        "staid",
        "site",
        "sites",
        "gauge",
        "gage",
        "gauges",
        "location",
    ),
    *("ticker", "symbol", "asset", "permno", "currency", "name", "names", "sensor", "pegel"),
    *("variable", "series", "id", "ids", "code", "airport", "city", "country", "catchment"),
}
_PLACES = {"lat", "latitude", "lon", "long", "longitude", "x", "y"}
_FEWEST_YEARS = 8


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def has_label_name(name: str) -> bool:
    return any(word in _CALENDAR or word in _DATES | _COUNTERS for word in _words(name))


def is_time_name(name: str) -> bool:
    return (
        bool((_DATES | _TIMES | {"dates", "times"}) & set(_words(name)))
        or calendar_part(name) is not None
    )


def is_station_name(name: str, strictly: bool = False) -> bool:
    """Coordinates count, unless `strictly`."""
    return bool((_STATIONS if strictly else _STATIONS | _PLACES) & set(_words(name)))


def calendar_part(name: str) -> str | None:
    words = _words(name)
    subject = words[-1] if 0 < len(words) <= 2 and name[-1].isalpha() else ""
    return next((part for part, spellings in _PARTS.items() if subject in spellings.split()), None)


def is_run_of_years(cells: Sequence[str]) -> bool:
    if len(cells) < _FEWEST_YEARS or not all(cell.isdecimal() for cell in cells):
        return False
    years = np.array(cells, float)
    return bool(years[0] >= 1600 and years[-1] <= 2200 and (np.diff(years) == 1).all())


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

"""What the name of a column suggests. Its values must bear that out."""

import functools
import re
from collections.abc import Sequence

_PARTS = {
    "year": "year yr yy yyyy jahr année annee año ano anno jaar år rok",
    "month": "month mon mnth mth mo mm monat mois mes mese maand",
    "day": "day dd dy da tag jour dia día giorno dag",
    "doy": "doy dayofyear yday jday julian julianday yearday ddd",
    "hour": "hour hr hh hhmm hrmn stunde heure hora uur",
    "minute": "minute min mn mi",
    "second": "second sec ss",
    "other": "quarter season week weekday dow",
}
_PART_OF = {word: part for part, spellings in _PARTS.items() for word in spellings.split()}
DATES = set(str.split("date datum fecha datetime timestamp yyyymm yyyymmdd yymmdd ymd aaaammjj"))
COUNTERS = set(str.split("time t index idx id row no nr obs event unnamed record"))
_LABELS = DATES | COUNTERS | {w for w, part in _PART_OF.items() if part not in ("minute", "second")}
_TIMES = DATES | set(str.split("dates time times t event step period zeit dt"))
_STATIONS = set(str.split(
    "station stations stn staid site sites gauge gage gauges location ticker symbol asset permno "
    "currency name names sensor pegel variable series id ids code airport city country catchment"
))  # fmt: skip
_PLACES = set(str.split("lat latitude lon long longitude x y"))
_AXES = {
    True: ({"lon", "long", "longitude", "lng"}, {"lat", "latitude"}),
    False: ({"x", "east", "easting"}, {"y", "north", "northing"}),
}
IDENTIFIERS = set(str.split("id no nr num number source souid wban wmo usaf"))
_HEIGHTS = set(str.split("elev elevation alti altitude"))
FACTS = (IDENTIFIERS | _PLACES | _HEIGHTS) - {"no", "x", "y", "long"}
_FLAG = re.compile(r"q[cafn]?|cd|\w*flags?|qual(i(ty|t[aä]\w+|fiers?))?|status|codes?|attributes")
_UNIT = re.compile(r"(?i)\s*[(\[](utc|gmt|lst|local.*|#|-)[)\]]$")


@functools.lru_cache(4096)
def words_of(name: str) -> tuple[str, ...]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    return tuple(re.findall(r"[^\W\d_]+", re.sub(r"day.?of.?(the.)?year", "doy", spaced)))


@functools.lru_cache(4096)
def subject_of(name: str) -> str:
    """In "day" or "water year (UTC)" the last word is the subject. "Rain per day" has none."""
    words = words_of(name := _UNIT.sub("", name.strip()))
    return words[-1] if 0 < len(words) <= 2 and name[-1].isalpha() else ""


def calendar_part(name: str) -> str | None:
    return _PART_OF.get(subject_of(name))


def has_label_name(name: str) -> bool:
    return not _LABELS.isdisjoint(words_of(name))


def is_time_name(name: str) -> bool:
    return not _TIMES.isdisjoint(words_of(name)) or calendar_part(name) is not None


def is_flag_name(name: str) -> bool:
    return any(map(_FLAG.fullmatch, words_of(name)))


def is_station_name(name: str, strictly: bool = False) -> bool:
    """Tell whether a name is about a station. Coordinates count, unless `strictly`."""
    return not (_STATIONS if strictly else _STATIONS | _PLACES).isdisjoint(words_of(name))


def find_axes(names: Sequence[str], spherical: bool | None = None) -> tuple[int, int, bool] | None:
    """Which names are longitude and latitude, or else x and y, and whether they are the former."""

    def shortest(spellings: set[str]) -> int | None:
        found = [j for j, name in enumerate(names) if spellings.intersection(words_of(name))]
        return min(found, key=lambda j: len(words_of(names[j])), default=None)

    for kind in (False, True) if spherical is False else (True, False):
        x, y = map(shortest, _AXES[kind])
        if x is not None and y is not None and x != y:
            return x, y, kind
    return None


def is_covariate_name(name: str) -> bool:
    """Tell whether a name is not that of a coordinate, an identifier, a counter or a date."""
    words, axes = words_of(name), set[str]().union(*_AXES[True], *_AXES[False]) - {"long"}
    labels = IDENTIFIERS | _LABELS | _STATIONS | axes | {"fid", "objectid"}
    return bool(words) and words[-1] not in labels and words[0] not in axes


def spelled_axis(name: str) -> str | None:
    """Return lon, lat, x or y, if a name is a word for that axis and nothing else."""
    spellings = zip(("lon", "lat", "x", "y"), (*_AXES[True], *_AXES[False]), strict=True)
    return next((axis for axis, words in spellings if name.strip().lower() in words), None)


def is_elevation_word(word: str) -> bool:
    return word in _HEIGHTS | {"alt", "height", "orog", "dem"}

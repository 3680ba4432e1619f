"""Time zones, and the hour that comes twice when the clocks are set back."""

import contextlib
import itertools
import re
import zoneinfo
from typing import Literal

import numpy as np

HOUR = 3600  # seconds
_NAMES = {
    -11: "sst", -10: "hst", -9: "akst hdt", -8: "pst akdt", -7: "mst pdt", -6: "cst mdt",
    -5: "est cdt", -4: "ast edt", -3.5: "nst", -3: "adt", -2.5: "ndt", 0: "z ut utc gmt wet",
    1: "cet mez bst west", 2: "cest mesz eet sast", 3: "eest msk", 8: "awst", 9: "jst kst",
    9.5: "acst", 10: "aest chst gst", 10.5: "acdt", 11: "aedt", 12: "nzst", 13: "nzdt",
}  # fmt: skip
HOURS_AHEAD = {name: hours for hours, names in _NAMES.items() for name in names.split()}
_OFFSET = re.compile(r"(?:utc|gmt|zp)? ?([+-]?)(\d\d?(?:\.\d+)?)(?::?(\d\d))?")
_RULES = ("Europe/Berlin", "Europe/London", "America/New_York", "Australia/Sydney", "NZ")
_LAGS = (0, HOUR, -HOUR)  # a neighbouring zone changes an hour apart, as do hours named by the end
_SECOND = np.timedelta64(1, "s")


def find_zone(word: str) -> float | zoneinfo.ZoneInfo | None:
    """Seconds ahead of UTC for an abbreviation or an offset, or the rules of a place."""
    if (plain := word.strip().lower()) in HOURS_AHEAD:
        return HOURS_AHEAD[plain] * HOUR
    if (match := _OFFSET.fullmatch(plain)) and float(match[2]) <= 14:
        return (float(match[2]) * HOUR + 60 * int(match[3] or 0)) * (-1 if match[1] == "-" else 1)
    with contextlib.suppress(KeyError, ValueError, OSError):
        return zoneinfo.ZoneInfo(word.strip())
    return None


def offsets_in(word: str, clock: np.ndarray, strictly: bool = False) -> np.ndarray:
    """Two rows: when the clock shows each time first, and last. NaN for an unknown zone.

    A time that the clock skips is NaN if `strictly`, and otherwise is still in winter time.
    """
    import pandas

    if not isinstance(zone := find_zone(word), zoneinfo.ZoneInfo):
        return np.full((2, len(clock)), zone, float)
    index = pandas.DatetimeIndex(clock)
    skipped: Literal["NaT"] | pandas.Timedelta = "NaT" if strictly else pandas.Timedelta(hours=1)
    both = (index.tz_localize(zone, np.full(len(clock), s), skipped) for s in (True, False))
    return -np.sort([(aware.tz_convert(None).to_numpy() - clock) / _SECOND for aware in both], 0)


def summer_time(clock: np.ndarray, repeated: np.ndarray, zone: str | None) -> np.ndarray | None:
    """`offsets_in`, by a rule that explains the repeated times. With no zone, from winter time."""
    for lag, rule in [(HOUR, zone)] if zone else itertools.product(_LAGS, _RULES):
        times = clock - lag * _SECOND
        twice = (np.diff(offsets_in(rule, times[repeated]), axis=0) < 0).all()
        if twice and np.isfinite(offsets := offsets_in(rule, times, strictly=True)).all():
            return offsets if zone else offsets - offsets.min()
    return None

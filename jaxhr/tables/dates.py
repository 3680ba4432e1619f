"""Turn columns of text or numbers into dates. Each function gives NaT for what it cannot read."""

import datetime
import re
from collections.abc import Mapping, Sequence

import numpy as np

from .cells import WEEKDAY

_MONTHS = (
    "jan ene gen", "feb fév fev", "mar mär mrz", "apr avr abr", "may mai mag", "jun juin giu",
    "jul juil lug", "aug aoû aou ago", "sep set", "oct okt ott out", "nov", "dec dez déc dic",
)  # fmt: skip
_MONTH_OF = {word: number for number, words in enumerate(_MONTHS, 1) for word in words.split()}
_PARTS = re.compile(
    r"(\d+|[^\W\d]+)[-/., ]+(\d+|[^\W\d]+)(?:[-/., ]+(\d+)(?![:\d]))?[ t,]*"
    r"(?:(\d\d?)(?::(\d\d)(?::(\d\d(?:\.\d+)?))?)? ?([ap]m)?)? ?(?:z|utc|gmt|([+-]\d\d):?(\d\d)?)?"
)
_RUN_TOGETHER = re.compile(r"^(\d+)(?:m|([a-z]{3}))(\d+)")  # 1990m01 and 01jan1990
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?")
_UNIT, _NOT_A_DATE = "datetime64[us]", np.datetime64("NaT", "us")
# The span of the numbers, the day that 0 stands for, and the seconds in a unit.
_SERIALS = {
    "a spreadsheet's days": (3e3, 8e4, "1899-12-30", 86400),
    "MATLAB's days": (6e5, 8e5, "-0001-12-31", 86400),
    "Unix seconds": (1e8, 4e9, "1970-01-01", 1),
    "Unix milliseconds": (1e11, 4e12, "1970-01-01", 1e-3),
}


def month_number(word: str) -> float:
    word = word.strip().lower()
    return (
        float(word) if word.isdigit() else _MONTH_OF.get(word[:4], _MONTH_OF.get(word[:3], np.nan))
    )


def _full_years(years: np.ndarray) -> np.ndarray:
    """Years of two digits are put in the shortest span that does not reach into the future."""
    if not (short := np.unique(years[years < 100])).size:
        return years
    now, last = datetime.date.today().year, short[np.diff(short, append=short[0] + 100).argmax()]
    end = now if len(short) == 100 else now - (now - last) % 100
    return np.where(years < 100, end - (end - years) % 100, years)


def from_calendar(parts: Mapping[str, np.ndarray]) -> np.ndarray:
    """From `year`, and any of `month`, `day`, `doy` and `seconds`."""
    year = _full_years(parts["year"])
    month, day, doy = (parts.get(name, np.ones_like(year)) for name in ("month", "day", "doy"))
    seconds = parts.get("seconds", 0 * year)
    known = (
        np.isfinite(year + month + day + doy + seconds) & (month >= 1) & (month <= 12) & (day >= 1)
    )
    months = np.where(known, 12 * (year - 1970) + month - 1, 0).astype("datetime64[M]")
    days = months + np.where(known, day - 1, 0).astype("timedelta64[D]")
    later = (
        np.where(known, ((doy - 1) * 86400 + seconds) * 1e6, 0).round().astype("timedelta64[us]")
    )
    return np.where(
        known & (days < months + np.timedelta64(1, "M")), days + later, _NOT_A_DATE
    ).astype(_UNIT)


def _seconds(hour: str | None, minute: str | None, second: str | None, half: str | None) -> float:
    hours = int(hour or 0) % 12 + 12 * (half == "pm") if half else int(hour or 0)
    return 3600 * hours + 60 * int(minute or 0) + float(second or 0)


def clock_seconds(words: Sequence[str]) -> np.ndarray:
    matches = (_CLOCK.fullmatch(word.strip().lower()) for word in words)
    return np.array([_seconds(*match.groups()) if match else np.nan for match in matches])


def _loosened(word: str) -> str:
    return _RUN_TOGETHER.sub(r"\1 \2 \3", re.sub(f"^{WEEKDAY}", "", word))


def _split(word: str) -> tuple[float, ...]:
    """The year, two numbers, whether they are known to be month and day, the time and its zone."""
    word = word.strip().lower()
    if not (match := _PARTS.fullmatch(word) or _PARTS.fullmatch(_loosened(word))):
        return (np.nan,) * 6
    first, second, third, *clock, zone, zone_minutes = match.groups()
    offset = 3600 * int(zone or 0) + 60 * int(f"{(zone or '+')[0]}{zone_minutes or 0}")
    if len(first) == 4 and first.isdigit():
        order, settled = (first, second, third or "1"), True
    elif third is None:
        order, settled = (second, first, "1"), True
    else:
        settled = not (first + second).isdigit()
        order = (third, first, second) if second.isdigit() else (third, second, first)
    if not (order[0] + order[2]).isdigit():
        return (np.nan,) * 6
    return int(order[0]), month_number(order[1]), int(order[2]), settled, _seconds(*clock), offset


def _is_day_first(words: Sequence[str], first: np.ndarray, second: np.ndarray) -> bool:
    days, months = first > 12, second > 12
    if days.any() and months.any():
        one, other = (words[int(found.argmax())] for found in (days, months))
        raise ValueError(
            f"the dates {one!r} and {other!r} put the day and the month in different orders; "
            "correct one"
        )
    if not (days.any() or months.any()) and (differ := abs(first - second) > 0).any():
        raise ValueError(
            f"{words[int(differ.argmax())]!r} could have the day or the month first, and no "
            "other date settles it; give day_first=True or day_first=False"
        )
    return bool(days.any())


def _is_year_first(first: np.ndarray, second: np.ndarray, third: np.ndarray) -> bool:
    """For three short numbers: whether year, month and day is possible, and the tighter reading."""
    if (
        third.max() > 31
        or np.isnat(from_calendar({"year": first, "month": second, "day": third})).any()
    ):
        return False
    return bool(
        first.max() > 31
        or first.min() == 0
        or np.ptp(_full_years(first)) < np.ptp(_full_years(third))
        and np.ptp(third) >= 27
    )


def from_text(words: Sequence[str], day_first: bool | None) -> np.ndarray:
    """Times with a zone become UTC, unless all are at midnight, and so name days."""
    year, first, second, settled, seconds, offset = np.array([_split(word) for word in words]).T
    open_ = settled == 0
    if day_first is None and open_.all() and _is_year_first(first, second, year):
        year, first, second, day_first = first, second, year, False
    if day_first is None:
        day_first = _is_day_first(words, np.where(open_, first, 0), np.where(open_, second, 0))
    month, day = np.where(open_ & day_first, (second, first), (first, second))
    seconds = seconds - offset * np.nan_to_num(seconds).any()
    return from_calendar({"year": year, "month": month, "day": day, "seconds": seconds})


def _from_digits(values: np.ndarray, digits: int) -> np.ndarray:
    """Such as 1987, 198703 or 1987031506."""
    padded = values * 10.0 ** (14 - digits)
    month, day, hour, minute, second = (padded // 10**power % 100 for power in (8, 6, 4, 2, 0))
    parts = {"year": padded // 10**10, "seconds": 3600 * hour + 60 * minute + second}
    return from_calendar(
        parts | dict(list({"month": month, "day": day}.items())[: (digits - 4) // 2])
    )


def _from_fractions(values: np.ndarray) -> np.ndarray:
    """Either 1980.03 for March, or the part of the year that has passed."""
    year, hundredths = values // 1, (values % 1 * 100).round(6)
    if np.isin(hundredths[np.isfinite(values)], np.arange(1, 13)).all():
        return from_calendar({"year": year, "month": hundredths})
    return from_calendar(
        {"year": year, "doy": np.floor(values % 1 * (365 + (year % 4 == 0)) + 1.25)}
    )


def from_numbers(values: np.ndarray, notes: list[str]) -> np.ndarray:
    """Digits run together, fractional years, or the serial dates of other programs."""
    known = np.isfinite(values)
    low, high = values.min(where=known, initial=np.inf), values.max(where=known, initial=-np.inf)
    whole = not (values[known] % 1).any()
    for digits in range(4, 15, 2):
        if whole and low / 10 ** (digits - 4) >= 1000 and high / 10 ** (digits - 4) < 2200:
            dates = _from_digits(values, digits)
            if digits < 10 or not np.isnat(dates[known]).any():
                return dates
    if low >= 1000 and high < 2200:
        return _from_fractions(values)
    if whole and low >= 1e6 and high < 2.2e6:
        return from_calendar({"year": values // 1000, "doy": values % 1000})
    for kind, (least, most, origin, unit) in _SERIALS.items():
        if least <= low and high <= most:
            notes.append(f"took the numbers for the dates to be {kind}")
            later = np.where(known, values * unit, 0).round().astype("timedelta64[s]")
            return np.where(known, np.datetime64(origin) + later, _NOT_A_DATE).astype(_UNIT)
    return np.full(len(values), _NOT_A_DATE, _UNIT)

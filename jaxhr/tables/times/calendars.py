"""From numbers to dates: the parts of a date, the order that they are in, and serial numbers."""

import datetime
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

Parts: TypeAlias = Mapping[str, np.ndarray]
"""`year`, and any of `month`, `day`, `doy` and `seconds`."""

DAY = 86400  # seconds
_NOT_A_DATE = np.datetime64("NaT", "us")
# The span of the numbers, the day that 0 stands for, and the seconds in a unit.
_SERIALS = {
    "a spreadsheet's days": (3e3, 8e4, "1899-12-30", DAY),
    "MATLAB's days": (6e5, 8e5, "-0001-12-31", DAY),
    "Julian days": (2.3e6, 2.6e6, "-4713-11-24T12", DAY),
    "Unix seconds": (1e8, 4e9, "1970-01-01", 1),
    "Unix milliseconds": (1e11, 4e12, "1970-01-01", 1e-3),
}


def later(dates: np.ndarray | np.datetime64, seconds: np.ndarray) -> np.ndarray:
    """Add seconds to dates, which gives NaT where the seconds are NaN."""
    return dates + (seconds * 1e6).round().astype("timedelta64[us]")


def full_years(years: np.ndarray, short: np.ndarray | bool = True) -> np.ndarray:
    """Years of two digits are put in the shortest span that does not reach into the future."""
    short = short & (years < 100)
    if not (found := np.unique(years[short])).size:
        return years
    now, last = datetime.date.today().year, found[np.diff(found, append=found[0] + 100).argmax()]
    end = now if len(found) == 100 else now - (now - last) % 100
    return np.where(short, end - (end - years) % 100, years)


def from_parts(parts: Parts) -> np.ndarray:
    """Build dates from their parts, with NaT for a date that does not exist."""
    year = parts["year"]
    month, day, doy = (parts.get(name, np.ones_like(year)) for name in ("month", "day", "doy"))
    known = (abs(year) < 1e5) & (abs(month - 6.5) < 6) & (abs(day - 16) <= 15) & (doy < 368)
    months = np.where(known, 12 * (year - 1970) + month - 1, 0).astype(int)
    first = months.min()
    starts = np.arange(first, months.max() + 2).astype("datetime64[M]").astype("datetime64[D]")
    known &= day <= np.diff(starts).astype(int)[months - first]
    seconds = (day + doy - 2) * DAY + parts.get("seconds", 0)
    return later(starts[months - first], np.where(known, seconds, np.nan))


def from_calendar(parts: Parts, notes: list[str]) -> np.ndarray:
    """`from_parts`, with room made for a day of 00 and for the year of twelve times 30 days."""
    if "day" not in parts or "month" not in parts:
        return from_parts(parts)
    month, day = parts["month"], parts["day"]
    if (unknown := (day == 0) & (parts["year"] > 0)).any():
        notes.append("a day or month of 00 is unknown, and was taken as the first")
        month, day = np.where(unknown & (month == 0), 1, month), np.where(unknown, 1, day)
    if ((month == 2) & (day == 30)).any() and (day == 30).sum() > 1 and not (day > 30).any():
        notes.append("the years have 360 days, so February was spread from 31 January to 1 March")
        ends = (month == 2) & (day == 1), (month == 2) & (day == 30)
        day = np.select([*ends, month == 2, month == 3], [31, 1, day - 1, day + 1], day)
        month = np.select(ends, [1, 3], month)
    return from_parts({**parts, "month": month, "day": day})


def _is_year_first(first: np.ndarray, second: np.ndarray, third: np.ndarray) -> bool:
    """For three short numbers: whether year, month and day is possible, and the tighter reading."""
    years = full_years(first)
    if np.isnat(from_parts({"year": years, "month": second, "day": third})).any():
        return False
    tighter = np.ptp(years) < np.ptp(full_years(third)) and np.ptp(third) >= 27
    return bool(first.max() > 31 or first.min() == 0 or tighter)


def order_of(numbers: np.ndarray, day_first: bool | None, word: Callable[[int], str]) -> list[int]:
    """Which of three rows of numbers hold the year, the month and the day."""
    first, second, third = numbers
    if first.max() > 99 or (day_first is None and _is_year_first(first, second, third)):
        return [0, 2, 1] if (second > 12).any() and not (third > 12).any() else [0, 1, 2]
    days, months = first > 12, second > 12
    if day_first is None and days.any() and months.any():
        raise ValueError(
            f"the dates {word(int(days.argmax()))!r} and {word(int(months.argmax()))!r} put the "
            "day and the month in different orders; correct one"
        )
    if day_first is None and not (days | months).any() and (differ := first != second).any():
        raise ValueError(
            f"{word(int(differ.argmax()))!r} could have the day or the month first, and no "
            "other date settles it; give day_first=True or day_first=False"
        )
    return [2, 1, 0] if day_first or (day_first is None and days.any()) else [2, 0, 1]


def _from_digits(values: np.ndarray, digits: int) -> dict[str, np.ndarray]:
    """Split digits that are run together, such as 1987, 198703 or 1987031506, into parts."""
    padded = values * 10.0 ** (14 - digits)
    month, day, hour, minute, second = (padded // 10**power % 100 for power in (8, 6, 4, 2, 0))
    seconds = np.where((hour <= 24) & (minute < 60), 3600 * hour + 60 * minute + second, np.nan)
    parts = {"seconds": seconds, "year": padded // 10**10, "month": month, "day": day}
    return dict(list(parts.items())[: digits // 2])


def from_numbers(values: np.ndarray, notes: list[str]) -> np.ndarray:
    """Digits run together, fractional years, or the serial dates of other programs."""
    values = np.where(known := np.isfinite(values), values, np.nan)
    low, high = values.min(where=known, initial=np.inf), values.max(where=known, initial=-np.inf)
    whole, fraction = not (values[known] % 1).any(), values % 1
    for digits in range(4, 15, 2):
        if whole and low / 10 ** (digits - 4) >= 1000 and high / 10 ** (digits - 4) < 2400:
            dates = from_calendar(_from_digits(values, digits), notes if digits < 10 else [])
            if digits < 10 or not np.isnat(dates[known]).any():
                return dates
    if low >= 1000 and high < 2400:  # 1980.03 for March, or the part of the year that has passed
        year, hundredths = values // 1, (fraction * 100).round(6)
        if np.isin(hundredths[known], np.arange(1, 13)).all():
            return from_parts({"year": year, "month": hundredths})
        return from_parts({"year": year, "doy": (fraction * (365 + (year % 4 == 0)) + 1.25) // 1})
    if whole and low >= 1e6 and high < 2.2e6:
        return from_parts({"year": values // 1000, "doy": values % 1000})
    if whole and high < 1e6 and high - low > 100:  # such as 870315
        parts = _from_digits(values, 8)
        if not np.isnat(dates := from_parts(parts | {"year": full_years(parts["year"])})).any():
            return dates
    for kind, (least, most, origin, unit) in _SERIALS.items():
        if least <= low and high <= most:
            notes.append(f"took the numbers for the dates to be {kind}")
            return later(np.datetime64(origin, "s"), np.round(values * unit))
    return np.full(len(values), _NOT_A_DATE)

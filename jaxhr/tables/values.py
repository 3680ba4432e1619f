"""Numbers in a variable's place that are not measurements: fill values and quality codes."""

import re
from collections.abc import Sequence

import numpy as np

from ..backend import checks
from ..backend.checks import DataWarning
from ..backend.messages import Message
from .names import is_flag_name

_SENTINELS = (9999, 99999, 999999, 9999999, 999, 999.9, 9999.9, 999.99, 9999.99, 32767, 32768, 1e20)
_CODE = re.compile(
    r"-?(9{2,}(\.9+)?|9\.9{2,}|8{3,}(\.8+)?|7{4,}|255|32767|32768|65535)|-9(\.9)?|-1"
)
_NINES = [10**digits - last for digits in range(3, 8) for last in (1, 0.1, 0.01, 0.001)]
_SITE_CODES = np.array([*_NINES, 32767, 32768, 65535, 2**31, 9.999e9, 1e10], np.float32)
_HUGE = 1e19  # as 1e20 and the ends of float32 are, which only ever mark a gap
_CLEAR = 1.1  # A code such as 9999 lies this many times above any other value, as above Everest.
_SAMPLED = 4096  # rows
_FEWEST_ROWS = 30
_TAIL = 0.25  # of the rows, at either end, in which a code can pass for an extreme
_NEIGHBOURS = 10
_PILE = 4  # a code is this many times as frequent as the values around it, and occurs this often
_FEW, FEW_CODES = 5, 12  # distinct codes in a column of any name, and in one named like a flag
_MANY = 25  # distinct values that show a column to be measured


class FillValueWarning(DataWarning):
    """A value looks like a code for a gap."""


class QualityCodeWarning(DataWarning):
    """A column looks like quality codes."""


def without_codes(values: np.ndarray, positive: bool) -> np.ndarray:
    """Put NaN for the codes of a gap among the facts of some sites.

    Those that are `positive`, such as 9999, count only if no other value comes near them.
    """
    values = np.where(abs(values) < _HUGE, values, np.nan)
    coded = np.isin(abs(values).astype(np.float32), _SITE_CODES) & ((values < 0) | (values > 1000))
    highest = np.fmax.reduce(values[~coded], initial=0) if positive else np.inf
    return np.where(coded & ((values < 0) | (values > _CLEAR * highest)), np.nan, values)


def _sorted_sample(values: np.ndarray) -> np.ndarray:
    """Each column in order, with its gaps last."""
    return np.sort(values[:: 1 + len(values) // _SAMPLED].astype(float), axis=0)


def is_quality_codes(name: str, values: np.ndarray) -> bool:
    """Whether a column holds a few small whole numbers."""
    sample = _sorted_sample(values)
    codes = np.unique(sample := sample[~np.isnan(sample)])
    if not len(codes) or not np.isfinite(codes).all() or (codes % 1).any():
        return False
    if is_flag_name(name):
        return len(codes) <= min(FEW_CODES, len(sample) / 3)
    return len(sample) >= _FEWEST_ROWS and len(codes) <= _FEW and bool(abs(codes).max() < 100)


def is_varied(values: np.ndarray) -> bool:
    return len(np.unique(_sorted_sample(values))) >= min(_MANY, len(values) / 2)


def codes_warning(name: str, values: np.ndarray, remedy: str) -> Message:
    codes = checks.listing(f"{code:g}" for code in np.unique(values[~np.isnan(values)]))
    text = f"column {name!r} holds only {codes}, like quality codes{remedy}"
    return Message("quality codes", text, [name], QualityCodeWarning)


def _stands_alone(column: np.ndarray, end: float) -> bool:
    """Whether the value at one end of a column does not belong with the others."""
    rest = column[np.isfinite(column) & (column != end)]
    if not rest.size:
        return False
    gap, spread = abs(rest - end).min(), np.ptp(rest)
    if abs(end) > 100 or end <= -99:
        return bool(gap > spread / 4 or (abs(end) == 9999 and (column == end).sum() > 1))
    # Data often holds -1 or 99, so those need more: a wide gap, or a sign that nothing else has.
    return bool(len(np.unique(rest)) >= _MANY and (gap > spread or end < 0 <= rest.min()))


def _lone_ends(matrix: np.ndarray) -> list[tuple[float, int]]:
    """Infinities, and codes such as -9999 at one end of a column."""
    found = []
    for sign, ends in ((1, np.fmax.reduce(matrix, axis=0)), (-1, np.fmin.reduce(matrix, axis=0))):
        codes = (*_SENTINELS, 9.96921e36, 99, 99.9, 99.99, np.inf, *(1, 9) * (sign < 0))
        suspect = np.isclose(sign * ends.astype(float)[:, None], codes, rtol=1e-7).any(axis=1)
        for j in np.flatnonzero(suspect):
            if np.isinf(end := float(ends[j])) or _stands_alone(matrix[:, j].astype(float), end):
                found.append((end, int(j)))
    return found


def _piles(column: np.ndarray) -> list[float]:
    """Values that repeat near an end of a sorted column, and look like codes or a ceiling."""
    values, starts, counts = np.unique(
        column[np.isfinite(column)], return_index=True, return_counts=True
    )
    if len(values) < _MANY:
        return []
    outer = (starts < _TAIL * counts.sum()) | (starts + counts > (1 - _TAIL) * counts.sum())
    apart = np.zeros(len(values), bool)
    apart[[0, -1]] = np.diff(values)[[0, -1]] > (values[-2] - values[1]) / 2
    found = []
    for place in np.flatnonzero(outer & (counts >= _PILE)):
        if apart[place] or place == len(values) - 1 or _CODE.fullmatch(f"{values[place]:.7g}"):
            near = np.delete(counts, place)[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS]
            if apart[place] or counts[place] >= _PILE * np.quantile(near, 0.9) + _PILE * (
                place == len(values) - 1
            ):
                found.append(float(values[place]))
    return found


def value_warnings(matrix: np.ndarray, names: Sequence[str]) -> list[Message]:
    """Warn of fill values and quality codes. A fill value is the first subject of its warning."""
    sample = _sorted_sample(matrix)
    repeats = (sample[_PILE - 1 :] == sample[: 1 - _PILE]).any(axis=0)
    variety = 1 + (sample[1:] > sample[:-1]).sum(axis=0)
    few = np.flatnonzero((variety > 1) & (variety <= FEW_CODES) & (variety.max() >= _MANY))
    flags = [j for j in map(int, few) if is_quality_codes(names[j], sample[:, j])]
    piles = [(value, int(j)) for j in np.flatnonzero(repeats) for value in _piles(sample[:, j])]
    found: dict[str, set[int]] = {}
    for value, j in _lone_ends(matrix) + piles:
        if j not in flags:
            found.setdefault(f"{value:.7g}", set()).add(j)
    warnings = [
        Message(
            "fill value",
            f"{value} in {checks.name_columns(sorted(columns), names)} looks like a code for a "
            f"missing value; if it is, replace it by NaN, or read the file with na_values={value}",
            [value, *(names[j] for j in sorted(columns))],
            FillValueWarning,
        )
        for value, columns in found.items()
    ]
    remedy = "; if they are, leave it out with columns="
    return warnings + [codes_warning(names[j], sample[:, j], remedy) for j in flags]

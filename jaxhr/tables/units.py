"""Units of length, as files and the names of columns spell them."""

import re

from .names import words_of

_SPELLINGS = {
    1.0: "m meter meters metre metres gpm masl mamsl müm",
    1000.0: "km kilometer kilometers kilometre kilometres",
    10.0: "dam",
    0.01: "cm centimeter centimeters centimetre centimetres",
    0.001: "mm millimeter millimeters millimetre millimetres",
    0.3048: "ft foot feet",
    0.0254: "inch inches",
}
_METRES = {word: size for size, words in _SPELLINGS.items() for word in words.split()}
_SIZED = r"(?i)\d ?{0}|{0}[23²³/^]"  # as in "dem_90m" and "area_km2", which name no unit of length
_COMPOUND = re.compile(r"[/*^²³]|\bper\b|(?<!\d)\d(?!\d)|^\d")  # as in "m s-1" and "0.1 m"


def metres_in(units: str) -> float | None:
    """Return the metres in a unit such as "ft" or "m above sea level", or None for no length."""
    lengths = [_METRES[word] for word in words_of(units) if word in _METRES]
    return lengths[0] if len(lengths) == 1 and not _COMPOUND.search(units) else None


def split_unit(name: str) -> tuple[tuple[str, ...], str]:
    """Split a name such as "elevation (ft)" into its other words and any unit of length."""
    first, *rest = words_of(name) or ("",)
    units = [word for word in rest if word in _METRES and not re.search(_SIZED.format(word), name)]
    return (first, *(word for word in rest if word not in units)), next(iter(units), "")

"""Give places the gauges' covariates, in the gauges' units, or ask where that is not clear."""

import math

import numpy as np

from ..backend import checks
from ..backend.messages import Message
from .names import is_elevation_word, words_of
from .sites import GRID_MAPPING, Sites
from .units import metres_in, split_unit

_ELEVATIONS = ("surface_altitude", "altitude", "height_above_mean_sea_level")  # standard names
_DATUM = set(str.split("above in a s l asl msl amsl mean sea level ü nn nhn nap navd aod ngf"))
_NO_LEVEL = set(str.split(
    "std stdev stddev sd var variance min max range diff slope error err accuracy acy anomaly "
    "building roof mast sensor tower canopy agl"
))  # fmt: skip
_VAGUE = 2  # the rank of a name that need not mean an elevation
_LOW = 0.25  # of the gauges' median elevation, which something of such a name must reach
_FAR = 10  # Units that differ by this factor can be told apart by the values.


def is_elevation(name: str) -> bool:
    """Tell whether a name is a usual one for an elevation, and not for its spread or a roof."""
    words = words_of(name)
    return bool(words) and is_elevation_word(words[0]) and _NO_LEVEL.isdisjoint(words)


def _elevation_rank(sites: Sites, name: str) -> int | None:
    """Rank a column as the elevation: 0 if it is declared so, 1 if plainly named, or else vague."""
    first, *rest = split_unit(name)[0]
    if (standard := sites.declares(name).get("standard_name")) in _ELEVATIONS:
        return 0
    if not is_elevation(name) or not _NO_LEVEL.isdisjoint(words_of(str(standard))):
        return None
    return _VAGUE if first == "height" or not _DATUM.issuperset(rest) else 1


def _rank(gauges: Sites, wanted: str, places: Sites, name: str) -> int | None:
    """Rank a column of the places as the gauges' covariate. The lowest is best, and None is not."""
    if _elevation_rank(gauges, wanted) is not None:
        return _elevation_rank(places, name)
    (words, unit), (others, other_unit) = split_unit(wanted), split_unit(name)
    digits, other_digits = ("".join(filter(str.isdigit, one)) for one in (wanted, name))
    return 1 if (words, digits) == (others, other_digits) and unit and other_unit else None


def _best(gauges: Sites, wanted: str, places: Sites, free: list[str]) -> str | None:
    """Return the column that stands for a covariate under another name, if only one can."""
    unit = metres_in(_units(gauges, wanted) or "m")
    ranks = {
        name: (rank, metres_in(_units(places, name) or "m") != unit)
        for name in free
        if (rank := _rank(gauges, wanted, places, name)) is not None
    }
    if not (best := [name for name, rank in ranks.items() if rank == min(ranks.values())]):
        return None
    values, own = places.covariates[best[0]], gauges.covariates[wanted]
    differ = not all(np.array_equal(places.covariates[n], values, equal_nan=True) for n in best)
    low = not (_units(places, best[0]) or (values >= _LOW * np.median(own)).any())
    if differ or (ranks[best[0]][0] == _VAGUE and low):
        raise ValueError(
            f"the gauges have the covariate {wanted!r}, and {' or '.join(map(repr, best))} of the "
            f"places may be something else; give the right column the name {wanted!r}"
        )
    return best[0]


def _vague_warnings(places: Sites, wanted: str, source: str, free: list[str]) -> list[Message]:
    """Warn of an elevation that was taken by a vague name, or beside a likelier column."""
    if (rank := _elevation_rank(places, source)) is None:
        return []
    rivals = [repr(name) for name in free if _elevation_rank(places, name) in range(rank)]
    if not rivals and (rank < _VAGUE or source.casefold() == wanted.casefold()):
        return []
    text = (
        f"took {source!r} of the places for the gauges' {wanted!r}"
        + f", and not {checks.listing(rivals)}" * bool(rivals)
        + f"; to be sure, keep only the right column, under the name {wanted!r}"
    )
    return [Message("vague covariate", text, [wanted])]


def sources_of(
    gauges: Sites, places: Sites, notes: list[Message], warnings: list[Message]
) -> dict[str, str]:
    """Return the places' column for each of the gauges' covariates. None serves twice."""
    spelled = {name.casefold(): name for name in places.covariates}
    same = {
        name: name if name in places.covariates else spelled.get(name.casefold())
        for name in gauges.covariates
    }
    for wanted, source in same.items():
        free = [name for name in places.covariates if name not in same.values()]
        if source is None:
            source = same[wanted] = _best(gauges, wanted, places, free)
            text = f"took {source!r} of the places for the gauges' {wanted!r}"
            notes.append(Message("site covariates", text, [wanted]))
        warnings += _vague_warnings(places, wanted, source, free) if source else []
    if lacking := [repr(name) for name, source in same.items() if source is None]:
        own = checks.listing(map(repr, places.covariates)) or "none"
        raise ValueError(
            f"the gauges have the covariate {checks.listing(lacking)}, and the places do not: of "
            f"those with one number for each place, they have {own}. Add it under that name and in "
            "the same units, or name those to use with site_covariates="
        )
    return {name: source for name, source in same.items() if source is not None}


def _units(sites: Sites, name: str) -> str:
    return str(sites.declares(name).get("units", split_unit(name)[1]))


def _fits_as_given(own: np.ndarray, values: np.ndarray, factor: float) -> bool:
    """Tell whether values are nearer in size to the gauges' as given than times a factor."""
    ratio = abs(values[~np.isnan(values)]).max(initial=0) / abs(own).max()
    return not ratio or abs(math.log(ratio)) < abs(math.log(ratio * factor))


def _factor(gauges: Sites, name: str, places: Sites, source: str) -> float | None:
    """Return what brings the places' values to the gauges' unit, or None if that is not known.

    A length without a unit is in metres, or in the other side's unit. If the values cannot settle
    that, as between feet and metres, it asks.
    """
    units = _units(gauges, name), _units(places, source)
    own, other = (metres_in(unit) if unit else 1.0 for unit in units)
    metric = name in gauges.axes or _elevation_rank(gauges, name) is not None
    if own is None or other is None:
        alike = units[0].casefold() == units[1].casefold() or not (all(units) or metric)
        return 1.0 if alike else None
    if all(units) or own == other:
        return other / own
    clear = name in gauges.axes or not 1 / _FAR < other / own < _FAR
    values = gauges.columns[name], places.columns[source]
    if not metric or (clear and _fits_as_given(*values, other / own)):
        return 1.0
    sides = (f"the gauges' {name!r}", f"the places' {source!r}")[:: 1 if units[0] else -1]
    raise ValueError(
        f"{sides[0]} is in {max(units)}, and {sides[1]} names no unit. Give it one: in its name, "
        f"as in '{split_unit(source if units[0] else name)[0][0]}_m', or by the attribute units"
    )


def _check_plane(gauges: Sites, places: Sites) -> None:
    """Refuse x and y in other units than the gauges', or in another projection."""
    for axis in () if gauges.spherical else gauges.axes:
        units = _units(gauges, axis), _units(places, axis)
        if any(map(metres_in, units)) and _factor(gauges, axis, places, axis) != 1:
            raise ValueError(
                f"the gauges' {axis} is in {units[0]}, and the places' in {units[1]}; convert one"
            )
    own, other = gauges.declares(GRID_MAPPING), places.declares(GRID_MAPPING)
    for key in sorted(own.keys() & other.keys()):
        pair = np.asarray(own[key]), np.asarray(other[key])
        numbers = all(one.dtype.kind != "U" for one in pair) and pair[0].size == pair[1].size
        if not np.allclose(*pair) if numbers else key == "grid_mapping_name" and pair[0] != pair[1]:
            raise ValueError(
                f"the gauges and the places have different projections, with {key} {own[key]} and "
                f"{other[key]}; give both the same, or lon and lat"
            )


def like_gauges(
    gauges: Sites,
    places: Sites,
    sources: dict[str, str],
    notes: list[Message],
    warnings: list[Message],
) -> Sites:
    """Return the places with these columns as the gauges' covariates, and in their units."""
    _check_plane(gauges, places)
    covariates = {}
    for name, source in sources.items():
        factor = _factor(gauges, name, places, source)
        own, other = _units(gauges, name), _units(places, source)
        covariates[name] = places.covariates[source] * (factor or 1)
        if factor is None:
            text = (
                f"the gauges' {name!r} is in {own or 'm'}, and the places' in {other or 'm'}, "
                "which was not converted; if those differ, convert one"
            )
            warnings.append(Message("site units", text, [name]))
        elif factor != 1:
            text = f"converted {source!r} of the places from {other} to the gauges' {own}"
            notes.append(Message("site covariates", text, [name]))
    plane = {axis: gauges.declares(axis) | places.declares(axis) for axis in gauges.axes}
    plane[GRID_MAPPING] = places.declares(GRID_MAPPING) or gauges.declares(GRID_MAPPING)
    return places._replace(covariates=covariates, declared=plane)

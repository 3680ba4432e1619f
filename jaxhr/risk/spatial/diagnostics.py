"""The warnings and notes of a model at other places."""

import numpy as np

from ...backend.messages import Message
from ...reports.text import number
from ..margins.extrapolation import ExtrapolationWarning, beyond
from .link import Link
from .sites import OUTLYING, name_sites, remoteness
from .validation import CHECKED_YEARS, LeftOut

# Fixed, by judgement.
_BORDER = 0.25  # of the distance between their gauges: places that are so near should vary together

PLACE_KINDS = (
    "site covariates",
    "site units",
    "vague covariate",
    "cell names",
    "repeated names",
    "short range",
    "masked cells",
    "other law",
    "outlying site",
    "far places",
    "far sites",
    "no skill",
    "group border",
)
"""The kinds of the messages that hold only for one set of places."""


def _warning(kind: str, text: str, subjects: list[str]) -> Message:
    return Message(kind, text, subjects, ExtrapolationWarning)


def _length(link: Link, length: float) -> str:
    return number(length) + " km" * link.places.spherical


def _far_places(link: Link) -> Message:
    worst = link.places.names[link.distance.argmax()]
    text = (
        f"{link.far.sum():,} of {len(link.far):,} places are far from any gauge: over twice the "
        f"gauges' spacing of {_length(link, link.layout.network.spacing)}, and up to "
        f"{_length(link, link.distance.max())} for {worst!r}. No gauge shows what happens there, "
        "so read their standard errors"
    )
    return _warning("far places", text, [worst])


def _short_range(link: Link) -> Message:
    how = "as given" if link.given_short_range else "a tenth of the gauges' spacing"
    reach = _length(link, link.layout.network.short.range)
    text = (
        f"places vary together over a short range of {reach} ({how}), which the gauges do not "
        "resolve; to see how an answer for near places depends on it, give another short_range="
    )
    return Message("short range", text)


def _borders(link: Link) -> list[Message]:
    """Warn of places that are far nearer to each other than their gauges, and yet independent."""
    from scipy import spatial

    layout, groups, places = link.layout, link.groups, link.layout.points.places
    for group in range(groups.max()):
        own, others = np.flatnonzero(groups == group), np.flatnonzero(groups > group)
        gaps, nearest = spatial.KDTree(places[own]).query(places[others])
        pairs = np.array([own[nearest], others])
        shares = gaps / layout.network.between[tuple(layout.nearest[pairs])]
        if shares.min() < _BORDER:
            names = [link.places.names[place] for place in pairs[:, shares.argmin()]]
            text = (
                f"{names[0]!r} and {names[1]!r} are only {_length(link, gaps[shares.argmin()])} "
                "apart, but are independent, as the groups of their nearest gauges are. Events "
                "jump at such a border; law='gaussian' blends the groups"
            )
            return [_warning("group border", text, names)]
    return []


def _leaves_the_network(link: Link) -> bool:
    return bool(link.layout.distance.max() > link.layout.network.reach)


def place_notes(link: Link) -> list[Message]:
    """Note the short range, gaps in the network, masked cells, and a law not the gauges'."""
    grid, own, notes = link.places.grid, link.dependence.name, [_short_range(link)]
    if link.far.any() and not _leaves_the_network(link):
        notes.append(_far_places(link))
    if grid is not None and (masked := grid.mesh[..., 0].size - len(grid.cells)):
        text = (
            f"left out {masked:,} cell{'s' * (masked > 1)} for lack of a coordinate or a covariate"
        )
        notes.append(Message("masked cells", text))
    if own != link.law_name:
        text = f"the {link.law_name} law joins the gauges' pairs at the places"
        notes.append(Message("other law", f"{text}; to keep theirs, give law={own!r}"))
    return notes


def place_warnings(link: Link) -> list[Message]:
    """Warn of a gauge far from the others, of places unlike any gauge, and of a group's border."""
    network, found = link.layout.network, [_far_places(link)] * _leaves_the_network(link)
    if (outlying := remoteness(network.points.places, network.points.places) > OUTLYING).any():
        text = (
            f"the site of {name_sites(link.gauges, outlying)} lies far from the other gauges, and "
            "bends the kriging; check it, or leave it out with columns="
        )
        names = [link.gauges.names[row] for row in np.flatnonzero(outlying)]
        found.append(_warning("outlying site", text, names))
    for name, values in link.places.covariates.items():
        low, high = link.gauges.covariates[name].min(), link.gauges.covariates[name].max()
        if (outside := (excess := beyond(values, low, high)) > 0).any():
            text = (
                f"{name!r} lies far outside the gauges' {low:g} to {high:g} at {outside.sum():,} "
                f"of {len(values):,} places, as {values[excess.argmax()]:g} does. Their levels "
                "assume that its effect holds all the way; check its units"
            )
            found.append(_warning("far sites", text, [name]))
    return found + _borders(link)


def skill_warnings(check: LeftOut | None, years: float = CHECKED_YEARS) -> list[Message]:
    """Warn if the map predicts gauges that are left out no better than their mean does."""
    if check is None or check.has_skill:
        return []
    kriged, mean = check.error(check.kriged), check.error(check.network_mean)
    text = (
        "the map does no better than the network's mean, within the noise of its check: it missed "
        f"the {years:g}-year levels of gauges left out by {kriged:.3g} on average, and the mean of "
        f"the others by {mean:.3g}. Do not rely on its pattern; a covariate that explains the "
        "gauges' differences would help"
    )
    return [_warning("no skill", text, [])]

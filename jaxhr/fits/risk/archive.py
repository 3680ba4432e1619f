"""A risk model in a file, and back."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...risk.dependence import Dependence, with_exponent
from ...risk.laws import LAWS
from ...risk.tails import Peaks, Tails
from ...risk.trend import Effects, Slopes, Trend
from ...series.record import Record
from ...storage.archive import Header, write_archive
from ...storage.files import PathLike
from ...tables.sites import Grid, Sites
from ..messages import Messages

KIND, FORMAT_VERSION = "risk model", 5
_PLAIN, _WITH_TREND = 3, 4  # the versions of models that need nothing newer
_RECORD_FACTS = ("window", "unit", "years", "scope")
_RECORD = ("values", "events", "rows", "peak_rows")
_TAILS = ("threshold", "rate", "scale", "shape", "ceiling")
_PEAKS = {"values": "peaks", "events": "peak_events", "watched": "watched", "kinds": "kinds"}
_SLOPES = {"values": "slope", "influence": "influence", "scatter": "scatter", "centre": "centre"}


class Contents(NamedTuple):
    names: tuple[str, ...]
    """The names of the gauges."""
    k: int
    tail: str
    messages: Messages
    record: Record
    tails: Tails
    """The tails as they were fitted. With a trend, that is at its reference."""
    dependence: Dependence
    given_fading: float | None
    sites: Sites | None
    places: Sites | None
    """The places for which the answers are, if they are not the gauges."""
    law: str
    """The name of the law that gives the answers."""


def _store_sites(
    entry: str, sites: Sites, facts: dict[str, object], arrays: dict[str, np.ndarray]
) -> None:
    covariates = list(sites.covariates)
    facts[entry] = {"names": sites.names, "spherical": sites.spherical, "covariates": covariates}
    arrays[entry] = np.column_stack([sites.coordinates, *sites.covariates.values()])
    if sites.grid is not None:
        arrays |= {"mesh": sites.grid.mesh, "cells": sites.grid.cells}


def save(path: PathLike, contents: Contents) -> None:
    record, fit, messages = contents.record, contents.dependence, contents.messages
    facts = {name: getattr(contents, name) for name in ("names", "k", "tail", "given_fading")}
    facts |= {name: getattr(record, name) for name in _RECORD_FACTS}
    facts |= {"warnings": messages.warnings, "notes": messages.notes}
    arrays = {name: getattr(record, name) for name in _RECORD}
    arrays |= {name: getattr(contents.tails, name) for name in _TAILS}
    arrays |= {entry: getattr(record.peaks, field) for field, entry in _PEAKS.items()}
    facts |= {"law": fit.law.name, "q0": fit.q0, "exponent": fit.exponent}
    arrays |= {"depths": fit.law.depths, "roots": fit.law.roots}
    if record.dates is not None:
        arrays["dates"] = record.dates
    if (trend := record.trend) is not None:
        facts |= {"covariate": trend.name, "at": trend.value}
        facts |= {"start": trend.start, "reference": trend.reference}
        arrays |= {"covariate_values": trend.covariate, "row_years": trend.years}
        arrays |= {"scaled": trend.effects.scaled, "floor": trend.effects.floor}
        arrays |= {entry: getattr(trend.slopes, field) for field, entry in _SLOPES.items()}
    version = _PLAIN if trend is None else _WITH_TREND
    for entry, sites in (("sites", contents.sites), ("places", contents.places)):
        if sites is not None:
            _store_sites(entry, sites, facts, arrays)
            version = FORMAT_VERSION
    facts |= {} if contents.places is None else {"places_law": contents.law}
    write_archive(path, KIND, version, facts, arrays, compress=True)


def _from_version_1(
    header: Header, arrays: Mapping[str, np.ndarray]
) -> tuple[Header, dict[str, np.ndarray]]:
    """Upgrade version 1, whose peaks were the events above the threshold, with no pooled shape."""
    events, threshold = arrays["events"], arrays["threshold"]
    if events.shape[1:] != threshold.shape:
        raise KeyError("the arrays do not agree")
    counts, watched = (events > threshold).sum(axis=0), (~np.isnan(events)).sum(axis=0)
    places = np.argsort(-events, axis=0, kind="stable")[: counts.max()]
    highest = np.take_along_axis(events, places, axis=0)
    added = {
        "peaks": np.where(highest > threshold, highest, np.nan),
        "peak_events": places,
        "peak_rows": arrays["rows"][places],
        "watched": watched.astype(float),
        "rate": counts / watched,
        "kinds": np.arange(len(threshold), dtype=float),
        "ceiling": np.full(len(threshold), np.inf),
    }
    facts = {"unit": "rows" if header["window"] == 1 else "windows", "scope": ""}
    return header | facts, {**arrays, **added}


def _from_version_2(
    header: Header, arrays: Mapping[str, np.ndarray]
) -> tuple[Header, dict[str, np.ndarray]]:
    """Upgrade version 2, whose pairs faded alike. An exponent without an error had been given."""
    gamma, q0, fading = arrays["gamma"], float(arrays["q0"]), float(arrays["fading"])
    if gamma.shape != (len(header["names"]),) * 2:
        raise KeyError("the arrays do not agree")
    law, given = with_exponent(gamma, q0, fading).law, np.isnan(arrays["slope_stderr"])
    facts = {"law": law.name, "q0": q0, "exponent": fading}
    facts["given_fading"] = fading if given else None
    added = {"depths": np.asarray(law.depths), "roots": np.asarray(law.roots)}
    return header | facts, {**arrays, **added}


def _check(header: Header, arrays: Mapping[str, np.ndarray]) -> None:
    by_column = (*_TAILS, *_PEAKS.values(), "peak_rows", "values", "roots")
    widths = {len(header["names"]), *(arrays[name].shape[-1] for name in by_column)}
    values, events = arrays["values"], arrays["events"]
    peaks = {arrays["peaks"].shape, values[arrays["peak_rows"], 0].shape}
    peaks.add(events[arrays["peak_events"], 0].shape)
    known = header["unit"] in ("rows", "windows", "years")
    known &= header.get("places_law", header["law"]) in LAWS
    knots = arrays["roots"].shape[:-1] == (*arrays["depths"].shape, len(header["names"]))
    if (
        len(widths) > 1
        or len(peaks) > 1
        or events.shape != values[arrays["rows"]].shape
        or not (known and knots)
    ):
        raise KeyError("the arrays do not agree")


def _trend(header: Header, arrays: Mapping[str, np.ndarray]) -> Trend | None:
    if header["version"] != _WITH_TREND and "covariate" not in header:
        return None
    effects = Effects(arrays["scaled"].astype(bool), arrays["floor"])
    slopes = Slopes(**{field: arrays[entry] for field, entry in _SLOPES.items()})
    covariate, years = arrays["covariate_values"], arrays["row_years"]
    shapes = {(*covariate.shape, part.shape[-1]) for part in (*effects, *slopes)}
    rows = years.shape == covariate.shape and len(slopes.influence) == years[-1] + 1
    if shapes != {arrays["values"].shape} or not rows:
        raise KeyError("the arrays do not agree")
    return Trend(
        name=header["covariate"],
        covariate=covariate,
        years=years,
        start=float(header["start"]),
        reference=float(header["reference"]),
        effects=effects,
        slopes=slopes,
        value=float(header["at"]),
    )


def _sites(entry: str, header: Header, arrays: Mapping[str, np.ndarray]) -> Sites:
    facts, table, grid = header[entry], arrays[entry], None
    if entry == "places" and "mesh" in arrays:
        grid = Grid(mesh=arrays["mesh"], cells=arrays["cells"])
    shapes = {(len(facts["names"]), 2 + len(facts["covariates"])), table.shape}
    own = entry == "places" or facts["names"] == header["names"]
    known = set(facts["covariates"]) <= set(header["sites"]["covariates"])
    meshed = grid is None or np.array_equal(grid.mesh.reshape(-1, 2)[grid.cells], table[:, :2])
    if len(shapes) > 1 or not (own and known and meshed):
        raise KeyError("the arrays do not agree")
    return Sites(
        names=tuple(facts["names"]),
        coordinates=table[:, :2],
        spherical=bool(facts["spherical"]),
        covariates=dict(zip(facts["covariates"], table[:, 2:].T, strict=True)),
        grid=grid,
    )


def restore(header: Header, arrays: Mapping[str, np.ndarray]) -> Contents:
    """Damage shows as the errors that `reading_archive` turns into its own."""
    if header["version"] == 1:
        header, arrays = _from_version_1(header, arrays)
    if header["version"] <= 2:
        header, arrays = _from_version_2(header, arrays)
    _check(header, arrays)
    annual, events = header["unit"] == "years", arrays["events"]
    peaks = Peaks(
        **{field: arrays[entry] for field, entry in _PEAKS.items()},
        threshold=arrays["threshold"],
        ceiling=arrays["ceiling"],
        annual=annual,
    )
    trend = _trend(header, arrays)
    return Contents(
        names=tuple(header["names"]),
        k=header["k"],
        tail=header["tail"],
        messages=Messages(warnings=tuple(header["warnings"]), notes=tuple(header["notes"])),
        record=Record(
            values=arrays["values"],
            events=events,
            rows=arrays["rows"],
            peak_rows=arrays["peak_rows"],
            **{name: header[name] for name in _RECORD_FACTS},
            dates=arrays.get("dates"),
            peaks=trend.with_caps(peaks, arrays["peak_rows"]) if trend else peaks,
            trend=trend,
        ),
        tails=Tails(
            **{name: arrays[name] for name in _TAILS},
            annual=annual,
            events=events,
            copies=np.ones(len(events)),
        ),
        dependence=Dependence(
            law=LAWS[header["law"]](depths=arrays["depths"], roots=arrays["roots"]),
            q0=header["q0"],
            exponent=header["exponent"],
        ),
        given_fading=header["given_fading"],
        sites=_sites("sites", header, arrays) if header["version"] > _WITH_TREND else None,
        places=_sites("places", header, arrays) if "places" in header else None,
        law=header["places_law" if "places" in header else "law"],
    )

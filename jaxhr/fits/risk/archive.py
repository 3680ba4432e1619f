"""A risk model in a file, and back."""

from typing import NamedTuple

import numpy as np

from ...risk.dependence import Dependence, with_exponent
from ...risk.laws import LAWS
from ...risk.tails import Peaks, Tails
from ...risk.trend import Effects, Slopes, Trend
from ...series.record import Record
from ...storage.archive import Entries, Format, Header, Schema, check_shapes, require, write_archive
from ...storage.files import PathLike
from ...tables.sites import Grid, Sites
from ..results import Messages

_PLAIN, _WITH_TREND = 3, 4  # the versions of models that need nothing newer
_RECORD = Schema(
    Record,
    facts=("window", "unit", "years", "scope"),
    arrays=("values", "events", "rows", "peak_rows"),
)
_TAILS = Schema(Tails, arrays=("threshold", "rate", "scale", "shape", "ceiling"))
_PEAKS = Schema(Peaks, arrays=("values as peaks", "events as peak_events", "watched", "kinds"))
_LAW = Schema(
    lambda name, **own: LAWS[name](**own), facts=("name as law",), arrays=("depths", "roots")
)
_DEPENDENCE = Schema(Dependence, facts=("q0", "exponent"), parts={"law": _LAW})
_MESSAGES = Schema(
    Messages, facts=("warnings", "notes"), convert={"warnings": tuple, "notes": tuple}
)
_EFFECTS = Schema(Effects, arrays=("scaled", "floor"), convert={"scaled": lambda v: v.astype(bool)})
_SLOPES = Schema(Slopes, arrays=("values as slope", "influence", "scatter", "centre"))
_TREND = Schema(
    Trend,
    facts=("name as covariate", "value as at", "start", "reference"),
    arrays=("covariate as covariate_values", "years as row_years"),
    parts={"effects": _EFFECTS, "slopes": _SLOPES},
    convert={"value": float, "start": float, "reference": float},
    shapes={"values": "n d", "covariate_values": "n", "row_years": "n", "influence": "years d"}
    | dict.fromkeys(("scaled", "floor", "slope", "scatter", "centre"), "d"),
    is_sound=lambda trend: len(trend.slopes.influence) == trend.years[-1] + 1,
)
_SHAPES = {
    **dict.fromkeys(("names", "watched", "kinds", *_TAILS.arrays), "d"),
    **dict.fromkeys(("peaks", "peak_events", "peak_rows"), "peaks d"),
} | {"values": "n d", "events": "m d", "rows": "m", "depths": "knots", "roots": "knots d d"}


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


def _store_sites(entry: str, sites: Sites, header: Header, arrays: Entries) -> None:
    covariates = list(sites.covariates)
    header[entry] = {"names": sites.names, "spherical": sites.spherical, "covariates": covariates}
    arrays[entry] = np.column_stack([sites.coordinates, *sites.covariates.values()])
    if sites.grid is not None:
        arrays |= {"mesh": sites.grid.mesh, "cells": sites.grid.cells}


def save(path: PathLike, contents: Contents) -> None:
    record, version = contents.record, _PLAIN
    header: Header = {} if contents.places is None else {"places_law": contents.law}
    arrays: Entries = {} if record.dates is None else {"dates": record.dates}
    FORMAT.write(contents, header, arrays)
    _RECORD.write(record, header, arrays)
    _PEAKS.write(record.peaks, header, arrays)
    _TAILS.write(contents.tails, header, arrays)
    if record.trend is not None:
        _TREND.write(record.trend, header, arrays)
        version = _WITH_TREND
    for entry, sites in (("sites", contents.sites), ("places", contents.places)):
        if sites is not None:
            _store_sites(entry, sites, header, arrays)
            version = FORMAT.newest
    write_archive(path, FORMAT.kind, version, header, arrays, compress=True)


def _from_version_1(header: Header, arrays: Entries) -> tuple[Header, Entries]:
    """Upgrade version 1, whose peaks were the events above the threshold, with no pooled shape."""
    events, threshold = arrays["events"], arrays["threshold"]
    require(events.shape[1:] == threshold.shape)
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


def _from_version_2(header: Header, arrays: Entries) -> tuple[Header, Entries]:
    """Upgrade version 2, whose pairs faded alike. An exponent without an error had been given."""
    gamma, q0, fading = arrays["gamma"], float(arrays["q0"]), float(arrays["fading"])
    require(gamma.shape == (len(header["names"]),) * 2)
    law, given = with_exponent(gamma, q0, fading).law, np.isnan(arrays["slope_stderr"])
    facts = {"law": law.name, "q0": q0, "exponent": fading}
    facts["given_fading"] = fading if given else None
    added = {"depths": np.asarray(law.depths), "roots": np.asarray(law.roots)}
    return header | facts, {**arrays, **added}


def _check(header: Header, arrays: Entries) -> None:
    check_shapes(_SHAPES, header, arrays)
    require(header["unit"] in ("rows", "windows", "years"))
    require(header.get("places_law", header["law"]) in LAWS)
    for indices, table in (("rows", "values"), ("peak_rows", "values"), ("peak_events", "events")):
        arrays[table][arrays[indices], 0]  # a damaged index raises IndexError


def _record(header: Header, arrays: Entries) -> Record:
    bounds = {"threshold": arrays["threshold"], "ceiling": arrays["ceiling"]}
    peaks, trend = _PEAKS.read(header, arrays, **bounds, annual=header["unit"] == "years"), None
    if header["version"] == _WITH_TREND or "covariate" in header:
        trend = _TREND.read(header, arrays)
        peaks = trend.with_caps(peaks, arrays["peak_rows"])
    return _RECORD.read(header, arrays, dates=arrays.get("dates"), peaks=peaks, trend=trend)


def _sites(entry: str, header: Header, arrays: Entries) -> Sites:
    facts, table, grid = header[entry], arrays[entry], None
    if entry == "places" and "mesh" in arrays:
        grid = Grid(mesh=arrays["mesh"], cells=arrays["cells"])
    shapes = {(len(facts["names"]), 2 + len(facts["covariates"])), table.shape}
    own = entry == "places" or facts["names"] == header["names"]
    known = set(facts["covariates"]) <= set(header["sites"]["covariates"])
    meshed = grid is None or np.array_equal(grid.mesh.reshape(-1, 2)[grid.cells], table[:, :2])
    require(len(shapes) == 1 and own and known and meshed)
    return Sites(
        names=tuple(facts["names"]),
        coordinates=table[:, :2],
        spherical=bool(facts["spherical"]),
        covariates=dict(zip(facts["covariates"], table[:, 2:].T, strict=True)),
        grid=grid,
    )


class _UpgradingFormat(Format[Contents]):
    def read(self, header: Header, arrays: Entries, **others: object) -> Contents:
        """Upgrade an older file, and read the parts that share entries before the others."""
        if header["version"] == 1:
            header, arrays = _from_version_1(header, arrays)
        if header["version"] <= 2:
            header, arrays = _from_version_2(header, arrays)
        _check(header, arrays)
        record = _record(header, arrays)
        annual, copies = record.peaks.annual, np.ones(len(record.events))
        return super().read(
            header,
            arrays,
            record=record,
            tails=_TAILS.read(header, arrays, annual=annual, events=record.events, copies=copies),
            sites=_sites("sites", header, arrays) if header["version"] > _WITH_TREND else None,
            places=_sites("places", header, arrays) if "places" in header else None,
            law=header["places_law" if "places" in header else "law"],
        )


FORMAT = _UpgradingFormat(
    Contents,
    kind="risk model",
    newest=5,
    facts=("names", "k", "tail", "given_fading"),
    parts={"messages": _MESSAGES, "dependence": _DEPENDENCE},
    convert={"names": tuple},
)

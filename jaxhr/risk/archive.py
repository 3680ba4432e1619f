"""A risk model in a file, and back."""

import numpy as np

from ..backend.messages import Message
from ..series.events import TAILS
from ..storage import archive
from ..storage.archive import Entries, Header, Rule, Schema, require
from ..storage.files import PathLike
from ..tables.sites import Grid, Sites
from .dependence.counts import event_ranks
from .dependence.fit import Pairs
from .dependence.fitted import Dependence
from .dependence.grouped import LAW_NAMES, Part, joined
from .dependence.groups import Partitions, members, numbered
from .dependence.laws import LAWS
from .margins.clusters import Clusters
from .margins.tails import Peaks, Tails
from .margins.trend import Effects, Slopes, Trend
from .provenance import Checksum, Step
from .records.record import Record
from .simulation.resampling import Fitted
from .state import State
from .upgrades import upgraded

# Fixed, by the files that have been released.
KIND, NEWEST = "risk model", 7

_STATE = Schema(
    State, facts=("names", "k", "tail", "given_fading", "units"), convert={"names": tuple}
)
_RECORD = Schema(
    Record,
    facts=("window", "window_words", "unit", "years", "scope"),
    arrays=("values", "events", "rows", "peak_rows"),
)
_TAILS = Schema(Tails, arrays=("threshold", "rate", "scale", "shape", "ceiling"))
_PEAKS = Schema(
    Peaks,
    arrays=("values as peaks", "events as peak_events", "exposure as watched", "kinds"),
)
_CLUSTERS = Schema(
    Clusters,
    arrays=("size", "decline", "crowding"),
    prefix="cluster_",
    shapes=dict.fromkeys(("names", "cluster_size", "cluster_decline", "cluster_crowding"), "d"),
    is_sound=lambda clusters: (clusters.size >= 1).all() and (np.array(clusters) >= 0).all(),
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
    rules=dict.fromkeys(("slope", "influence", "covariate_values"), np.isfinite),
    is_sound=lambda trend: len(trend.slopes.influence) == trend.years[-1] + 1,
)
_SHAPES = {
    **dict.fromkeys(("names", "watched", "kinds", *_TAILS.arrays), "d"),
    **dict.fromkeys(("peaks", "peak_events", "peak_rows"), "peaks d"),
} | {"values": "n d", "events": "m d", "rows": "m", "depths": "knots", "roots": "knots d d"}
_POSITIVE = "k window windows years rate scale watched short_range"
_FINITE = "threshold shape depths roots gamma exponent given_fading at start reference sites places"
_RULES: dict[str, Rule] = {
    **dict.fromkeys(_POSITIVE.split(), archive.is_positive),
    **dict.fromkeys(_FINITE.split(), np.isfinite),
    **dict.fromkeys(("rows", "peak_rows", "groups"), archive.is_count),
    "q0": lambda q: (q > 0) & (q < 1),
    "ceiling": lambda ceiling: ~np.isnan(ceiling),
    "tail": TAILS,
    "unit": ("rows", "windows", "years"),
    "places_law": LAW_NAMES,
}


def _store_sites(entry: str, sites: Sites, header: Header, arrays: Entries) -> None:
    covariates = list(sites.covariates)
    header[entry] = {"names": sites.names, "spherical": sites.spherical, "covariates": covariates}
    header[entry]["declared"] = sites.declared
    arrays[entry] = np.column_stack([sites.coordinates, *sites.covariates.values()])
    if sites.grid is not None:
        arrays |= {"mesh": sites.grid.mesh, "cells": sites.grid.cells}


def _store_dependence(dependence: Dependence, header: Header, arrays: Entries) -> None:
    """Store each variable's vector in the columns of its own group."""
    roots = np.zeros(dependence.law.roots.shape)
    for variables, law in dependence.parts:
        roots[:, variables[:, None], variables] = law.roots
    header |= {"q0": dependence.q0, "exponent": dependence.exponent}
    header["laws"] = [part.law.name for part in dependence.parts]
    arrays |= {"depths": np.asarray(dependence.law.depths), "roots": roots}
    arrays |= {"groups": np.array(dependence.partitions)} if dependence.partitions else {}


def _dependence(header: Header, arrays: Entries) -> Dependence:
    groups, roots, partitions = np.zeros(len(header["names"]), int), arrays["roots"], None
    if "groups" in arrays:
        require(arrays["groups"].shape == (len(Partitions._fields), len(groups)))
        groups = (partitions := Partitions(*map(numbered, arrays["groups"]))).groups
    require(len(members(groups)) == len(header["laws"]))
    parts = [
        Part(own, LAWS[name](arrays["depths"], roots[:, own[:, None], own]))
        for own, name in zip(members(groups), header["laws"], strict=True)
    ]
    return Dependence(joined(parts), header["q0"], header["exponent"], partitions)


def _store_message(message: Message) -> dict[str, object]:
    return {"kind": message.kind, "text": str(message), "subjects": message.subjects}


def save(path: PathLike, state: State) -> None:
    """Write a state in the newest format."""
    record = state.record
    header: Header = {
        "warnings": [*map(_store_message, state.warnings)],
        "notes": [*map(_store_message, state.notes)],
        "steps": [step.as_dict() for step in state.steps],
    }
    arrays: Entries = {} if record.dates is None else {"dates": record.dates}
    arrays |= {} if record.windows is None else {"windows": record.windows}
    _STATE.write(state, header, arrays)
    _RECORD.write(record, header, arrays)
    _PEAKS.write(record.peaks, header, arrays)
    _TAILS.write(state.fitted.tails, header, arrays)
    _store_dependence(state.fitted.dependence, header, arrays)
    if state.fitted.clusters is not None:
        _CLUSTERS.write(state.fitted.clusters, header, arrays)
    if record.trend is not None:
        _TREND.write(record.trend, header, arrays)
    if state.sites is not None:
        _store_sites("sites", state.sites, header, arrays)
    if state.link is not None:
        header |= {"names": state.gauges, "places_law": state.law_name}
        header["short_range"] = state.link.given_short_range
        _store_sites("places", state.link.places, header, arrays)
    archive.write_archive(path, KIND, NEWEST, header, arrays, compress=True)


def _check(header: Header, arrays: Entries) -> None:
    archive.check_shapes(_SHAPES, header, arrays)
    require(header["k"] < len(arrays["events"]) and len({*header["names"]}) == len(header["names"]))
    require(arrays.get("windows", arrays["rate"]).shape == arrays["rate"].shape)
    for indices, table in (("rows", "values"), ("peak_rows", "values"), ("peak_events", "events")):
        arrays[table][arrays[indices], 0]  # a damaged index raises IndexError


def _record(header: Header, arrays: Entries) -> Record:
    bounds = {"threshold": arrays["threshold"], "ceiling": arrays["ceiling"]}
    peaks, trend = _PEAKS.read(header, arrays, **bounds, annual=header["unit"] == "years"), None
    if "covariate" in header:
        trend = _TREND.read(header, arrays)
        peaks = trend.with_caps(peaks, arrays["peak_rows"])
    optional = {name: arrays.get(name) for name in ("dates", "windows")}
    return _RECORD.read(header, arrays, **optional, peaks=peaks, trend=trend)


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
        declared={name: dict(own) for name, own in dict(facts.get("declared") or {}).items()},
    )


def _step(stored: Header) -> Step:
    inputs = tuple(Checksum(**one) for one in stored["inputs"])
    return Step(call=stored["call"], inputs=inputs, version=stored["version"], date=stored["date"])


def read(header: Header, arrays: Entries) -> State:
    """Build a state from the entries of a file of any version."""
    archive.check_values(_RULES, header, arrays)
    header, arrays = upgraded(header, arrays)
    _check(header, arrays)
    record = _record(header, arrays)
    annual, copies = record.peaks.annual, np.ones(len(record.events))
    tails = _TAILS.read(header, arrays, annual=annual, events=record.events, copies=copies)
    clusters = _CLUSTERS.read(header, arrays) if "cluster_size" in arrays else None
    pairs = Pairs(event_ranks(record.events), header["k"], record.unit, header["given_fading"])
    state = _STATE.read(
        header,
        arrays,
        record=record,
        fitted=Fitted(tails, clusters, _dependence(header, arrays), pairs),
        sites=_sites("sites", header, arrays) if "sites" in header else None,
        warnings=tuple(Message(**stored) for stored in header["warnings"]),
        notes=tuple(Message(**stored) for stored in header["notes"]),
        steps=tuple(map(_step, header["steps"])),
    )
    if "places" not in header:
        return state
    places = _sites("places", header, arrays)
    return state.at_places(places, header["places_law"], header["short_range"])

"""Find, download and read the Danube and flights data."""

from __future__ import annotations

import dataclasses
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..backend import checks
from ..backend.arrays import Int
from ..storage.files import PathLike
from .extras import import_extra

if TYPE_CHECKING:
    import pandas
    import xarray

SOURCE = (
    "https://raw.githubusercontent.com/cran/graphicalExtremes/"
    "217222c680746726605ad2be757ebf6d1b5916ab/data/"
)
DAILY_SOURCE = (
    "https://raw.githubusercontent.com/nicolagnecco/extremeSCM/"
    "3901aa088425129229bd97e1c706715c451b5ea0/data/"
)
_DAILY = "river_clean_full.rds"
HASHES = {
    "danube.rda": "9035302cb5770565c330909c193b407b769b1c59e97c503da8458c20d20dfc99",
    "flights.rda": "88ec443bc816c3782ba22aa596888a409560b19c8be46af3c27edf6f03f7a741",
    _DAILY: "70f3d39a4719138238f2597189e5c24fb7630599dad7bc5056823eec58d05d9c",
}
_TEXAS = (
    "ABQ AEX AMA AUS BTR COS CRP DAL DFW ELP GRK HOU HRL IAH ICT "
    "LBB LFT LIT LRD MAF MCI MEM MFE MSY OKC SAT SHV TUL XNA"
)
_PACKAGE = "distributed in the R package graphicalExtremes (Engelke, Hitz, Gnecco and Hentschel)"


@dataclasses.dataclass(frozen=True, eq=False)
class Dataset:
    """Observations, and what is known about their variables.

    Attributes:
        data: a pandas table with one column for each variable.
        info: a pandas table with one row for each variable.
        edges: `(m, 2)` column indices of the variables that are directly connected.
        credit: who collected and prepared the data.
    """

    data: pandas.DataFrame
    info: pandas.DataFrame
    edges: Int[np.ndarray, "m 2"]
    credit: str


def _locate(file: str, path: PathLike | None) -> Path:
    address = (DAILY_SOURCE if file == _DAILY else SOURCE) + file
    given = path or os.environ.get("JAXHR_DATA_DIR")
    if given:
        place = Path(given).expanduser()
        place = place / file if place.is_dir() or not path else place
        if not place.is_file():
            raise FileNotFoundError(f"{place} does not exist; download {address} to there")
        return place
    pooch = import_extra("pooch", "downloading a data set")
    cache = pooch.os_cache("jaxhr")
    try:
        return Path(pooch.retrieve(address, f"sha256:{HASHES[file]}", file, cache))
    except OSError as error:
        raise OSError(
            f"could not download {address} ({type(error).__name__}). Get it on another "
            f"machine, and put it in {cache}, or in a folder named by JAXHR_DATA_DIR, or pass path="
        ) from error


def _read(name: str, path: PathLike | None, parts: Sequence[str]) -> list[Any]:
    place, rdata = _locate(f"{name}.rda", path), import_extra("rdata", "reading a data set")
    try:
        with warnings.catch_warnings(action="ignore"):  # about R classes that we do not use
            content = rdata.read_rda(place)[name]
        return [content[part] for part in parts]
    except Exception as error:  # the parser has no error class of its own
        raise ValueError(
            f"{place} is damaged, or is not the {name} data; download {SOURCE}{name}.rda again"
        ) from error


def _labels(array: xarray.DataArray, axis: int) -> list[str]:
    return array.coords[array.dims[axis]].to_numpy().tolist()


def _daily_flows(path: PathLike | None, names: list[str]) -> pandas.DataFrame:
    import pandas

    folder = path if path is None or Path(path).expanduser().is_dir() else Path(path).parent
    place, rdata = _locate(_DAILY, folder), import_extra("rdata", "reading a data set")
    try:
        with warnings.catch_warnings(action="ignore"):  # about R classes that we do not use
            table = rdata.read_rds(place)
        days = pandas.DatetimeIndex(table["date"].to_numpy().astype("datetime64[D]"), name="date")
        flows = table[[f"station_{j + 1}" for j in range(len(names))]].to_numpy()
    except Exception as error:  # the parser has no error class of its own
        raise ValueError(f"{place} is damaged; download {DAILY_SOURCE}{_DAILY} again") from error
    return pandas.DataFrame(flows, days, names)


def danube(path: PathLike | None = None, *, raw: bool = False) -> Dataset:
    """Summer flood events at 31 stations of the upper Danube, 1960 to 2010, indexed by year.

    `raw=True` gives the daily discharges in m³/s instead, for June to August of 1960 to 2009, from
    `river_clean_full.rds` in the same folder. Each edge runs downstream. `path` is `danube.rda` or
    its folder; by default it is `JAXHR_DATA_DIR`, or else a cached download.
    """
    import pandas

    events, info, edges = _read("danube", path, ("data_clustered", "info", "flow_edges"))
    names = _labels(events, 1)
    if raw:
        data = _daily_flows(path, names)
        credit = "prepared for the manuscript Extremes of structural causal models (extremeSCM)"
    else:
        years = pandas.Index(map(int, _labels(events, 0)), name="year")
        data = pandas.DataFrame(events.to_numpy(), years, names)
        credit = f"declustered by Asadi, Davison and Engelke (2015); {_PACKAGE}"
    info = info.set_axis(names).rename(columns=str)
    return Dataset(data, info, edges.astype(int) - 1, f"Bavarian Environmental Agency; {credit}")


def flights(
    path: PathLike | None = None, *, airports: str | Sequence[str] = "texas", delays: str = "total"
) -> Dataset:
    """Daily minutes of flight delay at US airports, with gaps. Edges join airports with flights.

    The download covers 2010 to 2013. For 2005 to 2020, pass the path of `data/flights.rda` from the
    repository sebastian-engelke/graphicalExtremes.

    Args:
        path: as for `danube`.
        airports: `"texas"` for the paper's 29, `"all"`, or a list of IATA codes.
        delays: `"total"`, `"arrivals"` or `"departures"`.
    """
    import pandas

    checks.choice("delays", delays, ("total", "arrivals", "departures"))
    if isinstance(airports, str):
        checks.choice("airports", airports, ("texas", "all"))
    minutes, info, counts = _read("flights", path, ("delays", "airports", "flightCounts"))
    known = _labels(minutes, 1)
    if isinstance(airports, str):
        airports = known if airports == "all" else _TEXAS.split()
    names = list(airports)
    if unknown := [repr(name) for name in names if name not in known]:
        raise ValueError(f"no airport has the code {checks.listing(unknown)}; use IATA codes")
    kinds = [kind for kind in _labels(minutes, 2) if delays in ("total", kind)]
    values = minutes.loc[:, names, kinds].to_numpy().sum(axis=2)
    data = pandas.DataFrame(values, pandas.DatetimeIndex(_labels(minutes, 0), name="date"), names)
    flown = counts.loc[names, names].to_numpy().sum(axis=2)
    credit = (
        "US Bureau of Transportation Statistics and OpenFlights; prepared by Hentschel, Engelke "
        "and Segers; " + _PACKAGE
    )
    info = info.rename(columns=str).set_index("IATA").reindex(names)
    return Dataset(data, info, np.argwhere(np.triu(flown + flown.T, 1)), credit)

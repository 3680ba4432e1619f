"""A risk model's event sets and maps, as tables and files."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np

from ...backend import checks, is_jax
from ...backend.arrays import ArrayLike, Key
from ...backend.memory import check_fits
from ...reports import netcdf
from ...risk.event_sets import EventSet
from ...storage.files import PathLike, check_writable, room_for
from . import summary
from .arguments import ByName, host_generator, number
from .model import Model

if TYPE_CHECKING:
    import pandas
    import xarray

Passing: TypeAlias = "float | ByName | None"

_FEWER = "simulate fewer years, or keep only the large events with passing="
_BESIDE = 32  # bytes for each event in a file, beside its values


def _subject(risk: Model, units: str | None, facts: Mapping[str, float]) -> netcdf.Subject:
    sites = risk._sites if risk._link is None else risk._link.places
    about = {"comment": summary.describe_data(risk._contents), "tail": risk.tail}
    about |= {"warnings": ". ".join(risk.warnings)} if risk.warnings else {}
    return netcdf.Subject(risk.names, sites, units, {**about, **facts})


def check_target(risk: Model, path: PathLike) -> None:
    risk._check_distinct(path)
    check_writable(path)
    netcdf.check_name(path)


def level_maps(risk: Model, periods: float | Sequence[float], units: str | None) -> xarray.Dataset:
    years = np.unique(np.asarray(checks.numeric("periods", periods), float))
    levels, errors = (table.to_numpy() for table in risk.return_level(years, return_error=True))
    gaps = np.zeros(len(risk.names)) if risk._link is None else risk._link.distance
    return netcdf.level_maps(_subject(risk, units, {}), years, levels, errors, gaps)


class Simulation:
    """Some years of events, which have been checked and can be drawn once."""

    def __init__(
        self,
        risk: Model,
        key: Key | int,
        years: int,
        passing: Passing,
        batch_size: int | None,
        progress: bool,
    ) -> None:
        self.risk, self.years, rng = risk, checks.size("years", years), host_generator(key)
        check_fits(16 * self.years, f"a set of {self.years:,} years", _FEWER)
        self.ends = risk._arrivals.year_ends(rng, self.years)
        levels = None
        if np.ndim(cast(ArrayLike, passing)) > hasattr(passing, "items"):
            raise TypeError(
                "passing must be one level, or map names to levels, as return_level(10) does"
            )
        if hasattr(passing, "items"):
            levels = risk._levels_by_name(cast(ByName, passing))[1]
        elif passing is not None:
            levels = np.array(number("passing", passing, np.isfinite, "finite"))
        source = key if is_jax(key) and risk._link is not None else rng
        self.events = EventSet(
            checks.random_key(source),
            risk.event_model,
            int(self.ends[-1]),
            levels,
            batch_size,
            progress,
        )

    def years_of(self, rows: np.ndarray) -> np.ndarray:
        """Return the year of each of these events, counted from 1."""
        return np.searchsorted(self.ends, rows, "right") + 1

    def table(self) -> pandas.DataFrame:
        import pandas

        names, dtype = list(self.risk.names), float if self.risk._link is None else np.float32
        rows, values = self.events.gathered(dtype, f"{_FEWER}; export_events needs little memory")
        table = pandas.DataFrame(values, columns=names, copy=False)
        table.insert(0, "year" if "year" not in names else "event year", self.years_of(rows))
        return table


class EventFile:
    """A NetCDF file of events. Whatever can be refused is refused before `write`."""

    def __init__(self, simulation: Simulation, path: PathLike, units: str | None) -> None:
        check_target(simulation.risk, path)
        facts = {"years": simulation.years, "events_drawn": simulation.events.n}
        self.simulation, self.path = simulation, path
        self.subject, room = _subject(simulation.risk, units, facts), room_for(path)

        def check(count: int) -> None:
            job = f"a file of {count:,} events at {self.subject.size:,} places"
            room(count * (4 * self.subject.size + _BESIDE), job, _FEWER)

        self.batches = simulation.events.batches(check)

    def write(self) -> None:
        years, years_of = self.simulation.years, self.simulation.years_of
        with contextlib.closing(self.batches):
            netcdf.write_events(self.path, self.subject, self.batches, years_of, years)

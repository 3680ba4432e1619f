"""A risk model's event sets and maps, as tables and files."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np

from ...backend import checks, is_jax
from ...backend.arrays import ArrayLike, Key
from ...storage.files import PathLike, check_writable, room_for
from .. import questions
from ..arguments import ByName, finite, host_generator
from ..simulation.event_sets import EventSet
from ..state import State
from . import netcdf, summary

if TYPE_CHECKING:
    import pandas
    import xarray

Passing: TypeAlias = "float | ByName | None"

_FEWER = "simulate fewer years, or keep only the large events with passing="
# Fixed, by judgement.
_MOST_YEARS = 10**8
# Fixed, by the format.
_BESIDE = 32  # bytes for each event in a file, beside its values


def _subject(state: State, facts: Mapping[str, float]) -> netcdf.Subject:
    sites = state.sites if state.link is None else state.link.places
    about = {"comment": summary.describe_data(state), "tail": state.tail}
    about |= {"warnings": ". ".join(state.warnings)} if state.warnings else {}
    return netcdf.Subject(state.names, sites, state.units, {**about, **facts})


def check_target(state: State, path: PathLike) -> None:
    """Refuse a path at which no NetCDF file can or may be written."""
    state.check_distinct(path)
    check_writable(path)
    netcdf.check_name(path)


def level_maps(state: State, years: np.ndarray) -> xarray.Dataset:
    """Return the levels for some periods, with their errors of kriging, as maps."""
    levels, errors = questions.return_levels(state, years), questions.kriging_errors(state, years)
    gaps = np.zeros(len(state.names)) if state.link is None else state.link.distance
    return netcdf.level_maps(_subject(state, {}), years, levels.value, errors, gaps)


class Simulation:
    """Some years of events, which have been checked and can be drawn once."""

    def __init__(
        self,
        state: State,
        key: Key | int,
        years: int,
        passing: Passing,
        batch_size: int | None,
        progress: bool,
    ) -> None:
        self.state, self.years, levels = state, checks.size("years", years), None
        if self.years > _MOST_YEARS:
            raise ValueError(f"years must be at most {_MOST_YEARS:,}, got {self.years:,}")
        self.rng = host_generator(key)
        if np.ndim(cast(ArrayLike, passing)) > hasattr(passing, "items"):
            raise TypeError(
                "passing must be one level, or map names to levels, as return_level(10) does"
            )
        if hasattr(passing, "items"):
            levels = questions.levels_by_name(state, cast(ByName, passing))[1]
        elif passing is not None:
            levels = np.array(finite("passing", passing))
        source = checks.random_key(key if is_jax(key) and state.link is not None else self.rng)
        count = round(self.years * state.arrivals.per_year)  # until the years are drawn
        self.events = EventSet(source, state.event_model, count, levels, batch_size, progress)

    def _draw_years(self) -> None:
        """Draw how many events each year has. That takes a while, so refuse any excess first."""
        self.ends = self.state.arrivals.year_ends(self.rng, self.years)
        self.events.n = int(self.ends[-1])

    def years_of(self, rows: np.ndarray) -> np.ndarray:
        """Return the year of each of these events, counted from 1."""
        return np.searchsorted(self.ends, rows, "right") + 1

    def table(self) -> pandas.DataFrame:
        """Draw the events, as a table with the year of each."""
        import pandas

        names, dtype = list(self.state.names), float if self.state.link is None else np.float32
        remedy = f"{_FEWER}; export_events needs little memory"
        self.events.check_memory(self.events.fewest_kept, dtype, remedy)
        self._draw_years()
        rows, values = self.events.gathered(dtype, remedy)
        table = pandas.DataFrame(values, columns=names, copy=False)
        table.insert(0, "year" if "year" not in names else "event year", self.years_of(rows))
        return table

    def writer(self, path: PathLike) -> Callable[[], None]:
        """Refuse whatever can be refused at once, and return what writes the events as NetCDF."""
        check_target(self.state, path)
        room, size = room_for(path), _subject(self.state, {}).size

        def check(count: int) -> None:
            job = f"a file of {count:,} events at {size:,} places"
            room(count * (4 * size + _BESIDE), job, _FEWER)

        check(self.events.fewest_kept)
        self._draw_years()
        subject = _subject(self.state, {"years": self.years, "events_drawn": self.events.n})
        batches = self.events.batches(check)

        def write() -> None:
            with contextlib.closing(batches):
                netcdf.write_events(path, subject, batches, self.years_of, self.years)

        return write

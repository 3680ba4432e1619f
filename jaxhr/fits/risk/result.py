"""What `fit_risk` returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...backend import checks
from ...backend.arrays import Key
from ...reports import netcdf, risk_html
from ...reports.maps import CHECKED
from ...reports.risk_plots import draw_curves, draw_held_out
from ...reports.risk_text import Answers, Counts
from ...risk import validation
from ...risk.dependence import Dependence
from ...risk.resampling import RESAMPLES
from ...series.covariates import Given, read_covariate
from ...storage.files import PathLike, atomic_write, check_distinct, check_writable
from ...tables.columns import Columns, find_columns
from ..results import cached_property
from . import archive, climate, exports, mapping, summary
from .answers import answer
from .exports import Passing
from .model import Model
from .questions import PERIODS, Questions

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.axes import Axes


def _counts_table(found: Counts) -> pandas.DataFrame:
    import pandas

    index = pandas.MultiIndex.from_product([found.levels, found.counts], names=["q", "at_least"])
    columns = {n: getattr(found, n).ravel() for n in ("observed", "predicted", "constant")}
    return pandas.DataFrame(columns, index).astype({"observed": int}).reset_index()


class RiskModel(Model):
    """Each variable's tail, the events, and their dependence. It computes with NumPy.

    `event_model` is the same model as a pytree, for use under `jit`, `vmap` and `grad`.

    With a covariate, all answers are for the end of the record, and `at` gives any other model.
    If it knows its gauges' sites, `at_sites` gives the model at other places.

    `names`, `tail`, `warnings`, `notes` and `source` are as in a `Result`.
    """

    def simulate(
        self,
        key: Key | int,
        years: int,
        *,
        passing: Passing = None,
        batch_size: int | None = None,
        progress: bool = True,
    ) -> pandas.DataFrame:
        """An event set in the data's units: a column `year`, from 1, and one for each variable.

        `key` is a JAX key, a NumPy `Generator` or a seed. Events are independent, and each year has
        a Poisson number of them. A model of annual maxima gives one row for each year. After
        `at_sites` the values are float32, and a JAX key draws them on JAX.

        Args:
            passing: keep only the events that pass a level somewhere: one for all, or a mapping
                from some names, such as `return_level(10)`.
            batch_size, progress: as for `sample_events`.
        """
        return exports.Simulation(self, key, years, passing, batch_size, progress).table()

    def export_events(
        self,
        path: PathLike,
        key: Key | int,
        years: int,
        *,
        passing: Passing = None,
        units: str | None = None,
        batch_size: int | None = None,
        progress: bool = True,
    ) -> None:
        """Write the events of `simulate` as CF NetCDF, a batch at a time, in the form of CLIMADA.

        Each has its `intensity` at every place, in `units`, and a `frequency` of 1 / years. A file
        too large for its disk is refused. It needs the `data` extra.
        """
        simulation = exports.Simulation(self, key, years, passing, batch_size, progress)
        exports.EventFile(simulation, path, units).write()

    def to_xarray(
        self, periods: float | Sequence[float] = PERIODS, *, units: str | None = None
    ) -> xarray.Dataset:
        """Maps of `return_level`, its `kriging_stderr` and the `distance` to the nearest gauge."""
        return exports.level_maps(self, periods, units)

    def export_levels(
        self,
        path: PathLike,
        periods: float | Sequence[float] = PERIODS,
        *,
        units: str | None = None,
    ) -> None:
        """Write `to_xarray` as CF NetCDF."""
        exports.check_target(self, path)
        netcdf.write_maps(path, self.to_xarray(periods, units=units))

    @cached_property
    def _held_out(self) -> validation.HeldOut:
        record = self._record
        return validation.held_out(record.events, self.k, self._given_fading, record.unit)

    def check(self) -> pandas.DataFrame:
        """Counts of events in which `at_least` variables pass the level `q`, on held-out events.

        Each half of the record is predicted by a fit to the other half. `constant` is what a Γ
        without fading predicts.
        """
        return _counts_table(self._held_out)

    def check_sites(self, years: float = CHECKED) -> tuple[pandas.DataFrame, pandas.DataFrame]:
        """How well each third of the gauges is predicted by a fit to the others, as two tables.

        The first has each gauge's `own` level for so many years, the `kriged` one with its
        `stderr`, and that of the `nearest` gauge. The second counts the joint events among the
        gauges left out, as `check` does.
        """
        import pandas

        found = mapping.left_out(self, years)
        levels = {name: getattr(found, name) for name in ("own", "kriged", "stderr", "nearest")}
        return pandas.DataFrame(levels, list(self._kriged_from.names)), _counts_table(found.counts)

    def plot_check(self, *, ax: Axes | None = None) -> Axes:
        """The observed counts of `check` against the predicted ones."""
        return draw_held_out(self._held_out, ax)

    def plot_curves(
        self, pairs: Sequence[Columns] | None = None, *, ax: Axes | None = None
    ) -> Axes:
        """The curves χ(q) of some pairs, against their counts in the record.

        `pairs` holds two names or indices for each. By default there are four, from the most
        dependent to the least. They are pairs of gauges, also after `at_sites`.
        """
        if pairs is None:
            pairs = validation.telling_pairs(self._joint.chi(self._joint.q0))
        found, gauged = [], self._gauged
        for pair in pairs:
            if len(columns := gauged._columns(pair)) != 2:
                raise ValueError(
                    f"each of pairs must name two variables, as in [(0, 1)]; got {pair!r}"
                )
            part = Dependence(gauged._among(columns), self._joint.q0)
            name = " and ".join(gauged.names[column] for column in columns)
            found.append(validation.pair_counts(name, self._record.events[:, columns], part.chi))
        if not found:
            raise ValueError("there is no pair to draw: it needs two variables")
        return draw_curves(found, ax)

    @property
    def _tail_columns(self) -> dict[str, np.ndarray]:
        if (link := self._link) is None:
            return summary.gauge_columns(self._contents)
        columns = link.places.columns | summary.tail_columns(self._tails, self.tail)
        columns |= {"distance": link.distance}
        return columns | ({"slope": self.slope.to_numpy()} if self._record.trend else {})

    def to_frame(self) -> pandas.DataFrame:
        """A pandas table with one row for each variable: its tail, and the years behind it.

        After `at_sites` it has each place's site, its tail and its `distance` to the nearest gauge.
        """
        import pandas

        return pandas.DataFrame(self._tail_columns, list(self.names))

    def summary(self) -> str:
        """The data, the events, the dependence and the tails, as text."""
        return summary.summary(self._contents, self.names, self._tail_columns)

    def save(self, path: PathLike) -> None:
        """Write the model, with the data that its intervals and its report need; see `load`."""
        self._check_distinct(path)
        archive.save(path, self._contents)

    def report(
        self,
        path: PathLike,
        *,
        periods: Sequence[float] = PERIODS,
        levels: Mapping[str, float] | None = None,
        at_least: int | None = None,
        within: float | None = None,
        before: float | None = None,
        scenario: Given | None = None,
        resamples: int = RESAMPLES,
        progress: bool = True,
    ) -> None:
        """Write one self-contained HTML page, with return levels and joint periods for `periods`.

        With sites it also has a map, simulated events beside observed ones, and `check_sites`.

        Args:
            levels, at_least: one more question, as for `return_period`.
            within: a design life in years, for which the chance of each event is given too.
            before: the value of the covariate to compare with; by default the record's first.
            scenario: as for `chance_within`, with `levels` and `within`.
            resamples: as for `interval`, or 0 for no intervals.
        """
        self._check_distinct(path)
        check_writable(path)
        ahead = None if scenario is None else read_covariate("scenario", scenario)
        check_distinct(path, ahead.source if ahead else None)
        questions = Questions(periods, levels, at_least, within, resamples, before, ahead)
        write_report(self, answer(self, questions, progress), path)

    def __repr__(self) -> str:
        noun, trend = "variable" if self._link is None else "place", self._record.trend
        variables = checks.counted(len(self.names), noun)
        when = "" if trend is None else f", for {climate.when(trend)}"
        return f"<jaxhr.RiskModel: {variables}, {self.n} events{when}>"


def write_report(risk: RiskModel, answers: Answers, path: PathLike) -> None:
    check = risk._held_out if validation.can_check(risk._record.events) else None
    named = find_columns(risk.names, list(answers.levels))
    content = summary.page_content(risk._contents, answers, named, check, mapping.maps_of(risk))
    page = risk_html.page(content, risk.source)
    with atomic_write(path) as file:
        file.write(page)


def risk_model_of(contents: archive.Contents) -> RiskModel:
    risk = RiskModel(
        names=contents.names,
        k=contents.k,
        tail=contents.tail,
        warnings=contents.messages.warnings,
        notes=contents.messages.notes,
        source=None,
        _record=contents.record,
        _margins=contents.tails,
        _dependence=contents.dependence,
        _given_fading=contents.given_fading,
        _sites=contents.sites,
    )
    places = contents.places
    return risk if places is None else risk._placed(risk._link_to(places, contents.law))

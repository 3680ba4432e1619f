"""Events from a model, in batches of bounded memory."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ...backend import Array, Ops, backend_of, checks, is_traced, kernel
from ...backend.arrays import ArrayLike, Float, Key, Real
from ...backend.memory import check_fits
from ...backend.threads import ahead, cores, in_turn
from ..margins.distribution import Margins
from .event_model import EventModel, by_label, check_model, in_one_type, level_probabilities
from .sampler import Sampler

# Fixed, by judgement.
_SURE = 3  # standard deviations, by which the count of kept events must promise too many
_REMEDY = "draw fewer, or keep only the large ones with passing="


class Batch(NamedTuple):
    """The events that were kept, on the host."""

    rows: np.ndarray
    values: np.ndarray


@kernel
def _prepare(ops: Ops, model: EventModel) -> Sampler:
    return Sampler.of(ops, model.law, model.margins)


@kernel
def _normals(ops: Ops, stream: Key, sampler: Sampler, rows: Array) -> Array:
    """Draw a column of normals for each event. How the events are cut up changes nothing."""
    if isinstance(stream, np.random.Generator):
        return stream.standard_normal((len(rows), sampler.draws.width)).T.copy()
    return ops.normal_rows(stream, 0, rows, sampler.draws.width, sampler.margins.rate.dtype)


@kernel
def _events(ops: Ops, sampler: Sampler, normals: Array) -> Array:
    return sampler.events(ops, normals)


@kernel
def _passes(ops: Ops, events: Array, margins: Margins, levels: Array) -> Array:
    """Tell which events pass a level. One at a variable's bound is passed when it is reached."""
    xp, sign = ops.xp, ops.xp.sign(margins.sign)
    values, levels = sign * events, sign * levels
    return xp.any(xp.where(levels == margins.ceiling, values >= levels, values > levels), axis=1)


@kernel
def _take(ops: Ops, events: Array, rows: Array) -> Array:
    return events[rows]


@kernel
def _all_events(ops: Ops, stream: Key, model: EventModel, *, n: int, size: int | None) -> Array:
    sampler = _prepare(ops, model)

    def of_rows(rows: Array) -> Array:
        return _events(ops, sampler, _normals(ops, stream, sampler, rows))

    return ops.map_chunks(of_rows, size or sampler.batch_size(ops, stream), ops.xp.arange(n))


class EventSet:
    """A set of n events, which can be drawn once. It may keep only those that pass a level."""

    def __init__(
        self,
        key: Key,
        model: EventModel,
        n: int,
        passing: ArrayLike | None = None,
        batch_size: int | None = None,
        progress: bool = False,
    ) -> None:
        self.d, self.ops = check_model(model), backend_of(key, model)
        self.key, self.model = key, in_one_type(self.ops, model)[0]
        self.n, self.progress, self.device = n, progress, self.ops.device_of(key, model)
        self.size = None if batch_size is None else checks.size("batch_size", batch_size)
        self.levels = (
            None if passing is None else self._checked(by_label("passing", model, passing))
        )

    def _checked(self, passing: ArrayLike) -> np.ndarray:
        levels = checks.require("passing", passing, lambda v: v == v, "a number, or inf for none")
        if levels.shape not in ((), (self.d,)):
            raise ValueError(
                f"passing must be one level, or one for each of {self.d} variables; got shape "
                f"{levels.shape}"
            )
        return np.broadcast_to(np.asarray(levels, float), self.d)

    def _kept(self, start: int, events: Array) -> Batch:
        """Choose among the events where they were drawn, and fetch only those that are kept."""
        ops, count = self.ops, min(len(events), self.n - start)
        if self.levels is None:
            return Batch(start + np.arange(count), np.asarray(events)[:count])
        passes = _passes(ops, events, self.model.margins, self.levels.astype(events.dtype))
        rows = np.flatnonzero(np.asarray(passes)[:count])
        padded = np.resize(rows, min(1 << len(rows).bit_length(), len(events)))  # for few shapes
        return Batch(start + rows, np.asarray(_take(ops, events, padded))[: len(rows)].copy())

    def _drawn(self, sampler: Sampler, size: int) -> Generator[Batch]:
        ops, stream, starts = self.ops, self.ops.stream(self.key), range(0, self.n, size)

        def normals(start: int) -> tuple[int, Array]:
            end = start + size if ops.compiles else min(start + size, self.n)  # one shape
            return start, _normals(ops, stream, sampler, np.arange(start, end))

        def events(job: tuple[int, Array]) -> tuple[int, Array]:
            return job[0], _events(ops, sampler, job[1])

        jobs = map(normals, starts)
        if ops.compiles or len(starts) == 1:  # JAX draws the next batch while this one is used
            yield from (self._kept(*drawn) for drawn in ahead(map(events, jobs), 1))
        else:
            yield from in_turn(lambda job: self._kept(*events(job)), jobs, cores())

    @property
    def fewest_kept(self) -> int:
        """About the least number of events that are kept, as is known before any is drawn."""
        if self.levels is None:
            return self.n
        shares = level_probabilities(self.ops, self.model.margins, self.levels)
        return math.floor(self.n * float(shares.max()))

    def batches(self, check: Callable[[int], None]) -> Generator[Batch]:
        """Yield the kept events. `check` is told their least number, first and after each batch."""
        check(self.fewest_kept)
        return self._checked_batches(check)

    def _checked_batches(self, check: Callable[[int], None]) -> Generator[Batch]:
        sampler, done, kept = _prepare(self.ops, self.model), 0, 0
        size = min(self.size or sampler.batch_size(self.ops, self.key), max(self.n, 1))
        needed, job = 8 * size * sampler.draws.size, f"a batch of {size:,} events"
        check_fits(needed, job, "give a smaller batch_size=", self.device)
        with self._bar() as count, contextlib.closing(self._drawn(sampler, size)) as drawn:
            for batch in drawn:
                step = min(size, self.n - done)
                done, kept = done + step, kept + len(batch.rows)
                if self.levels is not None:
                    check(math.floor(max(kept, (kept - _SURE * math.sqrt(kept)) * self.n / done)))
                count(step)
                yield batch

    @contextlib.contextmanager
    def _bar(self) -> Iterator[Callable[[int], object]]:
        if not self.progress:
            yield int
            return
        from tqdm.auto import tqdm

        with tqdm(total=self.n, unit=" events", leave=False, disable=None) as bar:
            yield bar.update

    def check_memory(self, count: int, dtype: DTypeLike, remedy: str) -> None:
        """Refuse to gather so many events, if they cannot fit."""
        copies = 1 if self.levels is None else 2
        size = count * (copies * self.d * np.dtype(dtype).itemsize + 16)
        check_fits(size, f"a set of {count:,} events at {self.d:,} places", remedy)

    def gathered(self, dtype: DTypeLike, remedy: str) -> Batch:
        """Return all events that are kept, in one array."""
        check = functools.partial(self.check_memory, dtype=dtype, remedy=remedy)
        with contextlib.closing(self.batches(check)) as batches:
            if self.levels is None:
                values = np.empty((self.n, self.d), dtype)
                for batch in batches:
                    values[batch.rows] = batch.values
                return Batch(np.arange(self.n), values)
            parts = [(np.zeros(0, int), np.zeros((0, self.d), dtype))]
            parts += [(batch.rows, batch.values.astype(dtype, copy=False)) for batch in batches]
        return Batch(*map(np.concatenate, zip(*parts, strict=True)))


def sample_events(
    key: Key,
    model: EventModel,
    n: int,
    *,
    passing: Real[ArrayLike, "*levels"] | None = None,
    batch_size: int | None = None,
    progress: bool = False,
) -> Float[Array, "kept d"]:
    """Draw n independent events in the data's units. A year has `model.per_year` on average.

    `key` is a JAX key or a NumPy `Generator`. The draws of one key move with the model, so the mean
    of a continuous function of them has an unbiased gradient. For the rate of passing levels, whose
    indicator has none, use `event_rate`.

    Args:
        passing: keep only the events that pass a level somewhere: one for all variables, or one for
            each, as for `event_rate`. The kept events still stand for n / `model.per_year` years.
            It cannot be traced.
        batch_size: the events that are drawn at a time. It bounds the memory, and changes nothing
            but rounding. By default it follows from the working memory of the device.
        progress: show a bar on a terminal or in a notebook. Under a trace there is none.

    Examples:
        >>> import jaxhr
        >>> x = jaxhr.sample_max_stable(np.random.default_rng(0), [[0, 1], [1, 0]], 5000)
        >>> model = jaxhr.fit_risk(np.log(x), window=1, per_year=100).event_model
        >>> sample_events(np.random.default_rng(1), model, 300).shape
        (300, 2)
    """
    key, n = checks.random_key(key, model), checks.size("n", n)
    # Inside `jit`, even work on concrete arrays is traced.
    traced = is_traced(key, model, passing, backend_of(key, model).xp.zeros(()))
    if traced and passing is not None:
        raise TypeError("passing= changes the number of rows, so it cannot be traced; use a mask")
    events = EventSet(key, model, n, passing, batch_size, progress)
    ops, dtype = events.ops, events.model.per_year.dtype
    if ops.compiles and (traced or (passing is None and not progress)):
        if not traced:
            size = dtype.itemsize * n * events.d
            check_fits(size, f"a set of {n:,} events", _REMEDY, events.device)
        return _all_events(ops, ops.stream(key), events.model, n=n, size=events.size)
    values = events.gathered(dtype, _REMEDY).values
    check_fits(values.nbytes, f"a set of {len(values):,} events", _REMEDY, events.device)
    placed = any(getattr(one, "committed", False) for one in (key, events.model.per_year))
    return ops.xp.asarray(values, device=events.device if placed else None)

"""The table of answers as sentences and small tables, which the text and the page both show."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ...reports.text import number, printable
from ...tables.columns import find_columns
from .. import questions
from ..margins.extrapolation import CEILING
from ..state import State
from . import words
from .answers import Answers
from .table import Block
from .words import Rows

# Fixed, for reading.
_OF_EACH_KIND = 3  # of the highest variables, and of the least certain


class Titled(NamedTuple):
    """A table whose first row is its header."""

    title: str
    rows: Rows


def _relative_errors(answers: Answers) -> np.ndarray:
    """Return how uncertain each variable's rarest level is, as a share of that level."""
    state, (level, lower, upper) = answers.state, answers.numbers["return_levels"][:, -1].T
    if state.link is not None:
        spread = answers.numbers["kriging_stderr"][:, -1, 0]
    elif answers.request.resamples:
        spread = upper - lower
    else:  # The error of a level grows with its distance from the threshold.
        rise = abs(level - state.sign * state.tails.threshold)
        spread = rise / np.sqrt(state.record.peaks.counts)
    return np.asarray(spread / np.maximum(abs(level), spread + np.finfo(float).tiny))


def _first_by_gauge(answers: Answers, scores: np.ndarray) -> list[int]:
    """Order the variables by falling scores, with only the first of those around each gauge."""
    order = np.argsort(-scores, kind="stable")
    firsts = np.unique(answers.state.nearest[order], return_index=True)[1]
    return order[np.sort(firsts)].tolist()


def foremost(answers: Answers) -> dict[int, str]:
    """Choose the variables that stand for all, each with the reason why.

    They are those that were named, or else the highest and the least certain at the longest period.
    """
    state, levels = answers.state, answers.numbers["return_levels"][:, -1, 0]
    if answers.request.named:
        return dict.fromkeys(find_columns(state.names, list(answers.request.named)), "")
    extreme = _first_by_gauge(answers, state.sign * levels)[:_OF_EACH_KIND]
    unsure = [j for j in _first_by_gauge(answers, _relative_errors(answers)) if j not in extreme]
    reasons = dict.fromkeys(extreme, "highest" if state.sign > 0 else "lowest")
    return reasons | dict.fromkeys(unsure[:_OF_EACH_KIND], "least certain")


def sentences(table: Mapping[str, Block]) -> list[str]:
    """Spell the answers about the named levels."""
    return [
        printable(f"{block.title}: {words.with_limits(block.values[0, 0], block.question.spell)}")
        for block in table.values()
        if block.question.about == "levels" and block.question.spell
    ]


def _header(block: Block) -> list[str]:
    noun = "level" if block.question.about == "variables" else "levels"
    return ["", *("slope" if math.isnan(t) else f"{t:,.9g}-year {noun}" for t in block.periods)]


def _cells(block: Block, row: int, reason: str) -> list[str]:
    spell = block.question.spell or words.level_speller(block.values[row])
    label = printable(block.rows[row].label) + f", {reason}" * bool(reason)
    return [label, *(words.with_limits(estimate, spell) for estimate in block.values[row])]


def tables(
    answers: Answers,
    table: Mapping[str, Block],
    keys: Iterable[str],
    shown: Mapping[int, str] | None,
) -> list[Titled]:
    """Spell some blocks as tables, with only the `shown` variables or by default with all."""
    state, found = answers.state, dict[str, Rows]()
    for key in keys:
        block, every = table[key], dict.fromkeys(range(len(table[key].rows)), "")
        if block.question.about in ("levels", "covariate") or not block.rows:
            continue
        chosen = shown if shown and block.question.about == "variables" else every
        rows = [_header(block), *(_cells(block, *item) for item in chosen.items())]
        if key == "return_levels":
            title = "years of data" if state.link is None else "years at the nearest gauge"
            years = [title, *(f"{value:.1f}" for value in state.exposure[list(chosen)])]
            rows = [[row[0], own, *row[1:]] for row, own in zip(rows, years, strict=True)]
        part = f". These are {len(chosen)} of the {len(every):,}" * (len(chosen) < len(every))
        found.setdefault(printable(block.title) + part, rows[:1]).extend(rows[1:])
    return [Titled(*item) for item in found.items()]


def keys_of(table: Mapping[str, Block], of_change: bool) -> list[str]:
    """Return the keys of the answers about a change of the covariate, or of all the others."""
    return [key for key, block in table.items() if block.question.of_change == of_change]


def largest_events(answers: Answers) -> Titled:
    """Spell the largest observed events as a table."""
    state, most = answers.state, "largest" if answers.state.sign > 0 else "lowest"
    rows = [["date", "variable", "value", f"next {most}", "period in years", ""]]
    for event in answers.largest:
        values = (number(v, 5) if v == v else "" for v in (event.value, event.next_largest))
        period = words.years(event.period)
        rows.append([event.date, printable(event.variable), *values, period, event.flag])
    title = (
        f"The {most} observed events{words.in_units(state.units)}, each where it was rarest, with "
        "the period that the model gives it"
    )
    return Titled(printable(title) + " in the climate of its date" * bool(state.record.trend), rows)


def level_counts(state: State, most: int) -> tuple[Titled, str]:
    """Spell the events beyond each gauge's levels, and a verdict. Of many, the worst are shown."""
    check, windows = questions.level_counts(state), state.record.windows
    lower, upper = poisson_range(check.predicted / check.dispersion) * check.dispersion
    misfit = (abs(check.observed - check.predicted) / (upper - lower + 1)).max(axis=0, initial=0)
    rows = [["", "own window", *(f"{years:g}-year level" for years in check.periods)]]
    for gauge in np.sort(np.argsort(-misfit, kind="stable")[:most]):
        spell, own = (
            words.level_speller(check.levels[:, gauge]),
            (part[:, gauge] for part in check[1:4]),
        )
        cells = (f"{spell(x)}: {seen} / {mean:.1f}" for x, seen, mean in zip(*own, strict=True))
        window = "" if windows is None else str(windows[gauge])
        rows.append([printable(state.gauges[gauge]), window, *cells])
    title = (
        f"Each variable's levels{words.in_units(state.units)}, and the events that passed them: as "
        "observed / by the model. Windows are in steps of the record, and that of the events is "
        f"{state.record.window}"
    )
    title += f". These are the {most} of {len(misfit)} that agree least" * (most < len(misfit))
    return Titled(printable(title), rows), count_verdict(check.observed, lower, upper)


def poisson_range(means: np.ndarray) -> np.ndarray:
    """Return the limits within which 95% of Poisson counts lie, along a first axis."""
    from scipy import stats

    return np.array(stats.poisson.interval(0.95, np.maximum(means, 1e-9)))


def count_verdict(observed: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> str:
    """Say how many counts lie outside their ranges."""
    more, fewer = (observed > upper).sum(), (observed < lower).sum()
    text = f"Counts within their 95% range: {lower.size - more - fewer} of {lower.size}."
    text += f" Above it, where the model expects too few events: {more}." * bool(more)
    return text + f" Below it, where the model expects too many: {fewer}." * bool(fewer)


def verdict(answers: Answers) -> str:
    """Say whether the slopes differ from 0."""
    name, slopes = printable(answers.state.trend_for("slope").name), answers.numbers["slopes"]
    if np.isnan(slopes).any():
        return f"Without intervals, nothing here says whether {name} has any effect."
    if not (seen := int((slopes[:, 1] * slopes[:, 2] > 0).sum())):
        which = "the slope" if len(slopes) == 1 else "every slope"
        return f"No effect of {name} is seen: the interval of {which} holds 0."
    which = f" for {seen} of the {len(slopes)} variables, where chance gives up to one in twenty"
    return (
        f"The slope on {name} differs from 0{which * (len(slopes) > 1)}. That shows a common "
        "movement, and not its cause."
    )


def caveat(answers: Answers) -> str:
    """Say how far the answers and their intervals can be trusted."""
    intervals = (
        "The 95% intervals, in brackets, allow for the length of the record"
        f"{' and for the kriging' * bool(answers.state.link)}, but not for the model being wrong."
        if answers.request.resamples
        else "No intervals were computed, so these figures do not show how uncertain they are."
    )
    ceiling = f"no estimate over {CEILING:,} years is spelled out"
    return f"Answers for rare events are extrapolations, and {ceiling}. {intervals}"

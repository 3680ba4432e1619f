"""What a fit has to say about its data."""

import copy
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

from ..backend.checks import WarningText
from ..estimators import diagnostics

Fitted = TypeVar("Fitted")


class Messages(NamedTuple):
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def announce(warnings: Iterable[WarningText], notes: Iterable[str]) -> Messages:
    """Raise the warnings, and keep their words."""
    diagnostics.report(warnings := list(warnings))
    return Messages(tuple(map(str, warnings)), tuple(notes))


def with_messages(result: Fitted, messages: Messages) -> Fitted:
    """A copy of a result, which keeps whatever has been computed for it."""
    other = copy.copy(result)
    vars(other).update(vars(result), **messages._asdict())
    return other

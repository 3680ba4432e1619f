"""What all results share: their warnings and notes, and quantities computed on first use."""

import copy
import functools
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from ..backend import is_traced
from ..estimators import diagnostics

Fitted = TypeVar("Fitted")


class Messages(NamedTuple):
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def announce(warnings: Iterable[str], notes: Iterable[str]) -> Messages:
    """Raise the warnings, and keep their words."""
    diagnostics.report(warnings := list(warnings))
    return Messages(tuple(map(str, warnings)), tuple(notes))


def with_messages(result: Fitted, messages: Messages) -> Fitted:
    """Return a copy of a result with these messages, which keeps what has been computed."""
    other = copy.copy(result)
    vars(other).update(vars(result), **messages._asdict())
    return other


if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        """A cached property that keeps no tracer, which would be dead at the next use."""

        def __get__(self, instance, owner=None):
            value = super().__get__(instance, owner)
            if is_traced(value):
                del vars(instance)[self.attrname]
            return value

"""What a fit has to say about its data."""

import copy
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

from ..backend.remarks import Remark
from ..estimators import diagnostics

Fitted = TypeVar("Fitted")


class Remarks(NamedTuple):
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def announce(warnings: Iterable[Remark], notes: Iterable[str]) -> Remarks:
    """Raise the warnings, and keep their words."""
    diagnostics.report(warnings := list(warnings))
    return Remarks(tuple(map(str, warnings)), tuple(notes))


def with_remarks(result: Fitted, remarks: Remarks) -> Fitted:
    """A copy of a result, which keeps whatever has been computed for it."""
    other = copy.copy(result)
    vars(other).update(vars(result), **remarks._asdict())
    return other

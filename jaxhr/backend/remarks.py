"""The classes of warnings about data, so that each kind can be filtered."""

from typing import TypeAlias


class DataWarning(UserWarning):
    """The data may break an assumption of the method. The other classes derive from this one."""


class FillValueWarning(DataWarning):
    """A value looks like a code for a gap."""


class QualityCodeWarning(DataWarning):
    """A column looks like quality codes."""


class TrendWarning(DataWarning):
    """A trend or a wandering level decides which rows are extreme."""


class SeasonWarning(DataWarning):
    """A season or another cycle decides which rows are extreme."""


class RunsWarning(DataWarning):
    """Extremes come in runs, so intervals for independent rows are too narrow."""


class IndependenceWarning(DataWarning):
    """No pair is extreme together more often than chance allows."""


class FewExtremesWarning(DataWarning):
    """There are too few extremes to say anything."""


class ExtrapolationWarning(DataWarning):
    """An answer lies far beyond the data."""


Remark: TypeAlias = str | DataWarning
"""A sentence for the user, with a class if it has one."""

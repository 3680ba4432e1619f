"""The classes of warnings about a record in time, so that each kind can be filtered."""

from ..backend.checks import DataWarning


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

"""The base of the warnings about data. Each package defines the kinds that it can see."""

from typing import TypeAlias


class DataWarning(UserWarning):
    """The data may break an assumption of the method. The other classes derive from this one."""


Remark: TypeAlias = str | DataWarning
"""A sentence for the user, with a class if it has one."""

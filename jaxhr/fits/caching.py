"""A result's derived quantities, computed on first use."""

import functools
from typing import TYPE_CHECKING

from ..backend import is_traced

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        """It keeps no tracer, which would be dead at the next use."""

        def __get__(self, instance, owner=None):
            value = super().__get__(instance, owner)
            if is_traced(value):
                del vars(instance)[self.attrname]
            return value

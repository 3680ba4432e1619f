"""Array types, the seam between JAX and NumPy, and argument checks. Sees no statistics."""

from .arrays import Array, is_jax, is_traced
from .dispatch import backend_of, kernel, named_backend
from .ops import Arrays, Ops
from .ranks import TIE_RULES, AnyRanks, Ranks

__all__ = [
    "TIE_RULES",
    "AnyRanks",
    "Array",
    "Arrays",
    "Ops",
    "Ranks",
    "backend_of",
    "is_jax",
    "is_traced",
    "kernel",
    "named_backend",
]

"""The seam between JAX and NumPy, and the argument checks."""

from .dispatch import Array, Ops, backend_of, is_jax, is_traced, kernel, named_backend
from .ranks import TIE_RULES, Ranks

__all__ = [
    "TIE_RULES",
    "Array",
    "Ops",
    "Ranks",
    "backend_of",
    "is_jax",
    "is_traced",
    "kernel",
    "named_backend",
]

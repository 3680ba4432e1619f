"""What the subcommands share."""

import contextlib
import sys
from typing import Any


def remark(kind: str, message: str) -> None:
    print(f"jaxhr: {kind}: {message}", file=sys.stderr)


def double_precision(backend: str) -> contextlib.AbstractContextManager[Any]:
    """Make JAX compute in float64, as NumPy does, so that both print the same digits."""
    if backend != "jax":
        return contextlib.nullcontext()
    import jax

    return jax.enable_x64(True)

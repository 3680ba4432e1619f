"""One replication, traced once, and the compiled program that runs a batch on all devices."""

import functools
import hashlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core
from jax.sharding import Mesh, PartitionSpec

from .._version import __version__
from ..backend import Array, is_traced
from ..backend.arrays import PyTree


def _bytes(variable: core.Var) -> int:
    aval = variable.aval
    return aval.size * aval.dtype.itemsize if isinstance(aval, jax.core.ShapedArray) else 0


def peak_bytes(jaxpr: core.Jaxpr) -> int:
    """The most memory that is alive at once in a jaxpr. Fusion usually needs less."""
    peak, alive = 0, {v for v in jaxpr.outvars if isinstance(v, core.Var)}
    for equation in reversed(jaxpr.eqns):
        alive |= {v for v in [*equation.invars, *equation.outvars] if isinstance(v, core.Var)}
        inner = [peak_bytes(sub) for sub in core.jaxprs_in_params(equation.params)]
        peak = max(peak, sum(map(_bytes, alive)) + max(inner, default=0))
        alive -= set(equation.outvars)
    return max(peak, sum(map(_bytes, alive)))


def _plain(value: object) -> np.ndarray:
    """An array or a typed key as plain numbers on the host."""
    if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    return np.asarray(value)


def _constants(jaxpr: core.Jaxpr | core.ClosedJaxpr) -> Iterator[object]:
    """Every constant at any depth. Newer JAX leaves large ones out of a program's text."""
    yield from getattr(jaxpr, "consts", ())
    for equation in jaxpr.eqns:
        yield from (v.val for v in equation.invars if isinstance(v, core.Literal))
        for param in equation.params.values():
            for inner in param if isinstance(param, tuple | list) else [param]:
                if hasattr(inner, "eqns"):
                    yield from _constants(inner)


@functools.cache
def _source_digest() -> str:
    """Tells apart the commits that share a version number, which may trace a study differently."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class Program:
    """`replicate(fold_in(key, r))` as a function of r, with its results as a list of arrays."""

    def __init__(self, key: jax.Array, replicate: Callable[[jax.Array], PyTree]) -> None:
        def replication(index: Array) -> PyTree:
            return replicate(jax.random.fold_in(key, index))

        self.key = key
        self.jaxpr, shapes = jax.make_jaxpr(replication, return_shape=True)(np.uint32(0))
        self.shapes, self._tree = jax.tree.leaves(shapes), shapes
        if not self.shapes or any(
            jnp.issubdtype(shape.dtype, jax.dtypes.extended) for shape in self.shapes
        ):
            raise TypeError(f"replicate must return one or more arrays of numbers, got {shapes}")
        self.one = core.jaxpr_as_fun(self.jaxpr)
        self.is_traced = is_traced(self.jaxpr.consts, jax.random.fold_in(key, 0))

    def unflatten(self, leaves: Iterable[Array]) -> PyTree:
        """Arrays in the structure that `replicate` returns."""
        return jax.tree.unflatten(jax.tree.structure(self._tree), leaves)

    def identity(self) -> dict[str, object]:
        """What tells this study from another, and the software under which the digest holds."""

        def replication(index: Array) -> PyTree:
            return self.one(index)

        digest = hashlib.sha256(jax.jit(replication).lower(np.uint32(0)).as_text().encode())
        for constant in _constants(self.jaxpr):
            digest.update(_plain(constant).tobytes())
        return {
            "key": _plain(self.key).tolist(),
            "shapes": [[list(shape.shape), str(shape.dtype)] for shape in self.shapes],
            "computation": digest.hexdigest(),
            "software": [__version__, _source_digest(), jax.__version__, jax.default_backend()],
        }

    def batch(self, indices: Array) -> list[Array]:
        # A CPU gains nothing from a wide batch. In a loop each replication stays in cache, waits
        # for no other, and is rounded the same way whatever the batch size.
        return lax.platform_dependent(
            indices, cpu=functools.partial(lax.map, self.one), default=jax.vmap(self.one)
        )

    def sharded(self, per_device: int) -> jax.stages.Wrapped:
        """A compiled function from a first index to the next `per_device` on each device."""

        def share(start: Array) -> list[Array]:
            place = lax.axis_index("replications").astype(jnp.uint32)
            return self.batch(start + place * per_device + jnp.arange(per_device, dtype=jnp.uint32))

        return jax.jit(
            jax.shard_map(
                share,
                mesh=Mesh(np.array(jax.devices()), "replications"),
                in_specs=PartitionSpec(),
                out_specs=PartitionSpec("replications"),
                check_vma=False,
            )
        )

"""One replication, traced once, and the compiled program that runs a batch on all devices."""

import functools
import hashlib
from collections.abc import Callable, Iterable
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
from ..backend.jax_guest import usual_promotion
from ..backend.jax_traces import calls_host, digest, plain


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


@functools.cache
def _source_digest() -> str:
    """Tells apart the commits that share a version number, which may trace a study differently."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class Program:
    """`replicate(fold_in(key, r), *others)` as a function of r and the inputs `(key, *others)`.

    Only the shapes of the inputs are fixed, so one program serves for any values. Its results are
    a list of arrays.
    """

    def __init__(self, replicate: Callable[..., PyTree], inputs: PyTree) -> None:
        def replication(index: Array, inputs: PyTree) -> PyTree:
            return replicate(jax.random.fold_in(inputs[0], index), *inputs[1:])

        self.jaxpr, shapes = jax.make_jaxpr(replication, return_shape=True)(np.uint32(0), inputs)
        self.shapes, self._tree = jax.tree.leaves(shapes), shapes
        if not self.shapes or any(
            jnp.issubdtype(shape.dtype, jax.dtypes.extended) for shape in self.shapes
        ):
            raise TypeError(f"replicate must return one or more arrays of numbers, got {shapes}")
        self.is_traced = is_traced(self.jaxpr.consts, jax.random.fold_in(inputs[0], 0))
        self.calls_host, self.peak = calls_host(self.jaxpr), peak_bytes(self.jaxpr.jaxpr)
        self.alone = jax.jit(functools.partial(self.one))
        self._sharded: dict[int, jax.stages.Wrapped] = {}

    @property
    def mesh(self) -> Mesh | None:
        """The caller's explicit mesh, if the function closes over an array that lives on it."""
        placed = (c for c in self.jaxpr.consts if jax.typeof(c).sharding.mesh.explicit_axes)
        return next((constant.sharding.mesh for constant in placed), None)

    def one(self, index: Array, inputs: PyTree) -> list[Array]:
        return core.jaxpr_as_fun(self.jaxpr)(index, *jax.tree.leaves(inputs))

    def unflatten(self, leaves: Iterable[Array]) -> PyTree:
        """Arrays in the structure that `replicate` returns."""
        return jax.tree.unflatten(jax.tree.structure(self._tree), leaves)

    def identity(self, inputs: PyTree) -> dict[str, object]:
        """What tells this study from another, and the software under which the digest holds."""
        return {
            "key": plain(inputs[0]).tolist(),
            "shapes": [[list(shape.shape), str(shape.dtype)] for shape in self.shapes],
            "computation": digest(self.jaxpr, inputs[1:]),
            "software": [__version__, _source_digest(), jax.__version__, jax.default_backend()],
        }

    def batch(self, indices: Array, inputs: PyTree) -> list[Array]:
        one = functools.partial(self.one, inputs=inputs)
        # A CPU gains nothing from a wide batch. In a loop each replication stays in cache, waits
        # for no other, and is rounded the same way whatever the batch size.
        return lax.platform_dependent(
            indices, cpu=functools.partial(lax.map, one), default=jax.vmap(one)
        )

    def sharded(self, per_device: int) -> jax.stages.Wrapped:
        """From a first index and the inputs to the next `per_device` results on each device."""

        @usual_promotion()
        def share(start: Array, inputs: PyTree) -> list[Array]:
            first = start + lax.axis_index("replications").astype(jnp.uint32) * per_device
            return self.batch(first + jnp.arange(per_device, dtype=jnp.uint32), inputs)

        mapped = jax.shard_map(
            share,
            mesh=Mesh(np.array(jax.devices()), "replications"),
            in_specs=PartitionSpec(),
            out_specs=PartitionSpec("replications"),
            check_vma=False,
        )
        return self._sharded.setdefault(per_device, jax.jit(mapped))

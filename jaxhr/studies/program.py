"""One replication, traced, and the program that runs a batch of them on all devices."""

import copy
import functools
import hashlib
from collections.abc import Callable, Hashable, Iterable, Sequence
from pathlib import Path

import jax
import jax.numpy as jnp
import jaxlib.version
import numpy as np
from jax import lax
from jax.extend import core
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from .._version import __version__
from ..backend import Array, checks, is_traced, jax_traces as traces
from ..backend.arrays import PyTree
from ..backend.jax_devices import budget_for, with_budget
from ..backend.jax_sharding import usual_promotion
from ..backend.memory import is_accelerator

AXIS = "replications"
_KEPT = 16  # compiled programs
# The older CPU emitters, which XLA kept up to jaxlib 0.10, build `simulation_study` in two thirds
# of the time, and it runs no slower. Other programs can, so a caller's own are left alone.
_QUICK = {"xla_cpu_use_fusion_emitters": False} if jaxlib.version.__version_info__ < (0, 11) else {}
_FROZEN = (
    "; the function is traced, not called for each replication, so a NumPy generator inside it "
    "gives every replication the same numbers. Draw from the key, with jax.random or a jaxhr "
    "sampler, and make fixed inputs outside the function"
)


@functools.cache
def _source_digest() -> str:
    """Tells apart the commits that share a version number, which may trace a study differently."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def _trace(replicate: Callable[..., PyTree], inputs: PyTree) -> tuple[core.ClosedJaxpr, PyTree]:
    # A new function, since JAX would remember what an old one closed over.
    def replication(index: Array, inputs: PyTree) -> PyTree:
        return replicate(jax.random.fold_in(inputs[0], index), *inputs[1:])

    jaxpr, shapes = jax.make_jaxpr(replication, return_shape=True)(np.uint32(0), inputs)
    return traces.detached(jaxpr), shapes


class Program:
    """`replicate(fold_in(key, r), *others)` as a function of r and the inputs `(key, *others)`.

    Only the shapes of the inputs are fixed, so one program serves for any values. Its results are
    a list of arrays. Programs that compute the same are equal, and share what was compiled.
    """

    def __init__(
        self,
        replicate: Callable[..., PyTree],
        inputs: PyTree,
        devices: Sequence[jax.Device] = (),
        built_in: bool = False,
    ) -> None:
        self.replicate, self.devices = replicate, tuple(devices or jax.devices())
        self.own_mesh = Mesh(np.array(self.devices), AXIS)
        self.everywhere = NamedSharding(self.own_mesh, PartitionSpec())
        self.accelerated = is_accelerator(self.devices[0])
        self.compiler_options = _QUICK if built_in and not self.accelerated else {}
        self.jaxpr, self._tree = _trace(replicate, inputs)
        self.shapes = jax.tree.leaves(self._tree)
        if not self.shapes or any(
            jnp.issubdtype(shape.dtype, jax.dtypes.extended) for shape in self.shapes
        ):
            raise TypeError(
                f"replicate must return one or more arrays of numbers, got {self._tree}"
            )
        self.is_traced = is_traced(self.jaxpr.consts, inputs, jnp.zeros(()))
        self.calls_host = traces.calls_host(self.jaxpr)
        self.result_bytes = sum(shape.size * shape.dtype.itemsize for shape in self.shapes)

    @functools.cached_property
    def _fingerprint(self) -> Hashable:
        target = self.devices, self.accelerated, tuple(self.compiler_options)
        return target, traces.fingerprint(self.jaxpr)

    def __hash__(self) -> int:
        return hash(self._fingerprint)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Program) or self._fingerprint != other._fingerprint:
            return False
        # An inner `jit` holds the caller's own arrays, which may have been overwritten since.
        return traces.hashed_constants(self.jaxpr) == traces.hashed_constants(other.jaxpr)

    def warn_if_frozen(self, inputs: PyTree) -> None:
        """Warn of a draw on the host, which is a constant that a second trace does not repeat."""
        if not self.calls_host and not traces.depends_on_first(self.jaxpr):
            checks.warn("all replications are identical, since none uses its key" + _FROZEN)
        elif traces.holds_data(self.jaxpr):
            first = traces.hashed_constants(self.jaxpr)
            if traces.hashed_constants(_trace(self.replicate, inputs)[0]) != first:
                checks.warn("a replication uses numbers that change from call to call" + _FROZEN)

    @property
    def peak(self) -> int:
        """The bytes that one replication needs, with its gradient if it may be asked for one."""
        forward = traces.peak_bytes(self.jaxpr.jaxpr)
        if is_traced(self.jaxpr.consts):
            return forward + traces.reverse_bytes(self.jaxpr.jaxpr)
        return forward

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
        """Return what identifies this study, and the software for which the digest holds."""
        versions = [__version__, _source_digest(), jax.__version__]
        return {
            "key": traces.plain(inputs[0]).tolist(),
            "shapes": [[list(shape.shape), str(shape.dtype)] for shape in self.shapes],
            "computation": traces.digest(self.jaxpr, inputs[1:]),
            "software": [*versions, self.devices[0].platform],
            "budget": budget_for(),
        }

    def digest_under(self, inputs: PyTree, budget: int) -> str:
        """Return the digest that this study has when its chunks are cut for another budget."""
        with with_budget(budget):
            return traces.digest(_trace(self.replicate, inputs)[0], inputs[1:])

    def batch(self, indices: Array, stop: Array, inputs: PyTree) -> list[Array]:
        """Return the results at the indices. From `stop` on they are spare, and hold anything."""
        one = functools.partial(self.one, inputs=inputs)

        def in_turn(item: tuple[Array, Array]) -> list[Array]:
            index, wanted = item
            if self.is_traced:
                return jax.checkpoint(one, prevent_cse=False)(index)
            nothing = [jnp.zeros(shape.shape, shape.dtype) for shape in self.shapes]
            return lax.cond(wanted, one, lambda _: nothing, index)

        def loop(real: Array) -> list[Array]:
            return lax.map(in_turn, (real, indices < stop))

        # A CPU gains nothing from a wide batch. In a loop each replication stays in cache, waits
        # for no other, and is rounded the same way whatever the batch size.
        wide = loop if traces.draws_with_rbg(self.jaxpr) else jax.vmap(one)
        real = jnp.minimum(indices, stop - 1)
        if self.is_traced:  # the caller's program may be lowered for any platform
            return lax.platform_dependent(real, cpu=loop, default=wide)
        return (wide if self.accelerated else loop)(real)

    def for_shards(self, inputs: PyTree) -> "Program | None":
        """Trace the program with its types inside `shard_map`, if JAX can differentiate it.

        A traced value that comes from an earlier result has the mesh in its type.
        """
        manual = self.own_mesh.abstract_mesh.update_axis_types({AXIS: AxisType.Manual})
        with jax.sharding.use_abstract_mesh(manual):
            inside = Program(self.replicate, inputs, self.devices)
        return None if traces.loops_over_auto_mesh(inside.jaxpr) else inside

    def sharded(self, width: int) -> Callable[[Array, Array, PyTree], list[Array]]:
        """Return a function from `start`, `stop` and inputs to `(width, devices, ...)` results."""

        @usual_promotion()
        def share(start: Array, stop: Array, inputs: PyTree, held: list[Array]) -> list[Array]:
            first = start + lax.axis_index(AXIS).astype(jnp.uint32)
            indices = first + len(self.devices) * jnp.arange(width, dtype=jnp.uint32)
            inside = copy.copy(self)
            inside.jaxpr = core.ClosedJaxpr(self.jaxpr.jaxpr, held or self.jaxpr.consts)
            return [leaf[:, None] for leaf in inside.batch(indices, stop, inputs)]

        mapped = jax.shard_map(
            share,
            mesh=self.own_mesh,
            in_specs=PartitionSpec(),
            out_specs=PartitionSpec(None, AXIS),
            check_vma=False,
        )
        # `shard_map` gives a traced value the right type only if that is an argument.
        held = self.jaxpr.consts if self.is_traced else []
        return functools.wraps(share)(lambda start, stop, inputs: mapped(start, stop, inputs, held))


@functools.lru_cache(maxsize=_KEPT)
def jitted(program: Program, width: int | None = None) -> jax.stages.Wrapped:
    """Compile `program.sharded(width)`, or else `program.one`, and keep the compilations."""
    jit = functools.partial(jax.jit, compiler_options=program.compiler_options)
    if width is None:
        return jit(functools.partial(program.one))
    if program.own_mesh.is_multi_process:  # every host needs the whole batch
        return jit(program.sharded(width), out_shardings=program.everywhere)
    return jit(program.sharded(width))

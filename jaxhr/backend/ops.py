"""The seam: what differs between NumPy and JAX. `numpy_ops` and `jax_ops` each provide all of it.

The mathematics is written once, as functions that take an `Ops` first.
"""

from collections.abc import Callable
from types import EllipsisType
from typing import TYPE_CHECKING, ParamSpec, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from .arrays import Array, ArrayLike, Key, PyTree
from .ranks import AnyRanks, Ranks

if TYPE_CHECKING:
    from jax import Device

P = ParamSpec("P")
T = TypeVar("T")

Arrays: TypeAlias = tuple[Array, ...]
Truth: TypeAlias = Array | np.bool
"""Booleans, which NumPy reduces to a scalar."""
Index: TypeAlias = int | Array | tuple[Array | EllipsisType, ...]
WithDerivative: TypeAlias = Callable[..., tuple[Array, Array]]
"""An elementwise `function(x, *params)` that returns its value and its derivative in x."""
Elementwise: TypeAlias = Callable[[Array], Array]
Rule: TypeAlias = Callable[[Arrays, Arrays], tuple[Array, Array]]
"""From arguments and their tangents to a value and its tangent, which is linear in theirs."""
LinearSolver: TypeAlias = Callable[[Callable[[Array], Array], Array], Array]
"""From a linear map and b to the x that is mapped to b."""
Scores: TypeAlias = Callable[[AnyRanks], Array]
"""From ranks to a number for each of them."""


class _Functions(Protocol):
    def __getattr__(self, name: str) -> Callable[..., Array]: ...


class _Linalg(_Functions, Protocol):
    def eigh(self, matrix: Array, /) -> tuple[Array, Array]: ...
    def slogdet(self, matrix: Array, /) -> tuple[Array, Array]: ...


class Namespace(_Functions, Protocol):
    """`numpy` or `jax.numpy`. A name that is not listed here is a function that gives an array."""

    linalg: _Linalg
    int32: type[np.int32]

    def finfo(self, dtype: DTypeLike, /) -> np.finfo: ...
    def broadcast_arrays(self, *arrays: ArrayLike) -> Arrays: ...


class Special(Protocol):
    """`scipy.special` or its counterpart in JAX."""

    def erfcx(self, x: Array, /) -> Array: ...
    def ndtr(self, x: Array, /) -> Array: ...
    def ndtri(self, p: Array, /) -> Array: ...
    def log_ndtr(self, x: Array, /) -> Array: ...
    def expit(self, x: Array, /) -> Array: ...
    def logsumexp(self, x: Array, /, axis: int) -> Array: ...


class Ops(Protocol):
    """A backend."""

    xp: Namespace
    special: Special
    compiles: bool
    """Whether kernels are traced, so that no shape or Python branch may depend on a value."""

    # Running and precision

    def run(self, function: Callable[P, T], /, *arrays: P.args, **options: P.kwargs) -> T:
        """Call a kernel, compiled if the backend can.

        The `Ops` and the options are static, but for the arrays that a `closure` among them holds.
        """

    def on_cpu(self, function: Callable[[Array], Array], array: np.ndarray) -> np.ndarray:
        """Call a function now, on the host's CPU, whatever trace or mesh the caller is in."""

    def closure(self, function: Callable[[Array], ArrayLike]) -> Elementwise:
        """Make a caller's function of a vector take any shape, and serve as a kernel's option."""

    def floats(self, *values: ArrayLike) -> Arrays:
        """Return the values as arrays of one floating type."""

    def optimization_barrier(self, array: Array, /) -> Array:
        """Keep the compiler from folding the array, which would round it differently."""

    # Memory

    def device_of(self, *values: PyTree) -> "Device | None":
        """Return the device on which work with these values runs, or None for NumPy."""

    def fitting(self, numbers: int, /, *values: PyTree) -> int:
        """Count the items that fit in the working memory, if each needs so many numbers at once.

        A kernel knows its device. Outside one, the `values` tell it.
        """

    # Array functions that the namespaces lack, or do badly

    def matmul(self, left: Array, right: Array, /) -> Array:
        """Return the matrix product, at full precision."""

    def gram(self, rows: Array, weights: Array) -> Array:
        """Return Σ weight × r rᵀ over the rows r, for a column of weights that are not negative."""

    def running_max(self, x: Array, /) -> Array:
        """Return the largest value so far, along the last axis."""

    def running_sum(self, x: Array, /) -> Array:
        """Return the sum so far down each column, with a rounding error that does not build up."""

    def interp(self, x: Array, grid: Array, values: Array, /) -> Array:
        """Interpolate linearly, as `numpy.interp` does."""

    def put(self, array: Array, index: Index, values: Array) -> Array:
        """Return the array with `values` at `index`. The original must not be used again."""

    def take_clipped(self, table: Array, index: Array) -> Array:
        """Return `table[index]`, with the last entry for an index beyond it.

        A matrix holds a table for each column of the index.
        """

    def add_by_index(self, index: Array, values: Array, size: int) -> Array:
        """Sum the values at each index below `size`. No column of `index` may repeat one."""

    def add_by_rank(self, rank: Array, values: Array) -> Array:
        """Sum an `(n, d)` table's values at each rank from 0 to n, column by column."""

    # Branches and loops

    def possibly(self, mask: Truth) -> bool:
        """Return False only if no entry is true, so that work for a rare case can be skipped."""

    def if_any(self, mask: Truth, function: Callable[[], Array], otherwise: Array) -> Array:
        """Call the function if any entry is true. Unlike `possibly`, it saves work under `jit`.

        Under `vmap` it is called for the whole batch or not at all, so it must suit every member.
        """

    def while_loop(self, go_on: Callable[[T], Truth], step: Callable[[T], T], state: T) -> T:
        """Apply `step` to the state for as long as `go_on` holds."""

    def scan(self, step: Callable[[T, Arrays], T], state: T, items: Arrays) -> T:
        """Fold `step` over the first axis of the items. It has a reverse-mode derivative."""

    def map_chunks(self, function: Callable[..., Array], size: int, *arrays: Array) -> Array:
        """Apply a row-wise function to `size` rows at a time, which bounds its memory."""

    def map_matrices(self, function: Callable[..., Arrays], *matrices: Array) -> Arrays:
        """Apply a function of single matrices over their batch dimensions."""

    def vmap(self, function: Callable[..., Array], first: Array, *others: Array | None) -> Array:
        """Apply a function of scalars along the first axis. An axis of length 1 is shared.

        NumPy calls it once on the whole arrays, so it must broadcast. A `while_loop` within it
        then holds each entry of its named tuple still once that entry has finished.
        """

    # Derivatives

    def stop_gradient(self, arrays: T, /) -> T:
        """Return an array or a tuple of them, hidden from differentiation."""

    def value_and_derivative(
        self, function: Callable[..., Array], closed_form: WithDerivative
    ) -> WithDerivative:
        """Differentiate a function of a scalar: by autodiff on JAX, in closed form on NumPy."""

    def with_rule(self, function: Callable[..., Array], rule: Rule, *arrays: Array) -> Array:
        """Call `function(*arrays)`, differentiated by the rule. Neither may close over a tracer."""

    def by_rows(self, function: Callable[..., Array], *vectors: Array) -> Array:
        """Call a function whose row i depends on entry i of each vector, and on no other tracer.

        Its derivatives are taken forwards in either mode, which keeps nothing and compiles sooner.
        """

    def implicit_solution(
        self, solution: Array, residual: Elementwise, solve_linear: LinearSolver | None = None
    ) -> Array:
        """Return a known root of `residual`, differentiated in whatever that function closes over.

        `solve_linear` must solve a system with the Jacobian, or with its transpose. Leave it out
        if the residual is elementwise.
        """

    # Random numbers

    def stream(self, key: Key) -> Key:
        """Turn the caller's key into the source of random numbers that `normal_rows` takes."""

    def normal_rows(
        self, stream: Key, turn: int | Array, rows: Array, width: int, dtype: DTypeLike
    ) -> Array:
        """Draw a column of `width` fresh normals for each numbered draw, in one turn of a loop.

        JAX also takes a turn for each draw, and puts any leading axes of those after the first.
        """

    def map_exponentials(
        self, function: Callable[[Array], PyTree], stream: Key, draws: int, like: Array
    ) -> PyTree:
        """Stack what a function gives for draws of standard exponentials, shaped like an array."""

    # Ranks

    def rank(self, x: Array, ties: str) -> Ranks:
        """Rank the columns of `(..., n, d)` data."""

    def rank_top(self, x: Array, ties: str, top: int) -> AnyRanks:
        """Rank at least every tied group that reaches into the `top` largest values of a column."""

    def with_fallback(self, function: Callable[[AnyRanks], T], ranks: AnyRanks) -> T:
        """Call `function(ranks)`, on the ranks of all values if a traced `rank_top` has failed."""

    def argsort(self, x: Array, /) -> Array:
        """Return the order that sorts a long last axis. Whole numbers must be ranks or places."""

    def static_depth(self, depth: int | Array, n: int) -> int:
        """Return a length from `depth` to `n` that depends on no traced value."""

    def sum_rows(
        self, function: Callable[[Ranks], Arrays], ranks: Ranks, top: Array | None = None
    ) -> Arrays:
        """Add up what `function` gives for blocks of rows, which bounds its memory.

        A row in which no value has a share in the `top` ranks may be left out.
        """

    def cross(self, ranks: AnyRanks, left: Scores, right: Scores, top: Array) -> Array:
        """Return the matrix of Σₜ left[t, i] right[t, j], where `right` is 0 beyond `top` ranks."""

"""The seam: what differs between NumPy and JAX. `numpy_ops` and `jax_ops` each provide all of it.

The mathematics is written once, as functions that take an `Ops` first.
"""

from collections.abc import Callable, Sequence
from typing import ParamSpec, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from .arrays import Array, ArrayLike, Key
from .ranks import AnyRanks, Ranks

P = ParamSpec("P")
T = TypeVar("T")

Arrays: TypeAlias = tuple[Array, ...]
Truth: TypeAlias = Array | np.bool
"""Booleans, which NumPy reduces to a scalar."""
Index: TypeAlias = int | Array | Arrays
Sloped: TypeAlias = Callable[..., tuple[Array, Array]]
"""An elementwise `function(x, *params)` that returns its value and its closed-form slope in x."""
WithPartials: TypeAlias = Callable[..., tuple[Array, Arrays]]
"""An elementwise function that returns its value and its derivative in each argument."""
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


class Ops(Protocol):
    """A backend."""

    name: str
    xp: Namespace

    # Running and precision

    def run(self, function: Callable[P, T], /, *arrays: P.args, **options: P.kwargs) -> T:
        """Call a kernel, compiled if the backend can. The `Ops` and the options are static,
        but for the arrays that a `closure` among them holds."""

    def closure(self, function: Callable[[Array], ArrayLike]) -> Elementwise:
        """A caller's function of a vector, for any shape, and fit to be a kernel's option."""

    def floats(self, *values: ArrayLike) -> Arrays:
        """The values as arrays of one floating type."""

    def evaluate(self, function: Callable[..., T], *arrays: ArrayLike) -> T:
        """Run `function(xp, *arrays)` at once on concrete arrays, even inside a trace."""

    def opaque(self, array: Array, /) -> Array:
        """The array, which the compiler must not fold, since that would round it differently."""

    # Special functions and products

    def erfcx(self, x: Array, /) -> Array:
        """exp(x²) erfc(x) for x ≥ 0."""

    def ndtr(self, x: Array, /) -> Array: ...
    def ndtri(self, p: Array, /) -> Array: ...
    def log_ndtr(self, x: Array, /) -> Array: ...
    def expit(self, x: Array, /) -> Array: ...
    def logsumexp(self, x: Array, /, axis: int) -> Array: ...

    def matmul(self, left: Array, right: Array, /) -> Array:
        """The matrix product, at full precision."""

    def gram(self, rows: Array, weights: Array) -> Array:
        """Σ over rows r of weight × r rᵀ, for a column of weights that are not negative."""

    def largest(self, x: Array, /, axis: int) -> Array:
        """The maximum, with the derivative of the entry that attains it."""

    def running_max(self, x: Array, /) -> Array:
        """The largest value so far, along the last axis."""

    def interp(self, x: Array, grid: Array, values: Array, /) -> Array:
        """`numpy.interp`."""

    # Indexing

    def put(self, array: Array, index: Index, values: Array) -> Array:
        """The array with `values` at `index`. The original must not be used again."""

    def take_clipped(self, table: Array, index: Array) -> Array:
        """`table[index]`, with the last entry for an index beyond it."""

    def add_by_index(self, index: Array, values: Array, size: int) -> Array:
        """The sum of the values at each index below `size`, for arrays of one shape."""

    # Branches and loops

    def possibly(self, mask: Truth) -> bool:
        """False only if no entry is true, so that work for a rare case can be skipped."""

    def if_any(self, mask: Truth, function: Callable[[], Array], otherwise: Array) -> Array:
        """`function()` if any entry is true. Unlike `possibly`, it also saves work under `jit`."""

    def while_loop(self, go_on: Callable[[T], Truth], step: Callable[[T], T], state: T) -> T: ...

    def scan(self, step: Callable[[T, Arrays], T], state: T, items: Arrays) -> T:
        """Fold `step` over the first axis of the items. It has a reverse-mode derivative."""

    def repeat(self, step: Callable[[T, Array], T], state: T, count: Array, most: int) -> T:
        """Fold `step` over 0, 1, ..., at least `count` times and at most `most`.

        Reverse mode runs each step again, rather than keep what it has computed.
        """

    def map_chunks(self, function: Callable[..., Array], size: int, *arrays: Array) -> Array:
        """Apply a row-wise function to `size` rows at a time, which bounds its memory."""

    def map_matrices(self, function: Callable[..., Arrays], *matrices: Array) -> Arrays:
        """Apply a function of single matrices over their batch dimensions."""

    def solve_many(
        self,
        solve: Callable[..., Array],
        start: Callable[..., Array],
        target: Array,
        *params: Array,
    ) -> Array:
        """`solve(target, start(target, *params), *params)` for positive targets, elementwise."""

    def evaluate_many(
        self, function: Callable[[Array], Array], x: Array, span: tuple[float, float]
    ) -> Array:
        """A costly elementwise function of a vector, which is positive and smooth within `span`."""

    # Derivatives

    def constant(self, value: Array, /) -> Array:
        """The value, hidden from differentiation."""

    def no_derivative(self, array: Array, message: str) -> Array:
        """The array. An attempt to differentiate through it raises the message."""

    def stepwise(self, array: Array, complain: Callable[[], None]) -> Array:
        """`constant(array)`, which calls `complain` if a derivative reaches it."""

    def with_rule(self, function: Callable[..., Array], rule: Rule, *arrays: Array) -> Array:
        """`function(*arrays)`, differentiated by the rule. Neither may close over a tracer."""

    def with_partials(self, function: WithPartials, *arrays: Array) -> tuple[Array, Arrays]:
        """`function(*arrays)`, whose value is differentiated by its own partials."""

    def by_rows(self, function: Callable[..., Array], *vectors: Array) -> Array:
        """A matrix whose row i depends on entry i of each vector, and on no other traced value.

        Its slopes are taken forwards in either mode, which keeps nothing and compiles sooner.
        """

    def value_and_slope(
        self, function: Sloped, x: Array, *params: Array | None
    ) -> tuple[Array, Array]: ...

    def implicit_root(
        self, solve: Callable[..., Array], function: Sloped, target: Array, *params: Array | None
    ) -> Array:
        """`solve(target, *params)`, differentiated as the root of `function(...)[0] = target`."""

    def implicit_solution(
        self, solution: Array, residual: Callable[[Array], Array], solve_linear: LinearSolver
    ) -> Array:
        """A known root of `residual`, differentiated in whatever that function closes over.

        `solve_linear` must solve a system with the Jacobian, or with its transpose.
        """

    # Random numbers

    def stream(self, key: Key) -> Key:
        """The source of random numbers that `normal_rows` takes, from the caller's key."""

    def normal_rows(
        self, stream: Key, turn: int | Array, rows: Array, width: int, dtype: DTypeLike
    ) -> Array:
        """A column of `width` fresh normals for each numbered draw, in one turn of a loop."""

    def next_normals(self, stream: Key, rows: Array, width: int, dtype: DTypeLike) -> Array:
        """As `normal_rows`, for draws that come in order. How they are cut up changes nothing."""

    def stage_sizes(self, n: int) -> Sequence[int]:
        """The shrinking numbers of rows on which a rejection sampler works, starting with n."""

    def some_rows(self, mask: Array, size: int) -> Array:
        """Where a vector is true: every place, or `size` of them where shapes are fixed.

        Those are filled up with a place beyond the end, which can be read and which `put` ignores.
        """

    # Ranks

    def rank(self, x: Array, ties: str) -> Ranks:
        """Rank the columns of `(..., n, d)` data."""

    def rank_top(self, x: Array, ties: str, top: int) -> AnyRanks:
        """Ranks that are exact for every tied group that reaches into the `top` largest values."""

    def argsort_ranks(self, rank: Array) -> Array:
        """For `(n, d)` ranks: each column's rows, from the best rank to the worst."""

    def exactly(self, function: Callable[[AnyRanks], T], ranks: AnyRanks) -> T:
        """`function(ranks)`. Under a trace `rank_top` may fail, and then all values are ranked."""

    def static_depth(self, depth: int | Array, n: int) -> int:
        """A length from `depth` to `n` that does not depend on a traced value, nor often on any."""

    def rows_within(self, ranks: Ranks, top: Array) -> Ranks:
        """At least the rows in which some rank is `top` or better."""

    def sum_rows(self, function: Callable[[Ranks], Arrays], ranks: Ranks) -> Arrays:
        """Add up what `function` gives for blocks of rows, which bounds its memory."""

    def cross(self, ranks: AnyRanks, left: Scores, right: Scores) -> Array:
        """Σ over rows t of left[t, i] right[t, j]."""

"""The finished replications of a study, in a file that a killed run can resume from."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from ..backend import Array
from ..storage.archive import Header, reading_archive, write_archive
from ..storage.files import PathLike, check_writable, located

KIND, FORMAT_VERSION = "checkpoint", 1
_REPLAYED = 16  # replications computed again, where the digest cannot tell
_ROUNDING = 1e-4  # relative to a result
_RANK_SWAP = 0.1  # relative to the largest result: what a swap of two near ties may change
_PAUSE = 10  # times as long as the last write took, so that writing stays a small cost


class Checkpoint:
    def __init__(
        self, path: PathLike, identity: dict[str, object], digest: Callable[[int], str] | None
    ) -> None:
        """`digest` maps a budget to the study's digest, unless the study calls Python code."""
        self.path, self.identity, self.digest = path, identity, digest
        self.saved, self.next_write = 0, 0.0

    def _refuse(self, what: str) -> ValueError:
        return ValueError(
            f"the checkpoint {self.path} is from another study: its {what}; "
            "give another path, or delete the file to start again"
        )

    def _is_same_computation(
        self, header: Header, stored: list[np.ndarray], replay: Callable[[int], list[Array]]
    ) -> bool:
        # Other software compiles the same study to another program, so its numbers decide.
        other_software = header["software"] != self.identity["software"]
        if self.digest is not None:
            own, budget = self.identity["computation"], header.get("budget")
            if budget is not None and budget != self.identity["budget"]:
                own = self.digest(budget)
            if header["computation"] == own:
                return True
            if not other_software:
                return False
        rows = [replay(index) for index in range(min(_REPLAYED, len(stored[0])))]
        leaves = zip(stored, zip(*rows, strict=True), strict=False)
        return all(_agree(kept[: len(rows)], again, other_software) for kept, again in leaves)

    def restore(self, results: list[np.ndarray], replay: Callable[[int], list[Array]]) -> int:
        """Fill the start of `results` from the file, and return how many rows that is."""
        if not located(self.path).exists():
            check_writable(self.path)
            return 0
        with reading_archive(self.path, KIND, {KIND: FORMAT_VERSION}) as (header, arrays):
            if header["key"] != self.identity["key"]:
                raise self._refuse("key differs")
            if header["shapes"] != self.identity["shapes"]:
                raise self._refuse(f"shapes are {header['shapes']}, not {self.identity['shapes']}")
            stored = [arrays[f"leaf{i}"].view(leaf.dtype) for i, leaf in enumerate(results)]
            if not self._is_same_computation(header, stored, replay):
                raise self._refuse("computation differs")
        self.saved = len(stored[0])
        done = min(self.saved, len(results[0]))
        for leaf, kept in zip(results, stored, strict=True):
            leaf[:done] = kept[:done]
        return done

    def save(self, results: list[np.ndarray], done: int, now: bool = False) -> None:
        start = time.monotonic()
        if done > self.saved and (now or start >= self.next_write):
            leaves = {f"leaf{i}": leaf[:done] for i, leaf in enumerate(results)}
            write_archive(self.path, KIND, FORMAT_VERSION, self.identity, leaves)
            self.saved, self.next_write = done, start + _PAUSE * (time.monotonic() - start)


def _agree(kept: np.ndarray, again: Sequence[Array], rounds_differently: bool) -> bool:
    """Tell whether two runs gave the same numbers, with a row for each replication.

    Another rounding swaps a few ranks, which moves scattered results a little. Another study moves
    the same result in most replications.
    """
    old, new = (np.asarray(rows, complex).reshape(len(kept), -1) for rows in (kept, again))
    size = abs(old).max(axis=1, keepdims=True, where=np.isfinite(old), initial=0)
    same = np.isclose(new, old, _ROUNDING, _ROUNDING / 10 * size, equal_nan=True)
    if not rounds_differently:
        return bool(same.all())
    near = np.isclose(new, old, 0, _RANK_SWAP * size, equal_nan=True)
    return bool(near.all() and (same.mean(axis=0) > 0.5).all())

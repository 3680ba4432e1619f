"""Versioned archives of arrays, which never use pickle.

A result's `Format` says once which entry holds which field. Saving and loading follow from it.
"""

import contextlib
import functools
import json
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, Generic, TypeAlias, TypeVar

import numpy as np

from ..backend.arrays import ArrayLike
from . import trees
from .files import PathLike, atomic_write, located

Header: TypeAlias = dict[str, Any]
"""JSON as it was read, whose entries the reader must check."""
Entries: TypeAlias = dict[str, np.ndarray]
Rule: TypeAlias = Callable[[np.ndarray], ArrayLike] | Collection[str]
"""A test of an entry's numbers, or the words that it may be."""
Built = TypeVar("Built", covariant=True)


def write_archive(
    path: PathLike,
    kind: str,
    version: int,
    facts: Mapping[str, object],
    arrays: Mapping[str, ArrayLike],
    compress: bool = False,
) -> None:
    """Write an `.npz` file whose entry `header` is JSON: its kind, its version and the facts."""
    header = json.dumps({"format": f"jaxhr {kind}", "version": version, **facts}, allow_nan=False)
    with atomic_write(path) as file:
        (np.savez_compressed if compress else np.savez)(
            file, header=np.frombuffer(header.encode(), np.uint8), allow_pickle=False, **arrays
        )


def is_archive(file: Path | IO[bytes]) -> bool:
    """Tell whether a file looks like one that `write_archive` wrote. A pipe is left unread."""
    if isinstance(file, Path) and not file.is_file():
        return False
    with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(file) as archive:
        return "header.npy" in archive.namelist()
    return False


@contextlib.contextmanager
def reading_archive(
    path: PathLike, noun: str, newest: Mapping[str, int]
) -> Iterator[tuple[Header, Entries]]:
    """Yield the header and the arrays. A missing or ill-typed entry in the block is damage too.

    `newest` gives the latest version of each kind of file that will do, and `noun` names them all.
    The header gains the entry `kind`.
    """
    damaged = ValueError(f"{path} is damaged, or is not a jaxhr {noun}; restore it from a copy")
    with open(located(path), "rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                arrays = dict(archive)
            header = json.loads(arrays.pop("header").tobytes())
            kind = {f"jaxhr {kind}": kind for kind in newest}[header["format"]]
            require(header["version"] >= 1)
            newer = header["version"] > newest[kind]
        except (
            *(ValueError, KeyError, TypeError, AttributeError, EOFError, OSError, RuntimeError),
            *(SyntaxError, zipfile.BadZipFile, zlib.error),
        ) as error:
            raise damaged from error
    if newer:
        raise ValueError(
            f"{path} has format version {header['version']}, and this jaxhr reads up to "
            f"{newest[kind]}; upgrade jaxhr"
        )
    try:
        yield header | {"kind": kind}, arrays
    except (KeyError, TypeError, IndexError) as error:
        raise damaged from error


def require(sound: object) -> None:
    """Raise, unless the entries are sound, an error that `reading_archive` reports as damage."""
    if not sound:
        raise KeyError("the entries do not agree")


def check_shapes(shapes: Mapping[str, str], header: Header, arrays: Entries) -> None:
    """Require entries to have shapes such as `"n d"`, in which each name stands for one size."""
    sizes: dict[str, int] = {}
    for entry, axes in shapes.items():
        shape = arrays[entry].shape if entry in arrays else (len(header[entry]),)
        require(len(shape) == len(axes.split()))
        for axis, size in zip(axes.split(), shape, strict=True):
            require(sizes.setdefault(axis, size) == size)


def is_positive(values: np.ndarray) -> np.ndarray:
    return np.isfinite(values) & (values > 0)


def is_count(values: np.ndarray) -> np.ndarray:
    return np.isfinite(values) & (values >= 0) & (values == np.floor(values))


def check_values(rules: Mapping[str, Rule], header: Header, arrays: Entries) -> None:
    """Require the entries that are there, and not None, to keep to their rules."""
    for entry, rule in rules.items():
        if (value := arrays.get(entry, header.get(entry))) is not None:
            require(np.all(rule(np.asarray(value))) if callable(rule) else value in rule)


@dataclass(frozen=True)
class Schema(Generic[Built]):
    """Which entries of a file hold the fields of one class, which `build` takes by keyword.

    A field's entry has its name, after any `prefix`, unless it is listed as `"field as entry"`.
    """

    build: Callable[..., Built]
    facts: Sequence[str] = ()  # kept in the header
    arrays: Sequence[str] = ()
    pytrees: Sequence[str] = ()
    lists: Mapping[str, str] = field(default_factory=dict)  # each with an array that is as long
    parts: Mapping[str, "Schema[object]"] = field(default_factory=dict)
    prefix: str = ""
    optional: bool = False  # whether a part may be None, for which the file has none of its arrays
    convert: Mapping[str, Callable[..., object]] = field(default_factory=dict)  # on reading
    shapes: Mapping[str, str] = field(default_factory=dict)  # of entries; see `check_shapes`
    rules: Mapping[str, Rule] = field(default_factory=dict)  # of entries; see `check_values`
    is_sound: Callable[[Built], object] = lambda value: True  # for what those cannot say

    def _entries(self, listed: Iterable[str]) -> list[tuple[str, str]]:
        pairs = (item.partition(" as ") for item in listed)
        return [(name, entry or self.prefix + name) for name, _, entry in pairs]

    def write(self, value: object, header: Header, arrays: Entries) -> None:
        get = functools.partial(getattr, value)
        header |= {entry: get(name) for name, entry in self._entries(self.facts)}
        arrays |= {entry: np.asarray(get(name)) for name, entry in self._entries(self.arrays)}
        header |= {name: trees.pack(get(name), name, arrays) for name in self.pytrees}
        for name, entry in self._entries(self.lists):
            arrays |= {f"{entry}{i}": item for i, item in enumerate(get(name))}
        for name, part in self.parts.items():
            if get(name) is not None:
                part.write(get(name), header, arrays)

    def read(self, header: Header, arrays: Entries, **others: object) -> Built:
        """Build the value from its entries, and from any `others` of its fields."""
        check_shapes(self.shapes, header, arrays)
        check_values(self.rules, header, arrays)
        fields = {name: header[entry] for name, entry in self._entries(self.facts)}
        fields |= {name: arrays[entry][()] for name, entry in self._entries(self.arrays)}
        fields |= {name: trees.unpack(header[name], arrays) for name in self.pytrees}
        for (name, entry), like in zip(self._entries(self.lists), self.lists.values(), strict=True):
            fields[name] = [arrays[f"{entry}{i}"] for i in range(len(arrays[like]))]
        for name, part in self.parts.items():
            stored = any(entry in arrays for _, entry in part._entries(part.arrays))
            fields[name] = part.read(header, arrays) if stored or not part.optional else None
        fields |= {name: convert(fields[name]) for name, convert in self.convert.items()}
        require(self.is_sound(value := self.build(**fields, **others)))
        return value


@dataclass(frozen=True, kw_only=True)
class Format(Schema[Built]):
    """The schema of a whole file, with its kind and its newest version."""

    kind: str
    newest: int

    def save(self, path: PathLike, value: object, version: int | None = None) -> None:
        """Write a file of the newest version, unless an older one is given."""
        header: Header = {}
        arrays: Entries = {}
        self.write(value, header, arrays)
        write_archive(path, self.kind, version or self.newest, header, arrays, compress=True)

"""Versioned archives of arrays, which never use pickle."""

import contextlib
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from ..backend.arrays import ArrayLike
from .files import PathLike, atomic_write, located

Header: TypeAlias = dict[str, Any]
"""JSON as it was read, whose entries the reader must check."""


def write_archive(
    path: PathLike,
    kind: str,
    version: int,
    facts: Mapping[str, object],
    arrays: Mapping[str, ArrayLike],
    compress: bool = False,
) -> None:
    """An `.npz` file whose entry `header` is JSON: the kind of file, its version and the facts."""
    header = json.dumps({"format": f"jaxhr {kind}", "version": version, **facts}, allow_nan=False)
    with atomic_write(path) as file:
        (np.savez_compressed if compress else np.savez)(
            file, header=np.frombuffer(header.encode(), np.uint8), allow_pickle=False, **arrays
        )


@contextlib.contextmanager
def reading_archive(
    path: PathLike, noun: str, newest: Mapping[str, int]
) -> Iterator[tuple[Header, dict[str, np.ndarray]]]:
    """The header and the arrays. A missing or ill-typed entry, met in the block, is damage too.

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

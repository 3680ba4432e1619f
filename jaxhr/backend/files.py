"""Atomic writes, and versioned archives of arrays that never use pickle."""

import contextlib
import json
import os
import secrets
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np

from .dispatch import Array

PathLike: TypeAlias = str | os.PathLike[str]


def check_writable(path: PathLike) -> None:
    path = Path(path)
    if path.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder; give a file name")
    if not path.resolve().parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: its folder does not exist; create it")
    if not os.access(path if path.exists() else path.resolve().parent, os.W_OK):
        raise PermissionError(f"cannot write {path}: permission denied; choose another place")


def check_distinct(path: PathLike, source: PathLike | int | None) -> None:
    """Refuse to write over the input, given by path or descriptor, under any of its names."""
    try:
        same = source is not None and os.path.samestat(os.stat(path), os.stat(source))
    except OSError:
        return
    if same and os.path.isfile(path):
        raise ValueError(f"{path} is the input, and would be overwritten; choose another name")


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is complete."""
    check_writable(path)
    if os.path.exists(path) and not os.path.isfile(path):
        with open(path, "wb") as device:  # a pipe or a terminal must not be replaced
            yield device
        return
    target = Path(path).resolve()
    draft = target.with_name(f".jaxhr-{secrets.token_hex(6)}.tmp")
    try:
        with open(draft, "xb") as file:
            if target.exists():
                os.chmod(draft, target.stat().st_mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def write_archive(
    path: PathLike,
    kind: str,
    version: int,
    facts: Mapping[str, Any],
    arrays: Mapping[str, Any],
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
    path: PathLike, kind: str, newest: int
) -> Iterator[tuple[dict[str, Any], dict[str, Array]]]:
    """The header and the arrays. A missing or ill-typed entry, met in the block, is damage too."""
    damaged = ValueError(f"{path} is damaged, or is not a jaxhr {kind}; restore it from a copy")
    with open(path, "rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                arrays = dict(archive)
            header = json.loads(arrays.pop("header").tobytes())
            known, newer = header["format"] == f"jaxhr {kind}", header["version"] > newest
        except (
            *(ValueError, KeyError, TypeError, AttributeError, EOFError, OSError, RuntimeError),
            *(SyntaxError, zipfile.BadZipFile, zlib.error),
        ) as error:
            raise damaged from error
    if not known:
        raise damaged
    if newer:
        raise ValueError(
            f"{path} has format version {header['version']}, and this jaxhr reads up to {newest}; "
            "upgrade jaxhr"
        )
    try:
        yield header, arrays
    except (KeyError, TypeError, IndexError) as error:
        raise damaged from error

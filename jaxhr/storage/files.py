"""Write a file so that a failure loses nothing."""

import contextlib
import io
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, TypeAlias, cast

from . import signals
from .drafts import Draft

PathLike: TypeAlias = str | os.PathLike[str]
Origin: TypeAlias = str | tuple[str, ...] | None
"""The file or files that some data came from."""

_FORMATS = str.split(
    ".csv .tsv .txt .json .xlsx .xls .ods .parquet .feather .nc .nc4 .h5 .hdf5 .mat .npy .npz "
    ".tif .tiff .png .pdf .docx .html .zip .bz2 .xz .zst .xlsm .rds .gpkg .shp .geojson .grib .zarr"
)


def located(path: PathLike) -> Path:
    """Return the file that a path means. Reading, writing and their checks all go by it."""
    path = Path(os.path.expanduser(path))
    return path if os.path.exists(path) else path.resolve()


def check_writable(path: PathLike) -> None:
    path = located(path)
    if path.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder; give a file name")
    if not path.resolve().parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: its folder does not exist; create it")
    if not os.access(path if path.exists() else path.resolve().parent, os.W_OK):
        raise PermissionError(f"cannot write {path}: permission denied; choose another place")


def check_distinct(path: PathLike, source: PathLike | int | Origin) -> None:
    """Refuse to write over the input, given by path or descriptor, under any of its names."""
    if isinstance(source, tuple):
        for one in source:
            check_distinct(path, one)
        return
    try:
        origin = source if isinstance(source, int | None) else located(source)
        same = origin is not None and os.path.samestat(os.stat(located(path)), os.stat(origin))
    except OSError:
        return
    if same and located(path).is_file():
        raise ValueError(f"{path} is the input, and would be overwritten; choose another name")


def room_for(path: PathLike) -> Callable[[int, str, str], None]:
    """Return a check of a file's size against the room that its disk has now."""
    free = shutil.disk_usage(located(path).resolve().parent).free

    def check(needed: int, job: str, remedy: str) -> None:
        if needed > free:
            raise ValueError(
                f"{job} needs about {needed / 2**30:,.1f} GiB on the disk, which has "
                f"{free / 2**30:,.1f} GiB free; {remedy}"
            )

    return check


def ending_of(path: PathLike) -> str:
    """Return a name's ending in lower case, with any `.gz`, as in `.csv.gz`."""
    suffixes = [suffix.lower() for suffix in Path(path).suffixes] or [""]
    return "".join(suffixes[-2 if suffixes[-1] == ".gz" else -1 :])


def check_ending(path: PathLike, content: str, *endings: str) -> None:
    """Refuse a name that promises another format than the content's, which has these endings."""
    ending = ending_of(path)
    if ending not in endings and (ending in _FORMATS or ending.endswith(".gz")):
        raise ValueError(f"{path} would hold {content}, and not {ending}; name it {endings[0]}")


@contextlib.contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Name the file in an error of the system, such as a full disk."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None


@contextlib.contextmanager
def atomic_draft(path: PathLike) -> Iterator[Draft]:
    """Yield an empty file that takes the place of `path` only once it is complete.

    After an error, Ctrl-C or a signal to end, the old file is whole and the draft is gone.
    """
    check_writable(path := located(path))
    if path.exists() and not path.is_file():
        raise ValueError(f"cannot write {path}: this format needs an ordinary file")
    target = path.resolve()
    hidden = target.with_name(f".jaxhr-{secrets.token_hex(6)}.tmp")
    with signals.held() as release, _blaming(path):
        try:
            with io.FileIO(hidden, "x+") as file:
                if target.exists():
                    os.chmod(hidden, target.stat().st_mode)
                yield (draft := Draft(file, release))
                os.fsync(file.fileno())
                draft.check()
            os.replace(hidden, target)
        finally:
            hidden.unlink(missing_ok=True)


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a file that replaces `path` once complete. A pipe or a terminal is just written to."""
    check_writable(path := located(path))
    device = path.exists() and not path.is_file()
    with _blaming(path), open(path, "wb") if device else atomic_draft(path) as file:
        yield cast(IO[bytes], file)

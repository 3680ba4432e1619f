"""`load`: read what a result's `save` wrote."""

from ..storage.archive import reading_archive
from ..storage.files import PathLike
from . import archive
from .result import Result, as_result


def load(path: PathLike) -> Result:
    """A result from `Result.save`, on the NumPy backend. Nothing in the file is run.

    A damaged file, or one from a newer jaxhr, raises `ValueError`.
    """
    with reading_archive(path, archive.KIND, archive.FORMAT_VERSION) as (header, arrays):
        return as_result(archive.restore(header, arrays))

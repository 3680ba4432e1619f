"""MATLAB files as tables."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..names import has_label_name, is_station_name, is_time_name
from .cf import as_words
from .frames import quiet
from .netcdf import one_of

if TYPE_CHECKING:
    import pandas

_MATLAB_DAYS = (600_000, 800_000)  # the serial dates from 1642 to 2190


def is_matlab(content: bytes) -> bool:
    """Recognise a MATLAB file. Version 4 starts with a type, a shape, and the length of a name."""
    for order, machine in (("<", 0), (">", 1000)):
        kind, rows, columns, imaginary, letters = struct.unpack(
            f"{order}5I", content[:20].ljust(20)
        )
        named = 0 < letters <= 64 and content[19 + letters : 20 + letters] == b"\0"
        if 0 <= kind - machine <= 52 and imaginary < 2 and named and rows * columns < len(content):
            return True
    return content.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"))


def _matlab_arrays(content: Mapping[str, object]) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the named arrays of a MATLAB file. The fields of a struct count as variables."""
    for name, value in content.items():
        if isinstance(value, dict):
            yield from _matlab_arrays(value)
        elif not name.startswith("__") and isinstance(value, np.ndarray) and value.size > 1:
            yield name, value


def _read_matlab(content: bytes) -> dict[str, np.ndarray]:
    from scipy.io import loadmat

    if content.startswith(b"MATLAB 7.3"):
        raise ValueError("this MATLAB file has version 7.3; save it again with -v7")
    try:
        return dict(_matlab_arrays(loadmat(io.BytesIO(content), simplify_cells=True)))
    except Exception as error:  # the parser has no error class of its own
        raise ValueError("this MATLAB file is damaged; save it again") from error


def _is_time(name: str, vector: np.ndarray) -> bool:
    if vector.dtype.kind not in "iuf":
        return is_time_name(name)
    return has_label_name(name) or bool(
        ((vector > _MATLAB_DAYS[0]) & (vector < _MATLAB_DAYS[1])).all()
        and (np.diff(vector) > 0).all()
    )


def matlab_frame(content: bytes, wanted: str | None) -> pandas.DataFrame:
    """The largest matrix, with any names and times that fit it; or else the longest vectors."""
    import pandas

    arrays = _read_matlab(content)
    vectors = {name: array for name, array in arrays.items() if array.ndim == 1}
    sizes = {name: a.size for name, a in arrays.items() if a.ndim == 2 and a.dtype.kind in "iuf"}
    longest = max(map(len, vectors.values()), default=0)
    if max(sizes.values(), default=0) <= longest and wanted is None:
        if not longest:
            raise ValueError("this MATLAB file holds no matrix or vector; save a table as CSV")
        return pandas.DataFrame({name: v for name, v in vectors.items() if len(v) == longest})
    options = [name for name, size in sizes.items() if wanted or size == max(sizes.values())]
    matrix = quiet(arrays[one_of(options, wanted)]).astype(float)
    text = [v for name, v in vectors.items() if is_station_name(name, strictly=True)]
    others = (
        v for name, v in vectors.items() if not _is_time(name, v) and "unit" not in name.lower()
    )
    text = sorted(text, key=lambda v: v.dtype.kind not in "OU") + [
        v for v in others if v.dtype.kind in "OU"
    ]
    names = next((v for v in text if len(v) in matrix.shape), None)
    if matrix.shape[1] != (min(matrix.shape) if names is None else len(names)):
        matrix = matrix.T
    times = [
        (name, v)
        for name, v in vectors.items()
        if len(v) == len(matrix) and v is not names and _is_time(name, v)
    ]
    frame = pandas.DataFrame(
        matrix,
        columns=[f"X{j + 1}" for j in range(matrix.shape[1])] if names is None else as_words(names),
    )
    index = [pandas.Index(v, name=name if has_label_name(name) else "time") for name, v in times]
    return frame.set_index(index) if index else frame

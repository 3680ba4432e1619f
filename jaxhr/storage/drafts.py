"""The file that is written in the place of another, until it is complete."""

import io
import os
from collections.abc import Callable


class Draft(io.RawIOBase):
    """A file whose writes seem to succeed, since HDF5 crashes when it closes one that has failed.

    From the first failure on, they are kept in memory, and `check` raises that failure.
    """

    def __init__(self, file: io.FileIO, release_signals: Callable[[], None]) -> None:
        self._file, self._release_signals = file, release_signals
        self._failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []
        self._position = self._size = 0

    def check(self) -> None:
        """Raise if a write has failed or the program was told to stop. Call it between writes."""
        if self._failure is not None:
            raise self._failure
        self._release_signals()

    def readable(self) -> bool:
        return True

    writable = seekable = readable

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        try:
            self._file.truncate(self._size)
        except OSError as error:
            self._failure = self._failure or error
        return self._size

    def write(self, data: bytes) -> int:  # type: ignore[override]
        rest = whole = memoryview(data).cast("B")
        try:
            self._file.seek(self._position)
            while len(rest) and self._failure is None:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self._failure = error
        if self._failure is not None:
            self._unwritten.append((self._position, bytes(whole)))
        self._size = max(self._size, self.seek(len(whole), os.SEEK_CUR))
        return len(whole)

    def readinto(self, buffer: bytearray) -> int:  # type: ignore[override]
        view, start = memoryview(buffer).cast("B"), self._file.seek(self._position)
        size = max(min(len(view), self._size - start), 0)
        view[:size] = self._file.read(size).ljust(size, b"\0")
        for place, data in self._unwritten:
            first, end = max(place, start), min(place + len(data), start + size)
            if first < end:
                view[first - start : end - start] = data[first - place : end - place]
        self._position += size
        return size

"""What would repeat a run: each call with its options, and each input with its checksum."""

import datetime
import hashlib
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._version import __version__
from ..storage.files import Origin, located

IN_MEMORY = "its values, as they were read"
_TABLES = ("data", "covariate", "sites", "places", "scenario")  # arguments that may hold one


class Checksum(NamedTuple):
    role: str
    """The argument that took the input, such as "data"."""
    name: str
    """The name of a file, or `IN_MEMORY`."""
    sha256: str


class Step(NamedTuple):
    """One call or command that made, changed or reported a model."""

    call: str
    inputs: tuple[Checksum, ...]
    version: str
    date: str

    def as_dict(self) -> dict[str, object]:
        """Return the step as JSON holds it."""
        return self._asdict() | {"inputs": [one._asdict() for one in self.inputs]}


def step(call: str, inputs: Sequence[Checksum] = ()) -> Step:
    """Record a call that is made today, by this version."""
    return Step(call, tuple(inputs), __version__, datetime.date.today().isoformat())


def _spelled(name: str, value: object) -> str:
    """Spell an argument as Python. A table or a series in memory is only named by its type."""
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    if name in _TABLES and not isinstance(value, str | None):
        items = value if isinstance(value, list | tuple) else [value]
        if all(isinstance(item, str | os.PathLike) for item in items):
            return repr(list(map(str, items)))
        return f"<{type(value).__name__}>"
    if hasattr(value, "items"):
        return "{" + ", ".join(f"{key!r}: {_spelled('', one)}" for key, one in value.items()) + "}"
    return repr(value.tolist() if hasattr(value, "tolist") else value)


def call_of(function: Callable[..., object], arguments: Mapping[str, object]) -> str:
    """Spell a call of a function, with those of the arguments that are not at their defaults."""
    given = [
        f"{name}={spelled}"
        for name, parameter in inspect.signature(function).parameters.items()
        if (spelled := _spelled(name, arguments[name])) != repr(parameter.default)
    ]
    return f"{function.__name__}({', '.join(given)})"


def of_files(role: str, origin: Origin) -> list[Checksum]:
    """Return the checksum of each file of an origin. A pipe, or a file that is gone, has none."""
    found = []
    for path in map(located, (origin,) if isinstance(origin, str) else origin or ()):
        if path.is_file():
            with open(path, "rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
            found.append(Checksum(role, path.name, digest))
    return found


def of_input(
    role: str, given: object, origin: Origin, *arrays: np.ndarray | None
) -> list[Checksum]:
    """Return the checksums of an argument's files, and of its arrays unless it named the file.

    A table remembers the file that it was read from even after its values have been changed.
    """
    files, digest = of_files(role, origin), hashlib.sha256()
    if files and isinstance(given, str | os.PathLike):
        return files
    for array in arrays:
        digest.update(b"" if array is None else np.ascontiguousarray(array, "<f8").tobytes())
    return [*files, Checksum(role, IN_MEMORY, digest.hexdigest())]


def command_step(command: str, inputs: Sequence[Checksum]) -> Step:
    """Record a command. It read its files itself, so their checksums stand for their values."""
    named = {one.role for one in inputs if one.name != IN_MEMORY}
    return step(command, [one for one in inputs if one.name != IN_MEMORY or one.role not in named])

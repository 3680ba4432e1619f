"""Warnings and notes as values, so that no code needs to read their wording."""

from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np

from .checks import DataWarning, name_columns


class Message(str):
    """The sentence of a warning or a note, with its kind and its subjects."""

    kind: str
    """A short name for what was found. Saved files hold it, so it outlasts any rewording."""
    subjects: tuple[str, ...]
    """The names of the columns, places or covariates that it is about."""
    category: type[UserWarning]
    """The class under which it is raised, if it is a warning."""

    def __new__(
        cls,
        kind: str,
        text: str,
        subjects: Iterable[str] = (),
        category: type[UserWarning] = DataWarning,
    ) -> Self:
        message = super().__new__(cls, text)
        message.kind, message.subjects, message.category = kind, tuple(subjects), category
        return message

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.kind, str(self)

    def reworded(self, text: str) -> "Message":
        """Return the same finding in other words."""
        return Message(self.kind, text, self.subjects, self.category)


def about_columns(
    kind: str,
    text: str,
    found: np.ndarray,
    names: Sequence[str],
    category: type[UserWarning] = DataWarning,
) -> list[Message]:
    """Return a message about the columns where `found` is true, or none if there are none.

    Their names take the place of `{columns}` in the text.
    """
    if not (columns := np.flatnonzero(found).tolist()):
        return []
    text = text.replace("{columns}", name_columns(columns, names))
    return [Message(kind, text, (names[j] for j in columns), category)]


def messages_of(kind: str, texts: Iterable[str]) -> tuple[Message, ...]:
    """Return sentences as messages. One that is no message yet gets this kind."""
    return tuple(text if isinstance(text, Message) else Message(kind, text) for text in texts)

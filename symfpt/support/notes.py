"""Caveats on a result."""

import warnings
from collections.abc import Iterable
from typing import NamedTuple

from symfpt.errors import SymfptWarning


class Note(NamedTuple):
    """What was found, and what to do about it. A caller may drop a remedy that does not apply."""

    finding: str
    remedy: str = ""

    def __str__(self) -> str:
        return f"{self.finding} {self.remedy}".rstrip()


def warn_of(notes: Iterable[Note | str]) -> None:
    """Raise each note as a warning, at the line that called the caller."""
    for note in notes:
        warnings.warn(str(note), SymfptWarning, stacklevel=3)

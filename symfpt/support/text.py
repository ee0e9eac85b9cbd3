"""Users' words in messages."""

import difflib
from collections.abc import Iterable

# Comparing longer words is slow, and tells nothing more.
LONGEST_COMPARED = 64


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the known name nearest to `word`, or "" if none is near."""
    by_lower_case = {name.lower(): name for name in sorted(known) if name != word}
    typed = word[:LONGEST_COMPARED].lower()
    # difflib undervalues swapped letters in short words, such as "epx".
    matches = [name for name in by_lower_case if sorted(name) == sorted(typed)]
    matches = difflib.get_close_matches(typed, matches or by_lower_case, 1, 0 if matches else 0.6)
    return f" Did you mean '{by_lower_case[matches[0]]}'?" if matches else ""


def quoted(text: str) -> str:
    """Quote a user's text for a message: short, and with control characters escaped."""
    return repr(text if len(text) <= 60 else text[:57] + "...")

"""One ASCII spelling for every name."""

import re
import unicodedata

from symfpt.errors import SymfptError
from symfpt.support.text import quoted

MAX_NAME_LENGTH = 64

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "sigma tau upsilon phi chi psi omega"
)
_SMALL = dict(zip("αβγδεζηθικλμνξοπρστυφχψω", _GREEK_NAMES.split(), strict=True))
_CAPITAL = {letter.upper(): name.capitalize() for letter, name in _SMALL.items()}
_SPELLED_OUT = str.maketrans({**_SMALL, **_CAPITAL, "ς": "sigma"})


def spelled_out(text: str) -> str:
    """Replace each Greek letter by its name."""
    # NFKC would turn ℓ into l.
    return unicodedata.normalize("NFKC", text.replace("ℓ", "ell")).translate(_SPELLED_OUT)


def canonical_name(text: str) -> str:
    """Return the ASCII spelling of a name.

    Greek letters are spelled out (ζ is ``zeta``, ω₀ is ``omega0``, ℓ is ``ell``), and one
    trailing underscore is dropped, so that Python can pass ``lambda_``.

    Raises
    ------
    SymfptError
        Unless the result is a letter followed by letters, digits and underscores.
    """
    if not isinstance(text, str):
        raise SymfptError(f"A name must be text, not {type(text).__name__}.")
    name = spelled_out(text.strip()).removesuffix("_")
    # A superscript has become a digit of the name by now.
    has_superscript = any(character in "⁰¹²³⁴⁵⁶⁷⁸⁹" for character in text)
    if (
        has_superscript
        or len(name) > MAX_NAME_LENGTH
        or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*(?<!_)", name)
    ):
        raise SymfptError(
            f"{quoted(text)} is not a valid name. Start with a Latin or Greek letter and go on "
            f"with letters, digits and underscores, {MAX_NAME_LENGTH} at most, as in omega_0."
        )
    return name

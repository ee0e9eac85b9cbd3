"""Parameter values as exact fractions, from numbers of any kind or from text."""

import numbers
import re
import sys
from decimal import Decimal
from fractions import Fraction
from typing import Any

from symfpt.errors import SymfptError
from symfpt.formula.names import canonical_name
from symfpt.support.text import quoted

MAX_NUMBER_LENGTH = 400

MINUS_SIGNS = "−–‐‑‒﹣－"
_PLAIN_MINUS = str.maketrans(dict.fromkeys(MINUS_SIGNS, "-"))
_DECIMAL = r"(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?<!,)(?:[eE][+-]?[0-9]+)?"
_NUMBER = re.compile(rf"([+-]?)\s*({_DECIMAL})(?:\s*/\s*({_DECIMAL}))?")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}")
_SMALLEST, _LARGEST = Fraction(sys.float_info.min), Fraction(sys.float_info.max)
_IRRATIONAL_DIGITS = 100


def exact_value(name: str, value: object) -> Fraction:
    """Return one real number as an exact fraction.

    Parameters
    ----------
    name : str
        What the value is for; used in messages.
    value : number or str
        A float counts as its shortest decimal, so 0.1 is 1/10. Text may have a decimal comma,
        an exponent or a fraction bar. An irrational SymPy number is rounded to 100 digits.

    Raises
    ------
    SymfptError
        Unless the value is one finite real number in the range of double precision.
    """
    if getattr(value, "shape", None) == () and hasattr(value, "dtype"):
        value = value[()]  # type: ignore[index]
    if isinstance(value, str):
        exact = _from_text(name, value)
    elif isinstance(value, bool) or type(value).__name__ == "timedelta64":  # Both pass for int.
        raise _not_a_number(name, value)
    elif isinstance(value, numbers.Rational):
        exact = Fraction(int(value.numerator), int(value.denominator))
    elif hasattr(value, "evalf"):
        exact = _from_sympy(name, value)
    elif hasattr(value, "_mpf_"):
        exact = _from_binary(name, value, sys.modules["mpmath"].mp.prec)
    elif isinstance(value, float):
        exact = _from_decimal(name, float.__repr__(value))
    elif isinstance(value, numbers.Real | Decimal):
        exact = _from_decimal(name, str(value))
    else:
        raise _not_a_number(name, value)
    if exact and not _SMALLEST <= abs(exact) <= _LARGEST:
        raise _out_of_range(name)
    if exact.denominator > 10 ** (2 * MAX_NUMBER_LENGTH):
        raise _too_long(name)
    return exact


def is_number(text: str) -> bool:
    """Tell whether text is written as one number, which `exact_value` reads or explains."""
    return _NUMBER.fullmatch(text.translate(_PLAIN_MINUS).strip()) is not None


def parse_values(name: str, text: str) -> list[Fraction]:
    """Read one value, or a list such as ``[0.6, 0.7]`` or, with decimal commas, ``[0,6; 0,7]``."""
    text = text.strip()
    if not (text.startswith("[") and text.endswith("]")):
        if not is_number(text) and re.search("[,;[]", text):
            raise SymfptError(
                f"{name} = {quoted(text)} is not a number. Write one number without thousands "
                "separators, or a list in square brackets, such as [0.6, 0.7]."
            )
        return [exact_value(name, text)]
    inside = text[1:-1].strip()
    if not inside:
        raise SymfptError(f"The list for {name} is empty. Give values, such as [0.6, 0.7].")
    if ";" in inside:
        return [exact_value(name, item) for item in inside.removesuffix(";").split(";")]
    items = inside.removesuffix(",").split(",")
    if _may_have_decimal_commas(inside):
        raise SymfptError(
            f"The commas in {name} = {quoted(text)} could be decimal commas or separators. Put a "
            "space after every separator, as in [0, 6], or use semicolons, as in [0,6; 0,7]."
        )
    return [exact_value(name, item) for item in items]


def parse_assignment(text: str) -> tuple[str, list[Fraction]]:
    """Read ``name=value`` or ``name=[value, ...]`` into a canonical name and its values."""
    name, equals, values = text.partition("=")
    if not (equals and name.strip() and values.strip()):
        raise SymfptError(f"{quoted(text)} is not of the form name=value, such as H=0.8.")
    name = canonical_name(name)
    return name, parse_values(name, values)


def _may_have_decimal_commas(items: str) -> bool:
    """[1,2,3] and [0.6,0.7] are lists; [0,6], [0,6, 0,7] and [0,6,0,7] are in doubt."""
    if "." in items or not re.search("[0-9],[0-9]", items):
        return False
    parts = [part.strip() for part in items.split(",")]
    is_spaced = re.search(r"[0-9,]\s", items) is not None
    has_leading_zero = any(re.match("0[0-9]", part) for part in parts)
    could_pair_up = len(parts) % 2 == 0 and all(part.isdigit() for part in parts[1::2])
    repeats = len(set(parts)) < len(parts)
    return (
        is_spaced
        or has_leading_zero
        or (could_pair_up and (repeats or (len(parts) == 2 and parts[0].lstrip("+-−") == "0")))
    )


def _from_text(name: str, text: str) -> Fraction:
    match = _NUMBER.fullmatch(text.translate(_PLAIN_MINUS).strip())
    if match is None:
        raise _not_a_number(name, text)
    sign, *parts = match.groups(default="1")
    for part in parts:
        if _THOUSANDS.fullmatch(part):
            raise SymfptError(
                f"{name} = {quoted(text)} is ambiguous. Write {part.replace(',', '')} if the comma "
                f"separates thousands, or {part.replace(',', '.')} if it is a decimal comma."
            )
    above, below = (_from_decimal(name, part.replace(",", ".")) for part in parts)
    if below == 0:
        raise SymfptError(f"{name} = {quoted(text)} divides by zero. Give a finite number.")
    return -above / below if sign == "-" else above / below


def _from_decimal(name: str, digits: str) -> Fraction:
    if len(digits) > MAX_NUMBER_LENGTH:
        raise _too_long(name)
    try:
        decimal = Decimal(digits)
    except ArithmeticError:
        raise _out_of_range(name) from None
    if not decimal.is_finite():
        raise SymfptError(f"{name} = {digits} is not finite. Give a finite real number.")
    if not decimal:
        return Fraction(0)
    # Before the conversion, which would write out every digit of 1e999999999.
    if abs(decimal.adjusted()) > MAX_NUMBER_LENGTH:
        raise _out_of_range(name)
    return Fraction(decimal)


def _from_sympy(name: str, value: Any) -> Fraction:
    if getattr(value, "is_number", False):
        rounded = value if value.is_Float else value.evalf(_IRRATIONAL_DIGITS)
        if rounded.is_Float:
            return _from_binary(name, rounded, rounded._prec)
    raise _not_a_number(name, value)


def _from_binary(name: str, value: Any, precision: int) -> Fraction:
    """Find the shortest decimal that rounds to an mpmath or SymPy float."""
    from mpmath import libmp

    binary = value._mpf_
    _, _, exponent, bits = binary
    if abs(exponent + bits) > 4 * MAX_NUMBER_LENGTH and bits > 0:
        raise _out_of_range(name)
    for digits in range(1, MAX_NUMBER_LENGTH - 10):
        text = libmp.to_str(binary, digits)
        if libmp.from_str(text, max(precision, bits), "n") == binary:
            break
    return _from_decimal(name, text)


def _not_a_number(name: str, value: object) -> SymfptError:
    shown = quoted(value if isinstance(value, str) else str(value))
    kind = "" if isinstance(value, str) else f" ({type(value).__name__})"
    return SymfptError(
        f"{name} = {shown}{kind} is not one finite real number. Give one such as 0.8, 1e-9 or 1/3."
    )


def _too_long(name: str) -> SymfptError:
    return SymfptError(f"{name} has more than {MAX_NUMBER_LENGTH} digits. Round it.")


def _out_of_range(name: str) -> SymfptError:
    return SymfptError(
        f"{name} is outside the range of double precision: its size must be 0 or lie between "
        f"{sys.float_info.min:.1e} and {sys.float_info.max:.3e}. Choose other units."
    )

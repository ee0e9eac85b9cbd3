"""A page whose equations are checked as they are written."""

from typing import Any

import sympy

from derivations.algebra import vanishes
from derivations.normal import explicit
from derivations.page import FOLDER, Page
from symfpt.support.files import write_atomically


class ProofError(Exception):
    """A step does not hold."""


class Proof(Page):
    """The page of the script `derivations/<name>.py`."""

    def __init__(self, name: str, title: str) -> None:
        super().__init__(title, f"python -m derivations.{name}")
        self.name = name

    def equal(self, left: Any, computed: Any, claimed: Any) -> None:
        """Print `left` = `claimed`, after checking that against the `computed` value of `left`."""
        self.check(str(left), computed, claimed)
        self.show(left, sympy.sympify(claimed))

    def check(self, step: str, computed: Any, claimed: Any = 0) -> None:
        """Check an identity that the prose states."""
        difference = computed if claimed == 0 else computed - claimed
        if not vanishes(explicit(sympy.sympify(difference))):
            raise ProofError(f"In {self.name}, the step '{step}' does not hold.")

    def close(self, step: str, value: Any, expected: Any, rtol: float) -> None:
        """Check a number from the library's numerical code."""
        if not abs(value / expected - 1) <= rtol:
            raise ProofError(f"In {self.name}, '{step}' gives {value}, where {expected} is due.")

    def differ(self, step: str, printed: float, right: float) -> None:
        """Check that two values differ by far more than their rounding."""
        if not abs(printed - right) > 1e-6 * abs(right):
            raise ProofError(f"In {self.name}, {step} is not misprinted.")

    def write(self) -> None:
        write_atomically(FOLDER / f"{self.name}.md", self.markdown())
        print(f"Proved and wrote derivations/{self.name}.md")

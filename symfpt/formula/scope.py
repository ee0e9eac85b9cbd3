"""What each name in a formula stands for: a time, a constant or a parameter."""

from collections.abc import Collection

import sympy

from symfpt.errors import SymfptError
from symfpt.formula.names import canonical_name

CONSTANTS = {"e": sympy.E, "pi": sympy.pi}
_TIMES = ("t", "s", "tau", "t'")
_NUMBERED = {"t1": "t", "t2": "s", "t_1": "t", "t_2": "s"}
_CONVENTIONS = ({"t", "s"}, {"t", "t'"}, {"t1", "t2"}, {"t_1", "t_2"})


class Scope:
    """The variables of one formula, and the parameters that the user gave values for."""

    def __init__(self, variables: tuple[str, ...], given: Collection[str]) -> None:
        self.variables = variables
        self.given = {canonical_name(name) for name in given}
        self._times_seen: set[str] = set()

    def knows(self, name: str) -> bool:
        """Tell whether a canonical name has a meaning without any further value."""
        return name in self.variables or name in self.given or name in CONSTANTS

    def symbol(self, name: str) -> sympy.Symbol:
        """Return the symbol for a canonical name or t', with the two times called t and s."""
        is_covariance = "s" in self.variables
        if name in self.given and (name in self.variables or name in _TIMES):
            raise SymfptError(
                f"'{name}' is reserved for a variable, so it cannot be given a value. "
                f"Call the parameter something else, such as {name}0."
            )
        if is_covariance and name not in self.given and name in ("t", "s", "t'", *_NUMBERED):
            self._note_time(name)
            name = {"t'": "s", **_NUMBERED}.get(name, name)
        elif name in _TIMES and name not in self.variables:
            raise SymfptError(
                f"'{name}' has no meaning here: this formula depends on "
                f"{' and '.join(self.variables)} alone. Write {self.variables[0]} for the "
                f"variable, or call a parameter something else, such as {name.rstrip(chr(39))}0."
            )
        return sympy.Symbol(name, real=True)

    def _note_time(self, name: str) -> None:
        self._times_seen.add(name)
        if not any(self._times_seen <= pair for pair in _CONVENTIONS):
            remedy = " If t1 or t2 is a parameter, give it a value."
            raise SymfptError(
                f"The formula mixes names for the two times: {', '.join(sorted(self._times_seen))}."
                " Use t and s, or t1 and t2, or t and t'."
                + remedy
                * any(time in _NUMBERED for time in self._times_seen)
            )

"""Linear stochastic equations as their user gives them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from symfpt.errors import SymfptError
from symfpt.formula.values import exact_value, is_number
from symfpt.processes.arguments import Number
from symfpt.processes.closed_form import Solvable, derived
from symfpt.processes.curves import Parameters
from symfpt.processes.equations.law import law_of
from symfpt.processes.equations.start import settled_blocks
from symfpt.processes.equations.system import System
from symfpt.processes.process_law import ProcessLaw

# Twice as many as there may be states, since an equation may just define a name.
MOST_EQUATIONS = 128


@dataclass(frozen=True, eq=False)
class Equations(Solvable):
    """`start` is "stationary", "rest", or pairs of a state and the formula of its first value."""

    equations: tuple[str, ...]
    observe: str | None
    start: str | tuple[tuple[str, str], ...]

    @property
    def text(self) -> str:
        start = self.start
        if not isinstance(start, str):
            start = ", ".join(f"{name}(0) = {value}" for name, value in start)
        observed = f"{self.observe} in " if self.observe else ""
        return f"{observed}{'; '.join(self.equations)}" + f" from {start}" * (start != "stationary")

    @property
    def call(self) -> tuple[str, ...]:
        equations = list(self.equations) if len(self.equations) > 1 else self.equations[0]
        start = self.start if isinstance(self.start, str) else dict(self.start)
        options = [f"observe={self.observe!r}"] * bool(self.observe)
        options += [f"start={start!r}"] * (start != "stationary")
        return "Process.from_equation", repr(equations), *options

    def _system(self, values: Parameters) -> dict[str, Any]:
        return derived("equations_system", self.equations, self.observe, self.start, tuple(values))

    def closed_form(self, given: tuple[str, ...]) -> dict[str, Any]:
        return derived("equations_closed_form", self.equations, self.observe, self.start, given)

    def parameters(self, values: Parameters) -> Collection[str]:
        return self._system(values)["parameters"]

    def check(self, values: Parameters) -> None:
        system = System(self._system(values), values)
        settled_blocks(system)
        if not system.present[:, system.size + 1 :].any():
            raise SymfptError(
                "The noise is 0 at these values of the parameters, so the process is not random. "
                "Give it a strength above 0."
            )

    def law(self, values: Parameters) -> ProcessLaw:
        return law_of(System(self._system(values), values))


def read_equations(
    equations: str | Sequence[str],
    observe: str | None = None,
    start: str | Mapping[str, Number] | None = None,
) -> Equations:
    """Check the types of the arguments of `Process.from_equation`. Nothing is parsed yet."""
    texts = [equations] if isinstance(equations, str) else equations
    if not isinstance(texts, Sequence) or not all(isinstance(text, str) for text in texts):
        raise SymfptError(
            f'The equations are {equations!r:.60}. Give text such as "x\' = -x + xi", or a list '
            "of such texts."
        )
    lines = (line.strip() for text in texts for line in text.replace("\n", ";").split(";"))
    parts = tuple(filter(None, lines))
    if not 0 < len(parts) <= MOST_EQUATIONS:
        raise SymfptError(f"There are {len(parts)} equations; give from 1 to {MOST_EQUATIONS}.")
    if not (observe is None or isinstance(observe, str)):
        raise SymfptError(f"observe is {observe!r:.60}; give a variable's name, such as 'x'.")
    if isinstance(start, Mapping) and all(isinstance(name, str) for name in start):
        values = tuple((name, _value_text(name, value)) for name, value in start.items())
        return Equations(parts, observe, values or "stationary")
    if start is not None and not (isinstance(start, str) and start in ("stationary", "rest")):
        raise SymfptError(
            f"start is {start!r:.60}. Give 'stationary', 'rest', or first values such as "
            '{"x": 1, "x\'": 0}.'
        )
    return Equations(parts, observe, start or "stationary")


def _value_text(name: str, value: Number) -> str:
    if isinstance(value, str) and not is_number(value):
        return value.strip()
    exact = exact_value(f"The start of {name}", value)
    decimal = repr(float(exact)).removesuffix(".0")
    return decimal if exact_value(name, decimal) == exact else str(exact)

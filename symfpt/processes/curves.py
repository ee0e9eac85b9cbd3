"""Users' numbers and one-variable formulas: barriers in t, and monotone transforms in x."""

import functools
from collections.abc import Collection, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symfpt.codegen.cache import curve_source, load_formulas
from symfpt.errors import SymfptError
from symfpt.formula.names import canonical_name
from symfpt.formula.values import exact_value, is_number
from symfpt.processes.arguments import Number
from symfpt.processes.dependence import is_linear
from symfpt.runtime.bound import Bound
from symfpt.runtime.recording import Recording
from symfpt.runtime.tape import NotRecordableError
from symfpt.runtime.tracked import Arithmetic, Tracked
from symfpt.runtime.vector import DOUBLES
from symfpt.support.arrays import Array
from symfpt.support.text import suggestion

Parameters = Mapping[str, Fraction]


def as_text(what: str, source: object, variables: tuple[str, ...], given: Collection[str]) -> str:
    """Return a formula, a SymPy expression or a number as the text of a formula."""
    if isinstance(source, str) and not is_number(source):
        return source.strip()
    if hasattr(source, "free_symbols"):
        from symfpt.formula.parser import formula_text, parse_formula

        return formula_text(parse_formula(source, variables, given))
    if callable(source):
        raise SymfptError(
            f"The {what} is a Python function, which it cannot be here. Give "
            f"a formula in {variables[0]} as text or from SymPy."
        )
    return str(exact_value(f"The {what}", source))


def exact_parameters(values: Mapping[str, Number]) -> dict[str, Fraction]:
    exact = {canonical_name(name): exact_value(name, value) for name, value in values.items()}
    if len(exact) < len(values):
        raise SymfptError(f"Two of {', '.join(values)} name the same parameter. Give it once.")
    return exact


def check_parameters(
    what: str, needed: Collection[str], given: Collection[str], remedy: str = "Give it as {0}=VALUE"
) -> None:
    """Refuse a parameter that has no use, or no value."""
    for name in given:
        if name not in needed:
            known = f"Its parameters are {', '.join(needed)}." if needed else "It has none."
            raise SymfptError(
                f"{what} does not use the parameter '{name}'.{suggestion(name, needed)} {known}"
            )
    for name in needed:
        if name not in given:
            hint = suggestion(name, [*given, "tau"]) if len(name) > 1 else ""
            raise SymfptError(
                f"{what} needs a value for '{name}'.{hint} {remedy.format(name)} in Python, or "
                f"give -p {name}=VALUE in the command."
            )


class Curve:
    """A formula in one variable, with its derivative, in any arithmetic."""

    def __init__(self, what: str, text: str, variable: str, available: Parameters) -> None:
        self._arguments = what, text, variable, dict(available)
        self.text = text
        formulas = load_formulas(curve_source(text, variable, tuple(sorted(available))))
        self.parameters = {
            name: available[name] for name in formulas.parameters if name in available
        }
        check_parameters(
            f"The {what} {text!r}",
            formulas.parameters,
            self.parameters,
            "Write the number into the formula",
        )
        self.constant: bool = formulas.constant
        self.linear = self.constant or is_linear(formulas, "curve")
        self.bound = Bound(formulas, self.parameters)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    def at(self, m: Arithmetic, t: Tracked) -> list[Tracked]:
        """Return the value and the slope."""
        return self.bound.call("curve", m, t)

    def switches(self, m: Arithmetic, t: Tracked) -> list[Tracked]:
        return self.bound.call("time_switches", m, t)

    def doubles(self, x: ArrayLike, order: int = 0) -> Array:
        """Return the value, or with order 1 the slope."""
        with np.errstate(all="ignore"):
            return self.at(DOUBLES, DOUBLES.number(x))[order].approx + np.zeros(np.shape(x))

    def at_many(self, x: Array) -> Array:
        """Return the value at a flat array of x >= 0, without the cost of slopes and bounds."""
        values = np.full(x.shape, np.nan)
        if self._recording:
            with np.errstate(all="ignore"):
                values[:] = self._recording.widened(DOUBLES, x)[0]
        # A tape cannot hold the most extreme constants and switches.
        if (undefined := np.isnan(values)).any():
            values[undefined] = self.doubles(x[undefined])
        return values

    @functools.cached_property
    def _recording(self) -> Recording | None:
        try:
            return Recording(lambda m, x: self.at(m, x)[:1], 1, 1)
        except NotRecordableError:
            return None


class Transform(Curve):
    """A monotone function of x."""

    @functools.cached_property
    def direction(self) -> int:
        """Return 1 if the function rises and -1 if it falls, or refuse it."""
        sizes = np.concatenate([1.1 ** np.arange(-400, 400), np.linspace(0.01, 10, 1000)])
        x = np.unique(np.concatenate([-sizes, sizes]))
        with np.errstate(all="ignore"):
            value, slope = (part + np.zeros(x.size) for part in self.at(DOUBLES, DOUBLES.number(x)))
            steps = np.diff(value.approx) / (1e3 * (value.error[1:] + value.error[:-1]) + 1e-300)
            signs = np.concatenate([slope.approx / (1e3 * slope.error + 1e-300), steps])
        rises, falls = np.any(signs > 1), np.any(signs < -1)
        if rises == falls or np.isnan(value.approx[abs(x) < 1e-6]).any():
            raise SymfptError(
                f"The transform {self.text!r} must be defined for every real x, and only rise or "
                "only fall, as exp(x) does. For Abs(x) or x**2, use side='both' on x itself."
            )
        return 1 if rises else -1

    def preimage(self, y: Array) -> Array:
        """Invert in doubles, by bisection on the doubles' own order."""
        largest = np.float64(1e300).view(np.int64)
        low, high = np.full(np.shape(y), -largest), np.full(np.shape(y), largest)

        def double(rank: Any) -> Array:
            return np.sign(rank) * np.asarray(abs(rank)).view(np.float64)

        for _ in range(65):
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            value = self.doubles(double(middle))
            # NaN comes from overflow, so it lies beyond y on its own side of 0.
            past = np.where(np.isnan(value), middle > 0, self.direction * (value - y) >= 0)
            low, high = np.where(past, low, middle), np.where(past, middle, high)
        x = np.where(self.doubles(0.0) == y, 0.0, double(high))
        step = 1e-3 * (abs(x) + 1)
        before, after = (np.sign(self.doubles(x + side * step) - y) for side in (-1, 1))
        inside = before * after < 0
        if not np.all(inside | ~np.isfinite(y)):
            raise SymfptError(
                f"The barrier takes the value {np.asarray(y)[~inside].flat[0]:.6g}, which the "
                f"transform {self.text!r} never passes through. Keep the barrier inside its range."
            )
        return x

"""A spectrum as its user gives it: a formula, a table or a function."""

import functools
import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, Union

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.processes.arguments import Formula
from symfpt.processes.closed_form import Solvable, derived
from symfpt.processes.curves import Curve, Parameters, as_text
from symfpt.processes.description import Description
from symfpt.processes.features import level_kinks
from symfpt.processes.spectra.density import ORDER, Density
from symfpt.processes.spectra.law import SpectralLaw
from symfpt.processes.spectra.points import table_density
from symfpt.processes.spectra.resolve import resolve
from symfpt.support.arrays import Array

SpectrumLike: TypeAlias = Union[  # noqa: UP007
    Formula, tuple[ArrayLike, ArrayLike], Callable[[Array], ArrayLike]
]
RADIANS = {"Hz": 2 * math.pi, "rad/s": 1.0}
ALL_FREQUENCIES = (0.0, math.inf)
ALIAS = "_parameter"


@dataclass(frozen=True, eq=False, kw_only=True)
class Spectrum(Description):
    """The convention that a spectrum is given in."""

    unit: str
    sides: int = 1
    band: tuple[float, float] = ALL_FREQUENCIES

    def _call(self, spectrum: str) -> tuple[str, ...]:
        options = ["two_sided=True"] * (self.sides == 2)
        options += [f"band={self.band}"] * (self.band != ALL_FREQUENCIES)
        return "Process.from_spectrum", spectrum, repr(self.unit), *options

    def _text(self, spectrum: str) -> str:
        sides = "two-sided" if self.sides == 2 else "one-sided"
        band = " from {:g} to {:g}".format(*self.band) if self.band != ALL_FREQUENCIES else ""
        return f"{sides} spectrum {spectrum}{band} in {self.unit}"

    def _law(self, density: Density, scale: float) -> SpectralLaw:
        scaled = replace(
            density, coefficients=density.coefficients * scale, last=density.last * scale
        )
        return SpectralLaw(scaled, RADIANS[self.unit])


@dataclass(frozen=True, eq=False)
class SpectrumFormula(Spectrum, Solvable):
    """A formula in f. If a formula for the `variance` is given, it is scaled to that."""

    formula: str
    variance: str = ""

    @property
    def text(self) -> str:
        scaled = f", scaled to the variance {self.variance}" if self.variance else ""
        return self._text(self.formula) + scaled

    @property
    def call(self) -> tuple[str, ...]:
        return self._call(repr(self.formula))

    def parameters(self, values: Parameters) -> Collection[str]:
        texts = filter(None, (self.formula, self.variance))
        names = (x for text in texts for x in _parsed(text, values)["parameters"])
        return [name.removesuffix(ALIAS) for name in names]

    def closed_form(self, given: tuple[str, ...]) -> dict[str, Any]:
        if self.band != ALL_FREQUENCIES or self.variance:
            return {"why_numeric": "the integral of its spectrum has no closed form"}
        if _aliased(self.formula) != self.formula:
            return {"why_numeric": "a covariance formula cannot have a parameter called s or tau"}
        return derived("spectrum_closed_form", self.formula, given, self.unit == "Hz", self.sides)

    def check(self, values: Parameters) -> None:
        if self.recipe(values):  # A numeric law checks the spectrum as it is made.
            resolve(self._curve(values).doubles, per_octave=ORDER)

    def _curve(self, values: Parameters) -> Curve:
        aliased = {_aliased(name): value for name, value in values.items()}
        return Curve("spectrum", _parsed(self.formula, values)["curve"], "t", aliased)

    def law(self, values: Parameters) -> SpectralLaw:
        curve = self._curve(values)
        density = resolve(curve.at_many, self.band, functools.partial(level_kinks, curve))
        if not self.variance:
            return self._law(density, self.sides)
        variance = Curve("variance", self.variance, "t", values).doubles(0.0)
        return self._law(density, float(variance) / density.moment(0))


def _parsed(text: str, values: Parameters) -> dict[str, Any]:
    return derived("spectrum_formula", _aliased(text), tuple(map(_aliased, values)))


def _aliased(text: str) -> str:
    """Rename s and tau, which the parser keeps for the times of a covariance."""
    return re.sub(r"\b(s|tau)\b", rf"\1{ALIAS}", re.sub(r"\bτ\b", "tau", text))


@dataclass(frozen=True, eq=False)
class SpectrumNumbers(Spectrum):
    """A table or a function. It is resolved at once, so a function need not reach any worker."""

    density: Density
    label: str

    @property
    def text(self) -> str:
        return self._text(self.label)

    @property
    def call(self) -> tuple[str, ...]:
        return self._call(self.label)

    def why_no_recipe(self, values: Parameters) -> str:
        return "its spectrum is known only as numbers"

    @functools.cached_property
    def _only_law(self) -> SpectralLaw:
        return self._law(self.density, self.sides)

    def law(self, values: Parameters) -> SpectralLaw:
        return self._only_law


def read_spectrum(
    spectrum: SpectrumLike,
    unit: str,
    two_sided: bool = False,
    band: tuple[float, float] | None = None,
    given: Collection[str] = (),
) -> Spectrum:
    """Check the arguments of `Process.from_spectrum`. `given` names the parameters with values."""
    units = {name.lower(): name for name in RADIANS}
    if not isinstance(unit, str) or unit.lower() not in units:
        raise SymfptError(
            f"The unit is {unit!r:.60}. Give 'Hz' if f counts cycles per unit of time, or 'rad/s' "
            "if it is an angular frequency."
        )
    if not isinstance(two_sided, bool | np.bool_):
        raise SymfptError(f"two_sided is {two_sided!r:.60}; give True or False.")
    convention: dict[str, Any] = {"unit": units[unit.lower()], "sides": 1 + bool(two_sided)}
    convention["band"] = limits = _read_band(band, two_sided)
    if isinstance(spectrum, str | int | float) or hasattr(spectrum, "free_symbols"):
        return SpectrumFormula(as_text("spectrum", spectrum, ("f",), given), **convention)
    if callable(spectrum):
        density = resolve(functools.partial(_call_user, spectrum), limits)
        name = getattr(spectrum, "__name__", type(spectrum).__name__).strip("<>")
        return SpectrumNumbers(density, f"<function {name}>", **convention)
    density, count = table_density(spectrum, two_sided, limits)
    return SpectrumNumbers(density, f"<table of {count} points>", **convention)


def _read_band(band: Any, two_sided: bool) -> tuple[float, float]:
    if band is None:
        return ALL_FREQUENCIES
    try:
        low, high = (math.inf if end is None else float(end) for end in band)
    except (TypeError, ValueError):
        low = high = math.nan
    low = 0.0 if two_sided and low == -high else low
    if not 0 <= low < high:
        raise SymfptError(f"band is {band!r:.60}; give (low, high) with 0 <= low < high.")
    return low, high


def _call_user(function: Callable[[Array], ArrayLike], f: Array) -> Array:
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(function(f.copy()))
    except Exception as error:
        raise SymfptError(
            f"The spectrum's function failed on an array of frequencies from {f.min():.3g} to "
            f"{f.max():.3g} ({error}). It must be vectorised, as with NumPy's functions or "
            "numpy.vectorize. If it holds on a range only, give band=(low, high)."
        ) from error
    if values.shape not in (f.shape, ()) or values.dtype.kind not in "fiub":
        raise SymfptError(
            f"For {f.size} frequencies, the spectrum's function returned {values.dtype} values of "
            f"the shape {values.shape}. It must be vectorised, and return one real number for each."
        )
    if not values.shape and function(f[:1]) != function(f[-1:]) and np.isfinite(values):
        raise SymfptError(
            "The spectrum's function returned one number for an array of frequencies. It must be "
            "vectorised, as with NumPy's functions or numpy.vectorize."
        )
    return values + np.zeros(f.shape)

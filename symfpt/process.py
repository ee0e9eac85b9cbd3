"""A Gaussian process, described by its covariance and mean."""

import copy
import keyword
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from symfpt.cache import load_formulas, process_source
from symfpt.curves import Parameters, Transform, as_text, check_parameters, exact_parameters
from symfpt.errors import SymfptError
from symfpt.formula.values import exact_value
from symfpt.law import FormulaLaw, shared_law
from symfpt.models import MODELS
from symfpt.recipe import Recipe, Start
from symfpt.runtime.bound import PROBE_TIMES, check_domains
from symfpt.validity import check_formula

START_NAMES = ("x0", "v0")


class Process:
    """A Gaussian process on t >= 0.

    Parameters
    ----------
    covariance : str or sympy.Expr
        A formula in ``t`` and ``s`` or in ``tau`` = |t - s|, or the name of a model.
    mean : str, number or sympy.Expr
        A formula in ``t``.
    **parameters : number
        A value for every other name in the two formulas. Pass a Python keyword with a trailing
        underscore, as in ``lambda_=2``.

    Examples
    --------
    >>> Process("exp(-tau**2/(2*ell**2))", ell=2.0).stationary
    True
    """

    def __init__(self, covariance: Any, /, mean: Any = 0, **parameters: Any) -> None:
        self._name, self._recipe, values = read_recipe(covariance, mean, parameters)
        formulas = load_formulas(process_source(self._recipe))
        check_parameters(self._title, formulas.parameters, values)
        check_domains(formulas.domains, values)
        self._values = values
        self._start: dict[int, Fraction] = {}
        self._transforms: tuple[Transform, ...] = ()
        self._law = _bind(self._recipe, values)
        check_formula(self._law)
        self._free_law = self._law

    @property
    def parameters(self) -> dict[str, float]:
        """The values of the parameters, a model's defaults included."""
        return {name: float(value) for name, value in self._values.items()}

    @property
    def stationary(self) -> bool:
        """Whether the covariance depends on the lag alone, and the mean is constant."""
        return bool(self._law.stationary and self._law.gaussian.formulas.constant_mean)

    @property
    def differentiable(self) -> bool:
        """Whether the paths have a velocity."""
        return self._law.differentiable

    def given(self, x0: Any = None, v0: Any = None) -> "Process":
        """Return the process conditioned on its position, its velocity or both at t = 0.

        Where a value is not random to begin with, it is set by adding a constant or a constant
        drift to the mean, provided that the increments are stationary.
        """
        if self._transforms:
            raise SymfptError(
                "The start of a transformed process is ambiguous. Call given() first, with the "
                "Gaussian process's own x0 and v0, and then transformed()."
            )
        new = {i: exact_value(START_NAMES[i], x) for i, x in enumerate((x0, v0)) if x is not None}
        result = copy.copy(self)
        result._start = dict(sorted((self._start | new).items()))
        starts: list[Start] = []
        values = dict(self._values)
        for order, value in result._start.items():
            name = START_NAMES[order]
            while name in values:
                name += "_given"
            values[name] = value
            starts.append(Start(name, order, self._is_random_at_start(order, value, starts)))
        result._recipe = self._recipe._replace(start=tuple(starts))
        result._law = _bind(result._recipe, values)
        return result

    def transformed(self, transform: Any, /, **parameters: Any) -> "Process":
        """Return a monotone function of the process, such as ``"exp(x)"`` for a log-normal one.

        Barriers and sampled paths are then in the units of the transformed process.
        """
        own = exact_parameters(parameters)
        available = self._values | own
        text = as_text("transform", transform, ("x",), available)
        curve = Transform("transform", text, "x", available)
        check_parameters(f"The transform {text!r}", curve.parameters, {*own, *curve.parameters})
        curve.direction  # noqa: B018 (refuses a transform that is not monotone)
        result = copy.copy(self)
        result._transforms = (*self._transforms, curve)
        return result

    def __repr__(self) -> str:
        arguments = [repr(self._name)]
        if self._recipe.mean != "0":
            arguments.append(f"mean={self._recipe.mean!r}")
        text = f"Process({', '.join(arguments + _assignments(self._values))})"
        if self._start:
            start = {START_NAMES[order]: value for order, value in self._start.items()}
            text += f".given({', '.join(_assignments(start))})"
        for curve in self._transforms:
            text += (
                f".transformed({', '.join([repr(curve.text), *_assignments(curve.parameters)])})"
            )
        return text

    def _varied(self, values: Parameters) -> "Process":
        """Return the same process with other values for some parameters."""
        keywords = {f"{name}_": x for name, x in (self._values | dict(values)).items()}
        result = Process(self._name, self._recipe.mean, **keywords)
        if self._start:
            result = result.given(*map(self._start.get, range(2)))
        for curve in self._transforms:
            own = {name: x for name, x in curve.parameters.items() if name not in self._values}
            result = result.transformed(curve.text, **own)
        return result

    @property
    def _title(self) -> str:
        return f"The model {self._name}" if self._name in MODELS else "The formula"

    def _describe(self) -> dict[str, Any]:
        """Return what a result file needs to rebuild the process."""
        return {
            "process": self._name,
            "mean": self._recipe.mean,
            "parameters": self.parameters,
            "start": {START_NAMES[order]: float(value) for order, value in self._start.items()},
            "transforms": [
                {"formula": c.text, "parameters": {n: float(v) for n, v in c.parameters.items()}}
                for c in self._transforms
            ],
        }

    def _is_random_at_start(self, order: int, value: Fraction, earlier: list[Start]) -> bool:
        law = self._free_law
        if order == 0:
            variance, mean = law.at_start
        else:
            if not law.differentiable:
                raise SymfptError("A rough process has no velocity to fix. Give x0 alone.")
            xx, xv, _, variance = map(float, law.moments(0.0, 0.0))
            tied = earlier and earlier[0].random and 0 < xx * variance <= xv**2 * (1 + 1e-12)
            if tied or variance == np.inf:
                reason = "follows from x0" if tied else "has infinite variance"
                raise SymfptError(
                    f"v0 cannot be fixed: the velocity at t = 0 {reason}. Leave it out."
                )
            mean = float(law.drift(0.0))
        if variance == 0 and float(value) != mean and not _can_be_shifted(law, order):
            raise SymfptError(
                f"{START_NAMES[order]} is always {mean:g} for this process, so it cannot be "
                f"conditioned on {float(value):g}. To start elsewhere, put the response to that "
                "start into the mean."
            )
        return variance > 0


def read_recipe(
    covariance: Any, mean: Any, parameters: Mapping[str, Any]
) -> tuple[str, Recipe, dict[str, Fraction]]:
    """Return the name of a process, the recipe of its kernel and its parameters' values."""
    values = exact_parameters(parameters)
    name = as_text("covariance", covariance, ("t", "s", "tau"), values)
    recipe = Recipe(name, as_text("mean", mean, ("t",), values))
    if model := MODELS.get(name):
        values = exact_parameters(model.defaults) | values
        recipe = recipe._replace(
            covariance=model.covariance,
            velocity_variance=model.velocity_variance,
            domains=tuple(model.domains.items()),
        )
    return name, recipe._replace(given=tuple(sorted(values))), dict(sorted(values.items()))


def as_process(process: Any) -> Process:
    """Accept a model's name or a formula without parameters in place of a `Process`."""
    if isinstance(process, Process):
        return process
    if isinstance(process, str) or hasattr(process, "free_symbols"):
        return Process(process)
    raise SymfptError(f"The process is {process!r:.60}; give a symfpt.Process.")


def _bind(recipe: Recipe, values: Parameters) -> FormulaLaw:
    return shared_law(process_source(recipe), tuple(values.items()))


def _assignments(values: Parameters) -> list[str]:
    return [
        f"{name}{'_' * (keyword.iskeyword(name) or name == 'mean')}={float(value)!r}"
        for name, value in values.items()
    ]


def _can_be_shifted(law: FormulaLaw, order: int) -> bool:
    """Whether the process forgets nothing of its start: x or v has stationary increments."""
    if order == 0 and law.stationary_increments:
        return True
    if not law.differentiable:
        return False
    s = PROBE_TIMES[20:41:5]
    try:
        later, lag, earlier, between = (
            law.moments(a * s, b * s)[3] for a, b in ((3, 3), (2, 2), (1, 1), (3, 1))
        )
    except SymfptError:
        return False
    return bool(np.allclose(later + earlier - 2 * between, lag, rtol=1e-6, atol=0))

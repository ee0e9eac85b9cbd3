"""All that a user has said of a process. `Process` is its public face."""

import functools
import keyword
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np

from symfpt.codegen.cache import load_formulas, process_source
from symfpt.errors import SymfptError
from symfpt.formula.values import exact_value
from symfpt.processes.arguments import CurveLike, Formula, Number
from symfpt.processes.curves import (
    Parameters,
    Transform,
    as_text,
    check_parameters,
    exact_parameters,
)
from symfpt.processes.formula_law import FormulaLaw, shared_law
from symfpt.processes.models import MODELS
from symfpt.processes.validity import check_formula
from symfpt.runtime.bound import PROBE_TIMES, check_domains
from symfpt.support.text import suggestion
from symfpt.symbolic.recipe import OnlyNamesError, Recipe, Start

START_NAMES = ("x0", "v0")


@dataclass(frozen=True)
class Definition:
    """A process's formulas, values, start and transforms.

    For `generate` and `derive`, parameters may be left without `values`. Then there is no `law`.
    """

    name: str
    recipe: Recipe
    values: Parameters
    start: Mapping[int, Fraction] = field(default_factory=dict)  # by the order of the derivative
    transforms: tuple[Transform, ...] = ()

    @classmethod
    def read(
        cls, covariance: Formula, mean: CurveLike, parameters: Mapping[str, Number]
    ) -> "Definition":
        """Read a formula or a model's name. Nothing is derived yet."""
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
        return cls(name, recipe._replace(given=tuple(sorted(values))), dict(sorted(values.items())))

    @property
    def source(self) -> str:
        """The generated formulas."""
        try:
            return process_source(self.recipe)
        except OnlyNamesError as error:
            raise SymfptError(
                f"{error}{suggestion(self.name, MODELS)} The models are {', '.join(MODELS)}."
            ) from None

    @property
    def kernel_values(self) -> dict[str, Fraction]:
        """The values of the kernel's parameters, which include the start."""
        return {**self.values, **{s.name: self.start[s.order] for s in self.recipe.start}}

    @functools.cached_property
    def law(self) -> FormulaLaw:
        return shared_law(self.source, tuple(self.kernel_values.items()))

    def checked(self) -> "Definition":
        """Refuse missing or unused parameters, and a formula that is no covariance."""
        formulas = load_formulas(self.source)
        title = f"The model {self.name}" if self.name in MODELS else "The formula"
        check_parameters(title, formulas.parameters, self.values)
        check_domains(formulas.domains, self.values)
        check_formula(self.law)
        return self

    def given(self, x0: Number | None = None, v0: Number | None = None) -> "Definition":
        if self.transforms:
            raise SymfptError(
                "The start of a transformed process is ambiguous. Call given() first, with the "
                "Gaussian process's own x0 and v0, and then transformed()."
            )
        new = {i: exact_value(START_NAMES[i], x) for i, x in enumerate((x0, v0)) if x is not None}
        start = dict(sorted({**self.start, **new}.items()))
        free = replace(self, recipe=self.recipe._replace(start=()), start={}).law
        starts: list[Start] = []
        for order, value in start.items():
            name = START_NAMES[order]
            while name in self.values:
                name += "_given"
            starts.append(Start(name, order, _is_random_at_start(free, order, value, starts)))
        result = replace(self, recipe=self.recipe._replace(start=tuple(starts)), start=start)
        result.law  # noqa: B018 (a refusal belongs to this call)
        return result

    def transformed(self, transform: Formula, parameters: Mapping[str, Number]) -> "Definition":
        own = exact_parameters(parameters)
        available = {**self.values, **own}
        text = as_text("transform", transform, ("x",), available)
        curve = Transform("transform", text, "x", available)
        check_parameters(f"The transform {text!r}", curve.parameters, {*own, *curve.parameters})
        curve.direction  # noqa: B018 (refuses a transform that is not monotone)
        return replace(self, transforms=(*self.transforms, curve))

    def varied(self, values: Parameters) -> "Definition":
        """Return the same process with other values for some parameters."""
        result = Definition.read(self.name, self.recipe.mean, {**self.values, **values}).checked()
        if self.start:
            result = result.given(*map(self.start.get, range(2)))
        for curve in self.transforms:
            own = {name: x for name, x in curve.parameters.items() if name not in self.values}
            result = result.transformed(curve.text, own)
        return result

    def describe(self) -> dict[str, Any]:
        """Return what a result file needs to rebuild the process."""
        return {
            "process": self.name,
            "mean": self.recipe.mean,
            "parameters": {name: float(value) for name, value in self.values.items()},
            "start": {START_NAMES[order]: float(value) for order, value in self.start.items()},
            "transforms": [
                {"formula": c.text, "parameters": {n: float(v) for n, v in c.parameters.items()}}
                for c in self.transforms
            ],
        }

    def as_code(self) -> str:
        """Return the Python that makes this process."""
        arguments = [repr(self.name)]
        if self.recipe.mean != "0":
            arguments.append(f"mean={self.recipe.mean!r}")
        text = f"Process({', '.join(arguments + _assignments(self.values))})"
        if self.start:
            start = {START_NAMES[order]: value for order, value in self.start.items()}
            text += f".given({', '.join(_assignments(start))})"
        for curve in self.transforms:
            text += (
                f".transformed({', '.join([repr(curve.text), *_assignments(curve.parameters)])})"
            )
        return text


def _assignments(values: Parameters) -> list[str]:
    return [
        f"{name}{'_' * (keyword.iskeyword(name) or name == 'mean')}={float(value)!r}"
        for name, value in values.items()
    ]


def _is_random_at_start(law: FormulaLaw, order: int, value: Fraction, earlier: list[Start]) -> bool:
    if order == 0:
        variance, mean = law.at_start
    else:
        if not law.differentiable:
            raise SymfptError("A rough process has no velocity to fix. Give x0 alone.")
        xx, xv, _, variance = map(float, law.moments(0.0, 0.0))
        tied = earlier and earlier[0].random and 0 < xx * variance <= xv**2 * (1 + 1e-12)
        if tied or variance == np.inf:
            reason = "follows from x0" if tied else "has infinite variance"
            raise SymfptError(f"v0 cannot be fixed: the velocity at t = 0 {reason}. Leave it out.")
        mean = float(law.drift(0.0))
    if variance == 0 and float(value) != mean and not _can_be_shifted(law, order):
        raise SymfptError(
            f"{START_NAMES[order]} is always {mean:g} for this process, so it cannot be "
            f"conditioned on {float(value):g}. To start elsewhere, put the response to that "
            "start into the mean."
        )
    return variance > 0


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

"""All that a user has said of a process. `Process` is its public face."""

import functools
import keyword
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np

from symfpt.codegen.cache import curve_source, load_formulas, process_source
from symfpt.errors import SymfptError
from symfpt.formula.values import exact_value, is_number
from symfpt.processes.arguments import CurveLike, Formula, Number
from symfpt.processes.barriers import read_level
from symfpt.processes.curves import (
    Parameters,
    Transform,
    as_text,
    check_parameters,
    exact_parameters,
)
from symfpt.processes.derived_laws import WithMean
from symfpt.processes.description import CovarianceFormula, Description
from symfpt.processes.formula_law import FormulaLaw, shared_law
from symfpt.processes.models import MODELS
from symfpt.processes.process_law import ProcessLaw
from symfpt.processes.time_curve import FormulaCurve
from symfpt.processes.validity import check_formula
from symfpt.runtime.bound import PROBE_TIMES, check_domains
from symfpt.support.text import suggestion
from symfpt.symbolic.recipe import OnlyNamesError, Recipe, Start

START_NAMES = ("x0", "v0")


@dataclass(frozen=True, eq=False)
class Definition:
    """A description with its values, and the user's mean, start and transforms.

    For `generate` and `derive`, parameters may be left without `values`. Then there is no `law`.
    """

    description: Description
    mean: str
    values: Parameters
    start: Mapping[Start, Fraction] = field(default_factory=dict)
    transforms: tuple[Transform, ...] = ()

    @classmethod
    def of(
        cls, description: Description, mean: CurveLike, parameters: Mapping[str, Number]
    ) -> "Definition":
        """Join a description to a mean and to values. Nothing is derived yet."""
        values = exact_parameters(description.defaults) | exact_parameters(parameters)
        return cls(description, as_text("mean", mean, ("t",), values), dict(sorted(values.items())))

    @classmethod
    def read(
        cls, covariance: Formula, mean: CurveLike, parameters: Mapping[str, Number]
    ) -> "Definition":
        """Read a formula or a model's name."""
        text = as_text("covariance", covariance, ("t", "s", "tau"), exact_parameters(parameters))
        return cls.of(MODELS.get(text) or CovarianceFormula(text), mean, parameters)

    @property
    def name(self) -> str:
        return self.description.model or self.description.text

    @functools.cached_property
    def _recipe(self) -> Recipe | None:
        """As much of the process as there are formulas for."""
        recipe = self.description.recipe(self.values)
        if recipe is None:
            return None
        means = [mean for mean in (recipe.mean, self.mean) if mean != "0"] or ["0"]
        return recipe._replace(
            mean=means[0] if len(means) == 1 else "({}) + ({})".format(*means),
            given=tuple(self.values),
            start=tuple(self.start),
            domains=tuple(self.description.domains.items()),
        )

    @property
    def _why_numeric(self) -> str | None:
        return None if self._recipe else self.description.why_numeric

    @property
    def has_formulas(self) -> bool:
        """Whether there is a `recipe`."""
        return self._why_numeric is None

    @property
    def recipe(self) -> Recipe:
        if self._recipe is None or self._why_numeric:
            raise SymfptError(
                f"This process has no formulas: {self._why_numeric}. So derive, generate, check "
                "and the mpmath back end cannot serve it. Every first-passage method can; for "
                "these four, give a covariance formula."
            )
        return self._recipe

    @property
    def source(self) -> str:
        """The generated formulas."""
        return _source(self.recipe)

    @property
    def kernel_values(self) -> dict[str, Fraction]:
        """The values of the kernel's parameters, which include the start."""
        return {**self.values, **{start.name: self.start[start] for start in self.recipe.start}}

    @functools.cached_property
    def law(self) -> ProcessLaw:
        if self._recipe:
            return shared_law(self.source, tuple(self.kernel_values.items()))
        law = self.description.law(self.values)
        return law if self.mean == "0" else WithMean(law, self._mean_curve)

    @property
    def _mean_curve(self) -> FormulaCurve:
        return FormulaCurve("mean", read_level("mean", self.mean, self.values))

    @property
    def first_time(self) -> float:
        """The time from which the process is defined."""
        return self.law.first_time

    @property
    def parameter_names(self) -> list[str]:
        """The names that need values."""
        names = [*self.description.parameters(self.values)]
        if self._recipe:
            names += load_formulas(_source(self._recipe._replace(start=()))).parameters
        elif not is_number(self.mean):
            names += load_formulas(curve_source(self.mean, "t", tuple(self.values))).parameters
        return list(dict.fromkeys(names))

    def checked(self) -> "Definition":
        """Refuse missing or unused parameters, and a description of no process."""
        model, domains = self.description.model, self.description.domains
        title = "The formula" if isinstance(self.description, CovarianceFormula) else "The process"
        check_parameters(
            f"The model {model}" if model else title, self.parameter_names, self.values
        )
        check_domains({n: (str(a), str(b)) for n, (a, b) in domains.items()}, self.values)
        self.description.check(self.values)
        if isinstance(self.law.centred, FormulaLaw):
            check_formula(self.law.centred)
        return self

    def check(self, window: float) -> None:
        """Refuse a window in which the process is not defined, or has no covariance."""
        if window > (end := self.description.end(self.values)):
            raise SymfptError(
                f"This process ends at t = {end:.15g}, and the time {window:.15g} lies after that. "
                "Keep to earlier times."
            )
        if window > self.first_time:
            self.law.check(window)

    def given(self, x0: Number | None = None, v0: Number | None = None) -> "Definition":
        if self.transforms:
            raise SymfptError(
                "The start of a transformed process is ambiguous. Call given() first, with the "
                "Gaussian process's own x0 and v0, and then transformed()."
            )
        new = {i: exact_value(START_NAMES[i], x) for i, x in enumerate((x0, v0)) if x is not None}
        wanted = {start.order: value for start, value in self.start.items()} | new
        free = replace(self, start={}).law
        starts: dict[Start, Fraction] = {}
        for order, value in sorted(wanted.items()):
            name = START_NAMES[order]
            while name in self.values:
                name += "_given"
            starts[Start(name, order, _is_random_at_start(free, order, value, [*starts]))] = value
        result = replace(self, start=starts)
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
        result = Definition.of(self.description, self.mean, {**self.values, **values}).checked()
        if self.start:
            result = result.given(**self._named_start)
        for curve in self.transforms:
            own = {name: x for name, x in curve.parameters.items() if name not in self.values}
            result = result.transformed(curve.text, own)
        return result

    @property
    def _named_start(self) -> dict[str, Fraction]:
        return {START_NAMES[start.order]: value for start, value in self.start.items()}

    def describe(self) -> dict[str, Any]:
        """Return what a result file needs to rebuild the process."""
        return {
            "process": self.name,
            **self.description.details(),
            "mean": self.mean,
            "parameters": {name: float(value) for name, value in self.values.items()},
            "start": {name: float(value) for name, value in self._named_start.items()},
            "transforms": [
                {"formula": c.text, "parameters": {n: float(v) for n, v in c.parameters.items()}}
                for c in self.transforms
            ],
        }

    def as_code(self) -> str:
        """Return the Python that makes this process."""
        model = self.description.model
        constructor, *arguments = ("Process", repr(model)) if model else self.description.call
        if self.mean != "0":
            arguments.append(f"mean={self.mean!r}")
        text = f"{constructor}({', '.join(arguments + _assignments(self.values))})"
        if self.start:
            text += f".given({', '.join(_assignments(self._named_start))})"
        for curve in self.transforms:
            text += (
                f".transformed({', '.join([repr(curve.text), *_assignments(curve.parameters)])})"
            )
        return text


def _source(recipe: Recipe) -> str:
    try:
        return process_source(recipe)
    except OnlyNamesError as error:
        raise SymfptError(
            f"{error}{suggestion(recipe.covariance, MODELS)} The models are {', '.join(MODELS)}."
        ) from None


def _assignments(values: Parameters) -> list[str]:
    return [
        f"{name}{'_' * (keyword.iskeyword(name) or name == 'mean')}={float(value)!r}"
        for name, value in values.items()
    ]


def _is_random_at_start(law: ProcessLaw, order: int, value: Fraction, earlier: list[Start]) -> bool:
    if order == 0:
        variance, mean = float(law.variance(0.0)), float(law.mean(0.0))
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


def _can_be_shifted(law: ProcessLaw, order: int) -> bool:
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

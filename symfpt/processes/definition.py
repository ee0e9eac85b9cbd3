"""All that a user has said of a process. `Process` is its public face."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from symfpt.codegen.cache import curve_source, load_formulas, process_source
from symfpt.errors import SymfptError
from symfpt.formula.values import exact_value, is_number
from symfpt.processes.arguments import (
    CovarianceLike,
    CurveLike,
    Formula,
    Number,
    TimeFunction,
    is_function,
)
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
from symfpt.processes.models import MODELS, read_covariance
from symfpt.processes.numeric.tables import SAME_TIME
from symfpt.processes.process_law import ProcessLaw
from symfpt.processes.spelling import describe
from symfpt.processes.starts import START_NAMES, Starts, read_starts, started
from symfpt.processes.time_curve import FormulaCurve, TimeCurve
from symfpt.processes.validity import check_formula
from symfpt.runtime.bound import check_domains
from symfpt.support.text import suggestion
from symfpt.symbolic.recipe import OnlyNamesError, Recipe

if TYPE_CHECKING:
    from symfpt.processes.numeric.readings import Readings


@dataclass(frozen=True, eq=False)
class Definition:
    """A description with its values, and the user's mean, start, readings and transforms.

    For `generate` and `derive`, parameters may be left without `values`. Then there is no `law`.
    """

    description: Description
    mean: str | TimeFunction | TimeCurve
    values: Parameters
    start: Starts = field(default_factory=dict)
    readings: "Readings | None" = None
    transforms: tuple[Transform, ...] = ()

    @classmethod
    def of(
        cls,
        description: Description,
        mean: "CurveLike | TimeCurve",
        parameters: Mapping[str, Number],
    ) -> "Definition":
        """Join a description to a mean and to values. Nothing is derived yet."""
        values = exact_parameters(description.defaults) | exact_parameters(parameters)
        if not (is_function(mean) or isinstance(mean, TimeCurve)):
            mean = as_text("mean", mean, ("t",), values)
        return cls(description, mean, dict(sorted(values.items())))

    @classmethod
    def read(
        cls, covariance: CovarianceLike, mean: CurveLike, parameters: Mapping[str, Number]
    ) -> "Definition":
        """Read a formula, a model's name or a function."""
        return cls.of(read_covariance(covariance, exact_parameters(parameters)), mean, parameters)

    @property
    def name(self) -> str:
        return self.description.model or self.description.text

    @functools.cached_property
    def _recipe(self) -> Recipe | None:
        """As much of the process as there are formulas for."""
        recipe = self.description.recipe(self.values)
        if recipe is None:
            return None
        means = [m for m in (recipe.mean, self.mean) if isinstance(m, str) and m != "0"] or ["0"]
        recipe = recipe._replace(
            mean=means[0] if len(means) == 1 else "({}) + ({})".format(*means),
            given=tuple(self.values),
            start=tuple(self.start),
            domains=tuple(self.description.domains.items()),
        )
        return recipe if self.description.accepts(recipe) else None

    @property
    def _why_numeric(self) -> str | None:
        if not self._recipe:
            return self.description.why_no_recipe(self.values)
        if self.readings:
            return "it is conditioned on readings"
        return None if isinstance(self.mean, str) else "its mean is a function or a table"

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
        law = self._formula_law(self._recipe) if self._recipe else self._numeric_law()
        if self.readings is None:
            return law
        from symfpt.processes.numeric.conditioned import conditioned

        return conditioned(law, self.readings)

    def _formula_law(self, recipe: Recipe) -> ProcessLaw:
        values = {**self.values, **{start.name: x for start, x in self.start.items()}}
        if isinstance(self.mean, str):
            return shared_law(_source(recipe), tuple(values.items()))
        # The formulas start from what the mean leaves of each value.
        curve = self.mean_curve
        for start in self.start:
            values[start.name] -= Fraction(float((curve.slope if start.order else curve.value)(0)))
        return WithMean(shared_law(_source(recipe), tuple(values.items())), curve)

    def _numeric_law(self) -> ProcessLaw:
        law = self.description.law(self.values)
        return started(law if self.mean == "0" else WithMean(law, self.mean_curve), self.start)

    @functools.cached_property
    def mean_curve(self) -> TimeCurve:
        level = read_level("mean", self.mean, self.values)
        return level if isinstance(level, TimeCurve) else FormulaCurve("mean", level)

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
        if not isinstance(self.mean, str):
            names += self.mean_curve.parameters
        elif not self._recipe and not is_number(self.mean):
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
        if window > (end := self.description.end(self.values)) * (1 + SAME_TIME):
            raise SymfptError(
                f"This process ends at t = {end:.15g}, and the time {window:.15g} lies after that. "
                "Keep to earlier times."
            )
        if window > self.first_time:
            self.law.check(window)

    def given(self, x0: Number | None = None, v0: Number | None = None) -> "Definition":
        self._refuse_transformed("The start", "given()", "x0 and v0")
        new = {i: exact_value(START_NAMES[i], x) for i, x in enumerate((x0, v0)) if x is not None}
        wanted = {start.order: value for start, value in self.start.items()} | new
        free = replace(self, start={}, readings=None).law
        result = replace(self, start=read_starts(free, wanted, self.values))
        result.law  # noqa: B018 (a refusal belongs to this call)
        return result

    def observed(self, readings: "Readings") -> "Definition":
        self._refuse_transformed("A reading", "observed()", "values")
        self.check(float(readings.times.max()))
        result = replace(
            self, readings=self.readings.joined(readings) if self.readings else readings
        )
        result.law  # noqa: B018 (a refusal belongs to this call)
        return result

    def _refuse_transformed(self, what: str, call: str, values: str) -> None:
        if self.transforms:
            raise SymfptError(
                f"{what} of a transformed process is ambiguous. Call {call} first, with the "
                f"Gaussian process's own {values}, and then transformed()."
            )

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
            result = result.given(**self.named_start)
        if self.readings:
            result = result.observed(self.readings)
        for curve in self.transforms:
            own = {name: x for name, x in curve.parameters.items() if name not in self.values}
            result = result.transformed(curve.text, own)
        return result

    @property
    def named_start(self) -> dict[str, Fraction]:
        return {START_NAMES[start.order]: value for start, value in self.start.items()}

    @property
    def transformed_start(self) -> float | None:
        """x0 in the barrier's units, if those are not its own."""
        if not self.transforms or "x0" not in self.named_start:
            return None
        value = float(self.named_start["x0"])
        for transform in self.transforms:
            value = float(transform.doubles(value))
        return value

    def describe(self) -> dict[str, Any]:
        return describe(self)


def _source(recipe: Recipe) -> str:
    try:
        return process_source(recipe)
    except OnlyNamesError as error:
        raise SymfptError(
            f"{error}{suggestion(recipe.covariance, MODELS)} The models are {', '.join(MODELS)}."
        ) from None

"""A process whose parameters may still be open, as `generate` and `derive` take it."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from symfpt.cache import load_formulas, process_source
from symfpt.curves import check_parameters
from symfpt.errors import SymfptError
from symfpt.law import FormulaLaw
from symfpt.process import Process, read_recipe
from symfpt.recipe import Recipe
from symfpt.runtime.bound import PROBE_TIMES, check_domains
from symfpt.runtime.vector import DOUBLES
from symfpt.validity import check_formula

# Whether a formula is differentiable can depend on its parameters, as in exp(-tau**alpha).
TRIAL_VALUES = tuple(map(Fraction, ("0.7", "0.3", "1.7", "2", "2.7", "1", "7.3")))


class Template(NamedTuple):
    name: str
    recipe: Recipe
    values: Mapping[str, Fraction]  # of those parameters that have one


def template_of(process: Any, mean: Any = 0, values: Mapping[str, Any] | None = None) -> Template:
    """Return the template of a `Process` or a formula, or refuse one that can have no rates."""
    if isinstance(process, Template):
        return process
    if isinstance(process, Process):
        if process._transforms:
            raise SymfptError(
                "A transformed process has the rates of its Gaussian one at the barrier's "
                "preimage. Pass the process from before transformed()."
            )
        process._law.gaussian.require_velocity()
        return Template(process._name, process._recipe, process._law.parameters)
    template = Template(*read_recipe(process, mean, values or {}))
    source = process_source(template.recipe)
    formulas = load_formulas(source)
    check_parameters("The formula", formulas.parameters, {*template.values, *formulas.parameters})
    check_domains(
        {n: d for n, d in formulas.domains.items() if n in template.values}, template.values
    )
    refusals = []
    open_names = [name for name in formulas.parameters if name not in template.values]
    trials = [
        {name: value + spread * rank for rank, name in enumerate(open_names)}
        for spread in (Fraction(1, 16), Fraction(0))
        for value in TRIAL_VALUES
    ]
    for trial in trials if open_names else [{}]:
        try:
            _require_rates(FormulaLaw(source, {**trial, **template.values}))
        except SymfptError as refusal:
            refusals.append(refusal)
        else:
            return template
    raise refusals[0]


def _require_rates(law: FormulaLaw) -> None:
    check_domains(law.gaussian.formulas.domains, law.parameters)
    check_formula(law)
    law.gaussian.require_velocity()
    with np.errstate(all="ignore"):
        xx, _, vv, _ = law.gaussian.call("moments_at", DOUBLES, DOUBLES.number(PROBE_TIMES))
        if not np.any((xx.rough > xx.error) & (vv.rough > vv.error)):
            raise SymfptError(
                "The formula gives the position or the velocity no positive variance, so it is "
                "not the positive semidefinite covariance of a moving process. Check its signs."
            )

"""A process whose parameters may still be open, as `generate` and `derive` take it."""

from fractions import Fraction

import numpy as np

from symfpt.codegen.cache import load_formulas
from symfpt.errors import SymfptError
from symfpt.formula.parser import parse_formula
from symfpt.formula.special import FiniteSum
from symfpt.processes.arguments import Formula
from symfpt.processes.curves import check_parameters
from symfpt.processes.definition import Definition
from symfpt.processes.formula_law import FormulaLaw
from symfpt.processes.process import Process, definition_of
from symfpt.processes.validity import check_formula
from symfpt.runtime.bound import PROBE_TIMES, check_domains
from symfpt.runtime.vector import DOUBLES
from symfpt.symbolic.recipe import Recipe

# Whether a formula is differentiable can depend on its parameters, as in exp(-tau**alpha).
TRIAL_VALUES = tuple(map(Fraction, ("0.7", "0.3", "1.7", "2", "2.7", "1", "7.3")))
# The first and the last index of a sum; N/2 and N/3 are whole as well.
TRIAL_ENDS = Fraction(1), Fraction(6)


def with_rates(process: "Process | Definition | Formula") -> Definition:
    """Return the definition of a process or a formula, or refuse one that can have no rates."""
    if isinstance(process, Process):
        definition = definition_of(process)
    elif isinstance(process, Definition):
        definition = process
    else:
        definition = Definition.read(process, 0, {})
    if definition.transforms:
        raise SymfptError(
            "A transformed process has the rates of its Gaussian one at the barrier's "
            "preimage. Pass the process from before transformed()."
        )
    source, values = definition.source, definition.kernel_values  # refuses a numeric law
    if isinstance(process, Process):
        definition.law.require_velocity()
        return definition
    formulas = load_formulas(source)
    check_parameters("The formula", formulas.parameters, {*values, *formulas.parameters})
    check_domains({n: d for n, d in formulas.domains.items() if n in values}, values)
    refusals = []
    open_names = [name for name in formulas.parameters if name not in values]
    ends = _trial_ends(definition.recipe)
    trials = [
        {name: value + spread * rank for rank, name in enumerate(open_names)} | ends
        for spread in (Fraction(1, 16), Fraction(0))
        for value in TRIAL_VALUES
    ]
    for trial in trials if open_names else [{}]:
        try:
            _require_rates(FormulaLaw(source, {**trial, **values}))
        except SymfptError as refusal:
            refusals.append(refusal)
        else:
            return definition
    raise refusals[0]


def _trial_ends(recipe: Recipe) -> dict[str, Fraction]:
    """Return whole values for the parameters in the limits of sums."""
    formulas = (
        parse_formula(recipe.covariance, ("t", "s", "tau"), recipe.given),
        parse_formula(recipe.mean, ("t",), recipe.given),
    )
    sums = [total for formula in formulas for total in formula.atoms(FiniteSum)]
    return {
        symbol.name: value
        for position, value in enumerate(TRIAL_ENDS, 2)
        for total in sums
        for symbol in total.args[position].free_symbols
    }


def _require_rates(law: FormulaLaw) -> None:
    check_domains(law.gaussian.formulas.domains, law.parameters)
    check_formula(law)
    law.gaussian.require_velocity()
    with np.errstate(all="ignore"):
        xx, _, vv, _ = law.gaussian.call("moments_at", DOUBLES, DOUBLES.number(PROBE_TIMES))
        if not np.any((xx.approx > xx.error) & (vv.approx > vv.error)):
            raise SymfptError(
                "The formula gives the position or the velocity no positive variance, so it is "
                "not the positive semidefinite covariance of a moving process. Check its signs."
            )

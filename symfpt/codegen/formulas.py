"""The generated class of formulas: for a process, and for a barrier or transform."""

import dataclasses
import functools

import sympy

from symfpt.codegen.printer import FormulaWriter, Outputs
from symfpt.formula.parser import parse_formula
from symfpt.symbolic.gaussian import ONE_TIME, PAIR_MOMENTS, TWO_TIMES, one_crossing, two_crossings
from symfpt.symbolic.moments import Moments, derive_moments, parameters_in, switches_in
from symfpt.symbolic.nodes import LAG, Power, S, Select, T, times_in
from symfpt.symbolic.ordering import of_one_variable
from symfpt.symbolic.recipe import Recipe
from symfpt.symbolic.structure import is_markov

# In operations and degrees. Factoring a longer expression is slow, and may lengthen it.
LONGEST_FACTORED = 50

ABOUT_ONE_TIME = "<x x>, <x v>, <v v>, and the jump in dC/ds across t = s, which must be 0."
ABOUT_TWO_TIMES = "<x(t) x(s)>, <x(t) v(s)>, <v(t) x(s)> and <v(t) v(s)>."
ABOUT_PAIR = "Covariances of x1 = x(s), the increment d = x(t) - x(s), v1 = v(s) and v2 = v(t)."
ABOUT_ONE_CROSSING = "The exponent of the position's density, and the velocity's law given it."
ABOUT_TWO_CROSSINGS = "The density of the two positions, and the velocities' law given them."


@functools.lru_cache(maxsize=8)
def moments_within_domains(recipe: Recipe) -> Moments:
    """Derive the moments, and simplify them where a parameter must be positive."""
    moments = derive_moments(recipe)
    positive = {
        sympy.Symbol(name, real=True): sympy.Symbol(name, positive=True)
        for name, (low, _) in recipe.domains
        if low >= 0
    }

    def simpler(moment: sympy.Expr) -> sympy.Expr:
        moment = moment.xreplace(positive)
        powers = moment.atoms(Power, sympy.Pow)
        zeros = {x: 0 for x in powers if x.args[0] == 0 and x.args[1].is_positive}
        ones = {x: 1 for x in powers if _is_sign(x.args[0]) and x.args[1].is_even}
        return sympy.sympify(moment.xreplace(zeros | ones))

    at, between = (tuple(map(simpler, group)) for group in (moments.at, moments.between))
    kink, mean, typed = map(simpler, (moments.kink, moments.mean, moments.typed))
    return dataclasses.replace(moments, at=at, between=between, kink=kink, mean=mean, typed=typed)


def _is_sign(node: sympy.Expr) -> bool:
    return isinstance(node, Select) and set(node.args[1:]) == {sympy.S.One, sympy.S.NegativeOne}


def process_source(recipe: Recipe) -> str:
    """Derive a process and write its formulas."""
    moments = moments_within_domains(recipe)
    covariance, variance, mean = moments.between[0], moments.at[0], moments.mean
    writer = FormulaWriter()
    at = zip(("xx", "xv", "vv", "kink"), (*moments.at, moments.kink), strict=True)
    writer.method("moments_at", [T], list(at), ABOUT_ONE_TIME)
    between = zip(("xx", "xv", "vx", "vv"), moments.between, strict=True)
    writer.method("moments_between", [T, S, LAG], list(between), ABOUT_TWO_TIMES)
    pair = zip(
        [*map(str, PAIR_MOMENTS), "x2x2"], [*map(_uncancelled, moments.pair), variance], strict=True
    )
    writer.method("pair_moments", [T, S, LAG], list(pair), ABOUT_PAIR)
    writer.method("mean", [T], [("mean", mean), ("drift", mean.diff(T))])
    writer.algebra(
        "condition_on_one", ONE_TIME, list(one_crossing()._asdict().items()), ABOUT_ONE_CROSSING
    )
    writer.algebra(
        "condition_on_two", TWO_TIMES, list(two_crossings()._asdict().items()), ABOUT_TWO_CROSSINGS
    )
    writer.method("variance", [T], [("xx", variance)])
    writer.method("covariance", [T, S, LAG], [("xx", covariance)])
    writer.method("increment_variance", [T, S, LAG], [("dd", moments.pair[2])])
    writer.method(
        "as_typed", [T, S], [("xx", moments.typed)], "The covariance as given, for any t and s."
    )
    writer.method("time_switches", [T], _numbered(moments.switches(T)))
    writer.method("lag_switches", [LAG], _numbered(moments.switches(LAG)))
    return writer.source(
        {
            "parameters": moments.parameters,
            "domains": {name: tuple(map(str, ends)) for name, ends in recipe.domains},
            "stationary": moments.stationary,
            "markov": is_markov(moments),
            "constant_mean": not times_in(mean),
            "fitted": bool(recipe.velocity_variance),
        }
    )


def curve_source(text: str, variable: str, given: tuple[str, ...]) -> str:
    """Write a barrier in t or a transform in x, with its derivative."""
    parsed = parse_formula(text, (variable,), given)
    curve = of_one_variable(parsed)
    symbol = T if variable == "t" else sympy.Symbol(variable, real=True)
    writer = FormulaWriter({symbol: variable})
    writer.method("curve", [symbol], [("value", curve), ("slope", curve.diff(symbol))])
    writer.method(
        "time_switches", [symbol], _numbered([x for x in switches_in(curve) if x.has(symbol)])
    )
    parameters = tuple(sorted(parameters_in(parsed, variables=(variable,))))
    return writer.source({"parameters": parameters, "constant": not curve.has(symbol)})


def _uncancelled(moment: sympy.Expr) -> sympy.Expr:
    """Write a rational moment in the earlier time and the lag, so that it cancels exactly."""
    if not (moment.has(T) and moment.has(S, LAG) and moment.is_rational_function(T, S, LAG)):
        return moment
    powers = [abs(power.exp) for power in moment.atoms(sympy.Pow) if times_in(power)]
    if sympy.count_ops(moment) + sum(powers) > LONGEST_FACTORED:
        return moment
    return sympy.factor(moment.xreplace({T: S + LAG}))


def _numbered(switches: list[sympy.Expr]) -> Outputs:
    return [(f"switch{index}", switch) for index, switch in enumerate(switches)]

"""From linear stochastic equations to the state-space form z' = A z + f + B xi, x = h z + c."""

import functools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import NoReturn

import sympy

from symfpt.errors import SymfptError
from symfpt.formula.limits import within_time
from symfpt.support.text import quoted, suggestion
from symfpt.symbolic.equations_text import EquationText, state_symbol, symbol

MOST_STATES = 64
TIME = symbol("t")
ONE = sympy.S.One

# A linear form: the coefficient of each unknown, and under ONE the term that has none.
Form = dict[sympy.Expr, sympy.Expr]
Start = str | Sequence[tuple[str, str]]


@dataclass(frozen=True)
class StateSpace:
    """The states that the observed quantity depends on, and their equations.

    Attributes
    ----------
    fixed
        The first values of some states, by index. The others are drawn from the stationary law
        of the states in `settled`, which depend on no others.
    """

    states: tuple[sympy.Symbol, ...]
    drift: sympy.Matrix  # A
    forcing: sympy.Matrix  # f
    noise: sympy.Matrix  # B
    row: sympy.Matrix  # h
    offset: sympy.Expr  # c
    fixed: dict[int, sympy.Expr]
    settled: list[int]
    parameters: tuple[str, ...]


def state_space(
    equations: Sequence[str], observe: str | None, start: Start, given: Collection[str]
) -> StateSpace:
    """Read a system. `start` is "stationary", "rest", or pairs of a state and its first value."""
    text = EquationText(equations, given)
    residuals = [text.residual(equation) for equation in text.equations]
    forms = [_linear(residual, text) for residual in residuals]
    _check_counts(text)
    tops = [symbol(name, order) for name, order in text.orders.items()]
    solved = _solved(forms, tops)
    slopes = {
        symbol(name, k): solved.get(symbol(name, k + 1), {symbol(name, k + 1): ONE})
        for name, order in text.orders.items()
        for k in range(order)
    }
    observed = text.read(_observed_text(observe, text))
    output = _substituted(_linear(observed, text), solved)
    if noises := [noise for noise in text.noises if noise in output]:
        raise SymfptError(
            f"{observed} holds the white noise {noises[0]} itself, which reaches any barrier at "
            "once. Observe a lower derivative, or filter the noise with a further equation."
        )
    values = _first_values(start, slopes, text)
    states = _closure(output, slopes)
    if not states:
        raise SymfptError(
            f"observe is {quoted(observe or '')}, which depends on no variable of the equations."
            f"{suggestion(observe or '', text.orders)} Choose from {', '.join(text.orders)}."
        )

    def matrix(rows: Iterable[Form], columns: Sequence[sympy.Expr]) -> sympy.Matrix:
        return sympy.Matrix([[row.get(column, 0) for column in columns] for row in rows])

    rows = [slopes[state] for state in states]
    noise = matrix(rows, text.noises) if text.noises else sympy.zeros(len(states), 1)
    if noise.is_zero_matrix:
        raise SymfptError(
            f"No noise reaches {observed}, so it is not random. Write white noise as xi, xi1, "
            "xi2, ..., as in x' = -x + sigma*xi, and give those names no value."
        )
    settled = _closure([state for state in states if state not in values], slopes)
    _check_settled(settled, slopes, values)
    used = sympy.Tuple(*residuals, observed, *values.values()).free_symbols
    return StateSpace(
        tuple(states),
        matrix(rows, states),
        matrix(rows, [ONE]),
        noise,
        matrix([output], states),
        output.get(ONE, sympy.S.Zero),
        {i: values[state] for i, state in enumerate(states) if state in values},
        [states.index(state) for state in settled],
        tuple(sorted(x.name for x in used - text.unknowns - {TIME})),
    )


def _check_counts(text: EquationText) -> None:
    if not any(text.orders.values()):
        raise SymfptError(
            "The equations hold no derivative. Write one as x' or dx/dt, as in x' = -x + xi."
        )
    if len(text.orders) != len(text.equations):
        raise SymfptError(
            f"There are {len(text.equations)} equations for {len(text.orders)} variables "
            f"({', '.join(text.orders)}). Give one equation for each; a variable is a name that "
            "has a derivative, or that stands alone on the left."
        )
    if (count := sum(text.orders.values())) > MOST_STATES:
        raise SymfptError(
            f"The orders of the equations add up to {count}, and the limit is {MOST_STATES}. Keep "
            "the slowest modes, or give the spectrum as a function."
        )


def _observed_text(observe: str | None, text: EquationText) -> str:
    moving = [name for name, order in text.orders.items() if order]
    if observe is None and len(text.orders) > 1:
        raise SymfptError(
            f"The system has the variables {', '.join(text.orders)}. Say which one meets the "
            f"barrier, as in observe='{moving[0]}'."
        )
    return moving[0] if observe is None else observe


def _linear(node: sympy.Expr, text: EquationText) -> Form:
    """Split an expression by the unknowns, or refuse the term that is not linear in them."""
    if not node.free_symbols & text.unknowns:
        return {ONE: node}
    if node.is_Symbol:
        return {node: ONE}
    if node.is_Add:
        return _combination((ONE, _linear(term, text)) for term in node.args)
    if node.is_Mul:
        factor, rest = node.as_independent(*text.unknowns, as_Add=False)
        if not rest.is_Mul:
            return _combination([(factor, _linear(rest, text))])
    elif node.is_Piecewise and not any(x.cond.free_symbols & text.unknowns for x in node.args):
        branches = [(_linear(value, text), test) for value, test in node.args]
        keys = dict.fromkeys(key for form, _ in branches for key in form)
        return {k: sympy.Piecewise(*((f.get(k, 0), test) for f, test in branches)) for k in keys}
    _refuse_term(node, text)


def _refuse_term(term: sympy.Expr, text: EquationText) -> NoReturn:
    unknowns = term.free_symbols & text.unknowns
    shown = -term if term.could_extract_minus_sign() else term
    if unknowns & {*text.noises} and unknowns - {*text.noises}:
        raise SymfptError(
            f"The term {shown} is multiplicative noise, so the process is not Gaussian. The noise "
            "may be multiplied only by parameters and functions of t. For geometric Brownian "
            "motion, write the equation of log(x) and use transformed('exp(x)')."
        )
    raise SymfptError(
        f"The term {shown} is nonlinear in {', '.join(sorted(map(str, unknowns)))}, so the process "
        "is not Gaussian. Linearise it; coefficients may depend on parameters and on t alone."
    )


def _combination(terms: Iterable[tuple[sympy.Expr, Form]]) -> Form:
    total: Form = {}
    for factor, form in terms:
        for key, coefficient in form.items():
            total[key] = total.get(key, 0) + factor * coefficient
    return {key: coefficient for key, coefficient in total.items() if coefficient != 0}


def _substituted(form: Form, meanings: dict[sympy.Expr, Form]) -> Form:
    return _combination((x, meanings.get(key, {key: ONE})) for key, x in form.items())


def _solved(forms: list[Form], tops: list[sympy.Symbol]) -> dict[sympy.Expr, Form]:
    """Solve for the highest derivatives by elimination, the simplest equation first."""
    solved: dict[sympy.Expr, Form] = {}
    while forms:
        form = forms.pop(min(range(len(forms)), key=lambda i: len(forms[i].keys() & tops)))
        pivots = [top for top in tops if top in form]
        if not pivots:
            raise SymfptError(
                "The equations cannot be solved for "
                f"{', '.join(top.name for top in tops if top not in solved)}. Give each variable "
                "an equation of its own for its highest derivative."
            )
        factor = -1 / form.pop(pivots[0])
        found = {pivots[0]: _combination([(factor, form)])}
        forms = [_reduced(_substituted(x, found), tops) if pivots[0] in x else x for x in forms]
        solved = {top: _substituted(x, found) for top, x in solved.items()} | found
    return solved


def _reduced(form: Form, tops: list[sympy.Symbol]) -> Form:
    """Cancel the coefficients that may become pivots, so that a 0 shows as one."""
    for top in form.keys() & tops:
        if form[top].is_Add:
            form[top] = within_time(functools.partial(sympy.cancel, form[top]), 0)
    return _combination([(ONE, form)])


def _closure(first: Iterable[sympy.Expr], slopes: dict[sympy.Symbol, Form]) -> list[sympy.Symbol]:
    """Return these states and all that they depend on, in the order of `slopes`."""
    found, new = set(), slopes.keys() & first
    while new:
        found |= new
        new = {key for state in new for key in slopes[state] if key in slopes} - found
    return [state for state in slopes if state in found]


def _first_values(start: Start, slopes: Collection[sympy.Symbol], text: EquationText) -> Form:
    if isinstance(start, str):
        return dict.fromkeys(slopes if start == "rest" else (), sympy.S.Zero)
    values = {}
    for name, value in start:
        state = state_symbol(name)
        if state not in slopes:
            raise SymfptError(
                f"start names {quoted(name)}, which has no first value of its own. The state is "
                f"made of {', '.join(x.name for x in slopes)}."
            )
        values[state] = text.read(value)
        if values[state].free_symbols & {TIME, *text.unknowns}:
            raise SymfptError(
                f"The start of {name} is {quoted(value)}. Give a number, or a formula in the "
                "parameters alone."
            )
    return values


def _check_settled(
    settled: list[sympy.Symbol], slopes: dict[sympy.Symbol, Form], fixed: Form
) -> None:
    for state in settled:
        for key, coefficient in slopes[state].items():
            if key is not ONE and coefficient.has(TIME):
                free = ", ".join(x.name for x in settled if x not in fixed)
                raise SymfptError(
                    f"There is no stationary law to draw {free} from, because the term "
                    f"{coefficient * key} in {state}' changes with t. Give start='rest', or first "
                    f'values as in start={{"{state}": 0}}.'
                )

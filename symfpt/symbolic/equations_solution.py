"""The covariance and mean of a small system with constant coefficients, in closed form.

The response h exp(A t) is a sum of damped modes. The state's covariance and mean are each a
particular solution, found by undetermined coefficients, plus the response to what the start adds.
"""

from collections.abc import Sequence
from typing import Any

import sympy
from sympy.polys.matrices import DomainMatrix

from symfpt.symbolic.equations import TIME, StateSpace
from symfpt.symbolic.equations_text import symbol
from symfpt.symbolic.modes import (
    TOO_LONG,
    NoClosedFormError,
    Opaque,
    SecondOrder,
    bounded,
    closed_form,
)

HIGHEST_ORDER = 4
MOST_FORCING_TERMS = 8
EARLIER, LAG = symbol("s"), symbol("tau")


def solution(system: StateSpace) -> Any:
    """Return the `closed_form` of the observed quantity."""
    if {"s", "tau"} & {*system.parameters}:
        raise NoClosedFormError("a covariance formula cannot have a parameter called s or tau")
    if any(part.has(TIME) for part in (system.drift, system.noise, system.row)):
        raise NoClosedFormError("the coefficients of its equations change with time")
    if len(system.states) > HIGHEST_ORDER:
        raise NoClosedFormError(f"the order of its equations is above {HIGHEST_ORDER}")
    return bounded(lambda: _derive(system))


def _derive(system: StateSpace) -> Any:
    solver = _Solver(system)
    covariance, mean = solver.covariance(), solver.mean() + system.offset
    show = solver.opaque.show
    prose = (
        f"The state `y = ({', '.join(x.name for x in system.states)})` obeys `y' = A y + f + B xi`"
        ", and the process is `h y`. For `t >= s` its covariance is `h exp(A tau) P(s) h^T`, where "
        "that of the state obeys `P' = A P + P A^T + B B^T`. The exponential follows from the "
        "roots of the determinant."
    )
    equations = [
        (f"det({solver.root} - A)", show(solver.characteristic)),
        ("C(t, s)", show(covariance)),
        ("<x(t)>", show(mean)),
    ]
    step = "From the equations", prose, equations
    return closed_form(show(covariance), show(mean), list(map(show, solver.divisors)), [step])


class _Solver:
    def __init__(self, system: StateSpace) -> None:
        self.system, self.size = system, len(system.states)
        self.opaque = Opaque(TIME)
        self.divisors: list[sympy.Expr] = []
        hide = self.opaque.hide
        self.drift, self.row = system.drift.applyfunc(hide), system.row.applyfunc(hide)
        self.intensity = (system.noise * system.noise.T).applyfunc(hide)
        self.drawn = [i for i in range(self.size) if i not in system.fixed]
        name = "z"
        while name in system.parameters:
            name += "0"
        z = self.root = symbol(name)
        determinant = (z * sympy.eye(self.size) - self.drift).det(method="berkowitz")
        top = sympy.numer(sympy.together(determinant))
        factors = [(x.monic(), power) for x, power in sympy.Poly(top, z).factor_list()[1]]
        self.characteristic = sympy.Mul(*(x.as_expr() ** power for x, power in factors))
        self.modes = _modes(factors)
        # With the modes' functions phi, h exp(A t) = phi(t)^T weights. Match derivatives at 0.
        generator = sympy.diag(*(_generator(mode) for mode in self.modes))
        first = sympy.Matrix([int(k == 0) for mode in self.modes for k in range(_size(mode))])
        wronskian = sympy.Matrix([(generator**k * first).T for k in range(self.size)])
        derivatives = sympy.Matrix([self.row * self.drift**k for k in range(self.size)])
        self.weights = self._solve(wronskian, derivatives)

    def _tidy(self, matrix: sympy.Matrix) -> sympy.Matrix:
        """Factor each entry, and note what it divides by."""
        tidy = matrix.applyfunc(sympy.factor)
        self.divisors += map(sympy.denom, tidy)
        return tidy

    def _solve(self, matrix: sympy.Matrix, right: sympy.Matrix) -> Any:
        """Return one solution of matrix x = right, or None."""
        joined = matrix.row_join(right)
        reduced, pivots = DomainMatrix.from_Matrix(joined).to_field().rref()
        if pivots and pivots[-1] >= matrix.cols:
            return None
        result, rows = sympy.zeros(matrix.cols, right.cols), reduced[:, matrix.cols :].to_Matrix()
        for i, column in enumerate(pivots):
            result[column, :] = rows[i, :]
        return self._tidy(result)

    def _particular(self, operator: Any, forcing: Any, generator: Any) -> Any:
        """Return X for y = X g, if y' = operator y + forcing g and g' = generator g allow one."""
        size, count = forcing.shape
        blocks = sympy.Matrix(
            size * count,
            size * count,
            lambda a, b: (
                generator[b % count, a % count] * int(a // count == b // count)
                - operator[a // count, b // count] * int(a % count == b % count)
            ),
        )
        found = self._solve(blocks, forcing.reshape(size * count, 1))
        return None if found is None else found.reshape(size, count)

    def _spread(self, indices: Sequence[int]) -> list[sympy.Matrix]:
        """Return, by powers of t, a polynomial that solves the equation of some states' P."""
        pairs = [(i, j) for i in indices for j in indices if i <= j]
        place = {pair: k for k, (i, j) in enumerate(pairs) for pair in ((i, j), (j, i))}
        operator = sympy.zeros(len(pairs))
        for k, (i, j) in enumerate(pairs):
            for m in indices:
                operator[k, place[m, j]] += self.drift[i, m]
                operator[k, place[i, m]] += self.drift[j, m]
        for count in range(1, 2 * len(indices) + 1):
            forcing = sympy.Matrix([[self.intensity[pair]] + [0] * (count - 1) for pair in pairs])
            powers = sympy.Matrix(count, count, lambda a, b: a * int(a == b + 1))
            if (found := self._particular(operator, forcing, powers)) is not None:
                break
        return [
            sympy.Matrix(
                self.size, self.size, lambda i, j, x=x: x[place[i, j]] if (i, j) in place else 0
            )
            for x in (found[:, k] for k in range(count))
        ]

    def _sum(self, weights: Sequence[sympy.Expr], t: sympy.Expr) -> sympy.Expr:
        """Return phi(t)^T weights."""
        rest, total = iter(weights), sympy.S.Zero
        for mode in self.modes:
            if isinstance(mode, SecondOrder):
                total += mode.solution(next(rest), next(rest), t)
            else:
                powers = (next(rest) * t**k / sympy.factorial(k) for k in range(mode[1]))
                total += sympy.Add(*powers) * sympy.exp(-mode[0] * t)
        return total

    def covariance(self) -> sympy.Expr:
        spread = self._spread(range(self.size))
        earlier = sympy.Min(TIME, EARLIER)
        terms = (
            self._tidy(self.weights * x * self.row.T) * earlier**k for k, x in enumerate(spread)
        )
        lasting = self._sum(list(sum(terms, sympy.zeros(self.size, 1))), LAG)
        first = sympy.zeros(self.size)
        if self.drawn:
            is_whole = len(self.system.settled) == self.size
            settled = spread if is_whole else self._spread(self.system.settled)
            if len(settled) > 1:
                raise NoClosedFormError("it has no stationary law")
            for i in self.drawn:
                for j in self.drawn:
                    first[i, j] = settled[0][i, j]
        fading = self._tidy(self.weights * (first - spread[0]) * self.weights.T)
        units = sympy.eye(self.size)
        return lasting + sum(
            self._sum(list(units[i, :]), TIME) * self._sum(list(fading[i, :]), EARLIER)
            for i in range(self.size)
        )

    def mean(self) -> sympy.Expr:
        functions, forcing, generator = _expansion(self.system.forcing)
        forcing, generator = (x.applyfunc(self.opaque.hide) for x in (forcing, generator))
        steady = self._particular(self.drift, forcing, generator)
        if steady is None:
            raise NoClosedFormError("its forcing is in resonance")
        if any(x.has(sympy.exp) for x in functions) and self.drawn:
            raise NoClosedFormError("its forcing may grow without bound into the past")
        at_start = steady * functions.xreplace({TIME: 0}).applyfunc(self.opaque.hide)
        gap = sympy.zeros(self.size, 1)
        for i, value in self.system.fixed.items():
            gap[i] = self.opaque.hide(value) - at_start[i]
        lasting = (self._tidy(self.row * steady) * functions)[0]
        return lasting + self._sum(list(self._tidy(self.weights * gap)), TIME)


# A real mode is its decay rate and its multiplicity.
Mode = SecondOrder | tuple[sympy.Expr, int]


def _modes(factors: list[tuple[sympy.Poly, int]]) -> list[Mode]:
    if any(x.degree() > 2 or (x.degree() == 2 and power > 1) for x, power in factors):
        raise NoClosedFormError("the roots of its equations have no short closed form")
    modes: list[Mode] = [(x.nth(0), power) for x, power in factors if x.degree() == 1]
    rates = [x.nth(0) for x, power in factors if x.degree() == power == 1 and x.nth(0) != 0]
    if len(rates) == 2:  # As one mode, the two may also coincide.
        modes = [mode for mode in modes if mode not in [(rate, 1) for rate in rates]]
        a, b = rates
        modes.append(SecondOrder((a + b) / 2, -((a - b) ** 2) / 4, (a, b)))
    for x in (x for x, _ in factors if x.degree() == 2):
        modes.append(SecondOrder(x.nth(1) / 2, sympy.factor(x.nth(0) - x.nth(1) ** 2 / 4)))
    if sum(isinstance(mode, SecondOrder) for mode in modes) > 1:
        raise NoClosedFormError(TOO_LONG)
    return modes


def _size(mode: Mode) -> int:
    return 2 if isinstance(mode, SecondOrder) else mode[1]


def _generator(mode: Mode) -> sympy.Matrix:
    """Return the matrix that gives the derivatives of a mode's functions."""
    if isinstance(mode, SecondOrder):
        return sympy.Matrix([[-mode.decay, -mode.squared_frequency], [1, -mode.decay]])
    return sympy.Matrix.jordan_block(mode[1], -mode[0], band="lower")


def _expansion(forcing: sympy.Matrix) -> tuple[Any, Any, Any]:
    """Write the forcing as F g, with g' = G g for constant F and G. Return g, F and G."""
    functions = [sympy.S.One]

    def split(expression: sympy.Expr) -> dict[sympy.Expr, sympy.Expr]:
        parts: dict[sympy.Expr, sympy.Expr] = {}
        for term in sympy.Add.make_args(sympy.expand_mul(expression, deep=False)):
            factor, function = term.as_independent(TIME, as_Add=False)
            if function.is_Add:
                inner = split(function)
            elif term == 0:
                inner = {}
            else:
                inner = {function: sympy.S.One}
            for key, value in inner.items():
                parts[key] = parts.get(key, 0) + factor * value
        for function in parts:
            if not _is_elementary(function) or len(functions) > MOST_FORCING_TERMS:
                raise NoClosedFormError("its forcing is no short sum of waves and exponentials")
            functions.extend({function} - {*functions})
        return parts

    rows = [split(entry) for entry in forcing]
    # A constant force on a free state makes its mean grow as a power of t.
    if any(rows):
        split(TIME + TIME**2)
    slopes = [split(function.diff(TIME)) for function in functions]
    matrices = ([[x.get(g, 0) for g in functions] for x in part] for part in (rows, slopes))
    return sympy.Matrix(functions), *map(sympy.Matrix, matrices)


def _is_elementary(function: sympy.Expr) -> bool:
    bases = (
        x.base if x.is_Pow and x.exp.is_Integer and x.exp > 0 else x
        for x in sympy.Mul.make_args(function)
    )
    return all(
        x in (1, TIME)
        or (isinstance(x, sympy.exp | sympy.sin | sympy.cos) and not x.args[0].diff(TIME).has(TIME))
        for x in bases
    )

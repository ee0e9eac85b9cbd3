"""The Rice integrals by a route of their own, which shares little with the kernels.

They have the parser and the series of the Mittag-Leffler function in common.
The covariance is differentiated by finite differences, conditioned with matrices, and the
velocities are integrated numerically.
"""

import functools
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import sympy
from mpmath import mp

from symfpt.errors import SymfptError
from symfpt.formula.parser import parse_formula
from symfpt.formula.special import FiniteSum
from symfpt.processes.process import Process, definition_of
from symfpt.runtime.mittag_leffler_series import precise_mittag_leffler
from symfpt.runtime.special import sum_indices

QUADRATURE_DIGITS = 20
FIRST_STEP_DIGITS = 20
MOST_STEP_DIGITS = 700

Point = tuple[float, int]  # a time, and 0 for the position or 1 for the velocity


class DirectRates:
    def __init__(self, process: Process) -> None:
        definition = definition_of(process)
        self._recipe, self._values = definition.recipe, definition.kernel_values
        self._covariance = self._compiled(self._recipe.covariance, ("t", "s", "tau"))
        self._mean = self._compiled(self._recipe.mean, ("t",))
        self._fitted = self._compiled(self._recipe.velocity_variance or "0", ("t",))
        self._moment = functools.cache(self._finite_difference)
        self._step_digits = FIRST_STEP_DIGITS

    def rate(self, barrier: str, times: Sequence[float]) -> Any:
        """Return n1 or n2, shrinking the step until the Gaussian statistics stop changing."""
        level = self._compiled(barrier, ("t",))
        while self._step_digits < MOST_STEP_DIGITS:
            coarse, fine = (self._statistics(level, times, self._step_digits * k) for k in (1, 2))
            if all(
                abs(a - b) <= 1e-15 * abs(b) + floor
                for (a, floor), (b, _) in zip(coarse, fine, strict=True)
            ):
                density, *shape = (value for value, _ in fine)
                with mp.workdps(QUADRATURE_DIGITS + 10):
                    return density and density * velocity_integral(*shape)
            self._step_digits *= 2
        raise SymfptError(
            f"Finite differences do not converge at t = {times}; the process is nearly rough."
        )

    def _compiled(self, text: str, variables: tuple[str, ...]) -> Callable[..., Any]:
        expression = parse_formula(text, variables, self._recipe.given)
        symbols = [sympy.Symbol(name, real=True) for name in (*variables, *self._values)]
        function = _lambdified(symbols, expression)

        def evaluate(*arguments: Any) -> Any:
            values = list(map(_mpf, self._values.values()))
            try:
                return mp.re(function(*arguments, *values))
            except ZeroDivisionError:  # The parameters are at a removable singularity.
                nudge = mp.mpf(10) ** -(mp.dps // 4)
                return mp.re(
                    function(*arguments, *(x * (1 - i * nudge) for i, x in enumerate(values, 1)))
                )

        return evaluate

    def _finite_difference(self, first: Point, second: Point, digits: int) -> Any:
        if first == second and first[1] and self._recipe.velocity_variance:
            return self._fitted(first[0])
        # Unequal stencils never meet, so the formula is never asked for a 0/0 at zero lag.
        return mp.fsum(
            a * b * self._covariance(t, s, abs(t - s))
            for t, a in _stencil(first, digits, 1)
            for s, b in _stencil(second, digits, 0.625)
        )

    def _statistics(
        self, level: Callable[..., Any], times: Sequence[float], digits: int
    ) -> list[tuple[Any, float]]:
        """Return the velocity integral's factor and shape, each with a harmless error."""
        with mp.workdps(6 * digits + 60):

            def derivative(function: Callable[..., Any], point: Point) -> Any:
                return mp.fsum(weight * function(t) for t, weight in _stencil(point, digits, 1))

            starts = {
                (0.0, s.order): _mpf(self._values[s.name]) - derivative(self._mean, (0.0, s.order))
                for s in self._recipe.start
            }
            known = {
                (0.0, s.order): starts.pop((0.0, s.order)) for s in self._recipe.start if s.random
            }

            def height(t: Any) -> Any:
                return (
                    level(t) - self._mean(t) - sum(x * t**order for (_, order), x in starts.items())
                )

            points = [*known, *((t, order) for order in (0, 1) for t in times)]
            excess = [-x for x in known.values()] + [
                -derivative(height, p) for p in points[len(known) :]
            ]
            matrix = mp.matrix(
                [[self._moment(max(p, q), min(p, q), digits) for q in points] for p in points]
            )
            mean, factor = mp.matrix(excess), mp.one
            for k in range(len(known) + len(times)):
                if not matrix[k, k] > 0:
                    return [(mp.zero, 0.0)] * (2 * len(times))
                if k >= len(known):
                    factor *= mp.npdf(mean[k], 0, mp.sqrt(matrix[k, k]))
                gain = matrix[:, k] / matrix[k, k]
                mean, matrix = mean - gain * mean[k], matrix - gain * matrix[k, :]
            return _standardised(factor, mean, matrix, len(times))


def _lambdified(symbols: list[sympy.Symbol], expression: sympy.Expr) -> Callable[..., Any]:
    sums = list(expression.atoms(FiniteSum))
    totals = [sympy.Dummy() for _ in sums]
    adders = [_adder(symbols, *total.args) for total in sums]
    special = {
        "erfcx": lambda x: mp.exp(x * x) * mp.erfc(x),
        "mittag_leffler": lambda *values: mp.mpf(_mittag_leffler(mp.prec, 0, *values)),
    }
    outer = expression.xreplace(dict(zip(sums, totals, strict=True)))
    function = sympy.lambdify([*symbols, *totals], outer, [special, "mpmath"], dummify=True)
    return lambda *values: function(*values, *(adder(*values) for adder in adders))


def _adder(
    symbols: list[sympy.Symbol], term: sympy.Expr, index: sympy.Symbol, *ends: sympy.Expr
) -> Callable[..., Any]:
    each, limits = _lambdified([*symbols, index], term), [_lambdified(symbols, x) for x in ends]

    def add_up(*values: Any) -> Any:
        indices = sum_indices(*(float(limit(*values)) for limit in limits))
        return mp.fsum(each(*values, mp.mpf(k)) for k in indices)

    return add_up


# Finite differences meet each time of a stencil many times.
_mittag_leffler = functools.lru_cache(maxsize=1024)(precise_mittag_leffler)


def _mpf(value: Fraction) -> Any:
    return mp.mpf(value.numerator) / value.denominator


def _stencil(point: Point, digits: int, width: float) -> list[tuple[Any, Any]]:
    time, order = point
    step = mp.mpf(10) ** -digits * width * (time or 1)
    centre = time or 2 * step
    if order == 0:
        return [(centre + step**2, mp.one)]
    return [(centre + step, 1 / (2 * step)), (centre - step, -1 / (2 * step))]


def _standardised(factor: Any, mean: Any, matrix: Any, count: int) -> list[tuple[Any, float]]:
    """Given that the first velocity is y deviations, the second's mean is offset + slope * y."""
    first, last = matrix.rows - count, matrix.rows - 1
    variance = matrix[first, first]
    left = matrix[last, last] - matrix[last, first] ** 2 / variance if variance > 0 else 0
    if variance <= 0 or (count == 2 and left <= 0):
        return [(mp.zero, 0.0)] * (2 * count)
    deviation = mp.sqrt(variance)
    h = mean[first] / deviation
    if count == 1:
        return [(factor * deviation, 1e-300), (h, 1e-16)]
    slope = matrix[last, first] / deviation / mp.sqrt(left)
    offset = mean[last] / mp.sqrt(left) - slope * h
    return [
        (factor * deviation * mp.sqrt(left), 1e-300),
        (h, 1e-16),
        (offset, 1e-16),
        (slope, 1e-16),
    ]


def velocity_integral(h: Any, offset: Any = None, slope: Any = 0) -> Any:
    """Integrate y phi(y - h), times the mean positive part of the second velocity, over y > 0."""

    def second(y: Any) -> Any:
        if offset is None:
            return 1
        z = offset + slope * y
        with mp.extraprec(4 * min(mp.mag(abs(z) + 1), 200)):
            return mp.npdf(z) + z * mp.ncdf(z)

    def integrand(y: Any) -> Any:
        return y * mp.npdf(y - h) * second(y)

    # The integrand is log-concave: find its peak, and cut outwards from there and from the knee.
    low, high = mp.mpf(2) ** -200, 2 * (abs(h) + abs(slope) + 10)
    for _ in range(48):
        y = mp.sqrt(low * high)
        pull = slope * mp.ncdf(offset + slope * y) / second(y) if slope else 0
        low, high = (y, high) if 1 / y - (y - h) + pull > 0 else (low, y)
    peak = integrand(y)
    if peak < mp.mpf(10) ** -1000:
        return mp.zero
    cuts = [y]
    for side in (-1, 1):
        step = min(y, 1)
        while integrand(max(y + side * step, 0)) < peak / 8 and step > 1e-30 * y:
            step /= 2
        while integrand(cuts[-1] if side * (cuts[-1] - y) > 0 else y) > peak * 1e-22:
            cuts.append(max(y + side * step, 0))
            step *= 2
    if slope:
        knee = [(side * 2**k - offset) / slope for side in (-1, 1) for k in range(4)]
        cuts += [cut for cut in knee if min(cuts) < cut < max(cuts)]
    span = max(cuts) - min(cuts)
    with mp.workdps(QUADRATURE_DIGITS - 3):
        area = mp.quad(
            lambda x: integrand(y + x) / (peak * span),
            sorted(cut - y for cut in cuts),
            method="gauss-legendre",
        )
    return area * peak * span

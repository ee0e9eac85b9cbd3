"""The covariance of a rational or Gaussian spectrum, in closed form."""

from collections.abc import Collection
from typing import Any

import sympy

from symfpt.formula.parser import parse_formula
from symfpt.symbolic.modes import (
    TOO_LONG,
    NoClosedFormError,
    Opaque,
    SecondOrder,
    bounded,
    closed_form,
)

FREQUENCY_NAMES = ("f", "omega", "w")
HIGHEST_DEGREE = 16
TAU = sympy.Symbol("tau", real=True)
_NEITHER = "its spectrum is neither a ratio of polynomials in f**2 nor an even sum of Gaussians"


def parse_spectrum(source: str | sympy.Expr, given: Collection[str]) -> tuple[Any, sympy.Symbol]:
    """Return a spectrum and its frequency: the first of the usual names that has no value."""
    spectrum = parse_formula(source, ("f",), given)
    symbols = {symbol.name: symbol for symbol in spectrum.free_symbols}
    found = [name for name in FREQUENCY_NAMES if name in symbols and name not in given]
    return spectrum, symbols[found[0]] if found else sympy.Symbol("f", real=True)


def spectrum_covariance(text: str, given: Collection[str], in_hertz: bool, sides: int) -> Any:
    """Return the `closed_form` of the integral of sides * S(f) cos(2 pi f tau) over f >= 0."""
    spectrum, f = parse_spectrum(text, given)
    lag = 2 * sympy.pi * TAU if in_hertz else TAU
    covariance, divisors = bounded(lambda: _cosine_transform(sides * spectrum, f, lag))
    phase = f"2 pi {f} tau" if in_hertz else f"{f} tau"
    prose = (
        f"The covariance is the integral of `S({f}) cos({phase})` over "
        f"{f'all `{f}`' if sides == 2 else f'`{f} >= 0`'}. A rational part is integrated by "
        "residues at its poles, and a Gaussian part by completing the square."
    )
    step = "From the spectrum", prose, [(f"S({f})", spectrum), ("C(tau)", covariance)]
    return closed_form(covariance, sympy.S.Zero, divisors, [step])


def _cosine_transform(spectrum: sympy.Expr, f: sympy.Symbol, lag: sympy.Expr) -> tuple[Any, list]:
    opaque = Opaque(f)
    terms = _summands(opaque.hide(spectrum), f)
    rational = [term for term in terms if term.is_rational_function(f)]
    others = [term for term in terms if term not in rational]
    # Terms that are not even alone, such as a Lorentzian and its mirror image, go together.
    is_even = {term: term.xreplace({f: -f}) == term for term in rational}
    groups = [term for term in rational if is_even[term]]
    groups.append(sympy.Add(*(term for term in rational if not is_even[term])))
    total = _of_gaussians(others, f, lag)
    divisors: list[sympy.Expr] = []
    for group in filter(None, groups):
        part, more = _of_rational(group, f, lag)
        total, divisors = total + part, divisors + more
    return opaque.show(total), list(map(opaque.show, divisors))


def _summands(expression: sympy.Expr, f: sympy.Symbol) -> list[sympy.Expr]:
    factor, moving = expression.as_independent(f, as_Add=False)
    if not moving.is_Add:
        return [expression]
    return [factor * term for part in moving.args for term in _summands(part, f)]


def _of_gaussians(terms: list[sympy.Expr], f: sympy.Symbol, lag: sympy.Expr) -> sympy.Expr:
    """Transform an even sum of polynomials times Gaussians, as half the integral over all f."""
    parts = []
    for term in terms:
        factors = sympy.Mul.make_args(term)
        exponent = sum(x.exp for x in factors if isinstance(x, sympy.exp)) + sympy.S.Zero
        weight = sympy.Mul(*(x for x in factors if not isinstance(x, sympy.exp)))
        if not (weight.is_polynomial(f) and exponent.is_polynomial(f)):
            raise NoClosedFormError(_NEITHER)
        if sympy.degree(exponent, f) != 2:
            raise NoClosedFormError(_NEITHER)
        parts.append((sympy.expand(weight), sympy.expand(exponent)))
    mirrored = [tuple(x.xreplace({f: -f}) for x in part) for part in parts]
    if sorted(parts, key=str) != sorted(mirrored, key=str):
        raise NoClosedFormError(_NEITHER)
    total = sympy.S.Zero
    for weight, exponent in parts:
        a, b, c = sympy.Poly(exponent, f).all_coeffs()
        variance, centre = sympy.factor(-1 / (2 * a)), sympy.factor(-b / (2 * a))
        # Each power of f is a derivative in the lag of the Gaussian's own transform.
        x = sympy.Dummy(real=True)
        fade = sympy.exp(-variance * x**2 / 2)
        part = sympy.S.Zero
        for (k,), coefficient in sympy.Poly(weight, f).terms():
            wave = sympy.sin(centre * x) if k % 2 else sympy.cos(centre * x)
            part += (-1) ** (k // 2) * coefficient * (fade * wave).diff(x, k)
        height = sympy.sqrt(sympy.pi * variance / 2) * sympy.exp(sympy.factor(c + b * centre / 2))
        total += height * sympy.factor_terms(part).xreplace({x: lag})
    return total


def _of_rational(spectrum: sympy.Expr, f: sympy.Symbol, lag: sympy.Expr) -> tuple[Any, list]:
    """Split into partial fractions in u = f**2, with factors of the first and second degree."""
    u = sympy.Dummy("u")
    top, bottom = _in_squares(spectrum, f, u)
    factors = [(x.monic(), power) for x, power in bottom.factor_list()[1]]
    if any(x.degree() > 2 or (x.degree() == 2 and power > 1) for x, power in factors):
        raise NoClosedFormError("the poles of its spectrum have no short closed form")
    single = [x for x, power in factors if x.degree() == power == 1]
    if len(single) == 2:  # As one factor, the two may also coincide.
        factors = [pair for pair in factors if pair[0] not in single] + [(single[0] * single[1], 1)]
    if sum(x.degree() == 2 for x, _ in factors) > 1:
        raise NoClosedFormError(TOO_LONG)
    total, divisors = sympy.S.Zero, []
    for factor, power in factors:
        rest = bottom.to_field().exquo(factor**power)
        share = (top * rest.invert(factor**power)).rem(factor**power)
        divisors += [sympy.denom(sympy.factor(x)) for x in share.all_coeffs()]
        if factor.degree() == 1:
            total += _of_real_pole(share, factor.nth(0), power, lag)
        else:
            roots = [x.nth(0) for x in single] if len(single) == 2 else []
            is_pair = bool(roots) and factor == single[0] * single[1]
            total += _of_two_poles(share, factor, roots if is_pair else [], lag)
    return total, divisors


def _in_squares(spectrum: sympy.Expr, f: sympy.Symbol, u: sympy.Symbol) -> list[sympy.Poly]:
    top, bottom = sympy.parallel_poly_from_expr(sympy.fraction(sympy.together(spectrum)), f)[0]
    if any(k % 2 for part in (top, bottom) for (k,) in part.monoms()):
        raise NoClosedFormError(_NEITHER)
    if top.degree() >= bottom.degree() or bottom.nth(0) == 0:
        raise NoClosedFormError("its spectrum is not integrable term by term")
    if bottom.degree() > HIGHEST_DEGREE:
        raise NoClosedFormError("its spectrum has too many poles")
    return [sympy.Poly(x.all_coeffs()[::2], u, domain=x.domain) for x in (top, bottom)]


def _root(square: sympy.Expr) -> sympy.Expr:
    return sympy.sqrt(sympy.factor(square))


def _of_real_pole(top: sympy.Poly, square: sympy.Expr, power: int, lag: sympy.Expr) -> sympy.Expr:
    """Transform top(u) / (u + square)**power, by derivatives of the simple pole in `square`."""
    k, u = sympy.Dummy(positive=True), top.gen
    shifted = sympy.Poly(top.as_expr().xreplace({u: u - square}), u)
    simple, total = sympy.pi * sympy.exp(-k * lag) / (2 * k), sympy.S.Zero
    for order in range(1, power + 1):
        total += sympy.factor(shifted.nth(power - order)) * simple
        simple = sympy.factor(-simple.diff(k) / (2 * k * order))
    return sympy.factor_terms(total).xreplace({k: _root(square)})


def _of_two_poles(top: sympy.Poly, bottom: sympy.Poly, squares: list, lag: Any) -> sympy.Expr:
    """Transform (p + q u) / ((u - w**2)**2 + 4 decay**2 u), a damped oscillator's spectrum."""
    if squares:
        first, second = map(_root, squares)
        w2, decay = first * second, (first + second) / 2
        mode = SecondOrder(decay, -((first - second) ** 2) / 4, (first, second))
    else:
        w2 = _root(bottom.nth(0))
        decay = _root(bottom.nth(1) + 2 * w2) / 2
        mode = SecondOrder(decay, sympy.factor((2 * w2 - bottom.nth(1)) / 4))
    p, q = top.nth(0) / w2, top.nth(1)
    common, cosine, sine = _without_common_factor(p + q, p - q)
    return sympy.pi * common / (4 * decay) * mode.solution(cosine, decay * sine, lag)


def _without_common_factor(first: sympy.Expr, second: sympy.Expr) -> list[sympy.Expr]:
    first, second = sympy.factor(first), sympy.factor(second)
    common = sympy.Mul(*{*sympy.Mul.make_args(first)} & {*sympy.Mul.make_args(second)})
    return [common, first / common, second / common]

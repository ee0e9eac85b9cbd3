"""The equations that open a generated module."""

import re
import textwrap

import sympy

from symfpt.codegen.numpy_printer import chosen, fixed_switch, with_plain_powers
from symfpt.codegen.printer import Outputs, Variable
from symfpt.symbolic import gaussian
from symfpt.symbolic.moments import Moments
from symfpt.symbolic.nodes import OneSided, Select, readable

# In characters. A longer equation is no help to a reader.
LONGEST_EQUATION = 400
# In operations. `simplify` is quick only on short expressions.
LONGEST_TIDIED = 40
MOST_CHOICES = 4
LINE_WIDTH = 100

EQUATIONS = """\
One crossing. v = dx/dt, brackets are covariances, and x_c(t) is the barrier less the mean.

{moments}

Given x = x_c, the velocity less the slope of x_c is normal, with mean mean_v and variance s_v.

{conditional}
    n1 = p(x_c) sqrt(s_v) [phi(h) + h Phi(h)],    h = mean_v/sqrt(s_v)

p is the density of x; phi and Phi are the standard normal density and distribution function.

Two crossings. Now x = (x1, x2) and v = (v1, v2) hold the values at two times. Their covariances are
derivatives of C, as in <x(t) v(s)> = dC/ds, and `n2_plain` lists them. Given x = x_c,

    mean_v = <v x> <x x>^-1 x_c - dx_c/dt
    s_v = <v v> - <v x> <x x>^-1 <x v>
    n2 = p(x_c1, x_c2) sqrt(s_v1 s_v2) [(h k + r) Phi2(h, k; r) + k phi(h) Phi((k - r h)/q)
         + h phi(k) Phi((h - r k)/q) + q phi(h) phi((k - r h)/q)]

where h = mean_v1/sqrt(s_v1), k = mean_v2/sqrt(s_v2), r is the correlation in s_v, q**2 = 1 - r**2,
and Phi2 is the bivariate normal distribution function."""


def equations(moments: Moments) -> str:
    """State both rates, with the process's own moments at one time where those are short."""
    brackets = {Variable(name): Variable(f"<{name[0]} {name[1]}>") for name in ("xx", "xv", "vv")}
    own = dict(zip(brackets, moments.at, strict=True))
    lines = [
        f"{brackets[name]} = {_shown(value) or 'as in `n1_plain`'}" for name, value in own.items()
    ]
    conditional = []
    for name, value in named_one_crossing():
        slope = value.coeff(Variable("dx_c")) * Variable("dx_c")
        sides = [str((value - slope).xreplace(brackets))]
        if sympy.count_ops(substituted := (value - slope).xreplace(own)) <= LONGEST_TIDIED:
            sides += filter(None, [_shown(tidied(substituted))])
        less_slope = " - dx_c/dt" if slope else ""
        sides = ["-dx_c/dt" if slope and side == "0" else side + less_slope for side in sides]
        conditional.append(" = ".join([name, *sides]))
    return EQUATIONS.format(moments=wrapped(lines), conditional=wrapped(conditional))


def named_one_crossing() -> Outputs:
    """Return the conditional mean and variance of the velocity, in the names of the paper."""
    names = map(Variable, ("xx", "xv", "vv", "x_c", "dx_c"))
    renamed, law = dict(zip(gaussian.ONE_TIME, names, strict=True)), gaussian.one_crossing()
    return [("mean_v", law.mean.xreplace(renamed)), ("s_v", law.variance.xreplace(renamed))]


def _shown(value: sympy.Expr) -> str:
    text = "" if value.has(OneSided) else str(readable(value))
    return text if len(text) <= LONGEST_EQUATION else ""


def tidied(value: sympy.Expr) -> sympy.Expr:
    """Simplify a short expression without functions, on each branch that the parameters choose."""
    if (switch := fixed_switch(value)) is not None and len(value.atoms(Select)) <= MOST_CHOICES:
        return Select(switch, *(tidied(chosen(value, switch, side)) for side in (False, True)))
    plain = with_plain_powers(value)
    if plain.has(sympy.Function) or sympy.count_ops(plain) > LONGEST_TIDIED:
        return value
    return min(plain, sympy.simplify(plain), key=sympy.count_ops)


def wrapped(lines: list[str]) -> str:
    """Indent equations, and break them outside their innermost parentheses."""
    wrapper = textwrap.TextWrapper(
        LINE_WIDTH, " " * 4, " " * 8, break_long_words=False, break_on_hyphens=False
    )
    glued = (re.sub(r"\([^()]{,40}\)", lambda x: x[0].replace(" ", "\0"), line) for line in lines)
    return "\n".join(map(wrapper.fill, glued)).replace("\0", " ")

"""Every function that a formula may call, by each of its spellings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import sympy

from symfpt.errors import SymfptError
from symfpt.formula import algebra
from symfpt.formula.algebra import apply, power


@dataclass(frozen=True)
class Function:
    """How to build a call, and the arguments that it takes.

    Attributes
    ----------
    build : callable
        Makes the expression from the supported SymPy heads.
    fewest, most : int
        The number of arguments; `most` is None if there is no bound.
    numerical : bool
        Whether the arguments and the result are all numbers, as opposed to conditions or pairs.
    """

    build: Callable[..., sympy.Basic]
    fewest: int = 1
    most: int | None = 1
    numerical: bool = True

    def call(self, name: str, arguments: Sequence[sympy.Basic]) -> sympy.Basic:
        """Check the arguments and build the call; `name` is the spelling for messages."""
        count = len(arguments)
        if count < self.fewest or (self.most is not None and count > self.most):
            others = {None: " or more", self.fewest: ""}.get(self.most, f" or {self.most}")
            raise SymfptError(
                f"{name} takes {self.fewest}{others} argument{'s' * (self.most != 1)}, not {count}."
                + " Inside a formula, write decimals with a point: 0.5." * (count > self.fewest)
            )
        if self.numerical:
            arguments = [algebra.quantity(argument) for argument in arguments]
        return self.build(*arguments)


def _over(above: sympy.Expr | int, below: sympy.Expr) -> sympy.Expr:
    return above * power(below, sympy.S.NegativeOne)


def _sqrt(x: sympy.Expr) -> sympy.Expr:
    return power(x, sympy.S.Half)


def _log(x: sympy.Expr, base: sympy.Expr | int = sympy.E) -> sympy.Expr:
    return _over(apply(sympy.log, x), apply(sympy.log, sympy.S.One * base))


def _sinc(x: sympy.Expr) -> sympy.Expr:
    return sympy.S.One if x == 0 else _over(apply(sympy.sin, x), x)


def _heaviside(x: sympy.Expr, at_zero: sympy.Expr = sympy.S.Half) -> sympy.Expr:
    below, at = (algebra.compare(operator, x, sympy.S.Zero) for operator in ("<", "=="))
    zero, one = sympy.S.Zero, sympy.S.One
    return algebra.piecewise((zero, below), (at_zero, at), (one, sympy.true))


def _where(test: sympy.Basic, if_true: sympy.Basic, if_false: sympy.Basic) -> sympy.Expr:
    return algebra.piecewise((if_true, test), (if_false, sympy.true))


def _connect(head: type, *tests: sympy.Basic) -> sympy.Basic:
    return head(*map(algebra.condition, tests))


def _table() -> dict[str, Function]:
    table = {head.__name__: Function(partial(apply, head)) for head in algebra.HEADS}
    table |= {head.__name__: Function(partial(apply, head), 2, 2) for head in algebra.BESSEL}
    table |= {
        "Min": Function(partial(apply, sympy.Min), 2, None),
        "Max": Function(partial(apply, sympy.Max), 2, None),
        "Piecewise": Function(algebra.piecewise, 1, None, numerical=False),
        "where": Function(_where, 3, 3, numerical=False),
        "And": Function(partial(_connect, sympy.And), 2, None, numerical=False),
        "Or": Function(partial(_connect, sympy.Or), 2, None, numerical=False),
        "Not": Function(partial(_connect, sympy.Not), numerical=False),
        "Heaviside": Function(_heaviside, 1, 2),
        "mittag_leffler": Function(algebra.mittag_leffler_of, 2, 3),
        "Sum": Function(algebra.finite_sum, 2, None, numerical=False),
        "pow": Function(power, 2, 2),
        "sqrt": Function(_sqrt),
        "cbrt": Function(lambda x: power(x, sympy.Rational(1, 3))),
        "square": Function(lambda x: power(x, sympy.Integer(2))),
        "hypot": Function(lambda x, y: _sqrt(x**2 + y**2), 2, 2),
        "log": Function(_log, 1, 2),
        "ln": Function(_log),
        "log2": Function(partial(_log, base=2)),
        "log10": Function(partial(_log, base=10)),
        "log1p": Function(lambda x: _log(1 + x)),
        "expm1": Function(lambda x: apply(sympy.exp, x) - 1),
        "sec": Function(lambda x: _over(1, apply(sympy.cos, x))),
        "csc": Function(lambda x: _over(1, apply(sympy.sin, x))),
        "cot": Function(lambda x: _over(apply(sympy.cos, x), apply(sympy.sin, x))),
        "sech": Function(lambda x: _over(1, apply(sympy.cosh, x))),
        "csch": Function(lambda x: _over(1, apply(sympy.sinh, x))),
        "coth": Function(lambda x: _over(1, apply(sympy.tanh, x))),
        "acosh": Function(lambda x: _log(x + _sqrt(x**2 - 1))),
        "atanh": Function(lambda x: _log(_over(1 + x, 1 - x)) / 2),
        "sinc": Function(_sinc),
        "np.sinc": Function(lambda x: _sinc(sympy.pi * x)),
        "factorial": Function(lambda x: apply(sympy.gamma, x + 1)),
    }
    for operator, head in zip(algebra.RELATIONS, ("Lt", "Le", "Gt", "Ge", "Eq", "Ne"), strict=True):
        table[head] = Function(partial(algebra.compare, operator), 2, 2, numerical=False)
    for head in algebra.BESSEL:
        kind = head.__name__[-1]
        table[f"{kind}v"] = table[head.__name__]
        for order in (0, 1):
            table[f"{kind}{order}"] = Function(partial(apply, head, sympy.Integer(order)))
    synonyms = {
        "Abs": ("abs", "fabs", "absolute"),
        "Min": ("min", "minimum", "fmin"),
        "Max": ("max", "maximum", "fmax"),
        "Heaviside": ("heaviside",),
        "pow": ("power",),
        "sign": ("sgn",),
        "besselk": ("kn",),
        "mittag_leffler": ("MittagLeffler", "MittagLefflerE"),
        "Sum": ("summation",),
        "np.sinc": ("numpy.sinc", "scipy.special.sinc", "special.sinc"),
        **{f"a{name}": (f"arc{name}",) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    }
    return table | {other: table[name] for name, others in synonyms.items() for other in others}


FUNCTIONS = _table()
_BY_LOWER_CASE = {name.lower(): function for name, function in FUNCTIONS.items()}


def find_function(spelling: str) -> Function | None:
    """Look a function up in any case, with or without a module such as ``np.`` in front."""
    name = spelling.rpartition(".")[2]
    return _BY_LOWER_CASE.get(spelling.lower()) or _BY_LOWER_CASE.get(name.lower())

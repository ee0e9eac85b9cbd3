"""The sections of a derivation that condition on one crossing and on two."""

from collections.abc import Mapping, Sequence

import sympy

from symfpt.kernels.document import Section
from symfpt.kernels.tidying import substituted
from symfpt.symbolic import gaussian
from symfpt.symbolic.nodes import S, T

BETWEEN_NAMES = ("<x(t) x(s)>", "<x(t) v(s)>", "<v(t) x(s)>", "<v(t) v(s)>")
AT_NAMES = ("<x(t) x(t)>", "<x(t) v(t)>", "<v(t) v(t)>")
MEAN_NAMES = ("u(t)", "m'(t)")  # the barrier's height above the mean, and the mean's slope
# In operations. A longer result is written in the names of the moments, which stand above it.
LONGEST_SHOWN = 60
# Even then, a moment this short is written out.
LONGEST_UNNAMED = 3

Meanings = dict[sympy.Symbol, sympy.Expr]


def one_crossing_section(
    at: Sequence[sympy.Expr], mean: Sequence[sympy.Expr], barrier: sympy.Symbol
) -> Section:
    """Condition v(t) on x(t), from the moments at equal times, and those of `MEAN_NAMES`."""
    meanings = _named((*AT_NAMES, *MEAN_NAMES), (*at, *mean))
    xx, xv, vv, height, drift = meanings
    law = gaussian.condition(*(sympy.Matrix([x]) for x in (xx, xv, vv, height)))
    density, mu, sigma = sympy.symbols("p_x mu_v sigma_v")
    normalisation = sympy.sqrt(2 * sympy.pi * _shown(xx, meanings))
    steps = [
        (density, sympy.exp(-_shown(law.exponent, meanings)) / normalisation),
        (mu, _shown(drift + law.mean[0], meanings)),
        (sigma**2, _shown(law.covariance[0], meanings)),
        ("n_1", density * sigma * gaussian.positive_mean(mu / sigma, gaussian.BY_NAME)),
    ]
    text = (
        f"Given `x(t) = {barrier}`: the density of `x(t)` there, the conditional mean and variance "
        "of `v(t)`, and the rate. `phi` and `Phi` are the standard normal density and distribution "
        "function."
    )
    return Section("One crossing", text, steps)


def two_crossing_sections(
    between: Sequence[sympy.Expr],
    at: Sequence[sympy.Expr],
    mean: Sequence[sympy.Expr],
    barrier: sympy.Symbol,
) -> list[Section]:
    """Condition v(s) and v(t) on x(s) and x(t)."""
    late = _named((*AT_NAMES, *MEAN_NAMES), (*at, *mean))
    early = {
        sympy.Symbol(x.name.replace("(t)", "(s)")): y.xreplace({T: S}) for x, y in late.items()
    }
    across = _named(BETWEEN_NAMES, between)
    meanings = across | late | early
    x1x1, x1v1, v1v1, height1, drift1 = early
    x2x2, x2v2, v2v2, height2, drift2 = late
    x2x1, x2v1, v2x1, v2v1 = across
    law = gaussian.condition(
        sympy.Matrix([[x1x1, x2x1], [x2x1, x2x2]]),
        sympy.Matrix([[x1v1, x2v1], [v2x1, x2v2]]),
        sympy.Matrix([[v1v1, v2v1], [v2v1, v2v2]]),
        sympy.Matrix([height1, height2]),
    )
    determinant, density, mu1, mu2, sigma1, sigma2, c = sympy.symbols(
        "Delta_x p_x mu_v1 mu_v2 sigma_v1 sigma_v2 c_v"
    )

    def shown(prior: sympy.Expr, posterior: sympy.Expr) -> sympy.Expr:
        # As the value before conditioning and one fraction, which is how such results read best.
        numerator = sympy.collect(
            sympy.cancel((posterior - prior) * law.determinant), [height1, height2]
        )
        whole, abbreviated = (prior + numerator / x for x in (law.determinant, determinant))
        return _shown(whole, meanings, abbreviated)

    exponent = shown(sympy.S.Zero, law.exponent)
    conditional = [
        (determinant, _shown(law.determinant, meanings)),
        (density, sympy.exp(-exponent) / (2 * sympy.pi * sympy.sqrt(determinant))),
        (mu1, shown(drift1, drift1 + law.mean[0])),
        (mu2, shown(drift2, drift2 + law.mean[1])),
        (sigma1**2, shown(v1v1, law.covariance[0, 0])),
        (sigma2**2, shown(v2v2, law.covariance[1, 1])),
        (c, shown(v2v1, law.covariance[0, 1])),
    ]
    h, k, r, moment = sympy.symbols("h_v k_v r_v E_v")
    rate = [
        (h, mu1 / sigma1),
        (k, mu2 / sigma2),
        (r, c / (sigma1 * sigma2)),
        (moment, gaussian.positive_product(h, k, r, gaussian.BY_NAME)),
        ("n_2", density * sigma1 * sigma2 * moment),
    ]
    text = (
        f"Given `x(s) = x(t) = {barrier}`: the determinant of the two positions' covariance "
        "matrix, their density there, and the conditional means, variances and covariance of the "
        "two velocities. Index 1 is the time `s`, and index 2 the time `t`."
    )
    if any(value.free_symbols & meanings.keys() for _, value in conditional):
        text += " Where a result would be long, moments from above stand in it by name."
    return [
        Section("Two crossings", text, conditional),
        Section("The pair rate", "`Phi_2` is the bivariate normal distribution function.", rate),
    ]


def _named(names: Sequence[str], values: Sequence[sympy.Expr]) -> Meanings:
    return dict(zip(map(sympy.Symbol, names), values, strict=True))


def _shown(
    formula: sympy.Expr, meanings: Meanings, abbreviated: sympy.Expr | None = None
) -> sympy.Expr:
    """Return a formula in the process's own terms if that is short, and else by its moments."""
    # Only names are factored here. The short moments go in afterwards.
    names = _fewest_names(meanings)
    forms = [form.xreplace(names) for form in (formula, abbreviated) if form is not None]
    forms.append(sympy.factor(forms[0]))
    explicit = min(
        substituted(formula, meanings), forms[-1].xreplace(meanings), key=sympy.count_ops
    )
    if sympy.count_ops(explicit) <= 2 * LONGEST_SHOWN:
        cancelled = sympy.Add(*map(sympy.factor_terms, sympy.Add.make_args(explicit)))
        explicit = min(explicit, cancelled, key=sympy.count_ops)
    if sympy.count_ops(explicit) <= LONGEST_SHOWN and not explicit.has(sympy.Limit):
        return explicit
    short = {name: x for name, x in meanings.items() if sympy.count_ops(x) <= LONGEST_UNNAMED}
    return min((form.xreplace(short) for form in forms), key=sympy.count_ops)


def _fewest_names(meanings: Mapping[sympy.Symbol, sympy.Expr]) -> Meanings:
    """Drop the moments that are 0, and give one name to those that differ at most in sign."""
    first = {sympy.S.Zero: sympy.S.Zero}
    for name, value in meanings.items():
        first.setdefault(value, name)
        first.setdefault(-value, -first[value])
    return {name: first[value] for name, value in meanings.items()}

"""The readable part of a generated module: its equations, and n1 and n2 in straight NumPy."""

import dataclasses
import re
from collections.abc import Mapping, Sequence

import sympy

from symfpt.codegen.equations import equations, named_one_crossing, tidied
from symfpt.codegen.formulas import moments_within_domains
from symfpt.codegen.numpy_printer import NumpyPrinter, with_numeric_limits, with_plain_powers
from symfpt.codegen.printer import Outputs, Variable
from symfpt.symbolic import gaussian
from symfpt.symbolic.moments import Moments
from symfpt.symbolic.nodes import S, T
from symfpt.symbolic.recipe import Recipe

N1 = '''\
    """Return n1 from its formula as it stands, with no checks.

    It loses digits where s_v or a covariance is a small difference of large terms, as just after a
    fixed start, and where h is far below 0. It is NaN where a formula is 0/0. `n1` is safe there.
    """
    {parameters}
    t, barrier, slope = (np.asarray(x, np.float64)[()] for x in (t, barrier, slope))

    # The covariances of x and v, and the barrier less the mean.
    {moments}

    # Given x = x_c, the velocity relative to the barrier has mean mean_v and variance s_v.
    {conditional}
    h = mean_v/np.sqrt(s_v)
    phi = lambda z: np.exp(-z**2/2)/np.sqrt(2*np.pi)
    p_x = phi(x_c/np.sqrt(xx))/np.sqrt(xx)
    return p_x*np.sqrt(s_v)*({moment}){broadcast}
'''

N2 = '''\
    """Return n2 from its formula as it stands, with no checks.

    It loses digits at small lags: for smooth paths, about 7 at a tenth of the correlation time and
    all at a thousandth. It also loses them where the last line's terms cancel, as for h or k below
    -4, and it is NaN where a formula is 0/0, as at t1 = t2. `n2` has none of these faults.
    """
    {parameters}
    s, t = 1.0*np.minimum(t1, t2), 1.0*np.maximum(t1, t2)
    tau = t - s
    if barrier2 is not None:  # From here on, index 1 is the earlier time s, and 2 the later time t.
        keep, slope2 = np.less_equal(t1, t2), slope if slope2 is None else slope2
        barrier, barrier2 = np.where(keep, barrier, barrier2), np.where(keep, barrier2, barrier)
        slope, slope2 = np.where(keep, slope, slope2), np.where(keep, slope2, slope)
    elif np.count_nonzero(slope) or np.count_nonzero(slope2):
        raise ValueError("A barrier with a slope moves: give its value at t2 as barrier2.")
    else:
        barrier = barrier2 = np.asarray(barrier, np.float64)[()]
        slope = slope2 = 0

    # The covariances, where x1v2 is <x(s) v(t)>, and the barrier less the mean.
    {moments}

    # Given both positions, each velocity is a regression on them, with the weights w.
    {conditional}

    # The mean product of the velocities' positive parts. Phi2 comes from Owen's T, which needs k/h.
    h, k, r = mean_v1/np.sqrt(s_v1), mean_v2/np.sqrt(s_v2), s_v12/np.sqrt(s_v1*s_v2)
    h, k, q = h + 1e-100*(h == 0), k + 1e-100*(k == 0), np.sqrt(1 - r**2)
    k_given_h, h_given_k = (k - r*h)/q, (h - r*k)/q
    phi = lambda z: np.exp(-z**2/2)/np.sqrt(2*np.pi)
    Phi, owens_t = scipy.special.ndtr, scipy.special.owens_t
    Phi2 = (Phi(h) + Phi(k) - (h*k < 0))/2 - owens_t(h, k_given_h/h) - owens_t(k, h_given_k/k)
    product = {moment}
    return np.exp(-exponent)/(2*np.pi*np.sqrt(det))*np.sqrt(s_v1*s_v2)*product
'''

PAIR_NAMES = "x1x1 x1x2 x2x2 x1v1 x2v1 x1v2 x2v2 v1v1 v1v2 v2v2 x_c1 x_c2 dx_c1 dx_c2"
# What the functions above name themselves; a parameter of such a name goes by another there.
LOCAL_NAME = re.compile(
    rf"({PAIR_NAMES.replace(' ', '|')}|[uw]\d+|d?x_c|(mean|s)_v\d*|xx|xv|vv|p_x|[hkrqz]|._given_."
    r"|[pP]hi2?|owens_t|product|det|exponent|keep|np|scipy)"
)


def readable_parts(recipe: Recipe, arguments: Mapping[str, str]) -> dict[str, str]:
    """Return the equations, the bodies of the plain functions, and the limits that those call.

    `arguments` maps each parameter to the name of its keyword argument.
    """
    moments = moments_within_domains(recipe)
    moments = dataclasses.replace(
        moments,
        at=tuple(tidied(with_numeric_limits(moment)) for moment in moments.at),
        between=tuple(map(with_numeric_limits, moments.between)),
        mean=with_numeric_limits(moments.mean),
    )
    names = {p: f"{a}_" if LOCAL_NAME.fullmatch(a) else a for p, a in arguments.items()}
    printer, parameters = NumpyPrinter(names), _parameter_lines(arguments, names)
    n1 = _filled(N1, parameters=parameters, **_single(printer, moments))
    n2 = _filled(N2, parameters=parameters, **_pair(printer, moments))
    return {"equations": equations(moments), "n1": n1, "n2": n2, "limits": printer.limits_source}


def _parameter_lines(arguments: Mapping[str, str], names: Mapping[str, str]) -> list[str]:
    hiding = {p: a for p, a in arguments.items() if names[p] != a}
    lines = [f"{names[p]} = {argument}" for p, argument in hiding.items()]
    restored = {"np": "import numpy as np", "scipy": "import scipy.special"}
    lines += [restored[argument] for argument in hiding.values() if argument in restored]
    if names:
        values = ", ".join(f"np.float64({name})" for name in names.values())
        lines.append(f"{', '.join(names.values())} = {values}")
    return lines


def _filled(template: str, **parts: Sequence[str]) -> str:
    text = template.format(**{name: "\n    ".join(lines) for name, lines in parts.items()})
    return text.replace("\n    \n", "\n")


def _walls(moments: Moments, index: str, time: sympy.Symbol) -> Outputs:
    """Return the barrier less the mean, and the slope of that."""
    suffix, mean = index.replace("1", ""), moments.mean
    return [
        (f"x_c{index}", Variable(f"barrier{suffix}") - mean.xreplace({T: time})),
        (f"dx_c{index}", Variable(f"slope{suffix}") - mean.diff(T).xreplace({T: time})),
    ]


def _statements(printer: NumpyPrinter, outputs: Outputs) -> list[str]:
    return printer.statements([(name, with_plain_powers(value)) for name, value in outputs])


def _single(printer: NumpyPrinter, moments: Moments) -> dict[str, list[str]]:
    given = [*zip(("xx", "xv", "vv"), moments.at, strict=True), *_walls(moments, "", T)]
    return {
        "moments": _statements(printer, given),
        "conditional": [
            f"{name} = {printer.doprint(value)}" for name, value in named_one_crossing()
        ],
        "moment": [printer.doprint(gaussian.positive_mean(Variable("h"), gaussian.BY_NAME))],
        "broadcast": ["" if any(x.has(T) for _, x in given) else "*np.ones_like(t)"],
    }


def _pair(printer: NumpyPrinter, moments: Moments) -> dict[str, list[str]]:
    x1x2, x2v1, x1v2, v1v2 = moments.between
    x2x2, x2v2, v2v2 = moments.at
    x1x1, x1v1, v1v1 = (moment.xreplace({T: S}) for moment in moments.at)
    values = x1x1, x1x2, x2x2, x1v1, x2v1, x1v2, x2v2, v1v1, v1v2, v2v2
    given = list(zip(PAIR_NAMES.split(), values, strict=False))
    given += [*_walls(moments, "1", S), *_walls(moments, "2", T)]
    h, k, r, q = map(Variable, "hkrq")
    product = gaussian.positive_product(h, k, r, gaussian.BY_NAME)
    product = product.xreplace({gaussian.BY_NAME.Phi2(h, k, r): Variable("Phi2")})
    root = sympy.sqrt(1 - r**2)
    shifted = {(k - r * h) / root: Variable("k_given_h"), (h - r * k) / root: Variable("h_given_k")}
    return {
        "moments": _statements(printer, given),
        "conditional": [f"{name} = {printer.doprint(value)}" for name, value in _two_crossings()],
        "moment": [str(product.xreplace(shifted).xreplace({root: q}))],
    }


def _two_crossings() -> Outputs:
    """Condition on both positions, and name the determinant and the regression's weights."""
    x1x1, x1x2, x2x2, x1v1, x2v1, x1v2, x2v2, v1v1, v1v2, v2v2, *wall = map(
        Variable, PAIR_NAMES.split()
    )
    heights, slopes = sympy.Matrix(wall[:2]), sympy.Matrix(wall[2:])
    law = gaussian.condition(
        sympy.Matrix([[x1x1, x1x2], [x1x2, x2x2]]),
        sympy.Matrix([[x1v1, x2v1], [x1v2, x2v2]]),
        sympy.Matrix([[v1v1, v1v2], [v1v2, v2v2]]),
        heights,
    )
    det = Variable("det")
    weights = law.mean.jacobian(heights).xreplace({law.determinant: det})
    named = sympy.Matrix(2, 2, lambda i, j: Variable(f"w{i + 1}{j + 1}"))
    mean = named * heights - slopes
    spread = law.covariance.xreplace({law.determinant: det}).subs(
        list(zip(weights, named, strict=True))
    )
    form = sympy.expand(sympy.cancel(2 * law.exponent * law.determinant))
    return [
        ("det", law.determinant),
        ("exponent", form / det / 2),
        *zip(map(str, named), weights, strict=True),
        *zip(("mean_v1", "mean_v2"), mean, strict=True),
        *zip(("s_v1", "s_v2", "s_v12"), (spread[0, 0], spread[1, 1], spread[0, 1]), strict=True),
    ]

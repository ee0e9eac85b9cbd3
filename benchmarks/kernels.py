"""Generated n1 and n2 against the plain formulas. Writes tables of docs/speed.md.

Run from the top of a checkout: python -m benchmarks.kernels
"""

import argparse
import functools
import runpy
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.special
import sympy as sp
from tabulate import tabulate

import symfpt
from benchmarks.pages import replace_table

SIZES = (1000, 10_000, 100_000)
SCALAR_CALLS = 300
WINDOW = 10
BARRIER = 1
ROUNDS = 5
# The plain formula is compared only where it is right: at longer lags and later times than this.
LEAST_COMPARED = 0.5
ALLOWED_GAP = 1e-6

t, s = sp.symbols("t s", real=True)


class Case(NamedTuple):
    name: str
    process: Callable[[], symfpt.Process]
    covariance: sp.Expr  # for t >= s
    mean: sp.Expr = sp.S.Zero


def smoothed_fbm(hurst: float, delta: float) -> sp.Expr:
    def variance(u: sp.Expr) -> sp.Expr:
        a = 2 * hurst + 2
        difference = (u + delta) ** a + abs(u - delta) ** a - 2 * u**a - 2 * delta**a
        return difference / (delta**2 * a * (a - 1))

    return (variance(t) + variance(s) - variance(t - s)) / 2


def cases() -> list[Case]:
    process, lag, ringing = symfpt.Process, t - s, sp.sqrt(0.99)
    gaussian = sp.exp(-(lag**2) / 2)
    oscillator = sp.exp(-lag / 10) * (sp.cos(ringing * lag) + sp.sin(ringing * lag) / ringing / 10)
    matern = (1 + sp.sqrt(5) * lag + 5 * lag**2 / 3) * sp.exp(-sp.sqrt(5) * lag)
    return [
        Case("`squared_exponential`", lambda: process("squared_exponential"), gaussian),
        Case("`oscillator`, zeta 0.1", lambda: process("oscillator", zeta=0.1), oscillator),
        Case(
            "`random_acceleration`", lambda: process("random_acceleration"), s**2 * (3 * t - s) / 6
        ),
        Case(
            "`fbm_smoothed`, H 0.8, delta 0.1",
            lambda: process("fbm_smoothed", H=0.8, delta=0.1),
            smoothed_fbm(0.8, 0.1),
        ),
        Case("`matern52`, mean sin(t)", lambda: process("matern52", "sin(t)"), matern, sp.sin(t)),
        Case(
            "`squared_exponential` from x0 = 0",
            lambda: process("squared_exponential").given(0),
            gaussian - sp.exp(-(t**2 + s**2) / 2),
        ),
    ]


def lambdified_n2(case: Case) -> Callable[[Any, Any], Any]:
    """Return the closed form at (s, t), by `lambdify(cse=True)` with SciPy's Owen's T."""
    ndtr, owens_t = sp.Function("ndtr"), sp.Function("owens_t")
    c, by_s, by_t = case.covariance, case.covariance.diff(s), case.covariance.diff(t)
    by_both = by_s.diff(t).replace(sp.DiracDelta, lambda *_: 0)
    xx, xv, vv = ([x.subs(t, s), x.subs(s, t)] for x in (c, by_s, by_both))
    determinant = xx[0] * xx[1] - c**2
    inverse = sp.Matrix([[xx[1], -c], [-c, xx[0]]]) / determinant
    cross = sp.Matrix([[xv[0], by_s], [by_t, xv[1]]])
    height = sp.Matrix([BARRIER - case.mean.subs(t, u) for u in (s, t)])
    mean = cross * inverse * height + sp.Matrix([case.mean.diff(t).subs(t, u) for u in (s, t)])
    spread = sp.Matrix([[vv[0], by_both], [by_both, vv[1]]]) - cross * inverse * cross.T
    first, second = sp.sqrt(spread[0, 0]), sp.sqrt(spread[1, 1])
    exponent = (height.T * inverse * height)[0] / 2
    factor = sp.exp(-exponent) / (2 * sp.pi * sp.sqrt(determinant)) * first * second
    shape = sp.lambdify(
        (s, t),
        [factor, mean[0] / first, mean[1] / second, spread[0, 1] / (first * second)],
        "numpy",
        cse=True,
    )

    def phi(x: sp.Expr) -> sp.Expr:
        return sp.exp(-(x**2) / 2) / sp.sqrt(2 * sp.pi)

    f, h, k, r = sp.symbols("f h k r", real=True)
    q = sp.sqrt(1 - r**2)
    u, v = (k - r * h) / q, (h - r * k) / q
    both = (
        (ndtr(h) + ndtr(k) + (sp.sign(h * k) - 1) / 2) / 2 - owens_t(h, u / h) - owens_t(k, v / k)
    )
    moment = (h * k + r) * both + k * phi(h) * ndtr(u) + h * phi(k) * ndtr(v) + q * phi(h) * phi(u)
    special = {"ndtr": scipy.special.ndtr, "owens_t": scipy.special.owens_t}
    rate = sp.lambdify((f, h, k, r), f * moment, [special, "numpy"], cse=True)
    return lambda early, late: rate(*shape(early, late))


def seconds(function: Callable[..., Any], *arguments: Any) -> float:
    began = time.process_time()
    function(*arguments)
    return time.process_time() - began


def at_once(function: Callable[..., Any], times: Any) -> Any:
    return function(*times)


def one_by_one(function: Callable[..., Any], times: Any) -> Any:
    return list(map(function, *times.tolist()))


def rows(case: Case, folder: Path) -> tuple[list[str], list[str]]:
    """Return the case's rows for n2 and for n1."""
    symfpt.generate(case.process(), folder / "kernels.py")
    module, rng = runpy.run_path(str(folder / "kernels.py")), np.random.default_rng(0)
    n1, n1_plain, n2 = (
        functools.partial(module[name], barrier=BARRIER) for name in ("n1", "n1_plain", "n2")
    )
    n2_plain = lambdified_n2(case)

    def draw(count: int, size: int) -> Any:
        return np.sort(rng.uniform(0, WINDOW, (count, size)), axis=0)

    def race(count: int, *functions: Callable[..., Any]) -> list[str]:
        """Each round has new times, so that nothing is gained by remembering values."""
        cells = []
        for call, size in [(one_by_one, SCALAR_CALLS), *((at_once, size) for size in SIZES)]:
            rounds = (draw(count, size) for _ in range(ROUNDS))
            laps = [[seconds(call, function, times) for function in functions] for times in rounds]
            ours, plain = np.median(laps, axis=0) / size * 1e6
            cells.append(f"{ours / plain:.2g} ({plain:.2g})")
        return cells

    early, late = draw(2, SIZES[0])
    first = seconds(n2, early, late)
    compared = np.minimum(early, late - early) > LEAST_COMPARED
    gap = abs(n2_plain(early, late) / n2(early, late) - 1)[compared]
    if not np.median(gap) < ALLOWED_GAP:
        raise SystemExit(f"The answers for {case.name} disagree, so the table was not written.")
    pairs = [case.name, *race(2, n2, n2_plain), f"{1e3 * first:.0f}"]
    return pairs, [case.name, *race(1, n1, n1_plain)]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.kernels", description=__doc__)
    parser.add_argument("--dry-run", action="store_true", help="print, and leave the docs alone")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, np.errstate(all="ignore"):
        pairs, singles = zip(*(rows(case, Path(folder)) for case in cases()), strict=True)
    tables = (
        (pairs, ["n2", "Scalars", *(f"{size:,} pairs" for size in SIZES), "First call (ms)"]),
        (singles, ["n1", "Scalars", *(f"{size:,} times" for size in SIZES)]),
    )
    table = "\n\n".join(tabulate(*each, "github", disable_numparse=True) for each in tables)
    print(table)
    if not arguments.dry_run:
        replace_table("speed.md", "kernels", table)


if __name__ == "__main__":
    main()

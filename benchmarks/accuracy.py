"""The kernels' worst errors by regime. Writes docs/accuracy.md.

Run from the top of a checkout: python -m benchmarks.accuracy
"""

from tabulate import tabulate

from benchmarks.pages import replace_table
from symfpt.kernels.check import check
from symfpt.processes.process import Process

CASES: tuple[tuple[str, dict[str, float]], ...] = (
    ("squared_exponential", {}),
    ("matern32", {}),
    ("matern52", {}),
    ("rational_quadratic", {}),
    ("oscillator", {"zeta": 0.1}),
    ("oscillator", {"zeta": 1}),
    ("random_acceleration", {}),
    ("excursion_set", {}),
    ("fbm_smoothed", {"H": 0.8, "delta": 0.0125}),
    ("fbm_smoothed", {"H": 0.3, "delta": 0.1}),
    ("fbm_baghram", {"H": 0.8}),
    ("sin(tau)/tau", {}),
    ("tau**nu*besselk(nu, tau)", {"nu": 1.7}),
)
COLUMNS = {
    "n2: small lags": "small lags",
    "moderate": "moderate lags",
    "long": "long lags",
    "late time": "late time",
    "high barrier": "high barrier",
    "low barrier": "barrier below the mean",
}


def row(formula: str, parameters: dict[str, float]) -> list[str]:
    regimes = check(Process(formula, **parameters), 1)
    if not all(regime.passed for regime in regimes):
        raise SystemExit(f"{formula} is past its budget: {regimes}")
    pairs = {regime.name: regime.kernel_error for regime in regimes if regime.rate == "n2"}
    errors = [
        max(regime.kernel_error for regime in regimes if regime.rate == "n1"),
        *map(pairs.get, COLUMNS.values()),
        max(regime.quadrature_error for regime in regimes),
    ]
    name = ", ".join([f"`{formula}`", *(f"{key} {value}" for key, value in parameters.items())])
    return [name, *("" if error is None else f"{error:.0e}" for error in errors)]


def main() -> None:
    headers = ["Process", "n1", *COLUMNS, "mpmath"]
    table = tabulate([row(*case) for case in CASES], headers, "github", disable_numparse=True)
    print(table)
    replace_table("accuracy.md", "accuracy", table)


if __name__ == "__main__":
    main()

"""Each method's measured error and time on the same cases. Writes docs/methods.md.

Run from the top of a checkout: python -m benchmarks.methods [--dry-run]
"""

import argparse
import time
import warnings
from typing import NamedTuple

from tabulate import tabulate

import symfpt
from benchmarks.pages import hardware, replace_table
from symfpt.errors import BreakdownError, SymfptWarning
from tests.reference import process_of, rows

METHODS = ("hertz", "stratonovich", "series", "montecarlo", "converged")
SAMPLED = ("montecarlo", "converged")
RUNS = 3
WINDOW = "10"
# The start of a row's process in tests/data/first_passage.csv, its barrier, and its name here.
CASES = (
    ("exp(-tau**2/2)", "1", "`exp(-tau**2/2)`"),
    ("exp(-tau**2/2)", "3", "`exp(-tau**2/2)`"),
    ("exp(-tau**2/2)", "6", "`exp(-tau**2/2)`"),
    ("exp(-zeta*tau)", "2", "`oscillator`, zeta 0.1"),
    ("Min(t,s)**2", "0", "`random_acceleration`, v0 = -1"),
    ("fbm_smoothed", "1", "`fbm_smoothed`, H 0.8, delta 0.1"),
    ("fbm", "1", "`fbm`, H 0.5"),
)


class Measured(NamedTuple):
    miss: float
    seconds: float


def reference(start: str, barrier: str) -> dict[str, str]:
    """Return the last row of the reference table that matches."""
    return [
        row
        for row in rows("first_passage")
        if row["process"].startswith(start) and (row["barrier"], row["t"]) == (barrier, WINDOW)
    ][-1]


def measure(row: dict[str, str], method: str) -> Measured:
    """Return the largest relative miss and the shortest time of a few runs."""
    process, runs = process_of(row), []
    for seed in range(RUNS):
        started = time.perf_counter()
        result = symfpt.first_passage(
            process,
            float(row["barrier"]),
            [float(WINDOW)],
            method=method,
            rng=seed if method in SAMPLED else None,
        )
        seconds = time.perf_counter() - started
        runs.append(Measured(result.cdf[0] / float(row["cdf"]) - 1, seconds))
    return Measured(max((run.miss for run in runs), key=abs), min(run.seconds for run in runs))


def cell(row: dict[str, str], method: str) -> str:
    try:
        miss, seconds = measure(row, method)
    except BreakdownError as error:
        return f"ends at t = {error.time:.2g}"
    except symfpt.SymfptError:
        return "refused"
    known_to = float(row["tolerance"]) / float(row["cdf"])
    size = f"{miss:+.1e}" if abs(miss) > known_to else f"< {known_to:.0e}"
    return f"{size}, {seconds:.2g} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dry-run", action="store_true", help="print the table only")
    options = parser.parse_args()
    warnings.simplefilter("ignore", SymfptWarning)
    lines = []
    for start, barrier, name in CASES:
        row = reference(start, barrier)
        lines.append([name, barrier, f"{float(row['cdf']):.3g}", *(cell(row, m) for m in METHODS)])
    headers = ["Process", "Barrier", "True cdf", *(f"`{method}`" for method in METHODS)]
    table = tabulate(lines, headers, tablefmt="github", disable_numparse=True)
    print(table)
    if not options.dry_run:
        method = (
            f"Each cell is the relative error of the cdf at t = {WINDOW} and the wall time, at "
            f"default settings: the worst error and the best time of {RUNS} runs. `<` marks an "
            f"error below the uncertainty of the true value. {hardware()}."
        )
        replace_table("methods.md", "methods", f"{table}\n\n{method}")


if __name__ == "__main__":
    main()

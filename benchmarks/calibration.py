"""How often the converged method's `error` contains the truth. Writes docs/converged.md.

Run from the top of a checkout: python -m benchmarks.calibration [--seeds N] [--dry-run]
"""

import argparse
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from tabulate import tabulate

import symfpt
from benchmarks.pages import hardware, replace_table
from symfpt.support.arrays import Array
from tests.methods.converged import exact
from tests.reference import rows

LEAST_COVERAGE = 0.97


class Case(NamedTuple):
    name: str
    process: symfpt.Process
    barrier: Any
    times: Array
    truth: Array


def cases() -> Iterator[Case]:
    """Yield unlike problems whose distribution is known from elsewhere."""

    def tabulated(name: str, process: symfpt.Process, start: str, barrier: int) -> Case:
        found = [
            (float(row["t"]), float(row["cdf"]))
            for row in rows("first_passage")
            if row["process"].startswith(start) and row["barrier"] == str(barrier)
        ]
        return Case(name, process, barrier, *np.transpose(found))

    def closed(
        name: str, process: symfpt.Process, barrier: Any, end: float, cdf: Callable[[Array], Array]
    ) -> Case:
        times = end * np.array([0.03, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0])
        return Case(name, process, barrier, times, cdf(times))

    smooth, brownian = symfpt.Process("exp(-tau**2/2)"), symfpt.Process("Min(t, s)")
    yield tabulated("`exp(-tau**2/2)`", smooth, "exp(-tau**2/2)", 1)
    yield tabulated(
        "`oscillator`, zeta 0.1", symfpt.Process("oscillator", zeta=0.1), "exp(-zeta", 4
    )
    leaving = symfpt.Process("random_acceleration").given(x0=0, v0=-1)
    yield closed("`random_acceleration`, v0 = -1", leaving, 0, 10, exact.mckean)
    yield closed(
        "`cos(tau)`",
        symfpt.Process("cos(tau)"),
        "7 - t/10",
        8,
        lambda t: exact.sinusoid(t, lambda time: 7 - time / 10),
    )
    yield closed("Brownian motion", brownian, "2 - t", 5, lambda t: exact.brownian(t, 2, -1))
    yield closed("Brownian motion", brownian, 7, 1, lambda t: exact.brownian(t, 7))


def calibrate(case: Case, seeds: int) -> tuple[float, list[Any]]:
    """Return the coverage at the case's worst time, and its row of the table."""
    started = time.process_time()
    results = [
        symfpt.first_passage(case.process, case.barrier, case.times, rng=seed)
        for seed in range(seeds)
    ]
    seconds = (time.process_time() - started) / seeds
    misses = np.array([np.abs(result.cdf - case.truth) for result in results])
    errors = np.array([result.error for result in results])
    coverage = (misses <= errors).mean(axis=0)
    return coverage.min(), [
        case.name,
        f"`{case.barrier}`",
        f"{case.times[-1]:g}",
        f"{case.truth[-1]:.3g}",
        f"{np.median(errors[:, -1]) / case.truth[-1]:.1e}",
        f"{np.sqrt(np.mean(misses[:, -1] ** 2)) / case.truth[-1]:.1e}",
        f"{coverage[-1]:.1%}",
        f"{coverage.min():.1%}",
        f"{seconds:.2f}",
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--dry-run", action="store_true", help="print the table only")
    options = parser.parse_args()
    coverages, lines = zip(*(calibrate(case, options.seeds) for case in cases()), strict=True)
    headers = ["Process", "Barrier", "Window", "Last cdf", "`error`/cdf", "RMS miss/cdf"]
    headers += ["Covered, last time", "Covered, worst time", "CPU s a run"]
    table = tabulate(lines, headers, tablefmt="github", disable_numparse=True)
    print(table)
    if not options.dry_run:
        method = f"{options.seeds} seeds a case, at default settings. {hardware()}."
        replace_table("converged.md", "calibration", f"{table}\n\n{method}")
    return int(min(coverages) < LEAST_COVERAGE)


if __name__ == "__main__":
    raise SystemExit(main())

"""Measure time and peak memory on larger jobs, and rewrite the tables in docs/speed.md."""

import argparse
import multiprocessing
import resource
import sys
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from tabulate import tabulate

import symfpt
from benchmarks.pages import hardware, replace_table

Job = dict[str, Any]

FBM: Job = {"formula": "fbm", "params": {"H": 0.8}, "barrier": 1, "window": 100}
SMOOTHED: Job = {"formula": "fbm_smoothed", "params": {"H": 0.8, "delta": 0.1}, "barrier": 1}
GAUSSIAN: Job = {"formula": "exp(-tau**2/2)", "params": {}, "barrier": 3}
OSCILLATOR: Job = {"formula": "oscillator", "params": {"zeta": 0.1}, "barrier": 3}


def tenfold() -> Iterator[tuple[str, Job]]:
    usual: Job = {"window": 10, "times": 200}
    for name, job in (
        ("montecarlo, `fbm`", usual | FBM | {"paths": 100_000, "steps": 1024}),
        ("montecarlo, `exp(-tau**2/2)`", usual | GAUSSIAN | {"window": 100}),
        ("converged, `exp(-tau**2/2)`", usual | GAUSSIAN),
        ("stratonovich, `exp(-tau**2/2)`", usual | GAUSSIAN),
        ("stratonovich, `fbm_smoothed`", usual | SMOOTHED),
    ):
        job["method"] = name.partition(",")[0]
        sizes = [size for size in ("paths", "steps", "window", "times") if size in job]
        yield f"{name}: " + ", ".join(f"{size} {job[size]:,}" for size in sizes), job
        for size in sizes:
            yield f"... {size} × 10", job | {size: 10 * job[size]}


def long_grids() -> Iterator[tuple[str, Job]]:
    sizes = {"method": "montecarlo", "paths": 10_000, "steps": 65_536, "times": 200}
    for process, window in (
        (FBM, 100),
        (SMOOTHED, 100),
        (GAUSSIAN, 10),
        (GAUSSIAN, 5000),
        (OSCILLATOR, 1000),
    ):
        yield f"`{process['formula']}`, window {window:,}", process | sizes | {"window": window}


TABLES = {"tenfold": tenfold, "long": long_grids}


def run(
    formula: str, params: dict, barrier: float, window: float, times: int, **options: Any
) -> tuple[float, float]:
    """Return the seconds of one call after a small one, and this process's peak megabytes."""
    warnings.simplefilter("ignore", symfpt.SymfptWarning)
    process = symfpt.Process(formula, **params)
    small: Job = {"paths": 10, "steps": 16} if options["method"] == "montecarlo" else {}
    symfpt.first_passage(process, barrier, 1.0, options["method"], rng=0, **small)
    began = time.perf_counter()
    symfpt.first_passage(process, barrier, np.linspace(0, window, times), rng=0, **options)
    seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scale", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; all by default")
    parser.add_argument("--dry-run", action="store_true", help="print, and leave the docs alone")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(TABLES):
        parser.error(f"there is no table {unknown.pop()}")
    for name in arguments.tables or TABLES:
        cells = []
        for label, job in TABLES[name]():
            # A process for each job, since peak memory never falls.
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                seconds, megabytes = fresh.submit(run, **job).result()
            cells.append([label, f"{seconds:.3g}", f"{megabytes:.0f}"])
        text = tabulate(cells, ["Job", "Seconds", "Peak MB"], "github", disable_numparse=True)
        print(f"{name}\n{text}\n", flush=True)
        if not arguments.dry_run:
            replace_table("speed.md", name, text)
            replace_table("speed.md", "hardware", f"Measured on {hardware()}.")


if __name__ == "__main__":
    main()

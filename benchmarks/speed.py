"""Race symfpt against its peers, check that they agree, and rewrite the tables in docs/speed.md."""

import argparse
import functools
import importlib.util
import json
import os
import shutil
import statistics
import subprocess
import sys
import sysconfig
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from tabulate import tabulate

import symfpt
from benchmarks import peers
from benchmarks.pages import hardware, replace_table
from symfpt.support.parallel import thread_count

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "RAYON_NUM_THREADS",
)
ROUNDS = 3
GAUSSIAN = "exp(-tau**2/2)"

# Runs once, and returns its seconds and its answer.
Runner = Callable[[], tuple[float, Any]]


class Line(NamedTuple):
    work: str
    seconds: float
    peer: str
    peer_seconds: float
    gap: float
    allowed_gap: float


def timed(function: Callable[..., Any], *args: Any, **options: Any) -> Runner:
    def run() -> tuple[float, Any]:
        began = time.perf_counter()
        answer = function(*args, **options)
        return time.perf_counter() - began, answer

    return run


def race(ours: Runner, *others: Runner, rounds: int = ROUNDS) -> list[tuple[float, Any]]:
    """Run the contenders in turn, and return each one's median seconds and last answer."""
    laps = [[runner() for runner in (ours, *others)] for _ in range(rounds)]
    return [
        (statistics.median(seconds for seconds, _ in runs), runs[-1][1])
        for runs in zip(*laps, strict=True)
    ]


def passage(formula: str, params: dict, barrier: float, window: float, **options: Any) -> Any:
    process = symfpt.Process(formula, **params)
    return symfpt.first_passage(process, barrier, np.linspace(0, window, 200), rng=0, **options)


def sampling_gap(cdf: float, *paths: int) -> float:
    """Return four standard errors of the difference between simulations."""
    return 4 * (cdf * (1 - cdf) * sum(1 / count for count in paths)) ** 0.5


def montecarlo() -> Iterator[Line]:
    paths, case = 200_000, ("fbm", {"H": 0.8}, 1, 100)
    passage(*case, method="montecarlo", paths=100)
    for steps, fft_paths, plain_paths in ((1024, 40_000, 10_000), (4096, 20_000, 2000)):
        rivals: dict[tuple[str, int], Runner] = {
            ("`L @ randn`", plain_paths): functools.partial(
                peers.plain_cholesky, peers.fbm, 100, steps, plain_paths, paths
            )
        }
        if importlib.util.find_spec("stochastic_rs"):
            rivals["stochastic-rs", fft_paths] = functools.partial(
                peers.stochastic_rs, 100, steps, fft_paths, paths
            )
        ours = timed(passage, *case, method="montecarlo", paths=paths, steps=steps)
        (seconds, result), *theirs = race(ours, *rivals.values())
        for (name, drawn), (peer_seconds, cdf) in zip(rivals, theirs, strict=True):
            gap, allowed = abs(result.cdf[-1] - cdf), sampling_gap(cdf, paths, drawn)
            yield Line(f"{steps:,} steps", seconds, name, peer_seconds, gap, allowed)


def converged() -> Iterator[Line]:
    importlib.import_module("scipy.stats")
    for barrier in (1, 3):
        ours = timed(passage, GAUSSIAN, {}, barrier, 10)
        ours()
        (seconds, result), (peer_seconds, cdf) = race(ours, timed(peers.orthant_cdf, barrier))
        gap, allowed = abs(result.cdf[-1] - cdf), result.error[-1] + 1e-3
        yield Line(f"barrier {barrier}", seconds, "SciPy", peer_seconds, gap, allowed)


def stratonovich() -> Iterator[Line]:
    for formula, params, covariance in (
        (GAUSSIAN, {}, peers.squared_exponential),
        ("fbm_smoothed", {"H": 0.8, "delta": 0.1}, peers.fbm_smoothed),
    ):
        ours = timed(passage, formula, params, 1, 10, method="stratonovich")
        ours()
        plain = functools.partial(peers.plain_cholesky, covariance, 10, 1024, 20_000, 100_000)
        (seconds, result), (peer_seconds, cdf) = race(ours, plain)
        if result.error.max() > 1e-5:
            raise SystemExit(f"Stratonovich is good to only {result.error.max():.1e}.")
        # Stratonovich is an approximation: its own error is 0.015 in the first case.
        gap, allowed = abs(result.cdf[-1] - cdf), 0.02 + sampling_gap(cdf, 20_000)
        yield Line(f"`{formula}`", seconds, "`L @ randn`", peer_seconds, gap, allowed)


def startup() -> Iterator[Line]:
    command = shutil.which("symfpt", path=sysconfig.get_path("scripts")) or "symfpt"
    hertz = ["run", GAUSSIAN, "--barrier", "1", "--t-max", "10", "--method", "hertz"]
    runners = [
        timed(subprocess.run, words, check=True, capture_output=True)
        for words in (
            [command, "--help"],
            [command, *hertz],
            [sys.executable, "-c", "import numpy, scipy.special"],
        )
    ]
    race(*runners, rounds=1)
    (help_seconds, _), (run_seconds, _), (bare, _) = race(*runners, rounds=7)
    yield Line("`symfpt --help`", help_seconds, "the imports", bare, 0, 0)
    yield Line("a cached Hertz run", run_seconds, "the imports", bare, 0, 0)


ROWS = {row.__name__: row for row in (montecarlo, converged, stratonovich, startup)}


def measure(row: str, threads: int) -> list[Line]:
    """Run a row in a new process, since thread pools read their size when they load."""
    limits = dict.fromkeys(THREAD_VARIABLES, str(threads))
    child = subprocess.run(
        [sys.executable, "-m", "benchmarks.speed", "--child", row],
        env=os.environ | limits,
        capture_output=True,
        text=True,
    )
    if child.returncode:
        raise SystemExit(f"The row {row} failed:\n{child.stderr}")
    return [Line(*fields) for fields in json.loads(child.stdout)]


def table(lines: list[tuple[int, Line]]) -> str:
    cells = []
    for threads, line in lines:
        ratio = line.peer_seconds / line.seconds
        times = f"{line.seconds:.3g}", line.peer, f"{line.peer_seconds:.3g}"
        gap = f"{line.gap:.1e}" if line.allowed_gap else ""
        cells.append([line.work, threads, *times, f"{ratio:.3g}", gap])
    headers = ["Work", "Threads", "symfpt (s)", "Peer", "Peer (s)", "Speed-up", "Gap"]
    return tabulate(cells, headers, tablefmt="github", disable_numparse=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(ROWS)}; all by default")
    parser.add_argument("--threads", type=int, nargs="+", default=sorted({1, thread_count()}))
    parser.add_argument("--dry-run", action="store_true", help="print, and leave the docs alone")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"there is no row {unknown.pop()}")
    if arguments.child:
        print(json.dumps(list(ROWS[arguments.rows[0]]())))
        return
    for row in arguments.rows or ROWS:
        lines = [(count, line) for count in arguments.threads for line in measure(row, count)]
        print(f"{row}\n{table(lines)}\n", flush=True)
        if not all(line.gap <= line.allowed_gap for _, line in lines):
            raise SystemExit(f"The answers of {row} disagree, so its table was not written.")
        if not arguments.dry_run:
            replace_table("speed.md", row, table(lines))
            replace_table("speed.md", "hardware", f"Measured on {hardware()}.")


if __name__ == "__main__":
    main()

"""Time the default method on hard and easy jobs, beside version 0.1 and on one core.

Run ``python -m benchmarks.hard`` in a git checkout. It writes its table into docs/speed.md.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from tabulate import tabulate

from benchmarks import hard_jobs
from benchmarks.pages import DOCS, replace_table

BASELINE = "677de49"
HEADERS = ["Job", "Seconds", "Error / cdf", "Peak MB", "Gain of all cores"]
HEADERS += ["0.1: seconds", "0.1: error / cdf", "Speed-up"]


def run(name: str, source: Path, threads: int | None = None) -> dict[str, float]:
    """Time a job in a new process, with the package under `source`."""
    settings = {"PYTHONPATH": str(source)} | ({"OMP_NUM_THREADS": str(threads)} if threads else {})
    command = [sys.executable, "-P", hard_jobs.__file__, name]
    child = subprocess.run(command, env=os.environ | settings, stdout=subprocess.PIPE, check=True)
    return json.loads(child.stdout)


def reached(found: dict[str, float]) -> str:
    return f"{found['error'] / found['cdf']:.1e}" + ("" if found["met"] else ", missed")


def compare(name: str, baseline: Path) -> tuple[float, list[str]]:
    """Return a job's speed-up and its row."""
    now, alone, before = run(name, DOCS.parent), run(name, DOCS.parent, 1), run(name, baseline)
    # Both errors are 99% half-widths.
    if abs(now["cdf"] - before["cdf"]) > 2 * (now["error"] + before["error"]):
        print(f"The versions disagree on {name}: {now} and {before}", file=sys.stderr)
    gain, speedup = (other["seconds"] / now["seconds"] for other in (alone, before))
    row = [name, f"{now['seconds']:.2g}", reached(now), f"{now['megabytes']:.0f}", f"{gain:.2f}"]
    row += [f"{before['seconds']:.2g}", reached(before), f"{speedup:.1f}"]
    print(*row, sep=" | ", flush=True)
    return speedup, row


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", BASELINE, "symfpt"], cwd=DOCS.parent)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        found = {name: compare(name, Path(folder)) for name in hard_jobs.JOBS}
    table = tabulate([row for _, row in found.values()], HEADERS, "github", disable_numparse=True)
    mean = statistics.geometric_mean(found[name][0] for name in hard_jobs.HARD)
    summary = f"The geometric mean of the first {len(hard_jobs.HARD)} speed-ups is {mean:.1f}."
    print(summary)
    replace_table("speed.md", "hard", f"{table}\n\n{summary}")


if __name__ == "__main__":
    main()

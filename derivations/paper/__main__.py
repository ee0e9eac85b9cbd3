"""Reproduce the paper's four figures, and write paper.md and figures/."""

import argparse
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks.pages import hardware
from derivations.page import FOLDER
from derivations.paper.figures import draw_figures
from derivations.paper.report import PUBLISHED, write_report
from derivations.paper.study import run_study
from symfpt import SymfptError
from symfpt.support.files import check_destination, write_atomically

COMMAND = "python -m derivations.paper"
# With fewer, a decade of the tail may hold no passage.
FEWEST_PATHS = 4000
WINDOWS = (2, 800)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog=COMMAND, description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("--paths", type=int, default=1_000_000, help="paths in each main simulation")
    add(
        "--hurst",
        type=float,
        nargs="+",
        choices=PUBLISHED,
        default=[*PUBLISHED],
        help="values of H",
    )
    add("--window", type=float, default=100.0, help="the last time of the equal-step simulation")
    add("--seed", type=int, default=0, help="fixes every simulation")
    add("--out", type=Path, default=FOLDER, help="the folder to write to")
    options = parser.parse_args(arguments)
    if options.paths < FEWEST_PATHS:
        parser.error(f"--paths is {options.paths}; the tail needs at least {FEWEST_PATHS}.")
    if not WINDOWS[0] <= options.window <= WINDOWS[1]:
        parser.error(f"--window is {options.window}; give {WINDOWS[0]} to {WINDOWS[1]}.")
    if options.seed < 0:
        parser.error(f"--seed is {options.seed}; give 0 or more.")
    command = COMMAND
    for name in ("paths", "hurst", "window", "seed"):
        if (value := getattr(options, name)) != parser.get_default(name):
            command += f" --{name} " + " ".join(map(str, value if name == "hurst" else [value]))
    try:
        _reproduce(options, command)
    except (SymfptError, OSError) as error:
        parser.error(str(error))


def _reproduce(options: argparse.Namespace, command: str) -> None:
    (options.out / "figures").mkdir(parents=True, exist_ok=True)
    page = check_destination(options.out / "paper.md", [".md"])
    start = time.perf_counter()
    studies = [run_study(H, options.paths, options.window, options.seed) for H in options.hurst]
    images = draw_figures(studies)
    cost = (
        f"This run took {time.perf_counter() - start:.0f} s ({time.process_time():.0f} s of "
        f"processor time){_peak_memory()} on {hardware()}."
    )
    text = write_report(studies, command, cost)
    for number, image in enumerate(images, 1):
        write_atomically(options.out / "figures" / f"figure{number}.png", image)
    write_atomically(page, text)
    print(f"Wrote {page} and its figures. {cost}")


def _peak_memory() -> str:
    if sys.platform == "win32":
        return ""
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return f" and {peak * (1 if sys.platform == 'darwin' else 1024) / 1e6:.0f} MB"


if __name__ == "__main__":
    main()

"""Time the Markov solver, measure its true errors, and race it against PyDDM.

Run ``python -m benchmarks.markov``. It writes its tables into docs/markov.md.
"""

import functools
import itertools
import logging
import time
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import numpy as np
import pyddm

import symfpt
from benchmarks.pages import hardware, replace_table
from symfpt import Process
from tests.methods.markov import closed_forms

REPEATS = 15
# Each call has parameters of its own, as in a fit, so that no cache can answer it.
NUDGES = (1 + 1e-9 * count for count in itertools.count())


def milliseconds(*jobs: Callable[[], object], repeats: int = REPEATS) -> list[float]:
    """Return each job's median time. They take turns, so that a busy machine slows all alike."""
    seconds = np.zeros((repeats + 1, len(jobs)))
    for row in seconds:
        for index, job in enumerate(jobs):
            began = time.perf_counter()
            job()
            row[index] = time.perf_counter() - began
    return list(1e3 * np.median(seconds[1:], axis=0))


def drifting(drift: float) -> Process:
    return Process("brownian", mean="v*t", v=drift)


def kinked_clock(t: np.ndarray) -> np.ndarray:
    table = closed_forms.stationary_to_mean(t + 2 * np.maximum(t - 30, 0))
    return closed_forms.in_clock(table, np.where(t > 30, 3, 1))


# The title, the arguments of first_passage, and the exact cdf, sf and pdf.
CASES: list[tuple[str, Callable[[], Any], Callable[..., Any]]] = [
    (
        "Brownian motion, Daniels' barrier",
        lambda: ("brownian", closed_forms.DANIELS, np.geomspace(1e-3, 10, 50)),
        closed_forms.daniels,
    ),
    (
        "Drift 1 in the band ±1, to t = 2",
        lambda: (drifting(1), (-1, 1), np.geomspace(2e-3, 2, 50)),
        lambda t: closed_forms.band(-1, 1, 1, t),
    ),
    (
        "The same, to t = 300",
        lambda: (drifting(1), (-1, 1), np.geomspace(2e-3, 300, 50)),
        lambda t: closed_forms.band(-1, 1, 1, t),
    ),
    (
        "A band that closes at t = 2",
        lambda: ("brownian", ("t/2 - 1", "1 - t/2"), np.linspace(0.01, 1.9, 50)),
        lambda t: closed_forms.wedge(1, -0.5, t),
    ),
    (
        "A start 1e-9 from the barrier",
        lambda: ("brownian", 1e-9, np.geomspace(1e-20, 1, 50)),
        lambda t: closed_forms.line(1e-9, 0, t),
    ),
    (
        "A barrier that falls at speed 1e4",
        lambda: ("brownian", "1 - 1e4*t", np.linspace(0.8e-4, 1.2e-4, 50)),
        lambda t: closed_forms.line(1, -1e4, t),
    ),
    (
        "Ornstein-Uhlenbeck at its mean, to t = 600",
        lambda: ("exp(-tau)", 0, np.geomspace(1e-8, 600, 50)),
        closed_forms.stationary_to_mean,
    ),
    (
        "The same, with a clock that changes speed at t = 30",
        lambda: (
            "exp(-abs(t + 2*max(t - 30, 0) - s - 2*max(s - 30, 0)))",
            0,
            np.linspace(1, 40, 50),
        ),
        kinked_clock,
    ),
    (
        "Brownian bridge, barrier 0.01",
        lambda: ("brownian_bridge", 0.01, 1 / (1 + np.geomspace(1e6, 1e-6, 50))),
        lambda t: closed_forms.in_clock(closed_forms.line(0.01, 0.01, t / (1 - t)), (1 - t) ** -2),
    ),
]


def accuracy_table() -> str:
    lines = [
        "| Problem | ms | Least cdf | Least sf | Error of cdf | of sf | of pdf |",
        "|---|---|---|---|---|---|---|",
    ]
    for title, arguments, exact in CASES:
        result = symfpt.first_passage(*arguments())
        table = exact(arguments()[2])[:3]
        errors = abs(np.array([result.cdf, result.sf, result.pdf]) / table - 1).max(axis=1)
        (taken,) = milliseconds(functools.partial(symfpt.first_passage, *arguments()), repeats=5)
        cells = [f"{x:.0e}" for x in (*table[:2].min(axis=1), *errors)]
        lines.append(f"| {title} | {taken:.0f} | {' | '.join(cells)} |")
    return "\n".join(lines)


def race_table() -> str:
    t = np.linspace(0, 2, 2001)

    def ours() -> np.ndarray:
        process = Process(
            "(exp(-k*tau) - exp(-k*(t + s)))/(2*k)", mean="(1 - exp(-k*t))/k", k=2 * next(NUDGES)
        )
        return symfpt.first_passage(process, "exp(-t)", t, side="both").through("upper").pdf

    def theirs() -> np.ndarray:
        leak = 2 * next(NUDGES)
        model = pyddm.gddm(
            drift=lambda x: 1 - leak * x,
            noise=1,
            bound=lambda t: np.exp(-t),
            mixture_coef=0,
            dt=0.001,
            dx=0.001,
            T_dur=2,
        )
        return model.solve().pdf("correct")

    pyddm.set_log_level(logging.ERROR)
    own, other = milliseconds(ours, theirs)
    difference = abs(theirs() - ours()).max() / ours().max()
    return (
        "| symfpt | PyDDM | Ratio | Largest difference, as a share of the peak |\n"
        "|---|---|---|---|\n"
        f"| {own:.1f} ms | {other:.1f} ms | {other / own:.1f} | {difference:.0e} |\n\n"
        f"PyDDM {version('pyddm')}. {hardware()}."
    )


if __name__ == "__main__":
    for marker, table in (("accuracy", accuracy_table()), ("pyddm", race_table())):
        print(table)
        replace_table("markov.md", marker, table)

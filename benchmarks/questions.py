"""Compare the maximum, the moments and persistence with known values, for docs/questions.md.

python -m benchmarks.questions
"""

import math
import time
from collections.abc import Callable
from operator import attrgetter, methodcaller
from typing import Any

import numpy as np
from scipy.stats import kstwobign

from benchmarks.pages import hardware, replace_table
from symfpt import Process, first_passage, maximum, passage_moments, persistence
from symfpt.output.tables import format_table

MEAN, EXPONENT = attrgetter("mean", "mean_error"), attrgetter("exponent", "error")
SEEDS = 3


def known_values() -> list[tuple[str, float, Callable[[], tuple[float, float]]]]:
    brownian, leaky = Process("brownian"), Process("exp(-tau)").given(x0=0)
    bridge, pushed = Process("brownian_bridge"), Process("random_acceleration")

    def decay(process: Process, barrier: float) -> Callable[[], tuple[float, float]]:
        return lambda: EXPONENT(persistence(process, barrier, rng=0))

    return [
        (
            "Brownian bridge, 95% level of the largest absolute value (Kolmogorov)",
            float(kstwobign.isf(0.05)),
            lambda: maximum(bridge, 1, side="both").isf(0.05, with_error=True),
        ),
        (
            "Brownian motion, mean maximum on [0, 1]",
            math.sqrt(2 / math.pi),
            lambda: maximum(brownian, 1).mean(with_error=True),
        ),
        (
            "`cos(tau)`, level exceeded with probability 1e-9 (Rayleigh)",
            math.sqrt(-2 * math.log(1e-9)),
            lambda: maximum(Process("cos(tau)"), 7, rng=0).isf(1e-9, with_error=True),
        ),
        (
            "Ornstein-Uhlenbeck, mean time from 0 to 3 (Siegert)",
            86.9316199,
            lambda: MEAN(passage_moments(leaky, 3)),
        ),
        (
            "Random acceleration, mean exit time from ±0.5 (Franklin and Rodemich)",
            1.45644246,
            lambda: MEAN(passage_moments(pushed, (-0.5, 0.5), rng=0)),
        ),
        ("`sech(tau/2)`, rate (Poplavskyi and Schehr)", 3 / 16, decay(Process("sech(tau/2)"), 0)),
        (
            "Its square root, rate (Newman and Loinaz)",
            0.1205,
            decay(Process("sech(tau/2)**0.5"), 0),
        ),
        ("Random acceleration, power (Sinai)", 0.25, decay(pushed, 1)),
        *[
            (f"fBm, H = {h}, power (Molchan)", 1 - h, decay(Process("fbm", H=h), 1))
            for h in (0.8, 0.3)
        ],
    ]


def timed(call: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    began = time.process_time()
    return call(*arguments, **options), time.process_time() - began


def value_table() -> str:
    rows = []
    for name, known, call in known_values():
        (value, error), seconds = timed(call)
        miss = float(f"{value - known:.1g}")
        rows.append((name, known, f"{value:.8g} ± {error:.1g}", miss, round(seconds, 2)))
    return table(("Problem", "Known", "symfpt", "Miss", "Seconds"), rows)


def cost_table() -> str:
    """Time a maximum against one first passage of its median."""
    problems = {
        "`oscillator`, ζ = 0.05, 20 periods, both sides": (
            "oscillator",
            {"zeta": 0.05},
            126,
            "both",
        ),
        "`matern32` to t = 10": ("matern32", {}, 10, "upper"),
        "`fbm`, H = 0.7": ("fbm", {"H": 0.7}, 1, "upper"),
        "`brownian`": ("brownian", {}, 1, "upper"),
    }
    questions = (methodcaller("isf", 0.05), methodcaller("mean"), methodcaller("isf", 1e-9))
    rows = []
    for name, (model, parameters, t, side) in problems.items():
        process, seconds = Process(model, **parameters), []
        median = maximum(process, t, side=side, rng=0).quantile(0.5)
        for seed in range(1, SEEDS + 1):
            single = timed(first_passage, process, median, t, side=side, rng=seed)[1]
            largest, bulk = timed(maximum, process, t, side=side, rng=seed)
            seconds.append([single, bulk, *(timed(ask, largest)[1] for ask in questions)])
        single, bulk, *later = np.mean(seconds, axis=0)
        rows.append((name, round(single, 3), *np.round((bulk + np.cumsum(later)) / single, 1)))
    return table(("Process", "One passage, seconds", "95% level", "and mean", "and 1e-9"), rows)


def table(headers: tuple[str, ...], rows: list[Any]) -> str:
    return format_table(
        dict(zip(headers, map(list, zip(*rows, strict=True)), strict=True)), "github"
    )


def main() -> None:
    costs = cost_table()  # first, since it also pays for the imports
    text = (
        f"{value_table()}\n\nThe time of `maximum` and its questions, as a multiple of one "
        f"`first_passage` at the median level:\n\n{costs}\n\nProcessor time on {hardware()}."
    )
    print(text)
    replace_table("questions.md", "known values", text)


if __name__ == "__main__":
    main()

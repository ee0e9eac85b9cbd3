"""The jobs of `benchmarks.hard`. Run as a script, it times one with whichever symfpt it finds."""

import json
import resource
import statistics
import sys
import time
import warnings
from typing import Any, NamedTuple

import numpy as np

import symfpt

GAUSSIAN = "exp(-tau**2/2)"
EARTHQUAKE = "(t/T)*exp(1 - t/T)*(s/T)*exp(1 - s/T)*exp(-a*tau)*(cos(w*tau) + a/w*sin(w*tau))"
# A quick job is repeated with other seeds for this many seconds, and the median is taken.
LEAST_SECONDS = 1.0


class Job(NamedTuple):
    covariance: str
    parameters: dict[str, float]
    barrier: Any
    window: float
    options: dict[str, Any]
    start: tuple[float, ...] = ()


BAND = {"side": "both"}
HARD = {
    "Earthquake, ±3.5, t = 15": Job(EARTHQUAKE, {"T": 4, "a": 0.63, "w": 12.57}, 3.5, 15, BAND),
    "Neuron, 1.5, t = 30": Job("oscillator", {"zeta": 0.05}, 1.5, 30, {}, (-2, 0)),
    "`oscillator`, zeta 0.05, ±3, t = 125": Job("oscillator", {"zeta": 0.05}, 3, 125, BAND),
    "`oscillator`, zeta 0.01, ±3, t = 200": Job("oscillator", {"zeta": 0.01}, 3, 200, BAND),
    "`oscillator`, zeta 30, 2, t = 200": Job("oscillator", {"zeta": 30}, 2, 200, {}),
    f"`{GAUSSIAN}`, 3 + sin(t), t = 1000": Job(GAUSSIAN, {}, "3 + sin(t)", 1000, {}),
    "`rational_quadratic`, 3, t = 1000": Job("rational_quadratic", {"alpha": 0.5}, 3, 1000, {}),
    "`fbm`, H 0.3, 1, t = 10, rtol 0.003": Job("fbm", {"H": 0.3}, 1, 10, {"rtol": 3e-3}),
    "`fbm`, H 0.2, 4, t = 1, rtol 0.01": Job("fbm", {"H": 0.2}, 4, 1, {"rtol": 1e-2}),
}
EASY = {f"`{GAUSSIAN}`, {level}, t = 10": Job(GAUSSIAN, {}, level, 10, {}) for level in (1, 3)}
PATHS = {"method": "montecarlo", "paths": 200_000, "steps": 4096}
OTHERS = {"Monte Carlo, `fbm`, 200,000 × 4,096": Job("fbm", {"H": 0.8}, 1, 100, PATHS)}
JOBS = HARD | EASY | OTHERS


def measure(job: Job) -> dict[str, float]:
    process = symfpt.Process(job.covariance, **job.parameters)
    process = process.given(*job.start) if job.start else process
    times = np.linspace(0, job.window, 200)
    # A rough run derives the kernels and loads the compiled loops.
    roughly = job.options | ({"paths": 100} if "paths" in job.options else {"rtol": 0.5})
    symfpt.first_passage(process, job.barrier, times, rng=0, **roughly)
    laps: list[float] = []
    while sum(laps) < LEAST_SECONDS:
        began = time.perf_counter()
        result = symfpt.first_passage(process, job.barrier, times, rng=len(laps), **job.options)
        laps.append(time.perf_counter() - began)
    unit = 1 if sys.platform == "darwin" else 1024
    return {
        "seconds": statistics.median(laps),
        "cdf": float(result.cdf[-1]),
        "error": float(result.error.max()),
        "met": bool(result.converged),
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", symfpt.SymfptWarning)
    print(json.dumps(measure(JOBS[sys.argv[1]])))

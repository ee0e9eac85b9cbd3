"""Double-precision kernels against mpmath, and mpmath against direct quadrature."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from mpmath import mp

from symfpt.errors import SymfptError
from symfpt.kernels.rice import DirectRates
from symfpt.processes.barriers import read_barrier
from symfpt.processes.process import Process, definition_of
from symfpt.questions.rates import crossing_rates
from symfpt.support.progress import progress_bar

KERNEL_BUDGETS = {"n1": 1e-12, "n2": 1e-9}
QUADRATURE_BUDGET = 1e-13
# Doubles lose digits to underflow below this, so errors are taken relative to it.
SMALLEST_COMPARED = 1e-285

# In units of the process's own time scale.
TIMES = {"early": 0.3, "middle": 2.0, "late": 1000.0}
LAGS = {
    "small lags": (1e-6, 1e-4, 1e-2),
    "moderate lags": (0.11, 0.53, 1.9),
    "long lags": (7.7, 41.0),
}
# Beside the user's barrier, in standard deviations from the mean.
OTHER_BARRIERS = {"high barrier": 6, "barrier below the mean": -2}

# Maps a barrier's text and one or two times to n1 or n2.
Kernel = Callable[[str, Sequence[float]], Any]


class Regime(NamedTuple):
    rate: str
    name: str
    points: int
    kernel_error: float
    quadrature_error: float

    @property
    def passed(self) -> bool:
        within = self.kernel_error <= KERNEL_BUDGETS[self.rate]
        return within and self.quadrature_error <= QUADRATURE_BUDGET


def check(
    process: Process, barrier: Any, *, t_max: float | None = None, kernel: Kernel | None = None
) -> list[Regime]:
    """Return the worst relative errors in each regime. `kernel` is the library's by default."""
    direct = DirectRates(process)  # refuses a process without formulas
    definition_of(process).law.require_velocity()
    level = read_barrier(barrier, "upper", definition_of(process).values)
    if not level.has_formulas:
        raise SymfptError(
            "check works in high precision, so it needs the barrier as a number or a formula, and "
            "not as a function or a table."
        )
    (given,) = level.texts
    kernel = kernel or (lambda text, times: crossing_rates(process, text).n(*times))
    errors: dict[tuple[str, str], list[tuple[float, float]]] = {}
    cases = list(_cases(process, given, t_max))
    with progress_bar(len(cases), "check", "points") as bar, mp.workdps(20):
        for names, text, times in cases:
            precise = crossing_rates(process, text, backend="mpmath").n(*times)
            found = (
                _distance(kernel(text, times), precise),
                _distance(direct.rate(text, times), precise),
            )
            for name in names:
                errors.setdefault((f"n{len(times)}", name), []).append(found)
            bar.update()
    order = [*LAGS, *(f"{name} time" for name in TIMES), "given barrier", *OTHER_BARRIERS]
    return [
        Regime(rate, name, len(errors[rate, name]), *map(float, np.max(errors[rate, name], axis=0)))
        for rate, name in itertools.product(KERNEL_BUDGETS, order)
        if (rate, name) in errors
    ]


def _distance(value: Any, reference: Any) -> float:
    distance = float(abs(mp.mpf(value) - reference) / max(reference, SMALLEST_COMPARED))
    return distance if distance >= 0 else np.inf


def _cases(process: Process, given: str, t_max: float | None) -> Any:
    law, scale = definition_of(process).law, _time_scale(process, given, t_max)
    is_steady = (
        process.stationary
        and read_barrier(given, "upper", definition_of(process).values).levels[0][1].constant
    )
    for time_name, multiple in {"middle": 2.0}.items() if is_steady else TIMES.items():
        t = multiple * scale if t_max is None else min(multiple * scale, 0.7 * t_max)
        mean, deviation = float(law.mean(t)), float(np.sqrt(law.variance(t)))
        others = {name: f"{mean + k * deviation:.17g}" for name, k in OTHER_BARRIERS.items()}
        for barrier_name, text in (
            {"given barrier": given} | (others if deviation else {})
        ).items():
            names = [barrier_name] + ([] if is_steady else [f"{time_name} time"])
            yield names, text, (t,)
            for lag_name, lags in LAGS.items():
                ends = [t + lag * scale for lag in lags]
                yield from (
                    ([*names, lag_name], text, (t, end)) for end in ends if end <= (t_max or np.inf)
                )


def _time_scale(process: Process, barrier: str, t_max: float | None) -> float:
    """Return the correlation time, or after a fixed start the time to come near the barrier."""
    law = definition_of(process).law
    if t_max is not None and not 0 < t_max < np.inf:
        raise SymfptError(f"--t-max is {t_max}; give a positive, finite time.")
    scale = 1.0
    if law.variance(0.0) > 0:
        variance, _, _, velocity = map(float, law.moments(0.0, 0.0))
        scale = (variance / velocity) ** 0.5 if 0 < velocity < np.inf else scale
    else:
        (wall,) = read_barrier(barrier, "upper", definition_of(process).values).walls(law, ())
        for t in 2.0 ** np.arange(-40, 41):
            if t <= (t_max or np.inf) and 0 < abs(wall.height(t)) < 3 * np.sqrt(law.variance(t)):
                scale = t if t > 2.0**-40 else scale
                break
    return min(scale, (t_max or np.inf) / 10)

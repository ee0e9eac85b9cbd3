"""`passage_moments`: the mean and the standard deviation of the passage time."""

import functools
import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from symfpt.errors import SymfptError
from symfpt.output.charts import Chart, Line, Panel
from symfpt.output.result import RowResult
from symfpt.problem.solution import Solution
from symfpt.processes.arguments import BarrierLike
from symfpt.processes.process import Process
from symfpt.questions.arguments import as_rtol
from symfpt.questions.decay import limit_decay
from symfpt.questions.describing import describe
from symfpt.questions.late_limit import Limit, escaping, limit_of
from symfpt.questions.late_survey import Survey, shares
from symfpt.questions.moment_integrals import Moments, integrated
from symfpt.questions.solver import MISSED, Solver
from symfpt.questions.tail import Endless, endless
from symfpt.support.arrays import Seed, as_seed
from symfpt.support.notes import warn_of

SMOOTH_RTOL = 2e-3
ROUGH_RTOL = 1e-2
EXACT_RTOL = 1e-6
# An exponent is found to these tolerances in turn, until it is clear of 1 and 2.
EXPONENT_RTOLS = (0.1, 0.02)
# A receding barrier is followed until the crossings to come are this share of those so far.
NEGLIGIBLE_CROSSINGS = 1e-10
# A process of a few amplitudes is followed for so many times the first passages' time.
FROZEN_WINDOWS = 100.0
INFINITE = Moments(math.inf, math.inf, 0.0, 0.0)
# An infinite mean is drawn over this many times the first passages' time, at this tolerance.
DRAWN_WINDOWS, DRAWN_RTOL = 30.0, 0.02


@dataclass(frozen=True)
class PassageMoments(RowResult):
    """The mean and the standard deviation of the first-passage time, without any window.

    Attributes
    ----------
    mean, std : float
        ``inf`` where the tail makes them diverge, or a passage is not certain.
    mean_error, std_error : float
        99% half-widths. An infinite value that is established has the error 0.
    certain : bool
        Whether every path passes in the end.
    probability, probability_error : float
        The probability of ever passing.
    notes : tuple of str
    settings, inputs : dict

    Examples
    --------
    >>> import symfpt
    >>> symfpt.passage_moments(symfpt.Process("fbm", H=0.7), 1).mean
    inf
    """

    mean: float
    std: float
    mean_error: float
    std_error: float
    certain: bool
    probability: float
    probability_error: float
    notes: tuple[str, ...] = field(repr=False)
    settings: Mapping[str, Any] = field(repr=False)
    inputs: Mapping[str, Any] = field(repr=False)
    _survival: Solution | Callable[[], Solution] | None = field(
        default=None, repr=False, compare=False
    )
    _kind = "moments"
    _row = ("mean", "mean_error", "std", "std_error", "certain", "probability", "probability_error")

    def _title(self) -> str:
        return f"The passage time for {describe(self.inputs)}"

    def _chart(self) -> Chart:
        if self._survival is None:
            raise SymfptError("A file holds the moments alone, so there is no curve to plot.")
        solution = self._survival() if callable(self._survival) else self._survival
        start, end = solution.knots[[0, -1]]
        t = start + (end - start) * np.linspace(0, 1, 300) ** 2
        curves = solution.at(t)
        sf = np.where(curves.sf > 0, curves.sf, np.nan)
        survival = [Line(t, sf, band=(sf - curves.error, sf + curves.error))]
        shown = t <= self.mean + 5 * self.std
        density = [Line(t[shown], np.where(np.isinf(curves.pdf), np.nan, curves.pdf)[shown])]
        if self.mean < np.inf:
            height = np.array([0, np.nanmax(density[0].y)])
            label = f"mean {self.mean:.6g} ± {self.mean_error:.2g}"
            density.append(Line(np.full(2, self.mean), height, label, "#D55E00", "--"))
        panels = [Panel("t", "density", density), Panel("t", "sf", survival, log_y=bool(sf[0] > 0))]
        return Chart(self._title() + ": the mean is infinite" * (self.mean == np.inf), panels)


def restore(content: Mapping[str, Any]) -> PassageMoments:
    return PassageMoments._restored(content, {"certain": lambda cell: cell in (True, "True")})


def passage_moments(
    process: Process,
    barrier: BarrierLike,
    *,
    side: str = "upper",
    t0: float = 0.0,
    rtol: float | None = None,
    rng: Seed = None,
    executor: Executor | None = None,
) -> PassageMoments:
    """Return the mean and the standard deviation of the first-passage time.

    The kind of tail is found first, from the process and the barrier at very late times. Survival
    is then integrated over a window that leaves out a negligible part, which the errors cover.

    Parameters
    ----------
    process, barrier, side, t0, rng, executor
        As in `first_passage`. Times are absolute, so the mean includes `t0`.
    rtol : float, optional
        The error to reach, as a share of the mean time since `t0`. By default 2e-3, or 1e-2 for a
        rough process. One that needs no sampling gets about 1e-6.

    Returns
    -------
    PassageMoments
        If a passage is not certain, there is a warning too.

    Raises
    ------
    SymfptError
        If the tail cannot be established. A truncated mean is never returned.

    Examples
    --------
    >>> import symfpt
    >>> exit_time = symfpt.passage_moments(symfpt.Process("min(t, s)"), (-1, 1), rng=0)
    >>> print(f"{exit_time.mean:.4f} {exit_time.std:.4f}")
    1.0000 0.8165
    """
    rtol, solver = as_rtol(rtol), Solver(as_seed(rng), executor)
    problem = endless(process, barrier, side, t0)
    survey = problem.survey
    first = problem.posed(survey.first_window())
    tolerance = rtol or (SMOOTH_RTOL if first.law.differentiable else ROUGH_RTOL)
    ever = True, 1.0, 0.0
    drawn = DRAWN_WINDOWS * first.window
    survival: Any = functools.partial(_solved, problem, drawn, DRAWN_RTOL, Solver(solver.seed))

    if first.start_inside == 0:
        moments = Moments(0.0, 0.0, 0.0, 0.0)
    elif escaping(survey).all() and not survey.closes:
        survival = _solved(problem, _last_crossings(survey), rtol, solver)
        later = _crossings_to_come(survey)[survey.origin + survey.since >= survival.knots[-1]][0]
        moments, ever = INFINITE, _chance(survival, later, "the barrier recedes", solver)
    elif survey.spares_small_paths:
        survival = _solved(problem, FROZEN_WINDOWS * first.window, rtol, solver)
        later = np.ptp(
            survival.at(survey.origin + first.window * np.array([10, FROZEN_WINDOWS])).cdf
        )
        reason = "the process is a sum of a few terms with random amplitudes"
        moments, ever = INFINITE, _chance(survival, later, reason, solver)
    elif (power := _power(survey, solver)) is not None and power[1] <= 1:
        moments = INFINITE
    else:
        moments, tail = integrated(problem, power and power[0], tolerance, solver)
        survival = tail.solution
        tolerance = min(tolerance, EXACT_RTOL) if solver.exact else tolerance
        if power and power[1] <= 2:
            moments = moments._replace(std=math.inf, std_error=0.0)
        _note_shortfalls(moments, tolerance, solver)
    warn_of(solver.notes)
    moments = moments._replace(mean=survey.origin + moments.mean)
    about = tuple(solver.notes), solver.settings(tolerance), problem.inputs
    return PassageMoments(*moments, *ever, *about, survival)


def _solved(problem: Endless, window: float, rtol: float | None, solver: Solver) -> Solution:
    return solver(problem.posed(window), rtol)


def _power(survey: Survey, solver: Solver) -> tuple[float, float] | None:
    """Return the least and the most that the exponent can be, if the tail is a power law."""
    limit = limit_of(survey)
    if limit is None or not limit.logarithmic:
        return None
    if _is_free_walk(survey, limit):
        return 0.0, 1.0
    for rtol in EXPONENT_RTOLS:
        rate, error, _ = limit_decay(limit, rtol, solver)
        if min(abs(rate - 1), abs(rate - 2)) > error:
            break
    if abs(rate - 1) <= error:
        raise SymfptError(
            f"Survival falls as t to the power -{rate:.4g} +- {error:.2g}, and the mean is finite "
            "only beyond -1, so it cannot be told whether there is one. For a window of your own, "
            "use first_passage(...).restricted_mean()."
        )
    return rate - error, rate + error


def _is_free_walk(survey: Survey, limit: Limit) -> bool:
    """Stationary increments make the limit fBm, whose exponent at 0 is 1 - H, and less above."""
    (wall, *others) = limit.walls
    return survey.law.stationary_increments and not others and wall.level > -1e-6


def _crossings_to_come(survey: Survey) -> np.ndarray:
    crossings = shares(survey.z)[1] * survey.looks * (1 + survey.z.min(axis=0).clip(0, 40) ** 2)
    return np.cumsum(crossings[::-1])[::-1]


def _last_crossings(survey: Survey) -> float:
    """Return the time since the origin after which a receding barrier is out of reach."""
    to_come = _crossings_to_come(survey)
    over = to_come <= NEGLIGIBLE_CROSSINGS * min(to_come[0], 1.0)
    nearest = survey.z.min(axis=0).argmin()
    return float(survey.since[max(np.argmax(over), nearest) if over.any() else -1])


def _chance(
    solution: Solution, later: float, reason: str, solver: Solver
) -> tuple[bool, float, float]:
    """Return the chance of ever passing. `later` bounds the part that comes after the window."""
    last = solution.at(solution.knots[-1:])
    probability, error = float(last.cdf[0]), float(last.error[0] + min(later, last.sf[0]))
    share = f"{probability:.6g}" if probability < 0.999 else f"1 - {last.sf[0]:.3g}"
    solver.note(
        f"A passage is not certain, since {reason}. Its probability is {share} +- {error:.1g}, and "
        "the mean time is infinite."
    )
    return False, probability, error


def _note_shortfalls(moments: Moments, rtol: float, solver: Solver) -> None:
    if moments.mean_error > MISSED * rtol * moments.mean:
        solver.note(
            f"The mean's error is {moments.mean_error / moments.mean:.2g} of it, and not "
            f"rtol={rtol:g}: the tail is long, or the work limit was reached."
        )
    if moments.std_error == math.inf:
        solver.note(
            "It cannot be told whether the standard deviation is finite. It is given as inf, with "
            "an infinite error."
        )

"""`maximum`: the distribution of the largest value in a window."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from symfpt.errors import SymfptError
from symfpt.processes.barriers import read_barrier
from symfpt.processes.posing import pose
from symfpt.processes.process import Process, definition_of
from symfpt.questions.arguments import as_rtol, times_or_looks, watch_of
from symfpt.questions.maximum_curve import AdaptiveCurve, Node
from symfpt.questions.maximum_distribution import Distribution
from symfpt.questions.maximum_levels import Levels, Scale
from symfpt.questions.maximum_result import Maximum
from symfpt.questions.peak_factors import peak_factors
from symfpt.questions.solver import Solver
from symfpt.support.arrays import Array, Seed, as_seed
from symfpt.support.notes import warn_of

SMOOTH_RTOL = 5e-3
ROUGH_RTOL = 2e-2
EXACT_RTOL = 2e-7
# Below the median the cdf's error stays the same, until the probit's has grown by this factor, or
# to this size.
LOW_LEVEL_SLACK, LOOSEST_PROBIT = 25.0, 0.25
# The share of the error that is left to the solves; the rest is for interpolation.
SOLVE_SHARE = 0.6
# An answer whose error is so many times what is allowed comes with a warning.
MISSED_LEVEL = 3.0
# Below this probit the cdf is small enough to be worth a tolerance of its own.
LOW_TAIL = -2.9
# A solve with a larger relative error in the smaller probability is of no use.
USELESS = 0.6
# The search for the bulk starts at this probit, and climbs by this many deviations.
FIRST_PROBIT = 2.3
CLIMB = 1.0
MOST_FIRST_SOLVES = 40
# How near to the lowest possible level a barrier may come, in deviations.
NEAREST_SAMPLED = 3e-5
NEAREST_EXACT = 1e-8
# Nearer than this, a refusal comes from the rounding around a pinned point, and ends the curve.
NEAR_FLOOR = 0.02
# So near to a pinned value the grid limits the sampler, and a finer tolerance only uses up work.
GRAZING, GRAZING_RTOL = 1e-4, 5e-3


def maximum(
    process: Process,
    t: float | None = None,
    *,
    side: str = "upper",
    standardised: bool = False,
    t0: float = 0.0,
    at: ArrayLike | None = None,
    rtol: float | None = None,
    rng: Seed = None,
    executor: Executor | None = None,
) -> Maximum:
    """Return the distribution of the largest value that a process takes up to the time `t`.

    The maximum exceeds a level exactly if that level is passed. A few levels are solved by the
    converged method, and the probit of the cdf is interpolated between them.

    Parameters
    ----------
    process : Process
    t : float
        The end of the window; by default the last of `at`.
    side : {"upper", "lower", "both"}
        The largest value of x, of -x, or of ``|x|``.
    standardised : bool
        Take the maximum of (x - mean) / deviation, both at each time: the width of a simultaneous
        band. A transform then has no effect, but that a falling one turns the side.
    t0, at, rng, executor
        As in `first_passage`. The executor solves the bulk; far tails are solved locally, later.
    rtol : float, optional
        The error allowed in a level, as a share of the maximum's own spread. By default 5e-3,
        2e-2 for a rough process, and 2e-7 for one that needs no sampling. Levels below the median
        may be up to 25 times less accurate.

    Returns
    -------
    Maximum

    References
    ----------
    A. G. Davenport, Proc. Inst. Civil Engineers 28, 187 (1964), and E. H. Vanmarcke, J. Applied
    Mechanics 42, 215 (1975), for the formulas in ``peak_factors``.

    Examples
    --------
    >>> import symfpt
    >>> bridge = symfpt.Process("min(t, s) - t*s")
    >>> print(f"{symfpt.maximum(bridge, 1, side='both', rng=0).quantile(0.95):.3f}")
    1.358
    """
    definition, rtol = definition_of(process), as_rtol(rtol)
    end = times_or_looks(t, at)
    if t is not None and end.size > 1:
        raise SymfptError(f"t holds {end.size} times, and a maximum has one window. Give its end.")
    read_barrier(0, side, {})  # refuses an unknown side
    gaussian = replace(definition, transforms=()) if definition.transforms else definition
    problem = pose(gaussian, 0, float(end.max()), t0=t0, at=at, ignore_start=True)
    levels = Levels(problem, side, definition.transforms, bool(standardised))
    solver = Solver(as_seed(rng), executor)
    distribution, rtol = _distribution(levels, solver, rtol)
    # The executor may be shut down by the time that a tail is asked for.
    solver.executor = None

    inputs = definition.describe() | watch_of(problem)
    inputs |= {"t": float(end.max()), "side": side, "standardised": bool(standardised)}
    totals = _Totals(distribution, levels, rtol)
    inputs |= {"deviation": float(levels.deviation[0])} if totals.has_peak_factors else {}
    warn_of(solver.notes)
    return Maximum(distribution, totals, solver.notes, {"rtol": rtol, "seed": solver.seed}, inputs)


@dataclass
class _Probits:
    """The probit of the maximum's cdf at positions on a scale, and the levels of those."""

    levels: Levels
    scale: Scale
    solver: Solver
    rtol: float
    exact: bool = False

    @property
    def floor(self) -> float:
        return self.levels.floor

    def position(self, level: Array) -> Array:
        return self.scale.position(self.levels.offset(level))

    def level(self, position: Array) -> Array:
        return self.levels.level(self.scale.offset(position))

    def allowed(self, y: float) -> float:
        slack = math.exp(min(min(y, 0.0) ** 2 / 2, math.log(LOW_LEVEL_SLACK)))
        return min(self.rtol * slack, LOOSEST_PROBIT)

    def judge(self, x: Array, y: Array, error: Array) -> None:
        missed = error > MISSED_LEVEL * np.array([self.allowed(value) for value in y])
        if missed.any():
            self.solver.note(
                f"The maximum cannot be found to rtol={self.rtol:g} within the work limit, near "
                f"the level {self.level(x[missed])[0]:.4g}. with_error=True gives the error."
            )

    def __call__(self, x: float, expected: float) -> Node | None:
        offset = float(self.scale.offset(np.array(x)))
        nearest = NEAREST_EXACT if self.exact else NEAREST_SAMPLED
        if not nearest * self.scale.spread < offset - self.scale.floor or offset == np.inf:
            return None
        try:
            node = self._solved(offset, expected)
        except SymfptError:
            if offset - self.scale.floor < NEAR_FLOOR * self.scale.spread:
                return None
            raise
        if node and not (self.exact or node.at_work_limit) and node.error > self.allowed(node.y):
            node = self._solved(offset, node.y) or node
        return node and node._replace(x=x)

    def _solved(self, offset: float, expected: float) -> Node | None:
        tail = expected < LOW_TAIL
        y = min(abs(expected), 30.0) * np.sign(expected)
        density = math.exp(-y * y / 2) / math.sqrt(2 * math.pi)
        rtol = SOLVE_SHARE * self.allowed(y) * density / float(ndtr(y if tail else -y))
        if offset - self.scale.floor < GRAZING * self.scale.spread:
            rtol = max(rtol, GRAZING_RTOL)
        solution = self.solver(self.levels.posed(offset), None if self.exact else rtol, tail=tail)
        last = solution.at(solution.knots[-1:])
        above, below, error = float(last.cdf[0]), float(last.sf[0]), float(last.error[0])
        smaller = min(above, below)
        if not error < USELESS * smaller:
            return None
        probit = float(ndtri(smaller))
        spread = probit - float(ndtri(smaller - error))
        return Node(math.nan, probit if below < above else -probit, spread, not solution.converged)


def _distribution(levels: Levels, solver: Solver, rtol: float | None) -> tuple[Distribution, float]:
    """Find a level in the bulk, fit the scale to it, and solve for the rest of the bulk."""
    problem, scale = levels.problem, levels.first_scale()
    smooth = problem.law.differentiable or problem.looks is not None
    probits = _Probits(levels, scale, solver, rtol or (SMOOTH_RTOL if smooth else ROUGH_RTOL))
    offset = np.maximum(scale.offset(np.array(FIRST_PROBIT)), scale.floor + 0.1 * scale.spread)
    for _ in range(MOST_FIRST_SOLVES):
        if first := probits(float(scale.position(offset)), FIRST_PROBIT):
            break
        offset = offset + CLIMB * scale.spread
    else:
        raise SymfptError(
            "No level was found that the maximum exceeds with a measurable probability. Try "
            "first_passage() with a few barriers."
        )
    if rtol is None and solver.exact:
        probits.rtol, probits.exact = EXACT_RTOL, True
    log_cdf = math.log1p(-ndtr(-first.y)) if first.y > 0 else math.log(ndtr(first.y))
    probits.scale = replace(scale, count=max(log_cdf / float(scale.log_single_cdf(offset)), 1.0))
    first = first._replace(x=float(probits.scale.position(offset)))
    curve = AdaptiveCurve(probits, probits.allowed, first)
    return Distribution(curve, probits, probits.judge), probits.rtol


@dataclass(frozen=True)
class _Totals:
    distribution: Distribution
    levels: Levels
    rtol: float

    def mean(self) -> tuple[float, float]:
        return self.distribution.mean(self.rtol)

    @property
    def has_peak_factors(self) -> bool:
        levels, problem = self.levels, self.levels.problem
        is_plain = problem.stationary and problem.law.differentiable and problem.looks is None
        return is_plain and not levels.transforms and not (levels.signs[1:] and levels.mean[0])

    def peak_factors(self) -> dict[str, float]:
        if not self.has_peak_factors:
            return {}
        levels, problem = self.levels, self.levels.problem
        ours = (self.mean()[0] - levels.signs[0] * levels.mean[0]) / levels.deviation[0]
        formulas = peak_factors(problem.law, problem.window, len(levels.signs))
        return formulas and {"symfpt": float(ours)} | formulas

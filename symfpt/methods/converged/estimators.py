"""Choosing the estimator for a piece of the window."""

import numpy as np

from symfpt.methods.converged.backward import Backward
from symfpt.methods.converged.continuity import continuity
from symfpt.methods.converged.forward import Anchored, Plain, forward_factors
from symfpt.methods.converged.mesh import knots_of
from symfpt.methods.converged.multilevel import Budget, Multilevel, extend
from symfpt.methods.converged.plan import EARLY_CROSSINGS, Piece
from symfpt.methods.converged.stretch import Stretch
from symfpt.methods.converged.survey import Survey
from symfpt.problem.problem import Problem

# The share of the tolerance for each halving of a factor.
MISFIT_SHARE, MOST_SLACK = 0.05, 5.0
# The misfit is an estimate of first order, which holds only while it is small.
MOST_MISFIT = 3e-3
# Plain paths are the cheaper for passages more likely than the first probability. Below the second,
# they would misjudge their own variance.
COMMON, RARE = 0.4, 0.02
# With this many crossings, anchoring one of them helps little.
MANY_CROSSINGS = 4.0
# The finer levels of rough anchored paths cost this much more, in standard deviations, than their
# coarsest level suggests, since those paths cross far lower walls than the finer grid's.
ROUGH_ANCHOR_PENALTY = 2.0
# Past this probability plain paths replace backward ones, whose noise does not fall with the sf.
NEARLY_CERTAIN = 0.85
# Backward paths get their control variate if a stretch has this many crossings, and this many
# times its correlation's length.
CONTROLLED_CROSSINGS, CONTROLLED_LENGTH = 0.1, 20.0
FADED_CORRELATION = 0.2


def begin(
    problem: Problem,
    survey: Survey,
    piece: Piece,
    fineness: float,
    rtol: float,
    key: tuple[int, ...],
    budget: Budget,
) -> Multilevel:
    """Mesh a piece, and choose the estimator that suits it."""
    knots, halvings, passed = knots_of(
        problem, survey, piece.start, piece.end, fineness, piece.first
    )
    corrections = continuity(problem, knots, np.diff(passed))
    crossings = float(np.diff(survey.count(knots[[0, -1]]))[0])
    # A piece with a small share of the passages may have a larger relative error.
    slack = (
        1.0
        if piece.start > 0
        else np.sqrt(min(survey.count.counts[-1], 1.0) / np.clip(crossings, 1e-300, 1.0))
    )
    stretch = Stretch(
        problem,
        knots,
        halvings,
        passed,
        corrections,
        min(MISFIT_SHARE * rtol * np.clip(slack, 1, MOST_SLACK), MOST_MISFIT),
    )
    if not (problem.stationary and survey.count.exact):
        if piece.end < problem.window and crossings < 2 * EARLY_CROSSINGS:
            return Multilevel(Anchored(stretch, forward_factors(stretch)), (*key, 2), budget)
        return forward(stretch, crossings, key, budget, rough=not survey.count.exact)
    controlled = False
    if crossings > CONTROLLED_CROSSINGS and halvings:
        covariance = problem.law.covariance(knots, 0.0)
        lasts = knots[abs(covariance) > FADED_CORRELATION * covariance[0]].max()
        controlled = bool(piece.end > CONTROLLED_LENGTH * lasts)
    backward = Multilevel(Backward(stretch, survey, controlled), (*key, 0), budget)
    if crossings > -np.log1p(-NEARLY_CERTAIN):
        extend(backward.add_level(), budget)
        if _last(backward) > NEARLY_CERTAIN:
            return Multilevel(Plain(stretch, forward_factors(stretch)), (*key, 1), budget)
    return backward


def forward(
    stretch: Stretch, crossings: float, key: tuple[int, ...], budget: Budget, rough: bool = False
) -> Multilevel:
    """Choose between plain and anchored paths, by trying both if the choice is close."""
    factors = forward_factors(stretch)
    plain = Multilevel(Plain(stretch, factors), (*key, 1), budget)
    anchored = Multilevel(Anchored(stretch, factors), (*key, 2), budget)
    if stretch.start_inside < 0.5:
        return plain
    if crossings < RARE:
        return anchored
    extend(plain.add_level(), budget)
    probability = _last(plain)
    if probability > (RARE if crossings > MANY_CROSSINGS else COMMON):
        return plain
    if probability < RARE:
        return anchored
    extend(anchored.add_level(), budget)
    is_cheaper = _price(plain) < _price(anchored) * (ROUGH_ANCHOR_PENALTY if rough else 1)
    return plain if is_cheaper else anchored


def _last(run: Multilevel) -> float:
    return float(run.coarsest().value[-1])


def _price(run: Multilevel) -> float:
    """Return the square root of the work that a given error would take."""
    base = run.levels[0]
    return float(run.coarsest().standard_error().max() * np.sqrt(base.work * base.blocks))

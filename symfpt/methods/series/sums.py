"""The partial sums of the series, and the bounds that they give."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from symfpt.errors import SymfptError
from symfpt.methods.approximations.mean_count import RTOL, UNDERFLOW, MeanCount
from symfpt.methods.series.terms import BINS, CountShare, Term, half_width, integrate_term
from symfpt.problem.marginal import LargestMarginal
from symfpt.problem.problem import Problem
from symfpt.problem.rate_model import RateModel
from symfpt.problem.solution import Curves, Series, Solution
from symfpt.rates.model import correlation_peaks, rate_model
from symfpt.support.arrays import Array, as_count
from symfpt.support.notes import Note
from symfpt.support.progress import progress_bar

DEFAULT_ORDER = 4
HIGHEST_ORDER = 12
DENSITY_BINS = 32
KNOTS = 256
# Bounds are useful while they differ by less than this share of the upper one.
USEFUL_GAP = 0.05
# Less than this share of the mean count does not matter, in a gap or in a narrow peak.
NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class PartialSums:
    """The curves through one wall, or through any if `wall` is None."""

    model: RateModel
    whole_count: MeanCount
    shares: CountShare
    totals: Array  # [order, wall, replicate, bin edge]
    unresolved: Array  # [order, bin edge]
    least_cdf: LargestMarginal
    wall: int | None = None

    @functools.cached_property
    def count(self) -> MeanCount:
        if self.wall is None:
            return self.whole_count
        return MeanCount(replace(self.model, n1=self.model.walls[self.wall].n1))

    def __call__(self, t: Array) -> Curves:
        u, edges = self.shares.share(t), np.linspace(0, 1, BINS + 1)
        totals = self.totals.sum(axis=1) if self.wall is None else self.totals[:, self.wall]
        signs, means = (-1.0) ** np.arange(len(totals))[:, None], totals.mean(axis=1)
        # Reading between bins is off by at most half the second difference, even across a kink.
        spreads = np.pad(abs(np.diff(means, 2)), [(0, 0), (1, 1)], mode="edge") / 2
        spreads += half_width(totals, axis=1) + self.unresolved
        terms, errors = (np.array([np.interp(u, edges, r) for r in a]) for a in (means, spreads))
        counts = self.count(t)
        terms[0] = counts - terms[0]
        errors[0] += self.count.error(t, counts)

        sums, sum_errors = np.cumsum(signs * terms, axis=0), np.cumsum(errors, axis=0)
        if self.wall is None:
            atom, least = self.model.start_outside, (1 - RTOL) * self.least_cdf(t)
            sf = self.model.start_inside - sums[-1]
        else:
            atom, least = self.model.walls[self.wall].start_beyond, np.zeros(t.size)
            sf = replace(self, wall=None)(t).sf
        lower = np.maximum(atom + np.max((sums - sum_errors)[1::2], axis=0, initial=0), least)
        upper = np.minimum(atom + np.min((sums + sum_errors)[::2], axis=0), 1)
        pdf, pdf_error = self._density(t, u, totals)
        series = Series(signs * terms, errors, lower, upper)
        return Curves(atom + sums[-1], sf, pdf, sum_errors[-1], series=series, pdf_error=pdf_error)

    def _density(self, t: Array, u: Array, totals: Array) -> tuple[Array, Array]:
        """Return n1 less the slope of the sampled terms, from a spline through each replicate."""
        signs = np.append(1, (-1.0) ** np.arange(len(totals) - 1))
        edges, sampled = np.linspace(0, 1, BINS + 1), np.tensordot(signs, totals, 1)

        def slopes(values: Array, bins: int, at: Array) -> Array:
            some = slice(None, None, BINS // bins)
            return CubicSpline(edges[some], values[..., some], axis=-1)(at, 1)

        fine = slopes(sampled, DENSITY_BINS, u)
        # The spline's error is measured by one with half the knots, anywhere in the nearby bins.
        nearby = (u + np.linspace(-1, 1, 5)[:, None] / DENSITY_BINS).clip(0, 1)
        mean = sampled.mean(axis=0)
        smoothing = abs(
            slopes(mean, DENSITY_BINS, nearby) - slopes(mean, DENSITY_BINS // 2, nearby)
        )
        error = half_width(fine, axis=0) + smoothing.max(axis=0)
        error += abs(slopes(self.unresolved.sum(axis=0), DENSITY_BINS, u))
        rate, share_rate = self.count.n1(t), self.model.n1(t) / self.whole_count.total
        return rate - share_rate * fine.mean(axis=0), share_rate * error + RTOL * rate


def enumeration_series(problem: Problem, *, order: Any = DEFAULT_ORDER, seed: int) -> Solution:
    order = as_count("order", order)
    if order > HIGHEST_ORDER:
        raise SymfptError(
            f"order is {order}, and the limit is {HIGHEST_ORDER}. The method 'converged' sums all "
            "orders at once."
        )
    model = rate_model(problem, pairs=False)
    if order > 1:
        correlation_peaks(problem)  # It refuses a periodic process, whose peaks no point can hit.
    count = MeanCount(model)
    if count.total**2 < UNDERFLOW:
        raise SymfptError(
            f"The mean number of crossings is {count.total:.3g}, so the higher terms underflow. "
            "The method 'hertz' is exact to double precision here."
        )
    shares = CountShare(count)
    terms = _regular_terms(problem, shares, order, seed, NEGLIGIBLE * count.total)
    totals, unresolved, _ = map(np.array, zip(*terms, strict=True))
    curves = PartialSums(model, count, shares, totals, unresolved, LargestMarginal(problem))
    knots = np.unique([0, problem.window, *shares.time(np.arange(1, KNOTS) / KNOTS)[0]])
    bounds: Any = curves(knots).series
    too_wide = bounds.upper - bounds.lower > USEFUL_GAP * bounds.upper + NEGLIGIBLE * count.total
    useful_until = problem.origin + float(knots[too_wide.argmax() - 1 if too_wide.any() else -1])
    notes = []
    if len(terms) < order:
        notes.append(
            Note(
                f"The series stops at order {len(terms)}: that many crossings all but fix the "
                f"path, so n_{len(terms) + 1} has delta peaks, which cannot be integrated. The "
                "bounds still hold.",
                "The method 'converged' has no such limit.",
            )
        )
    if too_wide.any():
        notes.append(
            Note(
                f"The series of order {len(terms)} is useful only up to t = {useful_until:.4g}: "
                f"after that its bounds differ by more than {USEFUL_GAP:.0%}, and its partial sum "
                "need not be a probability.",
                "Raise the order, or use the method 'converged'." if len(terms) == order else "",
            )
        )
    settings = {"order": len(terms), "seed": seed, "useful_until": useful_until}
    sides = [replace(curves, wall=wall) for wall in (0, 1)] if len(problem.walls) > 1 else [curves]
    return Solution(curves, knots, settings, tuple(notes), sides=tuple(sides))


def _regular_terms(
    problem: Problem, shares: CountShare, order: int, seed: int, negligible: float
) -> list[Term]:
    """Return the terms up to `order`, or up to the first whose n_p has delta peaks."""
    terms = []
    with progress_bar(order, "series", "orders") as bar:
        for p in range(1, order + 1):
            term = integrate_term(problem, shares, p, seed)
            if term.in_peaks > half_width(term.totals[:, :, -1].sum(axis=0), axis=0) + negligible:
                break
            terms.append(term)
            bar.update()
    return terms

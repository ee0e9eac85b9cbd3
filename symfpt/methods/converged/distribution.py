"""The distribution at any time: splines while the survival is measured, then a constant hazard."""

from dataclasses import dataclass, replace

import numpy as np

from symfpt.methods.converged.joining import Errors, Joined
from symfpt.methods.converged.multilevel import combined
from symfpt.methods.converged.spline import Fit, Knots, fit, widen
from symfpt.methods.converged.survey import CrossingCount, Survey
from symfpt.problem.problem import Problem
from symfpt.problem.solution import Curves
from symfpt.problem.start import start_beyond
from symfpt.support.arrays import Array

# What 16-bit deviates and single precision may cost, as a share of the passages after the start.
ROUNDING = 1e-5
# A survival is measured while it is this many times its error.
MEASURED = 10.0
# The tail starts where the survival is the first of these times its error that fits what follows.
TAIL_STARTS = (MEASURED, 3, 1)
# A settled hazard is read while the survival keeps its digits.
FAINTEST_SURVIVAL = 1e-6
# The count is damped by at most this many factors e, so that late knots stay apart.
MOST_DECAY = 6.0
# No more paths pass than cross, nor than this many times the count of clusters.
MOST_PER_CLUSTER = 10.0
# The slope is taken to change by at most this share for each factor e in the rate.
DRIFT_AN_E_FOLD = 0.15
TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class Tail:
    """From `start` on, each crossing takes `hazard` of the survivors, by wall in `shares`.

    `error` is the relative error of `hazard`.
    """

    start: float
    sf: float
    hazard: float = 0.0
    shares: Array | float = 1.0
    error: float = 1.0


@dataclass(frozen=True)
class Distribution:
    """`errors` are those of the paths that start inside, at `knots`, with a last row for the whole.

    `marginal` is the chance to be inside at the count's times. `wall` selects the passages
    through one wall.
    """

    count: CrossingCount
    by_wall: tuple[CrossingCount, ...]
    fits: tuple[Fit, ...]
    tail: Tail
    knots: Array
    errors: Array
    inside: float
    beyond: tuple[float, ...]
    marginal: Array
    wall: int | None = None

    def passed(self, t: Array) -> tuple[Array, Array, Array, Array]:
        """Return the sf, and by wall the cdf, the pdf and its error, of the starts inside."""
        tail, early = self.tail, np.minimum(t, self.tail.start)
        cdf, pdf, pdf_error = np.empty((3, len(self.fits), t.size))
        for i, (count, each) in enumerate(zip(self.by_wall, self.fits, strict=True)):
            cdf[i], pdf[i], pdf_error[i] = each(count(early))
            pdf_error[i] += pdf[i] * (np.interp(early, count.times, count.rate_error) + ROUNDING)
            rate, used = count.rate(early), self.knots[each.kept]
            # Where the rate is far below its mean between two knots, they say little of the slope.
            mean = (np.diff(count(used)) / np.diff(used))[np.searchsorted(used[1:-1], early)]
            unmeasured = np.clip(
                DRIFT_AN_E_FOLD * (np.log(mean + TINY) - np.log(rate + TINY)), 0.0, 1.0
            )
            pdf_error[i] += unmeasured * (
                np.minimum(pdf[i], abs(1 - pdf[i])) if count.exact else pdf[i]
            )
            pdf[i] *= rate
            pdf_error[i] *= rate
        sf = np.maximum(1 - cdf.sum(axis=0), 0.0)
        if (late := t > early).any():
            exposure = tail.hazard * (self.count(t[late]) - self.count(early[late]))
            shares, hazard = (
                np.reshape(tail.shares, (-1, 1)),
                tail.hazard * self.count.rate(t[late]),
            )
            cdf[:, late] -= shares * sf[late] * np.expm1(-exposure)
            sf[late] *= np.exp(-exposure)
            pdf[:, late] = shares * hazard * sf[late]
            doubt = self._error(-1, t[late]) * (1 + tail.error) + tail.error * sf[late]
            # Once a wall has swept past most paths, survivors are a larger share of those at it.
            marginal = np.interp(t[late], self.count.times, self.marginal)
            at_wall = doubt / np.maximum(np.minimum(marginal / self.inside, 1.0), doubt + TINY)
            pdf_error[:, late] = shares * hazard * np.maximum(doubt, at_wall)
        return sf, cdf, pdf, pdf_error

    def _error(self, row: int, t: Array) -> Array:
        return np.exp(np.interp(t, self.knots, np.log(self.errors[row] + TINY)))

    def __call__(self, t: Array) -> Curves:
        t = np.asarray(t, dtype=float)
        walls = slice(None) if self.wall is None else slice(self.wall, self.wall + 1)
        sf, *by_wall = self.passed(t)
        cdf, pdf, pdf_error = (rows[walls].sum(axis=0) for rows in by_wall)
        error = self._error(-1 if self.wall is None else self.wall, t)
        error = np.minimum(
            error,
            np.maximum(cdf, (2 if self.count.exact else MOST_PER_CLUSTER) * self.count.at_most(t)),
        )
        if len(self.fits) > 1 and self.wall is not None and not self.count.exact:
            # A wall that few samples reach has a density no better known than its cdf.
            pdf_error = np.hypot(pdf_error, 2 * pdf * error / np.maximum(cdf, error + TINY))
        start = sum(self.beyond[walls])
        error = np.where(t > 0, self.inside * error, 0.0) + 1e-13 * np.minimum(
            start, self.inside * sf
        )
        cdf = np.minimum(start + self.inside * cdf, 1.0)
        return Curves(
            cdf, self.inside * sf, self.inside * pdf, error, pdf_error=self.inside * pdf_error
        )


def distribution(
    problem: Problem, survey: Survey, joined: Joined, errors: Errors, settled: float | None
) -> tuple[Distribution, Array]:
    """Fit the curves, and return also what the fit adds to the error at the knots.

    From the time `settled` on, if given, the hazard per crossing is known to be constant.
    """
    knots = joined.knots
    total = errors.total + ROUNDING * abs(joined.passed).sum(axis=0) * joined.exposed
    cut, tail = _tail(survey, joined, total[-1], settled)
    head = knots[: cut + 1]
    measured = max(
        int(np.argmin(np.append(joined.sf[: cut + 1] > MEASURED * total[-1, : cut + 1], False)))
        - 1,
        0,
    )
    hazard = -np.log(min(max(joined.sf[measured], TINY), 1.0))
    parts = joined.passed, joined.scatter, joined.bias.value, errors.grid, errors.unseen
    fits = []
    for wall, count in enumerate(survey.by_wall):
        counts = count(head)
        decay = min(hazard / max(counts[measured], 1e-9), MOST_DECAY / max(counts[-1], 1e-9))
        at_knots = Knots(*(part[..., wall, : cut + 1] for part in parts))
        fits.append(fit(counts, at_knots, count.exact, decay))
    start = problem.start_inside, tuple(start_beyond(problem)), survey.inside
    curves = Distribution(survey.count, survey.by_wall, tuple(fits), tail, knots, total, *start)
    added = np.zeros(total.shape)
    added[:-1, : cut + 1] = [each.errors for each in fits]
    added[-1] = added[:-1].sum(axis=0)
    if survey.count.exact:
        # Neither the curve nor the truth is far above the count of crossings.
        added = np.minimum(added, widen(np.maximum(survey.count.at_most(knots), 1 - joined.sf)))
    if cut + 1 < knots.size:
        sf, cdf, _, _ = curves.passed(knots[cut + 1 :])
        added[:, cut + 1 :] = abs(
            np.vstack([cdf - joined.passed[:, cut + 1 :], sf - joined.sf[cut + 1 :]])
        )
    wide = combined(np.where(knots <= knots[cut], widen(total), total), added)
    return replace(curves, errors=wide), added[-1]


def _tail(survey: Survey, joined: Joined, errors: Array, settled: float | None) -> tuple[int, Tail]:
    """Return the knot at which the splines end, and what follows it."""
    knots, sf = joined.knots, joined.sf
    counts, last = survey.count(knots), knots.size - 1

    def between(first: int, end: int, cut: int, error: float) -> Tail:
        rise = np.maximum(joined.passed[:, end] - joined.passed[:, first], 0.0) + TINY
        left = max(sf[first], TINY)
        hazard = -np.log1p(-min(rise.sum() / left, 1 - 1e-9)) / max(
            counts[end] - counts[first], TINY
        )
        return Tail(knots[cut], sf[cut], hazard, rise / rise.sum(), error)

    faint = sf < MEASURED * errors
    if settled is not None:
        cut = int(np.searchsorted(knots, settled))
        if not faint[: cut + 1].any():
            end = max(int(np.flatnonzero(sf > FAINTEST_SURVIVAL).max()), cut + 1)
            exposure = -np.log1p(-(joined.passed[:, end] - joined.passed[:, cut]).sum() / sf[cut])
            return cut, between(cut, end, cut, errors[end] / max(sf[end] * exposure, TINY))
    ends = [int(np.argmin(np.append(sf >= k * errors, False))) - 1 for k in TAIL_STARTS]
    for end in [*(end for end in ends if end >= 2), last]:
        # The hazard is that of the last factor e in the survival, or of the later half of its fall.
        fall = min(float(np.exp(1)), max(sf[end], TINY) ** -0.5)
        tail = between(min(int(np.argmax(sf < fall * sf[end])), end - 1), end, end, 1.0)
        later = sf[end] * np.exp(-tail.hazard * (counts[end:] - counts[end]))
        if (abs(later - sf[end:]) <= np.maximum(errors[end:], errors.max() / MEASURED)).all():
            break
    return end, tail

"""The pieces' estimates as one distribution on the window, with each source of its error."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import exprel

from symfpt.methods.converged.multilevel import STUDENT, Estimate, Sampled, combined, standard_error
from symfpt.methods.converged.plan import Gap, Plan, mismatch_error
from symfpt.methods.converged.survey import Survey
from symfpt.support.arrays import Array

# The knots of a gap stand this factor apart in the count of crossings, up to a count that no path
# survives.
GAP_RATIO = 1.15
LARGEST_COUNT = 1e4
LEAST_SURVIVAL = 1e-9


@dataclass(frozen=True)
class Joined:
    """Arrays by wall and knot, for the paths that start inside.

    The changes `scatter`, `bias` and `model` have one more row, for the whole. In a tail that row
    keeps the relative accuracy of `sf`, and so does a share `exposed` of the paths, which is what
    the current piece starts with.
    """

    knots: Array
    passed: Array
    sf: Array
    scatter: Array
    bias: Sampled
    model: Array
    unseen: Array
    exposed: Array | float = 1.0
    first_gap: float = np.inf


class _Span(NamedTuple):
    """Cells up to `times`. Their `hazards` are the values and then the changes of `Joined`."""

    times: Array
    hazards: Array
    own_sf: Array
    unseen: Array


class Joiner(Protocol):
    def join(self, knots: Sequence[Array], estimates: Sequence[Estimate]) -> Joined:
        """Return the distribution on the window, given each piece's knots and estimate."""

    def weights(self, knots: Array, worth: Array) -> Array:
        """Return about how much each piece's error counts, if a hazard counts as `worth`."""


class Single:
    """One piece that is the whole."""

    def join(self, knots: Sequence[Array], estimates: Sequence[Estimate]) -> Joined:
        ((passed, bias, model, unseen, _),) = estimates
        sf = 1 - passed.value.sum(axis=0)
        changes = _with_total(passed.scatter), bias.map(_with_total), _with_total(model)
        return Joined(knots[0], passed.value, sf, *changes, _with_total(unseen))

    def weights(self, knots: Array, worth: Array) -> Array:
        return np.ones(1)


@dataclass(frozen=True)
class Tiled:
    """Pieces and gaps, whose cumulative hazards add up."""

    plan: Plan
    survey: Survey

    def weights(self, knots: Array, worth: Array) -> Array:
        def counted(start: float, end: float) -> tuple[float, float]:
            within = slice(*np.searchsorted(knots, [start, end]) + np.array([0, 1]))
            crossings = np.diff(self.survey.count(knots[within]))
            return crossings.sum(), float(crossings @ worth[within][:-1])

        own, served = np.array([counted(piece.first, piece.end) for piece in self.plan.pieces]).T
        for gap in self.plan.gaps:
            served[gap.piece] += counted(gap.start, gap.end)[1]
        return served / (own + np.finfo(float).tiny)

    def join(self, knots: Sequence[Array], estimates: Sequence[Estimate]) -> Joined:
        spans = sorted(self._spans(knots, estimates), key=lambda span: span.times[0])
        times, hazards, own_sf, unseen = (
            np.concatenate(part, axis=-1) for part in zip(*spans, strict=True)
        )
        hazard, changes = hazards[0], hazards[1:]
        step = hazard.sum(axis=0)
        sf = np.exp(-np.maximum(np.cumsum(step), 0.0))
        mean_sf = np.append(1.0, sf[:-1]) * exprel(-step)
        whole = np.cumsum(changes.sum(axis=1, keepdims=True), axis=-1)
        before = whole - changes.sum(axis=1, keepdims=True) / 2
        before[-1] *= -1  # a bound has no sign that could cancel
        by_wall = np.cumsum(mean_sf * (changes - hazard * before), axis=-1)
        rows = np.concatenate([by_wall if len(hazard) > 1 else sf * whole, sf * whole], axis=1)
        rows = _from_zero(rows)
        replicates = len(estimates[0].passed.scatter)
        return Joined(
            _from_zero(times),
            _from_zero(np.cumsum(mean_sf * hazard, axis=-1)),
            np.append(1.0, sf),
            rows[:replicates],
            Sampled(rows[replicates], rows[replicates + 1 : -1]),
            rows[-1],
            _from_zero(_with_total(unseen) * sf / own_sf),
            np.append(1.0, sf / own_sf),
            min((gap.start for gap in self.plan.gaps), default=np.inf),
        )

    def _spans(self, knots: Sequence[Array], estimates: Sequence[Estimate]) -> Iterator[_Span]:
        plan, by_wall, per_crossing = self.plan, self.survey.by_wall, []
        for index, (piece, own, estimate) in enumerate(
            zip(plan.pieces, knots, estimates, strict=True)
        ):
            hazards, first = _hazards(estimate), int(np.searchsorted(own, piece.first))
            hazards[-1] = abs(hazards[-1]) + (piece.start > 0) * plan.forgetting * abs(hazards[0])
            used = first if index else 0
            later = slice(used + 1, None)
            yield _Span(
                own[later], hazards[..., used:], _left(estimate)[later], estimate.unseen[:, later]
            )
            counts = np.array([np.diff(count(own[[first, -1]])) for count in by_wall])
            per_crossing.append(
                hazards[..., first:].sum(-1, keepdims=True)
                / (counts + 1e-9 * counts.sum() + 1e-300)
            )
            per_crossing[-1][0] = np.maximum(per_crossing[-1][0], 0.0)
        for gap in plan.gaps:
            times, ratio = _gap_knots(self.survey, gap), per_crossing[gap.piece]
            hazards = ratio * [np.diff(count(times)) for count in by_wall]
            repeats = abs(1 - ratio[0]) if self.survey.count.exact else 1.0
            hazards[-1] += (plan.forgetting + mismatch_error(gap.mismatch, repeats)) * hazards[0]
            yield _Span(times[1:], hazards, np.ones(times.size - 1), 0 * hazards[0])


def _hazards(estimate: Estimate) -> Array:
    """Return each cell's share of the cumulative hazard, and then its changes, by wall."""
    passed, bias, model, *_ = estimate
    sf = _left(estimate)
    lost = np.diff(passed.value + (1 - sf - passed.value.sum(axis=0)) / len(model))
    hazard = lost / (sf[:-1] * exprel(np.log(sf[1:] / sf[:-1])))
    bound = np.maximum.accumulate(model, axis=-1)
    changes = np.concatenate([passed.scatter, [bias.value], bias.scatter, [bound]])
    earlier = changes.sum(axis=1, keepdims=True)[..., :-1]
    return np.concatenate([[hazard], (np.diff(changes) + earlier * lost / sf[:-1]) / sf[1:]])


def _left(estimate: Estimate) -> Array:
    """Return the survival, but no less than its noise, so that it has a logarithm."""
    noise = standard_error(estimate.passed.scatter.sum(axis=1)) + LEAST_SURVIVAL
    return np.maximum(1 - estimate.passed.value.sum(axis=0), noise)


def _gap_knots(survey: Survey, gap: Gap) -> Array:
    first, last = survey.count(np.array([gap.start, gap.end]))
    first, last = max(first, 1e-12 * last, np.finfo(float).tiny), min(last, LARGEST_COUNT)
    steps = np.log(max(last / first, 1.0)) / np.log(GAP_RATIO)
    inner = survey.count.time_of(first * GAP_RATIO ** np.arange(1, steps - 0.3))
    return np.unique([gap.start, *inner.clip(gap.start, gap.end), gap.end])


def _with_total(by_wall: Array) -> Array:
    return np.concatenate([by_wall, by_wall.sum(axis=-2, keepdims=True)], axis=-2)


def _from_zero(values: Array) -> Array:
    return np.concatenate([np.zeros_like(values[..., :1]), values], axis=-1)


@dataclass(frozen=True)
class Errors:
    """The parts of the error at the knots: a row for each wall, and one for the whole."""

    sampling: Array
    grid: Array
    grid_noise: Array
    unseen: Array

    @classmethod
    def of(cls, joined: Joined) -> "Errors":
        sampling = np.hypot(STUDENT * standard_error(joined.scatter), joined.unseen)
        noise = joined.bias.standard_error()
        grid = np.hypot(joined.bias.value, noise) + joined.model
        # An error of the cumulative hazard does not mend by chance.
        sf = np.maximum(abs(joined.sf), sampling[-1] + np.finfo(float).tiny)
        relative = np.maximum.accumulate(np.minimum(grid, sf) / sf, axis=-1)
        grid = np.maximum(grid, np.minimum(relative * sf, np.maximum.accumulate(grid, axis=-1)))
        if joined.first_gap < np.inf:
            # A large error of the hazard is a factor in the survival, which can never rise.
            total, sf = np.hypot(sampling[-1], grid[-1]), joined.sf + np.finfo(float).tiny
            most = np.minimum.accumulate(sf * np.exp(np.minimum(total, 300 * sf) / sf))
            factor = np.maximum(most - sf, np.minimum(total, sf)) / (total + np.finfo(float).tiny)
            for part in (sampling, grid, noise):
                part[-1] *= np.where(
                    joined.knots > joined.first_gap, np.minimum(factor, 1e200), 1.0
                )
        return cls(sampling, grid, noise, joined.unseen)

    @property
    def total(self) -> Array:
        return combined(self.sampling, self.grid)

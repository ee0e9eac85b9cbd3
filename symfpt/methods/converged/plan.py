"""Which parts of a long window to simulate.

A process with a short memory is simulated in pieces, each from a fresh start a little before it,
and their hazards are joined. The cost then grows only as the window. Where the problem stays as it
was in some piece, a gap takes that piece's hazard per crossing.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from symfpt.methods.converged.memory import Memory, changing_memory, process_time
from symfpt.methods.converged.mesh import MOST_CELLS, wanted_cells
from symfpt.methods.converged.survey import Survey, increments
from symfpt.problem.problem import Problem
from symfpt.support.arrays import Array

# Forgetting may take this share of the tolerance.
FORGETTING_SHARE = 0.1
# In the survey's lags: the least that a piece remembers, and the least that it measures.
SHORTEST_MEMORY = 8.0
# A piece measures for this many times its memory. A backward path measures the hazard itself.
FORWARD_LENGTH, BACKWARD_LENGTH = 3.0, 0.25
MOST_PIECES = 32
SMALLEST_PIECE, LARGEST_PIECE = 48, 1024
# The crossings of a piece for the early density.
EARLY_CROSSINGS = 0.04
# There is such a piece if the start is this many deviations from the walls.
FAR_START = 4.0
# A window that needs no more cells than this is simulated whole.
SMALL_WINDOW = 256
# With so few crossings, one anchored piece is as cheap as several.
FEW_CROSSINGS = 0.05
# A window too long to cover is compared in this many parts, by its correlation at these ages.
PARTS = 1024
COMPARED_AGES = (1.0, 4.0, 16.0)
LARGEST_MISMATCH = 10.0
# Before sampling, the share of repeats is guessed from the memory past one excursion.
EXCURSION_AGE, FEWEST_REPEATS = 4.0, 0.02


class Piece(NamedTuple):
    """Paths start at `start`, and their hazard is used from `first` to `end`."""

    start: float
    first: float
    end: float


class Gap(NamedTuple):
    """A span that takes the hazard per crossing of a piece, from which it differs by `mismatch`."""

    start: float
    end: float
    piece: int
    mismatch: float = 0.0


@dataclass(frozen=True)
class Plan:
    """Pieces and gaps that tile the time from 0 to `end`.

    `forgetting` is the relative error of any hazard that is measured from a fresh start.
    """

    pieces: tuple[Piece, ...]
    gaps: tuple[Gap, ...] = ()
    forgetting: float = 0.0

    @property
    def end(self) -> float:
        return max([piece.end for piece in self.pieces] + [gap.end for gap in self.gaps])


def mismatch_error(mismatch: Array | float, repeats: Array | float) -> Array:
    """Return the relative error of a borrowed hazard, if a share of the crossings are repeats.

    Only those can change much, unless the mismatch is large.
    """
    return np.multiply(mismatch, np.add(repeats, mismatch))


def whole(end: float) -> Plan:
    return Plan((Piece(0.0, 0.0, end),))


def remembered(memory: Memory, rtol: float, crossings: float, most: float) -> tuple[float, float]:
    """Return how far back to remember, at most `most`, and the error of forgetting the rest.

    `crossings` is their number in a unit of age.
    """
    index = int(np.argmax(memory.errors <= FORGETTING_SHARE * rtol))
    if memory.errors[index] > FORGETTING_SHARE * rtol or memory.ages[index] > most:
        index = int(np.searchsorted(memory.ages[:-1], most))
    age = memory.ages[index]
    # Survival itself is remembered for longer where it is unlikely.
    return max(age * (1 + min(crossings * age, 1.0)), SHORTEST_MEMORY), float(memory.errors[index])


def stationary_plan(
    problem: Problem, survey: Survey, memory: Memory, horizon: float, rtol: float
) -> Plan:
    lag = survey.lag[-1]
    length = BACKWARD_LENGTH if survey.count.exact else FORWARD_LENGTH
    rate = float(survey.count.rate(np.array(problem.window)))
    age, forgetting = remembered(memory, rtol, rate * lag, MOST_CELLS / 2 / (1 + length))
    first, end = age * lag, age * lag * (1 + length)
    if end >= horizon:
        return whole(horizon)
    return Plan((Piece(0.0, first, end),), (Gap(end, problem.window, 0),), forgetting)


def changing_plan(problem: Problem, survey: Survey, horizon: float, rtol: float) -> Plan:
    times, cells, passed = wanted_cells(survey, 0.0, horizon)
    crossings = float(survey.count(np.array(horizon)))
    if cells[-1] <= (4 * LARGEST_PIECE if crossings < FEW_CROSSINGS else SMALL_WINDOW):
        return whole(horizon)
    clock = process_time(survey)
    length = float(np.interp(horizon, survey.times, clock))
    memory = changing_memory(problem, survey, horizon)
    age, forgetting = remembered(memory, rtol, crossings / length, LARGEST_PIECE)
    size = max(FORWARD_LENGTH * age * max(cells[-1] / length, 0.5), SMALLEST_PIECE)
    count = int(cells[-1] / size)
    if count < 3 or (forgetting > FORGETTING_SHARE * rtol and cells[-1] < MOST_CELLS):
        return whole(horizon)

    def piece(first: float, end: float) -> Piece:
        start = np.interp(np.interp(first, survey.times, clock) - age, clock, survey.times)
        return Piece(float(start), float(first), float(end))

    def times_of(marks: Array) -> Array:
        return np.where(marks < cells[-1], np.interp(marks, cells, times), horizon) * (marks > 0)

    # Parts are even in cells and in passages, and none is smaller than a piece.
    shares = np.linspace(0, 1, PARTS // 2)
    marks = np.concatenate(
        [shares * cells[-1], np.interp(shares, passed, cells), size * 2.0 ** np.arange(60)]
    )
    marks = np.append(np.unique(np.minimum(marks // size, count - 1)) * size, cells[-1])
    edges, measured = times_of(marks), times_of(np.minimum(marks[:-1] + size, marks[1:]))
    measured = np.where(marks[1:] - marks[:-1] < 2 * size, edges[1:], measured)
    repeats = (
        min(memory.errors[memory.ages > EXCURSION_AGE][0] + FEWEST_REPEATS, 1.0)
        if survey.count.exact
        else 1.0
    )
    chosen, gaps, left = _representatives(problem, survey, edges, measured, repeats, rtol)
    can_cover = cells[-1] <= MOST_PIECES * LARGEST_PIECE
    if can_cover and (left > FORGETTING_SHARE * rtol or 2 * len(chosen) > count):
        edges = times_of(np.linspace(0, 1, min(count, MOST_PIECES) + 1) * cells[-1])
        return Plan(tuple(piece(*ends) for ends in pairwise(edges)), (), forgetting)
    return Plan(tuple(piece(edges[i], measured[i]) for i in chosen), gaps, forgetting)


def with_early_piece(plan: Plan, survey: Survey) -> Plan:
    """Give rare early passages a piece of their own, so that their density is measured too.

    An exact count gives that density by itself.
    """
    first, count = plan.pieces[0], survey.count
    early = float(count.time_of(EARLY_CROSSINGS))
    is_rare = np.interp(early, survey.times, survey.distance) > 1 and survey.distance[0] > FAR_START
    if count.exact or not is_rare or count(np.array(first.end)) < 4 * EARLY_CROSSINGS:
        return plan
    pieces = Piece(0.0, 0.0, early), first._replace(first=early), *plan.pieces[1:]
    return Plan(
        pieces, tuple(gap._replace(piece=gap.piece + 1) for gap in plan.gaps), plan.forgetting
    )


def _representatives(
    problem: Problem, survey: Survey, edges: Array, measured: Array, repeats: float, rtol: float
) -> tuple[list[int], tuple[Gap, ...], float]:
    """Choose the parts to measure, each from its start to its time in `measured`.

    The others take after the one most like them. Return also the mean error that is left.
    """
    of_parts, of_starts = (_features(problem, survey, edges[:-1], b) for b in (edges[1:], measured))
    counts = survey.count(edges)
    weights = np.diff(counts) / (1 + counts[1:]) ** 2 + np.finfo(float).tiny
    weights /= weights.sum()
    mismatch = np.minimum(abs(of_parts[:, None] - of_starts).max(axis=-1), LARGEST_MISMATCH)
    # The first piece has not forgotten its start, so no other part takes after it.
    mismatch[1:, 0], mismatch[0] = LARGEST_MISMATCH + 1, 0.0
    errors = mismatch_error(mismatch, repeats)
    chosen, left = [0], errors[:, 0]
    while len(chosen) < min(MOST_PIECES, len(left)):
        totals = weights @ np.minimum(left[:, None], errors)
        totals[chosen] = np.inf
        chosen.append(int(totals.argmin()))
        left = np.minimum(left, errors[:, chosen[-1]])
        if weights @ left <= FORGETTING_SHARE * rtol:
            break
    chosen.sort()
    gaps = [
        Gap(
            measured[i] if i in chosen else edges[i],
            edges[i + 1],
            piece,
            mismatch[i, chosen[piece]],
        )
        for i, piece in enumerate(mismatch[:, chosen].argmin(axis=1))
    ]
    return chosen, tuple(gap for gap in gaps if gap.end > gap.start), float(weights @ left)


def _features(problem: Problem, survey: Survey, starts: Array, ends: Array) -> Array:
    """Return, for each span, what decides the hazard per crossing, averaged over its crossings."""
    t, count, clock = survey.times, survey.count, process_time(survey)
    height = np.hypot(1, survey.distance)
    rows = [height**2 / 2, count.log_rate + np.log(survey.lag) + survey.distance**2 / 2]
    for age in COMPARED_AGES:
        lag = t - np.interp(clock - age, clock, t)
        rows.append(increments(problem.law, t, lag) * np.minimum(height, 4.0))
    rows[0] = np.log(rows[0])
    crossings = count(ends) - count(starts) + np.finfo(float).tiny
    features = []
    for row in rows:
        middle = (row[1:] + row[:-1]) / 2
        total = np.append(0.0, np.cumsum(middle * np.diff(count.counts)))
        change = np.interp(count(ends), count.counts, total) - np.interp(
            count(starts), count.counts, total
        )
        features.append(change / crossings)
    return np.transpose(features)

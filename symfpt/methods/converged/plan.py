"""Which parts of a long window to simulate.

A process with a short memory is simulated in pieces, each from a fresh start a little before it, and
their hazards are joined. The cost then grows only as the window. Where the problem stays as it was
in some piece, a gap takes that piece's hazard per crossing.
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
LARGEST_PIECE = 1024
# A window that needs no more cells than this is simulated whole.
SMALL_WINDOW = 256
# With so few crossings, one anchored piece is as cheap as several.
FEW_CROSSINGS = 0.05
# A window too long to cover is compared in this many parts, by its correlation at these ages.
PARTS = 1024
COMPARED_AGES = (1.0, 4.0, 16.0)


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
        return max(part.end for part in (*self.pieces, *self.gaps))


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
    times, cells, _ = wanted_cells(survey, 0.0, horizon)
    crossings = float(survey.count(np.array(horizon)))
    if cells[-1] <= (4 * LARGEST_PIECE if crossings < FEW_CROSSINGS else SMALL_WINDOW):
        return whole(horizon)
    clock = process_time(survey)
    length = float(np.interp(horizon, survey.times, clock))
    memory = changing_memory(problem, survey, horizon)
    age, forgetting = remembered(memory, rtol, crossings / length, LARGEST_PIECE)
    count = min(int(min(length, 2 * cells[-1]) / (FORWARD_LENGTH * age)), MOST_PIECES)
    if count < 3 or (forgetting > FORGETTING_SHARE * rtol and cells[-1] < MOST_CELLS):
        return whole(horizon)

    def aged(t: float, by: float) -> float:
        return float(np.interp(np.interp(t, survey.times, clock) + by, clock, survey.times))

    def edges(parts: int) -> Array:
        inner = np.interp(np.arange(1, parts) * cells[-1] / parts, cells, times)
        return np.concatenate([[0.0], inner, [horizon]])

    if cells[-1] <= MOST_PIECES * LARGEST_PIECE:
        pieces = [Piece(aged(a, -age), a, b) for a, b in pairwise(edges(count))]
        return Plan(tuple(pieces), (), forgetting)

    # Each part is measured at its start, or else takes after the measured one most like it.
    parts = edges(min(PARTS, int(cells[-1] / (FORWARD_LENGTH * age))))
    ends = np.minimum([aged(t, FORWARD_LENGTH * age) for t in parts[:-1]], parts[1:])
    of_parts, of_starts = (_features(problem, survey, parts[:-1], b) for b in (parts[1:], ends))
    counts = survey.count(parts)
    weights = np.diff(counts) / (1 + counts[1:]) ** 2
    mismatch = abs(of_parts[:, None] - of_starts).max(axis=-1)
    chosen = [0]
    while len(chosen) < MOST_PIECES:
        left = weights * mismatch[:, chosen].min(axis=1)
        gains = left.sum() - weights @ np.minimum(
            left[:, None] / (weights[:, None] + 1e-300), mismatch
        )
        if len(chosen) > 1 and gains.max() <= FORGETTING_SHARE * rtol * weights.sum():
            break
        gains[chosen] = -np.inf
        chosen.append(int(gains.argmax()))
    chosen.sort()
    # The first piece has not forgotten its start, so no gap takes after it.
    source = 1 + mismatch[:, chosen[1:]].argmin(axis=1)
    gaps = [
        Gap(ends[i] if i in chosen else parts[i], parts[i + 1], piece, mismatch[i, chosen[piece]])
        for i, piece in enumerate(source)
    ]
    pieces = [Piece(aged(parts[i], -age), parts[i], ends[i]) for i in chosen]
    return Plan(tuple(pieces), tuple(gap for gap in gaps if gap.end > gap.start), forgetting)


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

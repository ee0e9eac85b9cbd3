"""A rising curve y(x), where each value costs a solve and comes with an error.

Here y is the probit of the maximum's cdf, and x a position on a `Scale`. The bulk is solved at
once. A tail is added a stretch at a time when a question reaches it, and a finished stretch never
changes, so that no answer depends on the questions before it.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from symfpt.errors import SymfptError
from symfpt.support.arrays import Array

BULK = (-1.2, 1.9)
STEP, LEAST_STEP = 1.4, 0.9
# In a tail each step in y is this share of |y|.
TAIL_STEP = 0.6
# Probabilities of 1e-12 and 1e-290.
DEEPEST = {-1: -7.0, 1: 36.4}
MOST_NODES = 60  # of one stretch
# A step to a level that cannot be solved is halved so often, and then the curve ends.
RETRIES = 2
# Steps in x stay within these multiples of the step in y, whatever the last slope was.
STEP_LIMITS = (0.05, 4.0)
# A polynomial's 2nd, 3rd, ... node is not trusted to shrink its error to less than these shares.
FASTEST_GAINS = np.array([0, 0.1, 0.1, 0.2, 0.35, 0.5, 0.6, 0.7, 0.7])
MOST_IN_PIECE = FASTEST_GAINS.size + 1
FARTHEST = 100.0
PROBES = np.array([0.25, 0.5, 0.75])


class Node(NamedTuple):
    x: float
    y: float
    error: float
    at_work_limit: bool = False


class Piece(NamedTuple):
    """The polynomial through some nodes, between two neighbours among them.

    `misfit` is its largest error if the nodes were exact.
    """

    low: Node
    high: Node
    nodes: Array  # rows x, y and error
    misfit: float = 0.0

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """Return the value and its error."""
        at, y, error = self.nodes
        weights = _lagrange(at, x)
        share = (x - self.low.x) / (self.high.x - self.low.x)
        # The nodes share a seed, so their errors lie between independent and in step.
        noise = np.maximum(np.sqrt(weights**2 @ error**2), abs(weights @ error))
        return weights @ y, noise + self.misfit * np.minimum(8 * abs(share * (1 - share)), 1)

    def beyond(self, direction: int, x: Array) -> Array:
        """Continue the piece as a straight line past one of its ends."""
        end = self.high if direction > 0 else self.low
        slope = max((self.high.y - self.low.y) / (self.high.x - self.low.x), 0.0)
        return end.y + slope * np.clip(x - end.x, -FARTHEST, FARTHEST)

    @property
    def probes(self) -> Array:
        return self.low.x + (self.high.x - self.low.x) * PROBES


def _lagrange(nodes: Array, x: Array) -> Array:
    own = np.eye(nodes.size, dtype=bool)
    factors = (x[:, None, None] - nodes) / np.where(own, 1.0, nodes[:, None] - nodes)
    return np.where(own, 1.0, factors).prod(axis=-1)


def piece_between(low: Node, high: Node, nodes: Sequence[Node]) -> Piece:
    """Join two neighbours by the polynomial through as many near nodes as makes its error least."""
    nearest = np.array(sorted(nodes, key=lambda node: abs(2 * node.x - low.x - high.x))).T[:3]
    pieces = [
        Piece(low, high, nearest[:, :k]) for k in range(2, min(len(nodes), MOST_IN_PIECE) + 1)
    ]
    values, noise = np.array([piece(piece.probes) for piece in pieces]).transpose(1, 0, 2)
    # A polynomial is judged by what its last node changed, and by what the next one would. The
    # change before guards against one that is small by chance. A rising curve bounds the first.
    changes = np.array([abs(high.y - low.y), *abs(np.diff(values, axis=0)).max(axis=1)])
    before, after = np.append(0, changes[:-1]), np.append(changes[1:], 0)
    misfits = np.max([changes, FASTEST_GAINS[: before.size] * before, 2 * after], axis=0)
    best = int(np.argmin(misfits + noise.max(axis=1)))
    return pieces[best]._replace(misfit=float(misfits[best]))


class Curve:
    """The pieces that are known, which a subclass may add to."""

    def __init__(self, pieces: Sequence[Piece]) -> None:
        self.bulk = tuple(pieces)
        self.tails: dict[int, tuple[Piece, ...]] = {-1: (), 1: ()}

    @property
    def pieces(self) -> tuple[Piece, ...]:
        if not self.bulk:
            raise SymfptError(
                "The maximum is known at fewer than two levels, so it has no curve. Read the row "
                "with to_dataframe(), or save the result again with more levels."
            )
        return self.tails[-1] + self.bulk + self.tails[1]

    def end(self, direction: int) -> Node:
        return self.pieces[-1].high if direction > 0 else self.pieces[0].low

    def extend(self, direction: int) -> bool:
        """Add a stretch upwards (1) or downwards (-1), and say whether there was one."""
        return False

    def outwards(self, direction: int) -> Iterator[Piece]:
        """Yield the bulk's outermost piece and then the tail's, which are added as needed."""
        yield self.bulk[-1 if direction > 0 else 0]
        done = 0
        while done < len(self.tails[direction]) or self.extend(direction):
            yield self.tails[direction][::direction][done]
            done += 1

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """Return y and its error, for x between the two ends."""
        pieces = self.pieces
        which = np.searchsorted([piece.high.x for piece in pieces[:-1]], x)
        y, error = np.empty((2, x.size))
        for index in np.unique(which):
            y[which == index], error[which == index] = pieces[index](x[which == index])
        return y, error

    def inverse(self, y: Array) -> Array:
        """Return the first x at which the curve reaches y, or else the nearer end."""
        pieces = self.pieces
        which = np.searchsorted(np.maximum.accumulate([p.high.y for p in pieces[:-1]]), y)
        x = np.empty(y.size)
        for index in np.unique(which):
            piece, wanted = pieces[index], y[which == index]
            at, values, _ = piece.nodes
            low, high = np.full(wanted.size, piece.low.x), np.full(wanted.size, piece.high.x)
            for _ in range(46):
                middle = (low + high) / 2
                reached = _lagrange(at, middle) @ values >= wanted
                low, high = np.where(reached, low, middle), np.where(reached, middle, high)
            x[which == index] = high
        return x


class AdaptiveCurve(Curve):
    """A curve that solves for the nodes that it needs.

    Parameters
    ----------
    measure
        Solves at x, given the y that is expected there. It returns None where it cannot.
    allowed
        The error allowed at a given y.
    """

    def __init__(
        self,
        measure: Callable[[float, float], Node | None],
        allowed: Callable[[float], float],
        first: Node,
    ) -> None:
        self.measure, self.allowed = measure, allowed
        self.ended: set[int] = set()
        nodes = [first]
        for direction, goal in zip((-1, 1), BULK, strict=True):
            nodes.sort(key=lambda node: direction * node.x)
            while len(nodes) < MOST_NODES and (
                direction * (goal - nodes[-1].y) > 0 or not nodes[1:]
            ):
                rise = np.clip(abs(goal - nodes[-1].y) + LEAST_STEP / 2, LEAST_STEP, STEP)
                if not (node := self._beyond(nodes, direction, rise)):
                    break
                nodes.append(node)
        super().__init__(self._settled(nodes, -np.inf, np.inf))

    def extend(self, direction: int) -> bool:
        tail, end = self.tails[direction], self.end(direction)
        if direction in self.ended or direction * (DEEPEST[direction] - end.y) <= 0:
            return False
        # The other tail stays out of it, since it may or may not have been asked for.
        pieces = self.bulk + tail if direction > 0 else tail + self.bulk
        nodes = [*(piece.low for piece in pieces), pieces[-1].high][::direction]
        step = min(max(LEAST_STEP, TAIL_STEP * abs(end.y)), abs(DEEPEST[direction] - end.y) + 0.2)
        if not (node := self._beyond(nodes, direction, step)):
            return False
        added = tuple(self._settled([*nodes, node], *sorted([end.x, node.x])))
        self.tails[direction] = tail + added if direction > 0 else added + tail
        if len(self.tails[direction]) > 2 * MOST_NODES:
            self.ended.add(direction)
        return True

    def _beyond(self, nodes: Sequence[Node], direction: int, rise: float) -> Node | None:
        """Return a node about `rise` beyond the last of `nodes`, or end the curve there."""
        last = nodes[-1]
        # Lower levels only cost more.
        if last.at_work_limit and direction < 0 and last.y < BULK[0]:
            return None
        slope = (last.y - nodes[-2].y) / (last.x - nodes[-2].x) if nodes[1:] else 1.0
        step = direction * rise / np.clip(slope, 1 / STEP_LIMITS[1], 1 / STEP_LIMITS[0])
        for _ in range(RETRIES + 1):
            if node := self.measure(last.x + step, last.y + max(slope, 0.0) * step):
                return node
            step /= 2
        self.ended.add(direction)
        return None

    def _settled(self, nodes: Sequence[Node], low: float, high: float) -> list[Piece]:
        """Halve the worst piece from `low` to `high`, until all are good enough."""
        nodes, hopeless = sorted(nodes), set()
        for _ in range(MOST_NODES):
            pieces = [piece_between(a, b, nodes) for a, b in pairwise(nodes) if low <= a.x < high]
            shortfalls = {p.low: self._shortfall(p) for p in pieces if p.low not in hopeless}
            worst = max(pieces, key=lambda piece: shortfalls.get(piece.low, 0.0), default=None)
            if worst is None or shortfalls.get(worst.low, 0.0) <= 1:
                break
            middle = (worst.low.x + worst.high.x) / 2
            if node := self.measure(middle, float(worst(np.array([middle]))[0][0])):
                nodes = sorted([*nodes, node])
            else:
                hopeless.add(worst.low)
        return pieces

    def _shortfall(self, piece: Piece) -> float:
        y, error = piece(piece.probes)
        # More nodes cannot bring the error below their own.
        own = 1.5 * np.interp(PROBES, [0, 1], [piece.low.error, piece.high.error])
        return float(np.max(error / np.maximum([self.allowed(value) for value in y], own)))

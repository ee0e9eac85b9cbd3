"""Probabilities, levels and the mean of the maximum, from the probit of its cdf."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from symfpt.errors import SymfptError
from symfpt.questions.maximum_curve import Curve, Piece
from symfpt.questions.summaries import quadrature
from symfpt.support.arrays import Array

# A probit this little beyond the curve's end differs from it by rounding.
SAME_PROBIT = 1e-9
# The mean leaves out a tail once that is this share of the error allowed.
TAIL_SHARE = 0.5
# A tail that is left out is estimated over this range of positions.
TAIL_EDGES = np.array([0, 0.25, 0.5, 1, 2, 4, 8, 12])
DIFFERENCE_STEP = 1e-4
# A curve that ends this near the lowest possible level, against the bulk's width, has reached it.
AT_FLOOR = 0.02
# A cdf that has levelled off falls by at most so many times its last step.
ATOM_MARGIN = 3.0


class Axis(Protocol):
    """The map between levels and the curve's positions. `floor` is the lowest possible level."""

    @property
    def floor(self) -> float: ...

    def position(self, level: Array) -> Array: ...

    def level(self, position: Array) -> Array: ...


@dataclass(frozen=True)
class Distribution:
    """`judge` sees the positions, probits and errors that go into an answer, and may note them."""

    curve: Curve
    axis: Axis
    judge: Callable[[Array, Array, Array], None] | None = None

    def probabilities(self, level: Array) -> tuple[Array, Array, Array]:
        """Return the cdf, the sf and their error."""
        curve, x = self.curve, self.axis.position(level)
        below, above = (level < self.axis.floor) | (level == -np.inf), level == np.inf
        wanted = x[~(below | above)]
        for direction in (-1, 1):
            while np.any(direction * (wanted - curve.end(direction).x) > 0):
                if not curve.extend(direction):
                    break
        known = x.clip(curve.end(-1).x, curve.end(1).x)
        y, spread = self._read(known, known == x)
        error = ndtr(spread - abs(y)) - ndtr(-abs(y))
        for direction, piece in ((-1, curve.pieces[0]), (1, curve.pieces[-1])):
            end = curve.end(direction)
            beyond = direction * (x - end.x) > 0
            y[beyond] = piece.beyond(direction, x[beyond])
            error[beyond] = ndtr(end.error - direction * end.y)
        if (atom := self._atom_error()) is not None:
            under = x < curve.end(-1).x
            y[under], error[under] = curve.end(-1).y, atom
        y[below], y[above], error[below | above] = -np.inf, np.inf, 0.0
        return ndtr(y), ndtr(-y), error

    def levels(self, y: Array) -> tuple[Array, Array]:
        """Return the levels at which the probit is `y`, and their errors."""
        curve, axis, finite = self.curve, self.axis, np.isfinite(y)
        for direction in (-1, 1):
            while np.any(self._beyond(direction, y[finite])) and curve.extend(direction):
                pass
        x = curve.inverse(y)
        level, spread = axis.level(x), self._read(x, finite & ~self._beyond(-1, y))[1]
        ends = [self._level_near(x, side * spread) for side in (-1, 1)]
        error = np.maximum(level - ends[0], ends[1] - level)

        under = self._beyond(-1, y)
        if (gap := self._gap_to_floor()) is not None:
            level[under], error[under] = axis.floor, gap
            under[:] = False
        for direction, unknown in ((-1, under), (1, self._beyond(1, y))):
            if np.any(unknown & finite):
                name = "sf" if direction > 0 else "cdf"
                raise SymfptError(
                    f"The maximum's distribution is known only as far as {name} = "
                    f"{ndtr(-direction * curve.end(direction).y):.2g}, and not at "
                    f"{ndtr(-direction * y[unknown & finite][0]):.2g}. Ask for a less extreme "
                    "probability."
                )
        level[~finite], error[~finite] = np.where(y > 0, np.inf, axis.floor)[~finite], 0.0
        return level, error

    def mean(self, rtol: float) -> tuple[float, float]:
        """Integrate the sf above a level in the bulk, and the cdf below it."""
        bulk = self.curve.bulk
        self._read(np.array([piece.high.x for piece in bulk]), np.full(len(bulk), True))
        middle = min(range(len(bulk)), key=lambda i: abs(bulk[i].low.y))
        sides = [1 if i >= middle else -1 for i in range(len(bulk))]
        areas, errors = np.array([self._area(*pair) for pair in zip(bulk, sides, strict=True)]).T
        mean = float(self.axis.level(np.array([bulk[middle].low.x]))[0] + areas @ sides)
        error = float(errors.sum() + DIFFERENCE_STEP**2 * areas.sum())
        negligible = TAIL_SHARE * rtol * areas.sum()
        for direction in (-1, 1):
            for index, piece in enumerate(self.curve.outwards(direction)):
                area, area_error = self._area(piece, direction) if index else (0.0, 0.0)
                mean, error = mean + direction * area, error + area_error
                if (rest := self._area_beyond(piece, direction)) <= negligible:
                    break
            if not rest <= areas.sum():
                raise SymfptError(
                    "The mean of the maximum is infinite, or lies in a tail too far out to be "
                    "followed. Use quantile() in its place."
                )
            mean, error = mean + direction * rest, error + rest
        return mean, error

    def _read(self, x: Array, judged: NDArray[np.bool_]) -> tuple[Array, Array]:
        y, error = self.curve(x)
        if self.judge:
            self.judge(x[judged], y[judged], error[judged])
        return y, error

    def _gap_to_floor(self) -> float | None:
        """Return how far above the floor the curve ends, if it is as good as there."""
        curve = self.curve
        ends = [curve.end(-1).x, curve.bulk[0].low.x, curve.bulk[-1].high.x]
        lowest, low, high = self.axis.level(np.array(ends))
        gap = float(lowest - self.axis.floor)
        return gap if gap <= AT_FLOOR * (high - low) else None

    def _atom_error(self) -> float | None:
        """Return the error of the cdf's last value, if it has levelled off just above the floor."""
        last, before = self.curve.pieces[0][:2]
        error = float(ATOM_MARGIN * (ndtr(before.y + before.error) - ndtr(last.y - last.error)))
        return error if error < ndtr(last.y) / 2 and self._gap_to_floor() is not None else None

    def _beyond(self, direction: int, y: Array) -> NDArray[np.bool_]:
        return direction * (y - self.curve.end(direction).y) > SAME_PROBIT

    def _level_near(self, x: Array, change: Array) -> Array:
        """Return the level whose probit is `change` above that at x, along the chord there."""
        pieces = self.curve.pieces
        which = np.searchsorted([piece.high.x for piece in pieces[:-1]], x)
        width, rise = np.array([np.subtract(p.high[:2], p.low[:2]) for p in pieces])[which].T
        return self.axis.level(x + width * change / np.maximum(rise, abs(change) + 1e-300))

    def _weights(self, edges: Array) -> tuple[Array, Array]:
        """Return positions, and the weights that integrate over the level."""
        x, weights = quadrature(edges)
        with np.errstate(invalid="ignore"):
            rise = self.axis.level(x + DIFFERENCE_STEP) - self.axis.level(x - DIFFERENCE_STEP)
        return x, weights * rise / (2 * DIFFERENCE_STEP)

    def _area(self, piece: Piece, side: int) -> tuple[float, float]:
        x, weights = self._weights(np.array([piece.low.x, piece.high.x]))
        y, spread = piece(x)
        error = ndtr(spread - abs(y)) - ndtr(-abs(y))
        return float(ndtr(-side * y) @ weights), float(error @ weights)

    def _area_beyond(self, piece: Piece, direction: int) -> float:
        end = piece.high if direction > 0 else piece.low
        x, weights = self._weights(np.sort(end.x + direction * TAIL_EDGES))
        with np.errstate(invalid="ignore"):
            return float(ndtr(-direction * piece.beyond(direction, x)) @ weights)

"""The order of work: the integral equation while it keeps its digits, and then the tail."""

import copy
import functools
import math

import numpy as np

from symfpt.methods.markov.background import Background, between, old_age
from symfpt.methods.markov.curves import SMALLEST, Ending, Piece, empty_piece, piece
from symfpt.methods.markov.history import History
from symfpt.methods.markov.mesh import MOST_PANELS, TOLERANCE, Mesh
from symfpt.methods.markov.panel import FAR, Panel, UnsolvableError
from symfpt.methods.markov.polynomials import AT_EXTREMA
from symfpt.methods.markov.survivors import survival, surviving_share
from symfpt.methods.markov.tail import Tail
from symfpt.methods.markov.volterra import Volterra
from symfpt.problem.problem import Problem

# The integral equation is solved to this share of the tolerance, to leave room for cancellation.
PANEL_SHARE = 1e-4
# It is given up before the survival's error passes this share.
HANDOVER_SHARE = 0.1
# The tail is of use only if the survivors are at most this share of the paths between the walls,
CANCELLING = 0.02
# and it takes over when they are down to this share, by which time their density is smooth.
SETTLED = 0.4
# Beyond this multiple of the tolerance, the equation is tried in the tail's place.
POOR_TAIL = 100
# A panel is tried if it is at most this much longer than the last one suggests.
OPTIMISM = 1.3


def march(problem: Problem, mesh: Mesh, tolerance: float) -> tuple[list[Piece], Ending]:
    """Return the density on each panel, and the survival at the end."""
    if not mesh.panels:
        raise UnsolvableError
    state = _Progress(problem, mesh, tolerance)
    if state.solve_equation(hand_over=True):
        fallback = copy.copy(state)
        fallback.stack, fallback.pieces = [*state.stack], [*state.pieces]
        state.solve_tail()
        # A steep wall can defeat the tail, and the equation is then still good in absolute terms.
        if state.survival > SMALLEST and state.doubt > POOR_TAIL * tolerance * state.survival:
            fallback.solve_equation(hand_over=False)
            state = min(state, fallback, key=lambda progress: progress.doubt)
    left, error = max(state.survival, 0.0), state.error
    if state.stack or left <= SMALLEST:
        return state.pieces, Ending(left, error, 0.0 if left <= SMALLEST else left, left + error)
    if mesh.complete:
        return state.pieces, Ending(left, error, left, error)
    # The rest is a rounding error long, and ends on a wall or at a certain point inside.
    if min(float(wall.height(problem.window)) for wall in problem.walls) <= 0:
        return state.pieces, Ending(left, error, 0.0, 0.0)
    return state.pieces, Ending(left, error, left, left + error)


def _is_hopeless(panel: Panel, longest: float) -> bool:
    """Whether to split a panel without trying it. After a kink, lengths start afresh."""
    return panel.closes or (panel.low > 0 and panel.length > longest and panel.divisible)


class _Progress:
    """The panels that are done and those to come, with the survival between them and its error."""

    def __init__(self, problem: Problem, mesh: Mesh, tolerance: float) -> None:
        heights = np.array([panel.heights for panel in mesh.panels]) @ AT_EXTREMA
        start = np.append(heights[0, :, 0], np.inf)[:2] if problem.law.variance(0.0) > 0 else None
        sizes = np.minimum(abs(heights).max(axis=(1, 2)), FAR)
        # Nothing is old yet while the walls first come in.
        first_turn = np.argmax(np.diff(sizes, append=np.inf) > 0)
        age = old_age(sizes[first_turn:].max(), min(-heights.min(), FAR))
        history = History(len(problem.walls), Background(start), age)
        self.volterra = Volterra(history, PANEL_SHARE * tolerance)
        self.tolerance = tolerance
        self.stack = mesh.panels[::-1]
        self.pieces: list[Piece] = []
        self.survival, self.error = problem.start_inside, 0.0
        # The probability of being between the walls, whatever the past.
        self.inside = self.survival

    @property
    def doubt(self) -> float:
        """The error at the end of the window."""
        return self.error + bool(self.stack) * self.survival

    def solve_equation(self, *, hand_over: bool) -> bool:
        """Go on while there are paths to follow. Return whether the tail should take over."""
        longest = math.inf
        while self.stack and self.survival > max(SMALLEST, self.error):
            if len(self.pieces) > MOST_PANELS:
                raise UnsolvableError
            panel = self.stack.pop()
            if self._is_idle(panel):
                self.volterra, longest = self.volterra.after(panel), math.inf
                self.pieces.append(empty_piece(panel))
                continue
            if not _is_hopeless(panel, longest) and (flux := self.volterra.solve(panel)):
                part = piece(panel, flux.series[0], flux.error)
                if self._take(part, self.volterra.after(panel, flux), hand_over):
                    longest = OPTIMISM * flux.room * panel.length
                    continue
                if self.survival < SETTLED * self.inside:
                    self.stack.append(panel)
                    return True
            if not panel.divisible:
                raise UnsolvableError
            self.stack += panel.halves()
        return False

    def _is_idle(self, panel: Panel) -> bool:
        """Whether the walls are out of reach, or nothing moves."""
        if panel.distant.all():
            return True
        if panel.clock.sum() > TOLERANCE**2 * min(self.volterra.history.background.elapsed, 1.0):
            return False
        if abs(panel.heights[~panel.distant, 1:]).sum() > 10 * TOLERANCE:
            raise UnsolvableError
        return True

    def _take(self, part: Piece, volterra: Volterra, hand_over: bool) -> bool:
        """Move on by one panel, unless the tail is to take over and would do better."""
        passed, passed_error = part.totals()
        left, error = self.survival - passed, self.error + passed_error
        if not math.isfinite(left + error):
            raise UnsolvableError
        heights, allowed = part.panel.heights.sum(axis=1), HANDOVER_SHARE * self.tolerance
        inside = float(between(*np.append(heights, np.inf)[:2]))
        if inside <= SMALLEST:
            left, error = 0.0, inside
        elif error > allowed * left:
            # The direct sum gains on 1 - cdf only where its first term is small.
            if inside < SETTLED or volterra.history.background.moments is not None:
                direct = survival(volterra, heights, part.panel.clock.sum())
                left, error = direct if direct[1] < error else (left, error)
            if hand_over and error > allowed * left and left < CANCELLING * inside:
                return False
        self.volterra, self.survival, self.error, self.inside = volterra, left, error, inside
        self.pieces.append(part)
        return True

    def solve_tail(self) -> None:
        share = functools.partial(surviving_share, self.volterra)
        relative_error = self.error / self.survival
        tail = Tail(share, self.stack[::-1], self.survival, relative_error, self.tolerance)
        longest = math.inf
        while self.stack and self.survival > SMALLEST:
            panel = self.stack.pop()
            if part := None if _is_hopeless(panel, longest) else tail.advance(panel, self.stack):
                longest = OPTIMISM * tail.room * panel.length
                self.pieces.append(part)
                self.survival = math.exp(tail.log_survival)
                self.error = tail.error * self.survival
            elif tail.failed or not panel.divisible:
                self.stack.append(panel)
                return
            else:
                self.stack += panel.halves()

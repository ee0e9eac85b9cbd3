"""The order of work: the integral equation while it keeps its digits, and then the tail."""

import copy
import functools
import math

import numpy as np

from symfpt.methods.markov.curves import SMALLEST, Distribution, Ending, Piece, empty_piece, piece
from symfpt.methods.markov.mesh import MOST_PANELS, TOLERANCE, Mesh, build_mesh
from symfpt.methods.markov.panel import FAR, Panel, UnsolvableError
from symfpt.methods.markov.polynomials import AT_EXTREMA
from symfpt.methods.markov.survivors import survival, surviving_share
from symfpt.methods.markov.tail import Tail
from symfpt.methods.markov.volterra import Volterra
from symfpt.problem.problem import Problem
from symfpt.problem.solution import Solution
from symfpt.problem.start import start_beyond
from symfpt.support.notes import Note

# A looser tolerance would save little, and results would no longer be smooth in the parameters.
DEFAULT_RTOL = 1e-6
FINEST_RTOL = 1e-9
# The integral equation is solved to this share of the tolerance, to leave room for cancellation.
PANEL_SHARE = 3e-5
# The tail takes over when the survival's error passes the first share, and before the second.
HANDOVER_SHARES = (0.005, 0.2)
MOST_TAIL_STEPS = 5000


def solve_markov(
    problem: Problem, *, rtol: float | None = None, relative_to: str | None = None
) -> Solution | None:
    """Solve a problem whose law is Markov, or return None if it must be sampled."""
    if problem.law.markov is None or problem.looks is not None or problem.jumps.size:
        return None
    rtol = DEFAULT_RTOL if rtol is None else rtol
    try:
        with np.errstate(all="ignore"):
            mesh = build_mesh(problem)
            pieces, ending = _march(problem, mesh, min(max(rtol, FINEST_RTOL), DEFAULT_RTOL))
    except UnsolvableError:
        return None
    first = pieces[0]
    abrupt = ~first.panel.distant & (first.density[:, 0, 0] > 0)
    curves = Distribution(
        pieces, ending, start_beyond(problem), problem.start_inside, abrupt, problem.window
    )
    knots = curves.knots()
    found = curves(np.append(curves.ends[curves.ends < problem.window], problem.window))
    if not np.isfinite([found.cdf, found.error]).all():
        return None
    name = relative_to or "cdf"
    error, value = (
        (found.error[-1], found.sf[-1]) if name == "sf" else (found.error.max(), found.cdf[-1])
    )
    converged = bool(error <= rtol * value + 10 * SMALLEST)
    note = Note(
        f"The error of the integral equation is {error:.2g}, where the last {name} is {value:.3g}, "
        f"so it misses rtol = {rtol:g}.",
        "Use the stated errors, raise rtol, or end the window earlier.",
    )
    return Solution(
        curves,
        knots,
        {"rtol": rtol, "sampler": "none", "span": problem.window, "steps": len(pieces)},
        () if converged else (note,),
        converged,
        tuple(functools.partial(curves, wall=wall) for wall in range(len(problem.walls))),
    )


def _march(problem: Problem, mesh: Mesh, tolerance: float) -> tuple[list[Piece], Ending]:
    if not mesh.panels:
        raise UnsolvableError
    is_random = float(problem.law.variance(0.0)) > 0
    start = mesh.panels[0].heights @ AT_EXTREMA[:, 0] if is_random else None
    state = _Progress(Volterra(len(problem.walls), start, PANEL_SHARE * tolerance), problem, mesh)
    state.solve_equation(tolerance)
    if state.stack and state.survival > SMALLEST:
        fallback = copy.copy(state)
        fallback.stack, fallback.pieces = [*state.stack], [*state.pieces]
        state.solve_tail(tolerance)
        # A steep wall can defeat the tail, and the equation is then still good in absolute terms.
        if state.error + bool(state.stack) * state.survival > tolerance * problem.start_inside / 10:
            state = fallback
            state.solve_equation(None)
    left, error = max(state.survival, 0.0), state.error
    if state.stack or left <= SMALLEST:
        return state.pieces, Ending(left, error, 0.0 if left <= SMALLEST else left, left + error)
    if mesh.complete:
        return state.pieces, Ending(left, error, left, error)
    # The rest is a rounding error long, and ends on a wall or at a certain point inside.
    if min(float(wall.height(problem.window)) for wall in problem.walls) <= 0:
        return state.pieces, Ending(left, error, 0.0, 0.0)
    return state.pieces, Ending(left, error, left, left + error)


class _Progress:
    """The panels that are done and those to come, with the survival between them and its error."""

    def __init__(self, volterra: Volterra, problem: Problem, mesh: Mesh) -> None:
        self.volterra = volterra
        self.stack = mesh.panels[::-1]
        self.pieces: list[Piece] = []
        self.survival, self.error = problem.start_inside, 0.0

    def solve_equation(self, tolerance: float | None) -> None:
        """Go on until the survival is about to miss `tolerance`, or is all error."""
        while self.stack and self.survival > max(SMALLEST, self.error):
            if len(self.pieces) > MOST_PANELS:
                raise UnsolvableError
            panel = self.stack.pop()
            if self._is_idle(panel):
                self.volterra.accept(panel)
                self.pieces.append(empty_piece(panel))
            elif not self._take(panel, tolerance):
                if not panel.divisible:
                    raise UnsolvableError
                self.stack += panel.halves()
            elif tolerance and self.error > HANDOVER_SHARES[0] * tolerance * self.survival:
                return

    def _is_idle(self, panel: Panel) -> bool:
        """Whether the walls are out of reach, or nothing moves."""
        if panel.distant.all():
            return True
        if panel.clock.sum() > TOLERANCE**2 * min(self.volterra.elapsed, 1.0):
            return False
        if abs(panel.heights[~panel.distant, 1:]).sum() > 10 * TOLERANCE:
            raise UnsolvableError
        return True

    def _take(self, panel: Panel, tolerance: float | None) -> bool:
        if panel.closes or (flux := self.volterra.solve(panel)) is None:
            return False
        part = piece(panel, flux.series[0], flux.error)
        totals = part.totals()
        left, error = self.survival - totals[0], self.error + totals[1]
        volterra = copy.copy(self.volterra)
        volterra.history = copy.copy(volterra.history)
        volterra.accept(panel, flux, totals)
        if not math.isfinite(left + error):
            raise UnsolvableError
        heights = panel.heights.sum(axis=1)
        if heights.min() < -FAR:
            left, error = 0.0, 0.0
        elif tolerance and error > HANDOVER_SHARES[0] * tolerance * left:
            direct = survival(volterra, heights, panel.clock.sum())
            left, error = direct if direct[1] < error else (left, error)
            if error > HANDOVER_SHARES[1] * tolerance * left + SMALLEST and (
                panel.divisible and left < self.survival / 2
            ):
                return False
        self.volterra, self.survival, self.error = volterra, left, error
        self.pieces.append(part)
        return True

    def solve_tail(self, tolerance: float) -> None:
        share = functools.partial(surviving_share, self.volterra)
        tail = Tail(share, self.stack[::-1], self.survival, self.error / self.survival, tolerance)
        for _ in range(MOST_TAIL_STEPS):
            if not self.stack or self.survival <= SMALLEST:
                return
            panel = self.stack.pop()
            if part := None if panel.closes else tail.advance(panel, self.stack):
                self.pieces.append(part)
                self.survival = math.exp(tail.log_survival)
                self.error = tail.error * self.survival
            elif tail.failed or not panel.divisible:
                self.stack.append(panel)
                return
            else:
                self.stack += panel.halves()

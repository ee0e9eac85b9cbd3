"""`persistence`: how survival decays in the end."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from symfpt.errors import SymfptError
from symfpt.output.charts import Chart, Line, Panel
from symfpt.output.result import RowResult
from symfpt.processes.arguments import BarrierLike
from symfpt.processes.process import Process
from symfpt.questions.arguments import as_rtol
from symfpt.questions.decay import direct_decay, limit_decay
from symfpt.questions.describing import describe
from symfpt.questions.late_limit import escaping, limit_of
from symfpt.questions.solver import MISSED, Solver
from symfpt.questions.tail import Tail, endless
from symfpt.support.arrays import Seed, as_seed
from symfpt.support.notes import warn_of

SMOOTH_RTOL = 1e-2
ROUGH_RTOL = 3e-2
LAWS = {"exponential": "exp(-exponent t)", "power": "t**-exponent"}


@dataclass(frozen=True)
class Persistence(RowResult):
    """The final decay of survival: sf ~ exp(-exponent t), or sf ~ t**-exponent.

    Attributes
    ----------
    kind : {"exponential", "power"}
    exponent : float
        It is positive. The density of a power law falls with the exponent plus 1.
    error : float
        It covers the sampling, at 99%, and what is left of the approach to the limit.
    notes : tuple of str
    settings, inputs : dict

    Examples
    --------
    >>> import symfpt
    >>> symfpt.persistence(symfpt.Process("exp(-tau)"), 0, rng=0).kind
    'exponential'
    """

    kind: str
    exponent: float
    error: float
    notes: tuple[str, ...] = field(repr=False)
    settings: Mapping[str, Any] = field(repr=False)
    inputs: Mapping[str, Any] = field(repr=False)
    _tail: Tail | None = field(default=None, repr=False, compare=False)
    _kind = "persistence"
    _row = ("kind", "exponent", "error")

    def _title(self) -> str:
        return f"Survival ends as {LAWS[self.kind]} for {describe(self.inputs)}"

    def _chart(self) -> Chart:
        if self._tail is None:
            raise SymfptError("A file holds the exponent alone, so there is no curve to plot.")
        edges = np.linspace(0, self._tail.window, 41)
        depth, error = self._tail.depth(edges)
        sf = np.exp(-depth)
        fitted = np.exp(-depth[-1] + self.exponent * (edges[-1] - edges))
        lines = [
            Line(edges, sf, "survival", band=(sf * (1 - error), sf * (1 + error))),
            Line(edges, fitted, "final decay", "#D55E00", "--"),
        ]
        middles, final = (edges[1:] + edges[:-1]) / 2, np.full(edges.size, self.exponent)
        label = f"{self.exponent:.5g} ± {self.error:.2g}"
        slopes = [
            Line(middles, np.diff(depth) / np.diff(edges), "local"),
            Line(
                edges, final, label, "#D55E00", "--", band=(final - self.error, final + self.error)
            ),
        ]
        time = "ln t" if self.kind == "power" else "t"
        time += ", from a late start" * self.settings["stationary_limit"]
        panels = [Panel(time, "sf", lines, log_y=True), Panel(time, "exponent", slopes)]
        return Chart(self._title(), panels)


def restore(content: Mapping[str, Any]) -> Persistence:
    result = Persistence._restored(content, {"kind": str})
    if result.kind not in LAWS:
        raise ValueError(f"there is no kind {result.kind!r:.40}")
    return result


def persistence(
    process: Process,
    barrier: BarrierLike,
    *,
    side: str = "upper",
    rtol: float | None = None,
    rng: Seed = None,
    executor: Executor | None = None,
) -> Persistence:
    """Return the exponential rate, or the power of time, with which survival decays in the end.

    The kind comes from the process and the barrier at very late times. If they become stationary
    in t, the decay is exponential; if in log t, it is a power. That stationary problem is then
    solved deep into its tail. One that has no such limit, as with a drift, is solved as it is.

    Parameters
    ----------
    process, barrier, side, rng, executor
        As in `first_passage`.
    rtol : float, optional
        The error to reach, as a share of the exponent. By default 1e-2, or 3e-2 for a rough
        process.

    Returns
    -------
    Persistence

    Raises
    ------
    SymfptError
        If survival does not tend to 0, or decays in neither way, or has not settled in the range
        that can be solved.

    References
    ----------
    A. J. Bray, S. N. Majumdar and G. Schehr, Advances in Physics 62, 225 (2013).

    Examples
    --------
    >>> import symfpt
    >>> decay = symfpt.persistence(symfpt.Process("min(t, s)"), 1, rng=0)
    >>> print(decay.kind, f"{decay.exponent:.3f}")
    power 0.500
    """
    rtol, solver = as_rtol(rtol), Solver(as_seed(rng), executor)
    problem = endless(process, barrier, side, 0.0)
    survey = problem.survey
    if problem.posed(survey.first_window()).start_inside == 0 or survey.closes:
        raise SymfptError("No path survives beyond a finite time, so survival has no tail.")
    if survey.end < np.inf:
        raise SymfptError(
            f"The process or the barrier ends at t = {survey.end:.6g}, so survival has no tail."
        )
    if escaping(survey).all() or survey.spares_small_paths:
        raise SymfptError(
            "Some paths never reach the barrier, so survival tends to a constant. "
            "passage_moments() gives the probability of a passage."
        )
    limit = limit_of(survey)
    rtol = rtol or (SMOOTH_RTOL if (limit or survey).law.differentiable else ROUGH_RTOL)
    decay = limit_decay(limit, rtol, solver) if limit else direct_decay(problem, rtol, solver)
    if decay.error > MISSED * rtol * decay.rate:
        solver.note(
            f"The exponent's error is {decay.error / decay.rate:.2g} of it, and not rtol={rtol:g}: "
            "the limit is approached slowly, or the work limit was reached."
        )
    warn_of(solver.notes)
    kind = "power" if limit and limit.logarithmic else "exponential"
    settings = solver.settings(rtol) | {"stationary_limit": limit is not None}
    about = tuple(solver.notes), settings, problem.inputs
    return Persistence(kind, decay.rate, decay.error, *about, decay.tail)

"""The converged method, for questions whose answer takes several solves."""

from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

from symfpt.methods.table import solve
from symfpt.problem.problem import Problem
from symfpt.problem.solution import Solution

# The range of tolerances that sampling takes. An equation is always solved more finely.
FINEST_RTOL, LOOSEST_RTOL = 2e-5, 0.25
# An error is itself an estimate, so only one of so many tolerances gets a warning.
MISSED = 1.5
# Notes that begin with the same so many characters say the same of two solves.
SAME_NOTE = 40


@dataclass
class Solver:
    """Solves problems with one seed, and collects what the method has to say of them."""

    seed: int
    executor: Executor | None = None
    solves: int = 0
    # Whether the last solve needed no sampling, so that a fine tolerance costs little.
    exact: bool = False
    notes: list[str] = field(default_factory=list)

    def __call__(self, problem: Problem, rtol: float | None, *, tail: bool = False) -> Solution:
        """With `tail`, `rtol` is a share of the last sf. None is the method's own default."""
        options = {
            "rtol": rtol and min(max(rtol, FINEST_RTOL), LOOSEST_RTOL),
            "relative_to": "sf" if tail else None,
        }
        solution = solve(problem, "converged", options, self.seed, self.executor)
        self.solves += 1
        self.exact = bool(problem.law.markov) and not solution.settings.get("paths")
        # A work limit shows in the errors, and each question judges those by its own tolerance.
        for note in solution.notes if solution.converged else problem.notes:
            self.note(str(note))
        return solution

    def note(self, text: str) -> None:
        if not any(known[:SAME_NOTE] == text[:SAME_NOTE] for known in self.notes):
            self.notes.append(text)

    def settings(self, rtol: float) -> dict[str, Any]:
        return {"rtol": rtol, "seed": self.seed, "solves": self.solves}

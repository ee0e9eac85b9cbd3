"""The problems of data/truths.csv, whose answers were found without symfpt."""

import functools
from dataclasses import dataclass

import numpy as np

from symfpt import Process
from symfpt.processes.posing import pose
from tests import reference

NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)


@dataclass(frozen=True, eq=False)
class Case:
    """One problem. `t`, `value` and `tolerance` hold its rows, which share one `quantity`."""

    number: int
    row: dict
    t: np.ndarray
    value: np.ndarray
    tolerance: np.ndarray

    def __repr__(self):
        return f"case{self.number}"

    @property
    def quantity(self):
        return self.row["quantity"]

    @property
    def methods(self):
        return self.row["methods"].split()

    @property
    def window(self):
        return float(self.row["window"])

    @property
    def side(self):
        return self.row["side"] or "upper"

    @property
    def barrier(self):
        levels = tuple(self.row["barrier"].split("|"))
        return levels if len(levels) == 2 else levels[0]

    def process(self):
        row = self.row
        process = Process(row["process"], mean=row["mean"] or 0, **reference.pairs(row["params"]))
        if row["start"]:
            process = process.given(**reference.pairs(row["start"]))
        return process.transformed(row["transform"]) if row["transform"] else process

    def problem(self):
        return pose(self.process(), self.barrier, self.window, self.side)

    def measure(self, solution):
        """Return the case's quantity at its times, and the error that the solution states."""
        if self.quantity == "restricted_mean":
            return np.transpose([_restricted_mean(solution, t) for t in self.t])
        curves = solution.at(self.t)
        if self.quantity in ("cdf", "sf"):
            return getattr(curves, self.quantity), curves.error
        pdf_error = 0 * self.t if curves.pdf_error is None else curves.pdf_error
        if self.quantity == "pdf":
            return curves.pdf, pdf_error
        hazard = curves.pdf / curves.sf
        return hazard, (pdf_error + hazard * curves.error) / curves.sf

    def excess(self, solution):
        """Return each row's miss, in units of the stated error plus the row's tolerance."""
        value, error = self.measure(solution)
        return abs(value - self.value) / (error + self.tolerance)


def _restricted_mean(solution, t):
    edges = np.append(solution.knots[solution.knots < t], t)
    half = np.diff(edges)[:, None] / 2
    curves = solution.at((edges[:-1, None] + half * (1 + NODES)).ravel())
    weights = (half * WEIGHTS).ravel()
    return weights @ curves.sf, weights @ curves.error


@functools.cache
def cases():
    """Return the cases by their numbers."""
    groups = {}
    for row in reference.rows("truths"):
        groups.setdefault(int(row["case"]), []).append(row)
    return {
        number: Case(
            number,
            rows[0],
            *(np.array([float(row[key]) for row in rows]) for key in ("t", "value", "tolerance")),
        )
        for number, rows in groups.items()
    }

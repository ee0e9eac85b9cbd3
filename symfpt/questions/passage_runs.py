"""First-passage results as plain numbers: what files hold, and all that a sweep keeps."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from symfpt.problem.solution import Curves, Solution
from symfpt.questions.describing import setting_name
from symfpt.questions.summaries import curves_at
from symfpt.support.arrays import Array

SIDES = ("lower", "upper")  # in the order of a band's walls
SIDE_COLUMNS = ("cdf", "pdf", "error", "pdf_error")


class Tabulated(NamedTuple):
    """One method's answer at some times. `terms` are those of the series, with their errors."""

    t: Array
    columns: dict[str, Array]
    terms: dict[str, Array]
    settings: Mapping[str, Any]
    converged: bool
    notes: tuple[str, ...]


def tabulated(solution: Solution, t: Array) -> Tabulated:
    """Read a solution at those of the times `t` that it reaches."""
    origin, t = solution.knots[0], t[t <= solution.knots[-1]]
    curves = curves_at(solution.at, origin, t)
    columns = _named(curves, ("cdf", "sf", "pdf", "error", "grid_bias"))
    columns |= _named(curves.series, ("lower", "upper")) | _named(curves, ("pdf_error",))
    if len(solution.sides) == len(SIDES):
        for side, at in reversed(list(zip(SIDES, solution.sides, strict=True))):
            through = _named(curves_at(at, origin, t), SIDE_COLUMNS)
            columns |= {side_column(side, name): values for name, values in through.items()}
    terms = _named(curves.series, ("terms", "term_errors"))
    notes = tuple(map(str, solution.notes))
    return Tabulated(t, columns, terms, dict(solution.settings), solution.converged, notes)


def side_column(side: str, name: str) -> str:
    return f"through_{side}_{name}"


def _named(source: Curves | tuple[Array, ...] | None, names: Iterable[str]) -> dict[str, Array]:
    found = {name: getattr(source, name, None) for name in names}
    return {name: values for name, values in found.items() if values is not None}


@dataclass(frozen=True)
class Run:
    """The results of some methods. One that broke down holds only the first of the times.

    Attributes
    ----------
    labels
        What sets the run apart in a sweep.
    distances
        For a reference method, each other method's largest distance from its cdf, and the time.
    drawn
        The results again at the times of a plot, if one is wanted.
    """

    t: Array
    inputs: Mapping[str, Any]
    results: Mapping[str, Tabulated]
    remarks: tuple[str, ...] = ()
    labels: Mapping[str, Any] = field(default_factory=dict)
    distances: Mapping[str, Mapping[str, tuple[float, float]]] = field(default_factory=dict)
    drawn: Mapping[str, Tabulated] = field(default_factory=dict)

    def notes(self, *, labelled: bool) -> list[str]:
        # A caveat on the inputs comes with every method.
        notes = dict.fromkeys([*self.remarks, *(n for r in self.results.values() for n in r.notes)])
        return [f"{setting_name(self.labels)}: {note}" if labelled else note for note in notes]

    def columns(self) -> dict[str, Array]:
        """Return t and every method's columns. NaN marks where a method does not exist."""
        return {"t": self.t} | {
            f"{method}_{name}": np.append(values, np.full(self.t.size - values.size, np.nan))
            for method, result in self.results.items()
            for name, values in result.columns.items()
        }

    def document(self) -> dict[str, Any]:
        results = {
            method: {"t": r.t, **r.columns, **r.terms}
            | {"settings": r.settings, "converged": r.converged, "notes": r.notes}
            for method, r in self.results.items()
        }
        for method, (distance, _) in self.distances.get("montecarlo", {}).items():
            results[method]["distance_from_montecarlo"] = distance
        return {"inputs": self.inputs, "notes": self.remarks, "results": results}


def stacked_columns(runs: Iterable[Run]) -> dict[str, Sequence[Any]]:
    """Return one row for each run and time. No run is kept, so they may come one by one."""
    table: dict[str, Any] = {}
    rows = 0
    for run in runs:
        block: dict[str, Any] = {name: [label] * run.t.size for name, label in run.labels.items()}
        block |= {name: values.tolist() for name, values in run.columns().items()}
        for name in dict.fromkeys([*table, *block]):
            if name not in table:
                table[name] = [np.nan] * rows
            table[name] += block.get(name, [np.nan] * run.t.size)
        rows += run.t.size
    return table

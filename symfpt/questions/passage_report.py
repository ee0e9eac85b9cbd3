"""The result of `symfpt run`: some runs as one table, report and plot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from symfpt.methods.table import METHODS
from symfpt.output.charts import Chart
from symfpt.output.result import DrawnResult
from symfpt.output.tables import Columns, format_table, spread_rows
from symfpt.questions.describing import describe, setting_name
from symfpt.questions.passage_plot import passage_chart
from symfpt.questions.passage_runs import SIDES, Run, side_column, stacked_columns

SHOWN_ROWS = 11
HEADERS = {"error": "+-99%", "grid_bias": "grid bias"}
REFERENCES = {"montecarlo": "the simulation", "converged": "the converged curve"}


@dataclass(frozen=True)
class Runs(DrawnResult):
    runs: Sequence[Run]
    _kind = "first_passage"

    @property
    def notes(self) -> list[str]:
        return [note for run in self.runs for note in run.notes(labelled=len(self.runs) > 1)]

    def _title(self) -> str:
        first = self.runs[0]
        return f"P(first passage <= t) for {describe(first.inputs, list(first.labels))}"

    def _columns(self) -> Columns:
        return stacked_columns(self.runs)

    def _document(self) -> dict[str, Any]:
        return {"runs": [run.document() for run in self.runs]}

    def _chart(self) -> Chart:
        return passage_chart(self.runs)

    def __str__(self) -> str:
        """Return the cdf of each method at a few times, and their distances from one another."""
        lines = [format_table(self._shown_columns())]
        for run in self.runs:
            lines += ["", f"{setting_name(run.labels)}:"] if len(self.runs) > 1 else [""]
            lines += _summary(run)
        return "\n".join(lines)

    def _shown_columns(self) -> dict[str, list[Any]]:
        columns, size = stacked_columns(self.runs), self.runs[0].t.size
        rows = [
            size * i + row for i in range(len(self.runs)) for row in spread_rows(size, SHOWN_ROWS)
        ]
        shown = [(name, name, 6) for name in (*self.runs[0].labels, "t")]
        for method, row in METHODS.items():
            shown.append((f"{method}_cdf", row.title, 6))
            shown += [
                (f"{method}_{q}", HEADERS.get(q, q), 2 if q in HEADERS else 6) for q in row.shown
            ]
        # The sides are those of the last method that tells them apart.
        for method in [m for m in METHODS if f"{m}_{side_column('upper', 'cdf')}" in columns][-1:]:
            shown += [(f"{method}_{side_column(s, 'cdf')}", f"{s} side", 6) for s in SIDES[::-1]]
        table: dict[str, list[Any]] = {}
        for name, header, digits in shown:
            if name in columns:
                # Trailing spaces keep repeated headers apart as keys.
                header += " " * sum(other.rstrip() == header for other in table)
                table[header] = [_rounded(columns[name][row], digits) for row in rows]
        return table


def _summary(run: Run) -> list[str]:
    lines = []
    for reference, distances in run.distances.items():
        gaps = [
            f"{METHODS[method].title} {distance:.2g} (at t = {time:.3g})"
            for method, (distance, time) in distances.items()
            if reference == "montecarlo" or method != "montecarlo"
        ]
        if gaps:
            lines.append(f"Largest distance from {REFERENCES[reference]}: {', '.join(gaps)}")
    for method, result in run.results.items():
        scalars = {n: x for n, x in result.settings.items() if isinstance(x, int | float | str)}
        error = np.max(result.columns["error"], initial=0)
        details = setting_name(scalars) or f"quadrature error at most {error:.1g}"
        lines.append(
            f"{METHODS[method].title}: {details}{'' if result.converged else ' (NOT CONVERGED)'}"
        )
    return lines


def _rounded(value: Any, digits: int) -> Any:
    return float(f"{value:z.{digits}g}") if isinstance(value, float) else value

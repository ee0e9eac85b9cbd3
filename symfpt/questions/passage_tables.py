"""First-passage results as a report for the terminal, and as CSV and JSON files."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from symfpt.methods.table import METHODS
from symfpt.output.tables import format_table, write_table
from symfpt.support.files import FilePath

if TYPE_CHECKING:
    from symfpt.questions.comparison import Comparison

SHOWN_ROWS = 11
HEADERS = {"error": "+-99%", "grid_bias": "grid bias"}


def result_columns(comparisons: Sequence["Comparison"]) -> dict[str, list[Any]]:
    """Return one row for each setting and time. NaN marks where a method does not exist."""
    blocks = []
    for comparison in comparisons:
        size = comparison.t.size
        block = {name: [value] * size for name, value in comparison.labels.items()}
        block["t"] = comparison.t.tolist()
        for method, result in comparison.results.items():
            for name, values in result._columns().items():
                block[f"{method}_{name}"] = values.tolist() + [np.nan] * (size - values.size)
        blocks.append(block)
    names = dict.fromkeys(name for block in blocks for name in block)
    return {n: [x for b in blocks for x in b.get(n, [np.nan] * len(b["t"]))] for n in names}


def save_results(path: FilePath, comparisons: Sequence["Comparison"]) -> None:
    document = {"runs": [_run_document(comparison) for comparison in comparisons]}
    write_table(path, "first_passage", result_columns(comparisons), document)


def _run_document(comparison: "Comparison") -> dict[str, Any]:
    results: dict[str, dict[str, Any]] = {}
    for method, result in comparison.results.items():
        results[method] = {"t": np.ravel(result.t)} | result._columns()
        if result.terms is not None:
            results[method] |= {"terms": result.terms, "term_errors": result.term_errors}
        about = {"settings": result.settings, "converged": result.converged, "notes": result.notes}
        results[method] |= about
    for method, (distance, _) in comparison.distances("montecarlo").items():
        results[method]["distance_from_montecarlo"] = distance
    return {"inputs": comparison.inputs, "notes": comparison.remarks, "results": results}


def setting_name(labels: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={_short(value)}" for name, value in labels.items())


def labelled_notes(comparisons: Sequence["Comparison"]) -> list[str]:
    return [
        f"{setting_name(c.labels)}: {note}" if len(comparisons) > 1 else note
        for c in comparisons
        for note in c.notes
    ]


def describe(inputs: Mapping[str, Any], without: Sequence[str] = ()) -> str:
    """Return a line that names the process and the barrier, less the values in `without`."""
    values = {**inputs.get("parameters", {}), **inputs.get("barrier_parameters", {})}
    values |= inputs.get("start", {})
    values |= {"mean": inputs["mean"]} if inputs.get("mean", "0") != "0" else {}
    parts = [inputs["process"], setting_name({n: x for n, x in values.items() if n not in without})]
    parts += [f"transformed by {curve['formula']}" for curve in inputs.get("transforms", ())]
    if "barrier" in inputs and "barrier" not in without:
        barrier = inputs["barrier"]
        if isinstance(barrier, list):
            parts.append(f"band from {_short(barrier[0])} to {_short(barrier[1])}")
        else:
            kind = {"upper": "barrier", "lower": "lower barrier", "both": "|x| reaching"}
            parts.append(f"{kind[inputs['side']]} {_short(barrier)}")
    return " ".join(", ".join(filter(None, parts)).split())


def report(comparisons: Sequence["Comparison"]) -> str:
    """Return the cdf of each method at a few times, and their distances from the simulation."""
    first = comparisons[0]
    labels = list(first.labels)
    columns, size = result_columns(comparisons), first.t.size
    rows = np.unique(np.linspace(0, size - 1, SHOWN_ROWS).round().astype(int))
    rows = (size * np.arange(len(comparisons))[:, None] + rows).ravel()
    headers, cells = [], []
    for name, values in columns.items():
        method, _, quantity = name.partition("_")
        is_result = name not in labels and method in METHODS
        extra = is_result and quantity in METHODS[method].shown and HEADERS.get(quantity, quantity)
        if not is_result or quantity == "cdf" or extra:
            headers.append((extra or METHODS[method].title) if is_result else name)
            digits = 2 if is_result and quantity in ("error", "grid_bias") else 6
            cells.append([_rounded(values[row], digits) for row in rows])
    # Trailing spaces keep repeated headers apart as keys.
    table = {
        h + " " * headers[:i].count(h): c
        for i, (h, c) in enumerate(zip(headers, cells, strict=True))
    }
    lines = [f"P(first passage <= t) for {describe(first.inputs, labels)}", "", format_table(table)]
    for comparison in comparisons:
        lines += _summary(comparison, several=len(comparisons) > 1)
    return "\n".join(lines)


def _summary(comparison: "Comparison", *, several: bool) -> list[str]:
    lines = ["", f"{setting_name(comparison.labels)}:"] if several else [""]
    for reference, name in (("montecarlo", "the simulation"), ("converged", "the converged curve")):
        gaps = [
            f"{METHODS[method].title} {distance:.2g} (at t = {time:.3g})"
            for method, (distance, time) in comparison.distances(reference).items()
            if reference == "montecarlo" or method != "montecarlo"
        ]
        if gaps:
            lines.append(f"Largest distance from {name}: {', '.join(gaps)}")
    for method, result in comparison.results.items():
        scalars = {n: x for n, x in result.settings.items() if isinstance(x, int | float | str)}
        details = setting_name(scalars) or f"quadrature error at most {np.max(result.error):.1g}"
        lines.append(
            f"{METHODS[method].title}: {details}{'' if result.converged else ' (NOT CONVERGED)'}"
        )
    return lines


def _short(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _rounded(value: Any, digits: int) -> Any:
    return float(f"{value:z.{digits}g}") if isinstance(value, float) else value

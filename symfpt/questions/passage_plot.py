"""The plot of first-passage results."""

from collections.abc import Mapping, Sequence

import numpy as np

from symfpt.methods.table import METHODS
from symfpt.output.charts import Chart, Line, Panel
from symfpt.problem.solution import Solution
from symfpt.questions.describing import describe, setting_name
from symfpt.questions.passage_runs import Run, Tabulated, side_column, tabulated
from symfpt.support.arrays import Array

POINTS = 300
SIDE_COLOURS = {"upper": "#E69F00", "lower": "#56B4E9"}


def drawn_results(solutions: Mapping[str, Solution]) -> dict[str, Tabulated]:
    """Read the solutions at the times of their plot."""
    t = _plot_times(max(solutions.values(), key=lambda solution: solution.knots[-1]))
    return {method: tabulated(solution, t) for method, solution in solutions.items()}


def _plot_times(solution: Solution) -> Array:
    """Start after 0, for a logarithmic axis, if half the passages would be squeezed against 0."""
    start, end = solution.knots[[0, -1]]
    if start == 0 < end:
        t = np.geomspace(1e-12 * end, end, POINTS)
        passed = solution.at(t).cdf - solution.at(np.zeros(1)).cdf
        if passed.max() > 0 and t[np.argmax(passed > passed.max() / 2)] < 0.08 * end:
            return np.geomspace(t[np.argmax(passed > passed.max() / 500)] / 1.5, end, POINTS)
    return np.linspace(start, end, POINTS)


def passage_chart(runs: Sequence[Run]) -> Chart:
    """Show the cdf and the pdf; with a simulation, also each method's distance from it."""
    first, single = runs[0], len(runs) == 1
    distances = first.distances.get("montecarlo", {}) if single else {}
    cdfs, pdfs, gaps = [], [], []
    for index, run in enumerate(runs):
        for method, result in run.drawn.items():
            colour, dashes = METHODS[method].line
            label = METHODS[method].title
            if not single:
                colour, label = f"C{index % 10}", f"{setting_name(run.labels)}: {label}"
            if method in distances:
                label += f" (distance {distances[method][0]:.2g})"
            cdf, pdf = _lines(result, label, colour, dashes, 1.0 if colour == "black" else 1.7)
            cdfs.append(cdf)
            pdfs.append(pdf)
            if distances:
                gaps += _gap_lines(cdf, result, run.drawn["montecarlo"])
    if single:
        for cdf, pdf in _side_lines(first):
            cdfs.append(cdf)
            pdfs.append(pdf)
    log_x = bool(cdfs[0].x[0] > first.inputs.get("t0", 0))
    panels = [
        Panel("t", "P(first passage ≤ t)", cdfs, log_x, y_within=(-0.05, 1.05)),
        Panel("t", "density", pdfs, log_x),
        Panel("t", "cdf less that of Monte Carlo", gaps, log_x),
    ]
    return Chart(describe(first.inputs, list(first.labels)), [p for p in panels if p.lines])


def _lines(
    result: Tabulated, label: str, colour: str, dashes: str, width: float, prefix: str = ""
) -> tuple[Line, Line]:
    t, columns = result.t, result.columns
    cdf, pdf, error = (columns[prefix + name] for name in ("cdf", "pdf", "error"))
    band = (columns["lower"], columns["upper"]) if result.terms else (cdf - error, cdf + error)
    # Past its use, a partial sum would only stretch the axes; its bounds still show.
    useless = t > result.settings.get("useful_until", np.inf)
    cdf, pdf = np.where(useless, np.nan, cdf), np.where(useless | np.isinf(pdf), np.nan, pdf)
    spread = columns.get(f"{prefix}pdf_error")
    pdf_band = None if spread is None else (pdf - np.minimum(spread, abs(pdf)), pdf + spread)
    style = colour, dashes, width
    return Line(t, cdf, label, *style, band), Line(t, pdf, "", *style, pdf_band)


def _side_lines(run: Run) -> list[tuple[Line, Line]]:
    """Return each side of a band, by the last method that tells them apart."""
    able = [r for r in run.drawn.values() if side_column("upper", "cdf") in r.columns]
    return [
        _lines(result, f"through the {side} side", colour, "-", 1.2, side_column(side, ""))
        for result in able[-1:]
        for side, colour in SIDE_COLOURS.items()
    ]


def _gap_lines(cdf: Line, result: Tabulated, simulation: Tabulated) -> list[Line]:
    base = simulation.columns["cdf"][: cdf.x.size]
    band = cdf.band and (cdf.band[0] - base, cdf.band[1] - base)
    gap = cdf._replace(y=cdf.y - base, label="", band=band)
    if result is not simulation:
        return [gap]
    bias = Line(cdf.x, result.columns["grid_bias"], "grid bias", cdf.colour, ":")
    return [gap._replace(band_label="99% sampling error"), bias]

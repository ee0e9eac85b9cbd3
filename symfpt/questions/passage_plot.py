"""The plot of first-passage results."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from symfpt.methods.table import METHODS
from symfpt.output.figures import literal, new_figure, save_figure
from symfpt.questions.passage_tables import describe, setting_name
from symfpt.support.files import FilePath

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from symfpt.questions.comparison import Comparison

POINTS = 400
MOST_IN_LEGEND = 16


def plot_results(comparisons: Sequence["Comparison"], path: FilePath | None = None) -> "Figure":
    """Draw the cdf and the pdf; with a simulation, also each method's distance from it."""
    first, single = comparisons[0], len(comparisons) == 1
    simulation = first.results.get("montecarlo") if single and len(first.results) > 1 else None
    figure = new_figure(13 if simulation else 9.5, 4.2)
    axes = figure.subplots(1, 3 if simulation else 2, sharex=True)
    t, logarithmic = _plot_times(comparisons)
    for index, comparison in enumerate(comparisons):
        distances = comparison.distances("montecarlo") if single else {}
        for method, result in comparison.results.items():
            shown = t[t <= result._window]
            curves = result._solution.at(shown)
            colour, dashes = METHODS[method].line
            label = (
                METHODS[method].title
                if single
                else f"{setting_name(comparison.labels)}: {METHODS[method].title}"
            )
            if method in distances:
                label += f" (distance {distances[method][0]:.2g})"
            style = {"color": colour if single else f"C{index % 10}", "linestyle": dashes}
            style["linewidth"] = 1.0 if method == "converged" else 1.7  # type: ignore[assignment]
            band = curves.cdf - curves.error, curves.cdf + curves.error
            if curves.series:
                band = curves.series.lower, curves.series.upper
            fill = {"color": style["color"], "alpha": 0.25, "linewidth": 0}
            # Past its use, a partial sum would only stretch the axes; its bounds still show.
            useless = shown > result.settings.get("useful_until", np.inf)
            cdf, pdf = (np.ma.masked_where(useless, y) for y in (curves.cdf, curves.pdf))
            axes[0].plot(shown, cdf, label=literal(label), **style)
            axes[0].fill_between(shown, *band, **fill)
            axes[1].plot(shown, pdf, **style)
            if simulation:
                base = simulation._solution.at(shown).cdf
                axes[2].plot(shown, cdf - base, **style)
                sampled = "99% sampling error" if method == "montecarlo" else None
                axes[2].fill_between(shown, *(edge - base for edge in band), label=sampled, **fill)
                if curves.grid_bias is not None:
                    axes[2].plot(shown, curves.grid_bias, ":", color=colour, label="grid bias")
    _finish(axes, logarithmic)
    title = describe(first.inputs, list(first.labels))
    figure.suptitle(literal(textwrap.shorten(title, 130, placeholder=" ...") or title[:130]))
    if path is not None:
        save_figure(figure, path)
    return figure


def _plot_times(comparisons: Sequence["Comparison"]) -> tuple[Any, bool]:
    """Use a logarithmic axis if the first half of the passages would be squeezed against 0."""
    result = max(comparisons[0].results.values(), key=lambda result: result._window)
    window = result._window
    if window > 0:
        t = np.geomspace(1e-12 * window, window, POINTS)
        passed = result._solution.at(t).cdf - result._solution.at(np.zeros(1)).cdf
        if passed.max() > 0 and t[np.argmax(passed > passed.max() / 2)] < 0.08 * window:
            return np.geomspace(
                t[np.argmax(passed > passed.max() / 500)] / 1.5, window, POINTS
            ), True
    return np.linspace(0, window, POINTS), False


def _finish(axes: Any, logarithmic: bool) -> None:
    names = ("P(first passage ≤ t)", "density", "cdf less that of Monte Carlo")
    for axis, name in zip(axes, names, strict=False):
        axis.set(xlabel="t", ylabel=name, xscale="log" if logarithmic else "linear")
        axis.grid(alpha=0.25)
        if 0 < len(axis.get_legend_handles_labels()[0]) <= MOST_IN_LEGEND:
            axis.legend(fontsize="small")
    low, high = axes[0].get_ylim()
    axes[0].set_ylim(max(low, -0.05), min(high, 1.05))

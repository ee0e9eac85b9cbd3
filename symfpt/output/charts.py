"""A plot as plain columns and words, and the one function that draws it."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from symfpt.output.figures import literal, new_figure
from symfpt.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_IN_LEGEND = 16
PANEL_INCHES = 4.2
TITLE_CHARACTERS = 130


class Line(NamedTuple):
    """A curve, with a gap where y is NaN. `band` is shaded between its two edges."""

    x: Array
    y: Array
    label: str = ""
    colour: str = "black"
    dashes: str = "-"
    width: float = 1.4
    band: tuple[Array, Array] | None = None
    band_label: str = ""


class Panel(NamedTuple):
    """A pair of axes. The y axis never reaches beyond `y_within`."""

    x_label: str
    y_label: str
    lines: Sequence[Line]
    log_x: bool = False
    log_y: bool = False
    y_within: tuple[float, float] = (-np.inf, np.inf)


class Chart(NamedTuple):
    """Panels side by side."""

    title: str
    panels: Sequence[Panel]


def draw(chart: Chart) -> "Figure":
    count = len(chart.panels)
    figure = new_figure(2.5 + 3.5 * count, PANEL_INCHES)
    for axes, panel in zip(figure.subplots(1, count, squeeze=False)[0], chart.panels, strict=True):
        _draw_panel(axes, panel)
    title = textwrap.shorten(chart.title, TITLE_CHARACTERS, placeholder=" ...")
    figure.suptitle(literal(title or chart.title[:TITLE_CHARACTERS]), wrap=True)
    return figure


def _draw_panel(axes: "Axes", panel: Panel) -> None:
    for line in panel.lines:
        label, band_label = literal(line.label), line.band_label
        axes.plot(line.x, line.y, line.dashes, color=line.colour, lw=line.width, label=label)
        if line.band is not None:
            low, high = line.band
            if panel.log_y:
                # An edge at or below 0 would stretch the axis without end.
                low = np.maximum(low, line.y / 100)
            axes.fill_between(
                line.x, low, high, color=line.colour, alpha=0.25, lw=0, label=band_label
            )
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
    axes.set(xscale="log" if panel.log_x else "linear", yscale="log" if panel.log_y else "linear")
    axes.grid(alpha=0.25)
    axes.set_ylim(*np.clip(axes.get_ylim(), *panel.y_within))
    if 0 < len(axes.get_legend_handles_labels()[0]) <= MOST_IN_LEGEND:
        axes.legend(fontsize="small")

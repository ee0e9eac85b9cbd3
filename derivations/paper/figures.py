"""The four figures, each with a column for every Hurst exponent."""

import io
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from PIL import Image

import symfpt
from derivations.paper.study import BARRIER, TAIL_FIT, Study
from symfpt.output.figures import new_figure
from symfpt.support.arrays import Array

SIMULATED, HERTZ, STRATONOVICH, MISPRINTED = "black", "#D55E00", "#0072B2", "#999999"
SHOWN_WINDOW = 10.0
Draw = Callable[[Any, Study], None]


def draw_figures(studies: Sequence[Study]) -> list[bytes]:
    """Return Figures 1 to 4 as PNG images."""
    layouts: list[list[Draw]] = [[_paths, _histogram], [_density], [_cdf], [_fano]]
    return [_figure(rows, studies) for rows in layouts]


def _figure(rows: Sequence[Draw], studies: Sequence[Study]) -> bytes:
    figure = new_figure(4.8 * len(studies), 2.2 + 1.7 * len(rows))
    grid = figure.subplots(len(rows), len(studies), sharex="col", squeeze=False)
    for column, study in zip(grid.T, studies, strict=True):
        column[0].set_title(f"H = {study.H}")
        for draw, axes in zip(rows, column, strict=True):
            draw(axes, study)
            axes.spines[["top", "right"]].set_visible(False)
    grid[-1, 0].legend(frameon=False, fontsize=8)
    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png", dpi=110)
    # A palette makes the file a third of the size.
    image = Image.open(full).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    image.save(small, "png", optimize=True)
    return small.getvalue()


def _paths(axes: Any, study: Study) -> None:
    shown = study.simulated.t <= SHOWN_WINDOW
    t = study.simulated.t[shown]
    axes.axhline(BARRIER, color=SIMULATED, linestyle="--", linewidth=0.8)
    for path in study.samples[:, shown]:
        (line,) = axes.plot(t, path, linewidth=0.7)
        if np.any(path >= BARRIER):
            first = np.argmax(path >= BARRIER)
            axes.plot(t[first], BARRIER, "o", color=line.get_color(), mec=SIMULATED, zorder=3)
    axes.set(ylabel="x(t)", xlim=(0, t[-1]))


def _histogram(axes: Any, study: Study) -> None:
    result = study.simulated
    edges = np.linspace(0, min(SHOWN_WINDOW, result.t[-1]), 81)
    density = np.diff(np.interp(edges, result.t, result.cdf)) / np.diff(edges)
    label = f"{result.settings['paths']:,} paths"
    axes.stairs(density, edges, fill=True, color=MISPRINTED, label=label)
    axes.set(xlabel="t", ylabel="first-passage density")


def _binned(result: symfpt.FirstPassage, per_decade: int = 6) -> tuple[Array, Array]:
    """Return the simulated density on logarithmic bins, without the empty ones."""
    edges = np.geomspace(0.1, result.t[-1], round(per_decade * np.log10(10 * result.t[-1])) + 1)
    density = np.diff(np.interp(edges, result.t, result.cdf)) / np.diff(edges)
    return np.sqrt(edges[1:] * edges[:-1])[density > 0], density[density > 0]


def _density(axes: Any, study: Study) -> None:
    t, density = _binned(study.tail)
    axes.loglog(t, density, "o", color=SIMULATED, markersize=2.5, label="simulated")
    axes.plot(study.tail_hertz.t, study.tail_hertz.pdf, "-.", color=HERTZ, label="Hertz")
    stratonovich = study.approximations["fbm_baghram"].stratonovich
    axes.plot(stratonovich.t[1:], stratonovich.pdf[1:], color=STRATONOVICH, label="Stratonovich")
    # The law fixes only the slope. The line carries the simulated share of the paths in the tail.
    start, ends = TAIL_FIT[0], np.array([3.0, study.tail.t[-1]])
    height = (1 - study.H) * np.interp(start, study.tail.t, study.tail.sf) / start
    law = height * (ends / start) ** (study.H - 2)
    axes.plot(ends, law, color=MISPRINTED, zorder=0, label="slope H − 2")
    axes.set(xlabel="t", ylabel="first-passage density", xlim=(0.1, ends[1]), ylim=(3e-10, 1))


def _cdf(axes: Any, study: Study) -> None:
    t, fitted = study.simulated.t[1:], study.approximations["fbm_baghram"]
    axes.semilogx(t, study.simulated.cdf[1:], color=SIMULATED, linewidth=2, label="simulated")
    axes.plot(t, fitted.hertz.cdf[1:], "-.", color=HERTZ, label="Hertz")
    cdf, error = fitted.stratonovich.cdf[1:], fitted.stratonovich.error[1:]
    axes.plot(t, cdf, "--", color=STRATONOVICH, label="Stratonovich, with its error")
    axes.fill_between(t, cdf - error, cdf + error, color=STRATONOVICH, alpha=0.3, linewidth=0)
    marks = np.geomspace(0.3, t[-1], 12)
    for result, colour in zip(
        study.approximations["fbm_smoothed"], (HERTZ, STRATONOVICH), strict=True
    ):
        label = "both for fbm_smoothed" if colour == STRATONOVICH else None
        values = np.interp(marks, result.t, result.cdf)
        axes.plot(marks, values, "o", color=colour, mfc="none", markersize=4, label=label)
    wrong = study.approximations["misprinted"].hertz.cdf[1:]
    axes.plot(t, wrong, ":", color=MISPRINTED, label="Hertz, misprinted n1")
    axes.set(xlabel="t", ylabel="P(first passage ≤ t)", xlim=(0.1, t[-1]), ylim=(0, 1.02))


def _fano(axes: Any, study: Study) -> None:
    axes.axhline(1, color=HERTZ, linewidth=0.8, label="independent crossings")
    for (name, counts), style in zip(study.counts.items(), ("-", ":"), strict=True):
        axes.semilogx(counts.t, counts.fano, style, color=STRATONOVICH, label=f"rates of {name}")
    for step, counts in sorted(study.simulated_counts.items()):
        seen = counts.fano_error < 0.3 * counts.fano
        axes.errorbar(
            counts.t[seen],
            counts.fano[seen],
            counts.fano_error[seen],
            fmt="o" if step == 1 else "^" if step < 1 else "v",
            color=SIMULATED if step == 1 else MISPRINTED,
            markersize=3.5,
            label=f"simulated, step {step:g} δ",
        )
    axes.set(xlabel="window T", ylabel="Fano factor", ylim=(0, None))

"""The figure of ideas.md."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import symfpt
from symfpt.methods.rows import METHODS

BARRIER = 2.0
CASES = {
    "short memory": symfpt.Process("squared_exponential"),
    "ringing": symfpt.Process("oscillator", zeta=0.05),
}
WINDOW = 60.0


def draw() -> Figure:
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    for (name, process), row in zip(CASES.items(), figure.subplots(2, 3), strict=True):
        _path(row[0], process)
        _pairs(row[1], process)
        _distribution(row[2], process)
        row[0].set_title(f"{name}: a path", loc="left")
    return figure


def _path(axes: Axes, process: symfpt.Process) -> None:
    t = np.linspace(0, WINDOW, 601)
    paths = symfpt.sample_paths(process, t, 200, rng=0)
    rising = (paths[:, :-1] < BARRIER) & (paths[:, 1:] >= BARRIER)
    chosen = np.argmax((rising.sum(axis=1) == 3) & (paths[:, :100].max(axis=1) < BARRIER))
    crossings = t[1:][rising[chosen]]
    axes.plot(t, paths[chosen], color="grey", linewidth=1)
    axes.axhline(BARRIER, color="black", linestyle="--", linewidth=1)
    axes.plot(crossings, np.full(3, BARRIER), "o", fillstyle="none", label="up-crossings")
    axes.plot(crossings[0], BARRIER, "o", color="C3", label="first passage")
    axes.set(xlabel="t", ylabel="x", ylim=(-3.5, 4.5))
    axes.legend(ncols=2, loc="upper center", fontsize="small", frameon=False, columnspacing=0.5)


def _pairs(axes: Axes, process: symfpt.Process) -> None:
    lag = np.linspace(0.05, 30, 600)
    axes.plot(lag, 1 - symfpt.crossing_rates(process, BARRIER).R(0, lag), color="black")
    axes.axhline(1, color="grey", linestyle=":")
    axes.set(xlabel="lag", ylabel="$n_2 / n_1^2$")
    axes.set_title("pairs of crossings", loc="left")


def _distribution(axes: Axes, process: symfpt.Process) -> None:
    t = np.linspace(0, WINDOW, 241)
    for name in ("converged", "stratonovich", "hertz"):
        (colour, dashes), title = METHODS[name].line, METHODS[name].title
        seed = 0 if name == "converged" else None
        cdf = symfpt.first_passage(process, BARRIER, t, name, rng=seed).cdf
        axes.plot(t, cdf, color=colour, linestyle=dashes, label=title)
    axes.set(xlabel="T", ylabel="cdf", ylim=(0, 1))
    axes.set_title("the first passage", loc="left")
    axes.legend(frameon=False)

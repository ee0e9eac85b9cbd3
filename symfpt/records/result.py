"""The result of `measured_crossings`, and its table, files and plot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from symfpt.output.result import Result
from symfpt.output.tables import format_table
from symfpt.support.arrays import Array
from symfpt.support.files import FilePath

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from symfpt.processes.arguments import BarrierLike
    from symfpt.processes.process import Process
    from symfpt.rates.own import Rates

PASSAGE_COLUMNS = ("t", "cdf", "sf", "cdf_low", "cdf_high", "cdf_hertz", "cdf_stratonovich")
WINDOW_COLUMNS = ("mean_count", "fano", "fano_low", "fano_high")
PRINTED_ROWS = 11
PRINTED_GAPS = 3
SAVED_GAPS = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class MeasuredCrossings(Result):
    """Crossing statistics of measured trajectories. Every band is a pointwise 99% band.

    Attributes
    ----------
    count, duration, rate, rate_band
        The crossings, the time watched without gaps, their ratio and its (low, high).
    gaps
        A row (trajectory from 0, last time before, first time after) for each gap.
    t
        Times since the start, for the arrays that follow.
    cdf, sf, cdf_low, cdf_high
        The Kaplan-Meier estimate of the first passage. `cdf[0]` is the share that starts beyond.
    cdf_hertz, cdf_stratonovich
        The approximations from `rates`. Stratonovich is NaN from where it stops existing.
    windows, mean_count, fano, fano_low, fano_high
        Window sizes, and the mean and Fano factor of the count in each; NaN without a crossing.
    rates
        The measured n1 and n2. None in a result read back by `load`.
    notes
        Caveats, each also raised as a `SymfptWarning`.
    inputs
        The arguments and how the record was read, as saved in JSON. Empty in a result read back
        from CSV, whose `gaps` are rows of NaN.

    Examples
    --------
    >>> import symfpt
    >>> result = symfpt.measured_crossings([0, 2, 2, 0, 0, 2, 2, 0, 0], 1)
    >>> result.count, result.duration
    (2, 8.0)
    >>> list(result.to_dataframe())[:3]
    ['t', 'cdf', 'sf']
    """

    count: int
    duration: float
    rate: float
    rate_band: tuple[float, float]
    gaps: Array
    t: Array
    cdf: Array
    sf: Array
    cdf_low: Array
    cdf_high: Array
    cdf_hertz: Array
    cdf_stratonovich: Array
    windows: Array
    mean_count: Array
    fano: Array
    fano_low: Array
    fano_high: Array
    rates: "Rates | None"
    notes: tuple[str, ...]
    inputs: Mapping[str, Any]
    # As it was given: `inputs` can only name a function.
    _barrier: "BarrierLike | None" = None

    _kind = "crossings"

    def plot(self, path: FilePath | None = None, process: "Process | None" = None) -> "Figure":
        """Plot the distribution and the Fano factor, with their bands.

        Parameters
        ----------
        path : str or path, optional
            A .png, .svg or .pdf file to write.
        process : Process, optional
            A model whose prediction is drawn beside the measurement.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import symfpt
        >>> result = symfpt.measured_crossings([0, 2, 2, 0, 0, 2, 2, 0, 0], 1)
        >>> figure = result.plot("crossings.png")
        """
        from symfpt.output.figures import save_figure
        from symfpt.records.plot import record_figure
        from symfpt.records.prediction import predict

        prediction = None if process is None else predict(self, process)
        figure = record_figure(self, self._title(), prediction)
        if path is not None:
            save_figure(figure, path)
        return figure

    def __repr__(self) -> str:
        return f"<MeasuredCrossings: {self._title()}, rate {self.rate:.6g}>"

    def __str__(self) -> str:
        start = {True: " from every sample", False: " from the first sample", None: ""}
        lines = [*self._summary(), ""]
        lines.append(f"First passage{start[self.inputs.get('stationary')]}, with its 99% band")
        lines.append(self._table([name for name in PASSAGE_COLUMNS if name != "sf"]))
        for name, cdf in (("Hertz", self.cdf_hertz), ("Stratonovich", self.cdf_stratonovich)):
            if (exists := ~np.isnan(cdf)).any():
                until = "" if exists.all() else f" up to t = {self.t[exists][-1]:.4g}"
                distance = np.abs(cdf - self.cdf)[exists].max()
                lines.append(f"Largest distance of {name}{until}: {distance:.3g}")
        if len(self.windows):
            lines += ["", "Crossings in a window", self._table(["windows", *WINDOW_COLUMNS])]
        else:
            lines += ["", "There are too few windows for a Fano factor."]
        return "\n".join(lines)

    def _document(self) -> dict[str, Any]:
        saved = self.gaps[:SAVED_GAPS]
        saved = saved[~np.isnan(saved[:, 0])]
        return {
            "inputs": self.inputs,
            **self._totals(),
            "gaps": [{"trajectory": int(k), "from": a, "to": b} for k, a, b in saved],
            "first_passage": self._named(PASSAGE_COLUMNS),
            "counts": {"window": self.windows, **self._named(WINDOW_COLUMNS)},
            "notes": self.notes,
        }

    def _summary(self) -> list[str]:
        inputs, lines = self.inputs, []
        unit = f" {inputs['unit']}" if inputs.get("unit") else ""
        if inputs:
            lines += [f"Read {inputs['source']}"] if inputs["source"] else []
            lines += [f"  {line}" for line in inputs["reading"]]
            many = f"{inputs['trajectories']} trajectories of " * (inputs["trajectories"] > 1)
            step = "step " + "uneven, on average " * (not inputs["even_steps"])
            lines.append(f"Samples: {many}{inputs['samples']}, {step}{inputs['step']:.6g}{unit}")
        low, high = self.rate_band
        return [
            *lines,
            f"Gaps: {self._gaps()}",
            f"Count: {self._title()} in {self.duration:.9g}{unit or ' time units'}",
            f"Rate: {self.rate:.6g} per {unit.strip().removesuffix('s') or 'time unit'} "
            f"(99% band {low:.4g} to {high:.4g})",
        ]

    def _title(self) -> str:
        if not self.inputs:
            return f"{self.count} crossings"
        barrier, side = self.inputs["barrier"], self.inputs["side"]
        levels = barrier if isinstance(barrier, tuple) else (barrier,)
        text = [level if isinstance(level, str) else f"{level:.10g}" for level in levels]
        if len(text) == 2:
            return f"{self.count} exits from the band ({text[0]}, {text[1]})"
        words = {"upper": "up-crossings of", "lower": "down-crossings of", "both": "exits to |x| >"}
        return f"{self.count} {words[side]} {text[0]}"

    def _gaps(self) -> str:
        if not len(self.gaps):
            return "none"
        if np.isnan(self.gaps[-1, 0]):
            return str(len(self.gaps))
        ensemble = self.inputs["trajectories"] > 1
        shown = [
            f"{start:.10g} to {end:.10g}" + f" in trajectory {row + 1:.0f}" * ensemble
            for row, start, end in self.gaps[:PRINTED_GAPS]
        ]
        return (
            f"{len(self.gaps)}, lasting {np.diff(self.gaps[:, 1:]).sum():.6g} in all, with "
            f"{self.inputs['missing']} missing values: t = {', '.join(shown)}"
            + ", ..."
            * (len(self.gaps) > PRINTED_GAPS)
        )

    def _totals(self) -> dict[str, float]:
        totals = {"count": self.count, "duration": self.duration, "rate": self.rate}
        totals |= {"rate_low": self.rate_band[0], "rate_high": self.rate_band[1]}
        return totals | {"gap_count": len(self.gaps)}

    def _named(self, names: Sequence[str]) -> dict[str, Array]:
        return {name: getattr(self, name) for name in names}

    def _table(self, names: list[str]) -> str:
        size = len(getattr(self, names[0]))
        stride = max(1, -(-(size - 1) // (PRINTED_ROWS - 1)))
        rows = np.append(np.arange(0, size - 1, stride), size - 1)
        columns = self._named(names).items()
        shown = {name.removesuffix("s"): values[rows] for name, values in columns}
        return format_table(shown)

    def _columns(self) -> dict[str, Any]:
        """Join both tables on t, which is the window size for the Fano factor."""
        passage, windows = self._named(PASSAGE_COLUMNS), self._named(WINDOW_COLUMNS)
        nearest = self.t[np.abs(self.t[:, None] - self.windows).argmin(axis=0)]
        sizes = np.where(np.isclose(nearest, self.windows, 1e-9, 0), nearest, self.windows)
        t = np.union1d(self.t, sizes)
        table = {name: np.full(len(t), np.nan) for name in (*passage, *windows)}
        for columns, times in ((passage, self.t), (windows, sizes)):
            for name, values in columns.items():
                table[name][np.searchsorted(t, times)] = values
        return table | {"t": t} | {name: [value] * len(t) for name, value in self._totals().items()}

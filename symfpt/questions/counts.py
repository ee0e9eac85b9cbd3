"""`crossing_counts`: the mean, variance and Fano factor of the number of crossings."""

import functools
import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.methods.approximations.counts import counts, long_window_fano
from symfpt.methods.table import check_options, obstacle
from symfpt.output.charts import Chart, Line, Panel
from symfpt.output.result import DrawnResult
from symfpt.output.stored import UNRECORDED, number_columns
from symfpt.problem.rate_model import RateModel
from symfpt.processes.arguments import BarrierLike
from symfpt.processes.barriers import Barrier, read_barrier
from symfpt.processes.definition import Definition
from symfpt.processes.posing import pose
from symfpt.processes.process import Process, definition_of
from symfpt.questions.arguments import as_window_times
from symfpt.questions.describing import describe
from symfpt.questions.passage import own_model
from symfpt.rates.gaussian import correlation_time
from symfpt.rates.model import rate_model
from symfpt.rates.own import Rates, checked_n1
from symfpt.support.arrays import Array, Seed, as_seed
from symfpt.support.notes import warn_of

COUNT_METHODS = {"rates": (), "montecarlo": ("paths", "steps")}
FANO_GOAL = 1e-5
COLUMNS = ("mean", "variance", "fano", "mean_error", "variance_error", "fano_error")


@dataclass(frozen=True)
class CrossingCounts(DrawnResult):
    """The number of crossings in [0, t].

    Attributes
    ----------
    t, mean, variance, fano : ndarray
        ``fano`` is variance / mean: 1 for independent crossings, and in the limit of none.
    mean_error, variance_error, fano_error : ndarray
        Quadrature errors, or the 99% half-widths of a simulation.
    method : str
    settings : dict
    notes : tuple of str
    inputs : dict

    Examples
    --------
    >>> import symfpt
    >>> list(symfpt.crossing_counts(symfpt.Process("matern32"), 1, 4).to_dataframe())[:4]
    ['t', 'mean', 'variance', 'fano']
    """

    t: Array
    mean: Array
    variance: Array
    fano: Array
    mean_error: Array
    variance_error: Array
    fano_error: Array
    method: str
    settings: Mapping[str, Any]
    notes: tuple[str, ...]
    inputs: Mapping[str, Any] = field(repr=False)
    _kind = "counts"

    def _title(self) -> str:
        return f"Crossings in [0, t] for {describe(self.inputs)}"

    def _columns(self) -> dict[str, Array]:
        return {name: np.ravel(getattr(self, name)) for name in ("t", *COLUMNS)}

    def _document(self) -> dict[str, Any]:
        about = {"method": self.method, "settings": self.settings, "notes": self.notes}
        return {"inputs": self.inputs} | about | self._columns()

    def _chart(self) -> Chart:
        columns = self._columns()
        rows = np.argsort(columns["t"])[: np.isfinite(columns["t"]).sum()]
        if not rows.size:
            raise SymfptError("An endless window gives no curve to plot. Give finite times.")
        panels = []
        for name, label in (("mean", "mean count"), ("fano", "Fano factor")):
            t, value, error = (columns[key][rows] for key in ("t", name, f"{name}_error"))
            line = Line(t, value, dashes=".-", band=(value - error, value + error))
            panels.append(Panel("t", label, [line]))
        return Chart(self._title(), panels)


def restore(content: Mapping[str, Any]) -> CrossingCounts:
    """Return the result in a JSON document, or in the columns of a CSV file."""
    about: Mapping[str, Any] = (
        content if "format" in content else UNRECORDED | {"method": "unknown"}
    )
    return CrossingCounts(
        **number_columns(content, ("t", *COLUMNS)),
        method=about["method"],
        settings=dict(about["settings"]),
        notes=tuple(about["notes"]),
        inputs=dict(about["inputs"]),
    )


def crossing_counts(
    process: Process | Rates,
    barrier: BarrierLike | None = None,
    t: ArrayLike | None = None,
    method: str = "rates",
    *,
    side: str = "upper",
    paths: int | None = None,
    steps: int | ArrayLike | None = None,
    rng: Seed = None,
    executor: Executor | None = None,
) -> CrossingCounts:
    """Return the statistics of the number of outward crossings in [0, t].

    Parameters
    ----------
    process, barrier, side, paths, steps, rng, executor
        As in `first_passage`.
    t : array_like
        The windows' ends. For a stationary process ``inf`` gives the long-window Fano factor.
    method : {"rates", "montecarlo"}
        Integrate n1 and n2, or count on simulated paths.

    Returns
    -------
    CrossingCounts

    References
    ----------
    S. Baghram et al., Phys. Rev. E 99, 062101 (2019), for the Fano factor from n1 and n2.

    Examples
    --------
    >>> import symfpt
    >>> counts = symfpt.crossing_counts(symfpt.Process("exp(-tau**2/2)"), 0, float("inf"))
    >>> print(f"{counts.fano:.6f}")
    0.285866
    """
    options = {"paths": paths, "steps": steps}
    check_options([method], options, COUNT_METHODS)
    times = as_window_times(t, allow_infinite=method == "rates")
    flat = times.ravel()
    settings: Mapping[str, Any] = {}
    notes: tuple[str, ...] = ()
    if isinstance(process, Rates):
        if method != "rates":
            raise SymfptError("Rates alone cannot be simulated. Use method='rates'.")
        rates, inputs = process, {"process": "own rates"}
        model_on = functools.partial(own_model, rates, barrier, side)
        columns = _integrated(model_on, flat, lambda: _spacing(rates))
    else:
        gaussian = definition_of(process)
        read = read_barrier(barrier, side, gaussian.values)
        inputs = gaussian.describe() | read.describe()
        # A matrix may begin after 0, and nothing is counted before that.
        first = gaussian.first_time
        flat = np.maximum(flat - first, 0.0)
        if method == "rates":
            if longest := float(flat[flat < np.inf].max(initial=0.0)):
                problem = pose(gaussian, read, first + longest, ignore_start=True)
                notes = tuple(map(str, problem.notes))
            (problem.law if longest else gaussian.law).require_velocity()
            columns = _integrated(
                functools.partial(_model, gaussian, read),
                flat,
                lambda: _correlation_time(gaussian, read),
            )
        else:
            from symfpt.methods.montecarlo.counts import simulate_counts

            problem = pose(gaussian, read, first + float(flat.max()))
            chosen: dict[str, Any] = {
                name: value for name, value in options.items() if value is not None
            }
            *columns, settings, notes = simulate_counts(
                problem, flat, seed=as_seed(rng), executor=executor, **chosen
            )
            notes = (*map(str, problem.notes), *notes)
    warn_of(notes)
    named = zip(("t", *COLUMNS), (times, *columns), strict=True)
    shaped = {name: np.reshape(column, times.shape)[()] for name, column in named}
    return CrossingCounts(**shaped, method=method, settings=settings, notes=notes, inputs=inputs)


def _model(process: Definition, barrier: Barrier, window: float) -> RateModel:
    problem = pose(process, barrier, process.first_time + window, ignore_start=True)
    if refusal := obstacle(problem, "hertz"):
        raise SymfptError(str(refusal))
    return rate_model(problem)


def _integrated(
    model_on: Callable[[float], RateModel], t: Array, time_scale: Callable[[], float]
) -> Any:
    finite, endless = (t > 0) & (t < np.inf), t == np.inf
    mean, fano, mean_error, fano_error = columns = np.zeros((4, t.size))
    fano[:] = 1
    if endless.any():
        fano[endless], fano_error[endless] = long_window_fano(model_on, time_scale())
    while finite.any():
        window = float(t[finite].max())
        columns[:, finite] = counts(model_on(window), t[finite])
        # Quadrature spends little on early, rare crossings; they get a window of their own.
        finite &= (fano_error > FANO_GOAL) & (t < window) & (mean < 1e-2 * mean[finite].max())
    variance, variance_error = mean * fano, mean * fano_error + mean_error * fano
    mean[endless] = variance[endless] = np.inf
    return mean, variance, fano, mean_error, variance_error, fano_error


def _require_stationary(stationary: bool) -> None:
    if not stationary:
        raise SymfptError(
            "t = inf needs a stationary process and a fixed barrier, since otherwise the Fano "
            "factor need not have a limit. Give a finite window."
        )


def _correlation_time(process: Definition, barrier: Barrier) -> float:
    law = process.law
    _require_stationary(
        law.stationary and law.constant_mean and all(level.constant for _, level in barrier.levels)
    )
    scale = correlation_time(law)
    if not 0 < scale < math.inf:
        raise SymfptError("The process never moves, so it has no crossings to count.")
    return scale


def _spacing(rates: Rates) -> float:
    _require_stationary(rates.stationary)
    rate = float(checked_n1(rates, np.ones(1))[0])
    if rate == 0:
        raise SymfptError("n1 is 0, so there are no crossings to count.")
    return 1 / (16 * rate)

"""What a Gaussian process predicts for the quantities measured on a record."""

import warnings
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from symfpt.errors import SymfptError, SymfptWarning
from symfpt.processes.process import Process
from symfpt.questions.counts import crossing_counts
from symfpt.questions.passage import first_passage
from symfpt.support.arrays import Array

if TYPE_CHECKING:
    from symfpt.records.result import MeasuredCrossings

PLOT_TOLERANCE = 1e-2


class Prediction(NamedTuple):
    """The cdf at the result's times and the Fano factor at its windows, where that exists."""

    cdf: Array
    fano: Array | None


def predict(result: "MeasuredCrossings", process: Process) -> Prediction:
    """Return the process's continuous-time curves for the result's barrier."""
    if not (inputs := result.inputs):
        raise SymfptError("A CSV does not hold the barrier. Load the JSON, or plot no process.")
    barrier = inputs["barrier"] if result._barrier is None else result._barrier
    side, first = inputs["side"], inputs["first_time"]
    # Ensembles of pinned processes are often sampled from the first step on.
    lag = first if not inputs["stationary"] and 0 < first <= 1.5 * inputs["step"] else 0.0
    if inputs["moving_barrier"] and (inputs["stationary"] or first != lag):
        raise SymfptError(
            "A process meets a moving barrier from t = 0, but these starts meet it at other "
            "times. Subtract the barrier from the data, or overlay on an ensemble that starts at 0."
        )
    passage = first_passage(process, barrier, lag + result.t, side=side, rtol=PLOT_TOLERANCE, rng=0)
    fano = None
    try:
        if len(result.windows):
            fano = crossing_counts(process, barrier, lag + result.windows, side=side).fano
    except SymfptError as error:
        warnings.warn(f"The plot shows no predicted Fano factor. {error}", SymfptWarning, 3)
    return Prediction(np.asarray(passage.cdf), fano)

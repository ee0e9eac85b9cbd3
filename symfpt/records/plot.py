"""The plot of measured crossings."""

from typing import TYPE_CHECKING

import numpy as np

from symfpt.output.figures import literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from symfpt.records.prediction import Prediction
    from symfpt.records.result import MeasuredCrossings


def record_figure(
    result: "MeasuredCrossings", title: str, prediction: "Prediction | None"
) -> "Figure":
    """Draw the first-passage distribution beside the Fano factor."""
    figure = new_figure(10, 4.2)
    passage, fano = figure.subplots(1, 2)
    unit = f" ({result.inputs['unit']})" if result.inputs.get("unit") else ""
    band = {"color": "0.82", "linewidth": 0, "label": "99% band"}

    passage.plot(result.t, result.cdf, color="black", label="Measured")
    passage.fill_between(result.t, result.cdf_low, result.cdf_high, **band)
    passage.plot(result.t, result.cdf_hertz, "-.", color="C0", label="Hertz, measured n1")
    passage.plot(
        result.t, result.cdf_stratonovich, "--", color="C1", label="Stratonovich, measured n1, n2"
    )
    passage.set(xlabel=f"t{unit}", ylabel="P(first passage ≤ t)", xlim=(0, result.t[-1]))

    fano.plot(result.windows, result.fano, "o-", color="black", markersize=3, label="Measured")
    # The widest bands would squash the curve, so they run off the top.
    top = 1.5 * np.nanmax(np.append(result.fano, 1.0))
    if prediction is not None:
        passage.plot(result.t, prediction.cdf, color="C2", label="Process")
        if prediction.fano is not None:
            fano.plot(result.windows, prediction.fano, color="C2", label="Process")
            top = max(top, 1.1 * np.nanmax(prediction.fano))
    fano.fill_between(result.windows, result.fano_low, np.minimum(result.fano_high, top), **band)
    fano.axhline(1, color="C0", linestyle="-.", label="Independent crossings")
    fano.set(xlabel=f"Window size{unit}", ylabel="Fano factor", ylim=(0, top))
    if result.inputs.get("stationary") and np.isfinite(result.fano).any():
        fano.set_xscale("log")

    passage.set_ylim(bottom=0)
    passage.legend(frameon=False)
    fano.legend(frameon=False)
    figure.suptitle(literal(title[:110]))
    return figure

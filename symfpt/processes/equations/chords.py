"""Differences between two close times, from the equations on that short interval alone."""

import numpy as np
from numpy.polynomial import legendre

from symfpt.processes.equations.evolution import Evolution
from symfpt.processes.equations.mesh import fastest_rate
from symfpt.processes.equations.system import System
from symfpt.support.arrays import Array
from symfpt.support.chebyshev import horner

# This many of Gauss's nodes, and of Picard's iterations, reach rounding within `LONGEST_TURN`.
ORDER = 8
ITERATIONS = 12
LONGEST_TURN = 0.25
ENTRIES_AT_ONCE = 2**15
NODES, WEIGHTS = legendre.leggauss(ORDER)
# From the values at the nodes to the integrals from each node to 1.
REMAINDERS = -legendre.legvander(NODES, ORDER) @ legendre.legint(
    np.linalg.inv(legendre.legvander(NODES, ORDER - 1)), lbnd=1
)


def chord_covariances(system: System, evolution: Evolution, early: Array, late: Array) -> Array:
    """Return `Law.chord_covariance` for flat arrays, with NaN for times that are not close."""
    mesh, lag = evolution.mesh, late - early
    piece, _ = evolution.locate(late)
    short = (late <= mesh.smooth_until) | (4 * lag <= np.diff(evolution.edges)[piece])
    short &= np.searchsorted(mesh.kinks, early, "right") == np.searchsorted(mesh.kinks, late)
    chosen = np.flatnonzero(short & (lag > 0))
    pieces, index = np.unique(piece[chosen], return_inverse=True)
    middles = (evolution.edges[pieces] + evolution.edges[pieces + 1]) / 2
    chosen = chosen[fastest_rate(system.at(middles).drift)[index] * lag[chosen] <= LONGEST_TURN]
    result = np.full((lag.size, 4, 4), np.nan)
    step = max(ENTRIES_AT_ONCE // system.size**2, 1)
    for start in range(0, chosen.size, step):
        some = chosen[start : start + step]
        spread = horner(evolution.spreads, *evolution.locate(early[some]))
        result[some] = _covariances(system, spread, early[some], late[some])
    return result


def _covariances(system: System, spread: Array, early: Array, late: Array) -> Array:
    """Write each quantity as a row times z(early), plus an integral of the noise after that."""
    lag = (late - early)[:, None]
    inside = system.at(early[:, None] + lag * (NODES + 1) / 2)
    first, last = (system.at(t).rows for t in (early, late))
    weights, drift = lag * WEIGHTS / 2, inside.drift * (lag / 2)[..., None, None]
    # The rows of x(late) and v(late) at each node are those at `late`, plus this.
    change: Array = np.zeros((len(lag), ORDER, 2, system.size))
    for _ in range(ITERATIONS):
        rates = (last[:, None] + change) @ drift
        change = (REMAINDERS @ rates.reshape(len(lag), ORDER, -1)).reshape(rates.shape)
    increment, turn = np.einsum("q,kqab->akb", WEIGHTS, rates)
    increment += np.einsum("kq,kqb->kb", weights, inside.row_slope)
    turn += last[:, 1] - first[:, 1]
    rows = np.stack([first[:, 0], increment, turn, first[:, 1] + turn / 2 - increment / lag], 1)
    x, v = np.moveaxis(last[:, None] @ inside.noise + change @ inside.noise, 2, 0)
    loads = np.stack([0 * x, x, v, v / 2 - x / lag[..., None]], axis=1)
    loads = (loads * np.sqrt(weights)[:, None, :, None]).reshape(len(lag), 4, -1)
    return rows @ spread @ rows.swapaxes(1, 2) + loads @ loads.swapaxes(1, 2)

"""Many values of a function of the lag, from a checked table of its logarithm."""

from collections.abc import Callable
from typing import Any

import numpy as np

LEAST_TABULATED = 30_000
CELLS = 4096
NODES = 16
NODE_RTOL = 2e-11
TAIL_TOLERANCE = 3e-11
CHECK_RTOL = 1e-7
# Past this many correlation times a cell could hide a feature of the covariance.
FURTHEST_LAG = 100
TABLE_CHUNK = 16_384

Direct = Callable[[Any, float | None], Any]


def tabulated(direct: Direct, lag: Any, time_scale: Callable[[], float]) -> Any:
    """Return `direct(lag, None)`, interpolating wherever that is both accurate and cheaper.

    The range of log(lag) is cut into equal cells. Runs of cells get a Chebyshev polynomial, and
    are halved until it converges. Lags in cells that are left without one are evaluated directly.
    """
    if lag.size < LEAST_TABULATED:
        return direct(lag, None)
    flat = lag.ravel()
    longest = min(flat.max(), FURTHEST_LAG * time_scale())
    shortest = max(flat.min(where=flat > 0, initial=np.inf), 1e-9 * longest)
    if not shortest * 1.001 < longest:
        distinct, index = np.unique(flat, return_inverse=True)
        return direct(distinct, None)[index].reshape(lag.shape)

    origin, step = np.log(shortest), np.log(longest / shortest) * (1 + 1e-9) / CELLS
    with np.errstate(all="ignore"):
        position = np.clip((np.log(flat) - origin) / step, -1, CELLS)
        cells = (position + 1).astype(np.intp)
        counts = np.bincount(cells, minlength=CELLS + 2)[1:-1]
        table = _Table(lambda at, rtol: np.log(direct(np.exp(origin + step * at), rtol)), counts)
        result = np.empty(flat.size)
        for start in range(0, flat.size, TABLE_CHUNK):
            span = slice(start, start + TABLE_CHUNK)
            np.exp(table.read(position[span], cells[span]), out=result[span])
    missing = np.flatnonzero(np.isnan(result))
    distinct, index = np.unique(flat[missing], return_inverse=True)
    result[missing] = direct(distinct, None)[index]
    return result.reshape(lag.shape)


class _Table:
    def __init__(self, logarithm: Direct, counts: Any) -> None:
        # Entries are indexed by cell + 1. Panel 0 reads NaN, and owns the cells without a fit.
        self.panel_of = np.zeros(CELLS + 2, dtype=np.intp)
        centres, halves, rows = [0.0], [1.0], [np.full(NODES, np.nan)]
        nodes = np.polynomial.chebyshev.chebpts1(NODES)
        to_series = np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, NODES - 1)).T
        width = CELLS // 4
        starts = np.arange(0, CELLS, width)
        while width and starts.size:
            starts = starts[counts.reshape(-1, width).sum(axis=1)[starts // width] > NODES]
            values = logarithm(starts[:, None] + width * (nodes + 1) / 2, NODE_RTOL)
            series = values @ to_series
            fits = (abs(series[:, -3:]).max(axis=1) < TAIL_TOLERANCE) & (values.min(axis=1) > -640)
            for start, row in zip(starts[fits], series[fits], strict=True):
                self.panel_of[start + 1 : start + width + 1] = len(rows)
                centres.append(start + width / 2)
                halves.append(width / 2)
                rows.append(row)
            width //= 2
            starts = np.concatenate([starts[~fits], starts[~fits] + width])
        self.centres, self.scales = np.array(centres), 2 / np.array(halves)
        self.series = np.ascontiguousarray(np.transpose(rows))
        self._drop_panels_that_missed_a_feature(logarithm)

    def _drop_panels_that_missed_a_feature(self, logarithm: Direct) -> None:
        # Nodes are sparse only at long lags, which are also the cheap ones to evaluate.
        cells = 1 + np.flatnonzero(self.panel_of[1:-1])
        cells = cells[cells > CELLS * 2 // 3]
        misfit = abs(self.read(cells - 0.5, cells) - logarithm(cells - 0.5, CHECK_RTOL))
        failed = self.panel_of[cells[~(misfit < 3 * CHECK_RTOL)]]
        self.panel_of[np.isin(self.panel_of, failed)] = 0

    def read(self, position: Any, cells: Any) -> Any:
        """Sum the series by Clenshaw's recurrence."""
        panel = self.panel_of[cells]
        twice = (position - self.centres[panel]) * self.scales[panel]
        previous, current = 0.0, self.series[-1][panel]
        for coefficients in self.series[-2:0:-1]:
            previous, current = current, twice * current - previous + coefficients[panel]
        return twice * current / 2 - previous + self.series[0][panel]

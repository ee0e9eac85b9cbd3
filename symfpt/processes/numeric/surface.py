"""The derivatives of a covariance function, from polynomials that never cross the line t = s.

The window is cut into panels. A pair of panels has a tensor Chebyshev interpolant. A panel with
itself has a least-squares polynomial on the triangle s <= t, where the covariance is smooth even
if the paths have just one derivative.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from symfpt.processes.numeric.panels import SPLIT
from symfpt.processes.numeric.tables import Indices
from symfpt.support.arrays import Array

DEGREE = 12
NODES = chebyshev.chebpts1(DEGREE + 1)
TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(NODES, DEGREE))
DERIVATIVE = np.pad(chebyshev.chebder(np.eye(DEGREE + 1)), ((0, 1), (0, 0)))
# The triangle's samples crowd towards its three sides.
_FINER = chebyshev.chebpts1(DEGREE + 8)
LATE, EARLY = (_FINER[index] for index in np.tril_indices(_FINER.size))
IN_TRIANGLE = np.add.outer(np.arange(DEGREE + 1), np.arange(DEGREE + 1)) <= DEGREE
# Each tolerance is pursued up to its number of panels. A fractional power never meets the first.
STAGES = ((1e-12, 1024), (1e-9, 4096), (1e-7, 32768))
# A covariance that looks the same at every scale near 0 is followed down to this share of the span.
SMALLEST = 1e-12
# In a panel narrower than this share of its time, the rounding of the times would show.
NARROWEST = 3e-11
CHUNK = 4096

Covariance = Callable[[Array, Array], Array]


@dataclass(frozen=True, eq=False)
class Surface:
    covariance: Covariance
    edges: Array

    @classmethod
    def resolving(cls, covariance: Covariance, edges: Array) -> "Surface":
        """Split the panels until each triangle fits, or there are too many."""
        span = edges[-1] - edges[0]
        errors = _triangles(covariance, edges[:-1], edges[1:])[1]
        for tolerance, most in STAGES:
            while True:
                width = np.diff(edges)
                splits = (width > SMALLEST * span) & (width > NARROWEST * edges[1:])
                split = np.flatnonzero(splits & (errors > tolerance))
                if not split.size or edges.size + split.size > most:
                    break
                edges = np.insert(edges, split + 1, (edges[:-1] + SPLIT * width)[split])
                errors = np.insert(errors, split, np.nan)
                new = np.ravel(split + np.arange(split.size) + np.array([[0], [1]]))
                errors[new] = _triangles(covariance, edges[new], edges[new + 1])[1]
        return cls(covariance, edges)

    def halved(self) -> "Surface":
        return Surface(self.covariance, halved(self.edges))

    @functools.cached_property
    def _diagonal(self) -> Array:
        return _triangles(self.covariance, self.edges[:-1], self.edges[1:])[0]

    def derivatives(self, late: Array, early: Array) -> Array:
        """Return the derivatives by the early time, the late one and both, for 1-d times."""
        rows, columns = (np.searchsorted(self.edges[1:-1], t, side="right") for t in (late, early))
        blocks = rows * self.edges.size + columns
        order, result = np.argsort(blocks), np.empty((3, late.size))
        for start in range(0, late.size, CHUNK):
            part = order[start : start + CHUNK]
            distinct, index = np.unique(blocks[part], return_inverse=True)
            coefficients = self._blocks(*np.divmod(distinct, self.edges.size))[index]
            first, second = (
                self._bases(late[part], rows[part]),
                self._bases(early[part], columns[part]),
            )
            products = first @ coefficients @ second.transpose(0, 2, 1)
            result[:, part] = products.reshape(-1, 4)[:, 1:].T
        return result

    def _bases(self, t: Array, panel: Indices) -> Array:
        """Return the Chebyshev polynomials and their derivatives at each time."""
        half = np.diff(self.edges)[panel] / 2
        basis = chebyshev.chebvander((t - self.edges[panel]) / half - 1, DEGREE)
        return np.stack([basis, basis @ DERIVATIVE / half[:, None]], axis=1)

    def _blocks(self, rows: Indices, columns: Indices) -> Array:
        coefficients, apart = self._diagonal[rows], rows != columns
        late, early = (
            _points(self.edges[panel[apart]], self.edges[panel[apart] + 1], NODES)
            for panel in (rows, columns)
        )
        values = self.covariance(late[:, :, None], early[:, None, :])
        coefficients[apart] = TO_CHEBYSHEV @ values @ TO_CHEBYSHEV.T
        return coefficients


def halved(edges: Array) -> Array:
    return np.union1d(edges, (edges[1:] + edges[:-1]) / 2)


def _points(low: Array, high: Array, nodes: Array) -> Array:
    return low[:, None] + (high - low)[:, None] * (nodes + 1) / 2


@functools.cache
def _triangle_basis() -> Array:
    basis = np.asarray(chebyshev.chebvander2d(LATE, EARLY, (DEGREE, DEGREE)), dtype=float)
    return basis[:, IN_TRIANGLE.ravel()]


def _triangles(covariance: Covariance, low: Array, high: Array) -> tuple[Array, Array]:
    """Return each triangle's coefficients, and its error as a share of its largest value."""
    values = covariance(_points(low, high, LATE), _points(low, high, EARLY))
    solution = np.linalg.lstsq(_triangle_basis(), values.T, rcond=0)[0]
    coefficients = np.zeros((low.size, DEGREE + 1, DEGREE + 1))
    coefficients[:, IN_TRIANGLE] = solution.T
    errors = abs(_triangle_basis() @ solution - values.T).max(axis=0)
    return coefficients, errors / np.maximum(abs(values).max(axis=1), np.finfo(float).tiny)

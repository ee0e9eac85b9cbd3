"""Circulant embedding, for long equal grids on which the recursion's state would be too large."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from symfpt.methods.montecarlo.blocks import Block
from symfpt.methods.montecarlo.correlation import Correlation
from symfpt.support.arrays import Array


def embedded_factor(matrix: Correlation) -> list[Block] | None:
    """Return a single block that is right only if the embedding is positive semidefinite."""
    if matrix.by_lag is None:
        return None
    size, summed = len(matrix), not matrix.law.stationary
    if summed and matrix.times[0] > 0:
        return None
    by_lag = np.diff(matrix.by_lag, 2)[size - 2 :] if summed else matrix.by_lag[size - 1 :]
    circle = np.concatenate([by_lag, by_lag[-2:0:-1]])
    amplitude = np.sqrt(np.maximum(np.fft.fft(circle).real, 0.0) / len(circle))
    scale = matrix.scale[:, None]

    # The Hartley transform, the real part of Fourier's less the imaginary, keeps all of it real.
    def colour(normals: Array) -> Array:
        waves = np.fft.rfft(np.multiply(normals.T, amplitude, order="C"))
        values = waves.real - waves.imag
        return np.pad(values.cumsum(axis=1), [(0, 0), (1, 0)]).T * scale if summed else values.T

    def transposed(values: Array) -> Array:
        if summed:
            values = np.cumsum((values * scale)[:0:-1], axis=0)[::-1]
        waves = np.fft.fft(values.T, len(circle))
        return ((waves.real - waves.imag) * amplitude).T

    readout = LinearOperator(
        (size, len(circle)),
        matvec=lambda normals: colour(normals.reshape(-1, 1)),
        rmatvec=lambda values: transposed(values.reshape(-1, 1)),
        matmat=colour,
        rmatmat=transposed,
        dtype=float,
    )
    return [Block(0, readout, np.zeros((0, 0)))]

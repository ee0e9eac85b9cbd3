"""Fourier integrals of a density at the lags of one octave, by Filon's method.

A panel over which the wave turns little is summed at Gauss's nodes. Any other is integrated by
parts, which is exact for a polynomial and leaves the jumps of its derivatives at the edges.
"""

import functools

import numpy as np
from numpy.polynomial import legendre, polynomial
from numpy.typing import NDArray

from symfpt.processes.spectra.density import NODES, ORDER, TO_LEGENDRE, Density
from symfpt.processes.spectra.integrands import Integrand
from symfpt.support.arrays import Array

EPSILON = float(np.finfo(float).eps)
# In radians over half a panel: Gauss's rule is exact to rounding up to twice this.
WIDEST_TURN = 8.0
# Integration by parts may have terms this many times the panel's variance, which then cancel.
MOST_CANCELLATION = 30.0
# Below this phase an integrand is summed by its Taylor series, since its waves would cancel.
SMALL_PHASE = 2.0
# Interpolation at Gauss's nodes holds a wave to rounding if it turns this far over a panel.
INTERPOLATED_TURN = 7.0
CROWDED = 500
NEGLIGIBLE = 1e-17
ELEMENTS_AT_ONCE = 2**17


class OctaveIntegral:
    """An integral against a density, for lags from `lag` to twice that."""

    def __init__(self, density: Density, integrand: Integrand, lag: float) -> None:
        self.integrand, self.lag = integrand, lag
        by_parts = _by_parts(density, lag)
        if lag <= _longest_summed_lag(density):
            nodes, weights = _all_nodes(density)
        else:
            nodes, weights = (part[~by_parts].ravel() for part in density.quadrature)
        slow = nodes * lag < SMALL_PHASE / 2
        self.slow = integrand.series(nodes[slow], weights[slow], lag)
        nodes, weights = _condensed(nodes[~slow], weights[~slow], lag)
        # The size that errors are measured against. A wave that has died out keeps its former one.
        self.size = float(abs(self.slow.sum()))
        self.steady: list[tuple[float, int]] = []
        # Column k of the amplitudes goes with the power -k of the lag, in units of `lag`.
        edges = np.zeros((density.edges.size, density.coefficients.shape[1] + 4), complex)
        inner = np.zeros((nodes.size, 3), complex)
        for factor, power, lag_power, has_wave in integrand.terms:
            masses = weights * nodes**power
            moment = masses.sum() + density.panel_moments[power] @ by_parts
            self.size += abs(factor * moment) * lag**lag_power
            if not has_wave:
                self.steady.append((factor * (moment + density.tail_moment(power)), lag_power))
                continue
            scale = factor * lag**lag_power * (-1j if power % 2 else 1)
            inner[:, -lag_power] += scale * masses
            if by_parts.any():
                jumps = _jumps(density, power, by_parts, lag)
                edges[:, 1 - lag_power : 1 - lag_power + jumps.shape[1]] += scale * jumps
        self.waves: list[tuple[Array, Array]] = []
        self.rounding = 0.0
        for at, amplitudes in ((density.edges, edges), (nodes, inner)):
            sizes = abs(amplitudes)
            rows, columns = np.nonzero(sizes > NEGLIGIBLE * self.size)
            if rows.size:
                rows = np.unique(rows)
                self.waves.append((at[rows], amplitudes[rows, : columns.max() + 1]))
                phases = 2 * lag * at[rows] + 1
                self.rounding += EPSILON * np.linalg.norm(sizes[rows].sum(axis=1) * phases)

    def __call__(self, starts: Array, offsets: Array) -> Array:
        """Return the integral at each start plus each offset. A wave is a product of the two."""
        lags = starts[:, None] + offsets
        scaled = lags / self.lag
        total = polynomial.polyval(scaled * scaled, self.slow) * scaled**self.integrand.order
        for coefficient, lag_power in self.steady:
            total += coefficient * lags**lag_power
        for frequencies, amplitudes in self.waves:
            total += _wave_sums(frequencies, amplitudes, starts, offsets, self.lag / lags)
        return total


def _wave_sums(
    frequencies: Array, amplitudes: Array, starts: Array, offsets: Array, inverse: Array
) -> Array:
    """Sum the waves, with column k of their amplitudes multiplied by inverse**k."""
    total, count = np.zeros(inverse.shape), amplitudes.shape[1]
    for some in _slices(frequencies.size, offsets.size // 4):
        # The real part of a product of complex matrices is one product of real ones.
        later = np.exp(-1j * np.outer(offsets, frequencies[some])).view(float)
        for part in _slices(starts.size, count * max(later.shape)):
            first = np.exp(1j * np.outer(starts[part], frequencies[some]))
            scaled = np.multiply(amplitudes[some].T[:, None], first, order="C").view(float)
            sums = (scaled.reshape(-1, later.shape[1]) @ later.T).reshape(count, len(first), -1)
            for k in range(count - 1, 0, -1):
                sums[k - 1] += sums[k] * inverse[part]
            total[part] += sums[0]
    return total


def _slices(count: int, width: int) -> list[slice]:
    step = max(ELEMENTS_AT_ONCE // max(width, 1), 1)
    return [slice(start, start + step) for start in range(0, count, step)]


@functools.cache
def _end_derivatives(count: int) -> Array:
    """Return the k-th derivative of the n-th Legendre polynomial at 1, in row n and column k."""
    n, k = np.arange(count)[:, None], np.arange(1, count)
    factors = np.maximum((n + k) * (n - k + 1), 0) / (2.0 * k)
    return np.cumprod(np.pad(factors, ((0, 0), (1, 0)), constant_values=1), axis=1)


def _inverse_powers(turn: Array, count: int) -> Array:
    return np.cumprod(np.ones(count) / turn[:, None], axis=1, dtype=float)


def _by_parts(density: Density, lag: float) -> NDArray[np.bool_]:
    """Tell which panels to integrate by parts."""
    turn = density.half_widths * lag
    chosen = turn > WIDEST_TURN
    maybe = ~chosen & (turn > 1 / MOST_CANCELLATION) & (density.edges[:-1] * lag > SMALL_PHASE)
    rows = abs(density.coefficients[maybe])
    terms = (rows @ _end_derivatives(rows.shape[1])) * _inverse_powers(turn[maybe], rows.shape[1])
    chosen[maybe] = terms.sum(axis=1) <= MOST_CANCELLATION * rows[:, 0]
    return chosen


@functools.lru_cache(maxsize=6)
def _end_values(density: Density, power: int) -> tuple[Array, Array]:
    """Return the terms of integration by parts at each panel's two ends, for a turn of 1."""
    rows = density.times_power(power) * density.half_widths[:, None]
    k = np.arange(rows.shape[1])
    derivatives, phase = _end_derivatives(k.size), np.array([1j, -1, -1j, 1])[k % 4]
    return phase * (-1) ** k * ((rows * (-1) ** k) @ derivatives), phase * (rows @ derivatives)


def _jumps(density: Density, power: int, chosen: NDArray[np.bool_], lag: float) -> Array:
    """Return the amplitude of the wave at each edge, by the order of the derivative that jumps."""
    (left, right), index = _end_values(density, power), np.flatnonzero(chosen)
    scale = _inverse_powers(density.half_widths[index] * lag, left.shape[1])
    jumps = np.zeros((density.edges.size, left.shape[1]), complex)
    jumps[index] += scale * left[index]
    jumps[index + 1] -= scale * right[index]
    if density.last:
        jumps[-1] = 0  # The tail joins on smoothly.
    return jumps


def _longest_summed_lag(density: Density) -> float:
    """Return a lag up to which no panel is integrated by parts."""
    return 1 / (MOST_CANCELLATION * density.half_widths.max())


@functools.lru_cache(maxsize=2)
def _all_nodes(density: Density) -> tuple[Array, Array]:
    frequencies, masses = density.quadrature
    return _condensed(frequencies.ravel(), masses.ravel(), _longest_summed_lag(density))


def _condensed(nodes: Array, weights: Array, lag: float) -> tuple[Array, Array]:
    """Replace a crowd of nodes by fewer that integrate the functions of this octave alike."""
    if nodes.size < CROWDED:
        return nodes, weights
    width = INTERPOLATED_TURN / (2 * lag)
    # Below the width, bins are octaves, which keeps the integrals' relative accuracy.
    octave = np.floor(np.log2(nodes / width))
    rank = np.where(octave < 0, octave, np.floor(nodes / width))
    firsts = np.flatnonzero(np.diff(rank, prepend=-np.inf))
    if 2 * ORDER * firsts.size > nodes.size:
        return nodes, weights
    low = width * np.where(rank < 0, 2.0 ** np.minimum(rank, 0), rank)
    half = np.minimum(low, width) / 2
    basis = legendre.legvander((nodes - low) / half - 1, ORDER - 1).T
    moments = np.add.reduceat(basis * weights, firsts, axis=1)
    fewer = low[firsts, None] + half[firsts, None] * (NODES + 1)
    return fewer.ravel(), (TO_LEGENDRE @ moments).T.ravel()

"""Fourier integrals of a density at the lags of one octave, by Filon's method.

A panel over which the wave turns little is summed at Gauss's nodes. Any other is integrated by
parts, which is exact for a polynomial and leaves the jumps of its derivatives at the edges.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from symfpt.processes.spectra.density import NODES, ORDER, TO_LEGENDRE, Density
from symfpt.support.arrays import Array

EPSILON = float(np.finfo(float).eps)
# In radians over half a panel: Gauss's rule is exact to rounding up to twice this.
WIDEST_TURN = 8.0
# Integration by parts may have terms this many times the panel's variance, which then cancel.
MOST_CANCELLATION = 30.0
# Below this phase a kernel is summed as it stands, since its expansion in waves would cancel.
SMALL_PHASE = 2.0
# Interpolation at Gauss's nodes holds a wave to rounding if it turns this far over a panel.
INTERPOLATED_TURN = 7.0
CROWDED = 500
NEGLIGIBLE = 1e-17
ELEMENTS_AT_ONCE = 2**19


class Kernel(NamedTuple):
    """A function of the frequency w and the lag, to be integrated against the density.

    `terms` expands it as a sum of factor * w**power * lag**lag_power * wave(w lag), where the wave
    is 1, the cosine for an even power, or the sine for an odd one.
    """

    exact: Callable[[Array, Array], Array]
    terms: tuple[tuple[float, int, int, bool], ...]  # factor, power, lag_power, has a wave


def _chord_defect(phase: Array) -> Array:
    """Return cos(x) - sin(x)/x for x = phase/2, by its series."""
    square, total = phase**2 / 4, np.ones_like(phase)
    for k in range(10, 0, -1):
        total = 1 - total * square / (2 * k * (2 * k + 3))
    return -square / 3 * total


# The kernels give covariances of the increment d, the change a of the velocity, and the mean r of
# the two velocities less d / lag.
def _half_dd(w: Array, lag: Array) -> Array:
    return 2 * np.sin(w * lag / 2) ** 2


def _dv(w: Array, lag: Array) -> Array:
    return w * np.sin(w * lag)


def _half_aa(w: Array, lag: Array) -> Array:
    return w**2 * _half_dd(w, lag)


def _dr(w: Array, lag: Array) -> Array:
    return 2 * w * np.sin(w * lag / 2) * _chord_defect(w * lag)


def _rr(w: Array, lag: Array) -> Array:
    return (w * _chord_defect(w * lag)) ** 2


HALF_DD = Kernel(_half_dd, ((1, 0, 0, False), (-1, 0, 0, True)))
DV = Kernel(_dv, ((1, 1, 0, True),))
HALF_AA = Kernel(_half_aa, ((1, 2, 0, False), (-1, 2, 0, True)))
DR = Kernel(_dr, ((1, 1, 0, True), (-2, 0, -1, False), (2, 0, -1, True)))
RR = Kernel(
    _rr,
    (
        (0.5, 2, 0, False),
        (0.5, 2, 0, True),
        (-2, 1, -1, True),
        (2, 0, -2, False),
        (-2, 0, -2, True),
    ),
)


class OctaveIntegral:
    """The integral of a kernel against a density, for lags from `lag` to twice that."""

    def __init__(self, density: Density, kernel: Kernel, lag: float) -> None:
        self.kernel, self.lag = kernel, lag
        by_parts = _by_parts(density, lag)
        frequencies, masses = density.quadrature
        if lag <= _longest_summed_lag(density):
            summed = _all_nodes(density)
        else:
            summed = frequencies[~by_parts].ravel(), masses[~by_parts].ravel()
        nodes, weights = _condensed(*summed, lag)
        slow = nodes * lag < SMALL_PHASE / 2
        self.slow = nodes[slow], weights[slow]
        nodes, weights = nodes[~slow], weights[~slow]
        self.moments = {
            power: np.sum(masses[by_parts] * frequencies[by_parts] ** power)
            + weights @ nodes**power
            + density.tail_moment(power)
            for _, power, _, has_wave in kernel.terms
            if not has_wave
        }
        # The size that errors are measured against. A wave that has died out keeps its former one.
        size = abs(kernel.exact(self.slow[0], np.array(lag))) @ abs(self.slow[1])
        for factor, power, lag_power, _ in kernel.terms:
            fast = abs(weights) @ nodes**power
            fast += np.sum(masses[by_parts] * frequencies[by_parts] ** power)
            size += abs(factor) * lag**lag_power * fast
        self.size = float(size)
        # Column k of the amplitudes goes with the power -k of the lag, in units of `lag`.
        self.waves: list[tuple[Array, Array]] = []
        edges = np.zeros((density.edges.size, ORDER + 4), complex)
        inner = np.zeros((nodes.size, 3), complex)
        for factor, power, lag_power, has_wave in kernel.terms:
            if has_wave:
                scale = factor * lag**lag_power * (-1j if power % 2 else 1)
                inner[:, -lag_power] += scale * weights * nodes**power
                if by_parts.any():
                    jumps = _jumps(density, power, by_parts, lag)
                    edges[:, 1 - lag_power : 1 - lag_power + jumps.shape[1]] += scale * jumps
        self.rounding = 0.0
        for at, amplitudes in ((density.edges, edges), (nodes, inner)):
            matters = abs(amplitudes) > NEGLIGIBLE * self.size
            if (rows := matters.any(axis=1)).any():
                amplitudes = amplitudes[rows, : np.flatnonzero(matters.any(axis=0))[-1] + 1]
                self.waves.append((at[rows], amplitudes))
                phases = 2 * lag * at[rows] + 1
                self.rounding += EPSILON * np.linalg.norm(abs(amplitudes).sum(axis=1) * phases)

    def __call__(self, starts: Array, offsets: Array) -> Array:
        """Return the integral at each start plus each offset. A wave is a product of the two."""
        lags = starts[:, None] + offsets
        total = np.zeros(lags.shape)
        for factor, power, lag_power, has_wave in self.kernel.terms:
            total += 0 if has_wave else factor * self.moments[power] * lags**lag_power
        nodes, weights = self.slow
        for part in _slices(len(starts), nodes.size * offsets.size):
            total[part] += self.kernel.exact(nodes, lags[part, :, None]) @ weights
        for frequencies, amplitudes in self.waves:
            total += _wave_sums(frequencies, amplitudes, starts, offsets, self.lag)
        return total


def _wave_sums(
    frequencies: Array, amplitudes: Array, starts: Array, offsets: Array, unit: float
) -> Array:
    total = np.zeros((starts.size, offsets.size))
    for some in _slices(frequencies.size, offsets.size):
        # The real part of a product of complex matrices is one product of real ones.
        later = np.exp(-1j * np.outer(offsets, frequencies[some])).view(float)
        for part in _slices(starts.size, later.shape[1]):
            first = np.exp(1j * np.outer(starts[part], frequencies[some]))
            inverse, sums = unit / (starts[part, None] + offsets), np.zeros(1)
            for column in amplitudes[some].T[::-1]:
                sums = sums * inverse
                if column.any():
                    sums = sums + (first * column).view(float) @ later.T
            total[part] += sums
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


def _by_parts(density: Density, lag: float) -> NDArray[np.bool_]:
    """Tell which panels to integrate by parts."""
    turn, rows = density.half_widths * lag, abs(density.coefficients)
    count = rows.shape[1]
    with np.errstate(all="ignore"):
        terms = (rows @ _end_derivatives(count)) / turn[:, None] ** np.arange(1, count + 1)
        is_stable = terms.sum(axis=1) < MOST_CANCELLATION * rows[:, 0]
    return (turn > WIDEST_TURN) | (is_stable & (density.edges[:-1] * lag > SMALL_PHASE))


def _jumps(density: Density, power: int, chosen: NDArray[np.bool_], lag: float) -> Array:
    """Return the amplitude of the wave at each edge, by the order of the derivative that jumps."""
    rows = density.times_power(power)[chosen]
    k, half = np.arange(rows.shape[1]), density.half_widths[chosen, None]
    scale = half * (half * lag) ** -(k + 1.0) * 1j ** (k + 1)
    jumps = np.zeros((density.edges.size, k.size), complex)
    index, derivatives = np.flatnonzero(chosen), _end_derivatives(k.size)
    jumps[index] += scale * (-1) ** k * ((rows * (-1) ** k) @ derivatives)
    jumps[index + 1] -= scale * (rows @ derivatives)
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
    """Replace a crowd of nodes by fewer that integrate the kernels of this octave alike."""
    if nodes.size < CROWDED:
        return nodes, weights
    width = INTERPOLATED_TURN / (2 * lag)
    # Below the width, bins are octaves, which keeps the kernels' relative accuracy.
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

"""A function of the lag as piecewise polynomials, made for each octave when it is first needed."""

import functools
import math
import threading

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike, NDArray

from symfpt.processes.spectra.density import Density
from symfpt.processes.spectra.integrands import Integrand
from symfpt.processes.spectra.transform import OctaveIntegral
from symfpt.support.arrays import Array
from symfpt.support.chebyshev import POINTS, TERMS, TO_POWERS, TO_SERIES, horner

RTOL = 1e-14
# An octave that needs more pieces is integrated anew at each lag. This is some 40,000 periods.
MOST_PIECES = 2**17
# The table starts where the highest frequency turns by at most this much, or by the second if a
# tail lies past it. At shorter lags the function is a power of the lag, times a polynomial
# where there is no tail.
LEAST_TURN = 2.0
LEAST_TURN_WITH_TAIL = 512.0
LAGS_AT_ONCE = 2**14
OCTAVES = 2200
_LOCK = threading.Lock()


class LagTable:
    """An integral against a density, at any lags.

    A value never depends on which lags were asked for before, so every worker gets the same one.
    """

    def __init__(self, density: Density, integrand: Integrand) -> None:
        self.density, self.integrand = density, integrand
        turn = LEAST_TURN_WITH_TAIL if density.last else LEAST_TURN
        self.shortest = 2.0 ** math.floor(math.log2(turn / density.edges[-1]))
        # By the binary exponent of the lag, where a negative one counts from the end.
        self._counts, self._firsts = np.zeros(OCTAVES), np.zeros(OCTAVES, dtype=np.intp)
        self._is_ready = np.zeros(OCTAVES, dtype=bool)
        self._untabulated: dict[int, OctaveIntegral] = {}
        self._powers = np.zeros((TERMS, 1))

    def __call__(self, lag: ArrayLike) -> Array:
        lags = np.asarray(lag, dtype=float).ravel()
        result = np.zeros(lags.size)
        for start in range(0, lags.size, LAGS_AT_ONCE):
            part = lags[start : start + LAGS_AT_ONCE]
            short = np.flatnonzero(part < self.shortest)
            values = result[start : start + LAGS_AT_ONCE]
            if not short.size:
                values[:] = self._look_up(part)
                continue
            if short.size < part.size:
                stand_ins = part.copy()
                stand_ins[short] = part.max()
                values[:] = self._look_up(stand_ins)
            values[short] = self._below_table(part[short])
        return result.reshape(np.shape(lag))

    def _below_table(self, lags: Array) -> Array:
        if not lags.any():
            return lags
        if not self.density.last:
            scaled = lags / self.shortest
            smooth = polynomial.polyval(scaled**2, self._short_polynomial)
            return smooth * scaled**self.integrand.order
        first, second = self._look_up(self.shortest * np.array([1.0, 1.5]))
        return first * (lags / self.shortest) ** (math.log(second / first) / math.log(1.5))

    @functools.cached_property
    def _short_polynomial(self) -> Array:
        """The function over its leading power, in the square of the lag."""
        nodes, weights = (part.ravel() for part in self.density.quadrature)
        return self.integrand.series(nodes, weights, self.shortest)

    def _look_up(self, lags: Array) -> Array:
        mantissa, exponent = np.frexp(lags)
        exponent = exponent.astype(np.intp)
        if not self._is_ready.take(exponent).all():
            with _LOCK:
                for missing in np.unique(exponent[~self._is_ready[exponent]]):
                    self._tabulate(int(missing))
        place = (2 * mantissa - 1) * self._counts.take(exponent)
        piece = place.astype(np.intp)
        values = horner(self._powers, piece + self._firsts.take(exponent), 2 * (place - piece) - 1)
        for octave, integral in tuple(self._untabulated.items()):
            if (chosen := exponent == octave).any():
                values[chosen] = integral(lags[chosen], np.zeros(1))[:, 0]
        return values

    def _tabulate(self, exponent: int) -> None:
        integral = OctaveIntegral(self.density, self.integrand, math.ldexp(0.5, exponent))
        tolerance = (RTOL + self.density.errors[0] / 100) * integral.size + integral.rounding
        count = _fewest_pieces(integral, tolerance)
        while count <= MOST_PIECES:
            series = _pieces(integral, count) @ TO_SERIES
            if _is_resolved(series, tolerance).all():
                self._counts[exponent], self._firsts[exponent] = count, self._powers.shape[1]
                self._powers = np.concatenate([self._powers, (series @ TO_POWERS).T], axis=1)
                break
            count *= 2
        else:
            self._untabulated[exponent] = integral
        self._is_ready[exponent] = True


def _is_resolved(series: Array, tolerance: float) -> NDArray[np.bool_]:
    return abs(series[:, -2:]).max(axis=1) <= 4 * tolerance


def _fewest_pieces(integral: OctaveIntegral, tolerance: float) -> int:
    """Return the number of pieces that the waves would need, each taken alone."""
    count = 1.0
    for frequencies, amplitudes in integral.waves:
        # The last Chebyshev terms of a wave are (turn / 4)**k 2 / k! of its amplitude.
        sizes = abs(amplitudes.sum(axis=1)) / (tolerance + 1e-300) / 4
        turns = 4 * (math.factorial(TERMS - 2) / np.maximum(sizes, 1e-300)) ** (1 / (TERMS - 2))
        count = np.max(frequencies * integral.lag / turns, where=sizes > 1, initial=count)
    return 2 ** math.floor(math.log2(count) + 0.75)


def _pieces(integral: OctaveIntegral, count: int) -> Array:
    """Return the values at Chebyshev's points on the equal pieces of an octave."""
    width = integral.lag / count
    # As many starts as offsets make the fewest waves to work out.
    group = 2 ** max((count // TERMS).bit_length() // 2, 0)
    offsets = (np.arange(group)[:, None] + (POINTS + 1) / 2).ravel() * width
    return integral(integral.lag + np.arange(0, count, group) * width, offsets).reshape(-1, TERMS)

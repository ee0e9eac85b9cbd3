"""Brownian motion at one straight wall, or between two parallel ones.

The kernel of the integral equation then vanishes between a wall and itself, and is a convolution
between the two walls, so the equation has a solution in closed form. With unit intensity, for a
wall at the height a + m t in a band of width w, the density is exp(-a m - m^2 t/2) times

    the sum over all k of (a + 2 k w) exp(-(a + 2 k w)^2 / (2 t)) / sqrt(2 pi t^3)    (images)
    = the sum over k > 0 of (pi k / w^2) sin(pi k a / w) exp(-(pi k / w)^2 t / 2)     (modes).
"""

import math

import numpy as np
from scipy.special import log_ndtr

from symfpt.methods.markov.curves import SMALLEST, SMALLEST_EXPONENT, STEEPEST
from symfpt.methods.markov.panel import EPSILON, ROOT_TWO_PI
from symfpt.methods.markov.reader import Reader
from symfpt.problem.law import line_of
from symfpt.problem.problem import Problem
from symfpt.problem.solution import Curves
from symfpt.support.arrays import Array

# Images serve up to this multiple of w^2, and modes after it. Neither then leaves out 1e-20.
CROSSOVER = 1 / 6
IMAGES = np.array([0, -1, 1, -2])
MODES = np.arange(1, 8)
# The relative error of a term, for each unit of the parts of its exponent.
ROUNDING = 8 * EPSILON
# A term with a larger exponent is 0, and its error must not become 0 times infinity.
LARGEST_GAIN = 1e30
# Between knots the logarithm of the density changes by about STEEPEST, until it underflows.
DEPTHS = np.arange(STEEPEST, -SMALLEST_EXPONENT + STEEPEST, STEEPEST)
DEVIATIONS = np.concatenate([-np.sqrt(2 * DEPTHS), np.arange(-2, 3), np.sqrt(2 * DEPTHS)])


def image_series(problem: Problem, tolerance: float) -> "ImageSeries | None":
    """Return the distribution, if the problem is of this kind and neither tail cancels."""
    intensity = problem.law.brownian_intensity
    if not intensity:
        return None
    lines = [line_of(wall) for wall in problem.walls]
    if None in lines:
        return None
    heights, slopes = np.array(lines).T / math.sqrt(intensity)
    if not heights.min() > 0 or (len(lines) == 2 and slopes.sum() != 0):
        return None
    series = ImageSeries(heights, slopes, problem.window)
    return series if series.keeps_digits(tolerance) else None


class ImageSeries(Reader):
    """The curves for walls that start at `heights` and recede at `slopes`."""

    def __init__(self, heights: Array, slopes: Array, window: float) -> None:
        self.window = window
        # Arrays are by wall, term and time.
        self._height, self._slope = heights[:, None, None], slopes[:, None, None]
        self._images, self._crossover = self._height, math.inf
        if heights.size == 2:
            width = heights.sum()
            self._images = self._height + 2 * width * IMAGES[:, None]
            self._crossover = CROSSOVER * width**2
            waves = np.pi * MODES / width
            # From the nearer wall, the sine keeps its digits.
            signs = np.where(heights[:, None] > heights.min(), -((-1.0) ** MODES), 1.0)
            self._amplitudes = (signs * waves / width * np.sin(waves * heights.min()))[..., None]
            self._decays = (waves**2 + slopes[0] ** 2)[:, None] / 2
        last_early = np.array([min(window, self._crossover)])
        self._passed = self._by_images(last_early)[:, 0]
        if window > self._crossover:
            self._to_come = self._by_modes(last_early)[:, 0]

    def keeps_digits(self, tolerance: float) -> bool:
        """The images cancel most at their last time, and the modes do not cancel."""
        passed, error = self._passed[..., 0]
        least = min(passed.sum(), 1 - passed.sum())
        own = np.all(error <= tolerance * passed + SMALLEST)
        return bool(own and error.sum() <= tolerance * least + SMALLEST)

    def knots(self) -> Array:
        """Return times between which a Gauss rule in t integrates the curves."""
        height, speed = self._height[:, 0], abs(self._slope[:, 0])
        # The times at which a path that drifts towards a wall is so many deviations past it.
        times = (2 * height / (np.sqrt(DEVIATIONS**2 + 4 * height * speed) - DEVIATIONS)) ** 2
        octaves = np.arange(0.0, math.log2(max(self.window / times.min(), 1.0)), 0.5)
        late = DEPTHS / self._decays[0] if self.window > self._crossover else []
        found = np.concatenate([[0.0], times.ravel(), self.window * 2**-octaves, late])
        return np.append(np.unique(found[found < self.window]), self.window)

    def _by_images(self, t: Array) -> Array:
        """Return values and errors: of the probability so far, and of the density, by wall."""
        distance, speed, root = abs(self._images), abs(self._slope), np.sqrt(t)
        tilt, shift = -self._height * self._slope, distance * speed
        behind, ahead = (speed * t - distance) / root, (speed * t + distance) / root
        terms = np.empty((2, *behind.shape))
        terms[0] = np.exp(tilt - shift + log_ndtr(behind))
        terms[0] += np.exp(tilt + shift + log_ndtr(-ahead))
        terms[1] = np.exp(tilt - shift - behind**2 / 2 - 1.5 * np.log(t)) * (distance / ROOT_TWO_PI)
        errors = terms * (ROUNDING * np.minimum(2 + ahead**2 + abs(np.log(t)), LARGEST_GAIN))
        return np.array([(np.sign(self._images) * terms).sum(axis=2), errors.sum(axis=2)])

    def _by_modes(self, t: Array) -> Array:
        """Return values and errors: of the probability to come, and of the density, by wall."""
        tilt, lapse = -self._height * self._slope, self._decays * t
        densities = self._amplitudes * np.exp(tilt - lapse)
        terms = np.array([densities / self._decays, densities])
        errors = abs(terms) * (ROUNDING * np.minimum(2 + abs(tilt) + lapse, LARGEST_GAIN))
        return np.array([terms.sum(axis=2), errors.sum(axis=2)])

    def _read(self, t: Array) -> list[Curves]:
        table = np.zeros((2, 2, self._height.size, t.size))
        (passed, pdf), (passed_error, pdf_error) = table
        late = np.minimum(t, self.window) > self._crossover
        early = (t > 0) & ~late
        with np.errstate(all="ignore"):
            table[..., early] = self._by_images(t[early])
            sf, sf_error = 1 - passed.sum(axis=0), passed_error.sum(axis=0)
            if late.any():
                modes = self._by_modes(t[late])
                sf[late], sf_error[late] = modes[:, 0].sum(axis=1)
                modes[0, 0] *= -1
                modes[:, 0] += self._passed + self._to_come
                table[..., late] = modes
        floor = SMALLEST * (t > 0)
        cdf = np.where(sf < 0.5, 1 - sf, passed.sum(axis=0))
        error = np.where(sf < 0.5, sf_error, passed_error.sum(axis=0))
        whole = cdf, pdf.sum(axis=0), error, pdf_error.sum(axis=0)
        return [
            Curves(cdf, sf, pdf, error + floor, pdf_error=pdf_error + floor)
            for cdf, pdf, error, pdf_error in (
                whole,
                *zip(passed, pdf, passed_error, pdf_error, strict=True),
            )
        ]

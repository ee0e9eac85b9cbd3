"""The stationary law of a spectral density."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from symfpt.processes.process_law import Accuracy, ProcessLaw
from symfpt.processes.spectra import integrands
from symfpt.processes.spectra.density import Density
from symfpt.processes.spectra.table import LagTable
from symfpt.processes.spectra.transform import EPSILON
from symfpt.support.arrays import Array

# This many octaves below the correlation time, even the parabola is lost in rounding.
PARABOLA_OCTAVES = 30


class SpectralLaw(ProcessLaw):
    """The covariance is the integral of density(f) cos(radians f lag).

    `radians` is the angular frequency of one unit of f.
    """

    def __init__(self, density: Density, radians: float = 1.0) -> None:
        self.density, self.radians = density, radians
        self._xx, self._vv = density.moment(0), density.moment(2) * radians**2
        self._half_dd = LagTable(density, integrands.HALF_DD)
        self._dv = LagTable(density, integrands.DV)
        self._half_aa = LagTable(density, integrands.HALF_AA)
        self._dr = LagTable(density, integrands.DR)
        self._rr = LagTable(density, integrands.RR)

    @property
    def stationary(self) -> bool:
        return True

    @property
    def differentiable(self) -> bool:
        return self._vv < math.inf

    @property
    def roughness(self) -> str | None:
        if self.differentiable:
            return None
        return (
            f"its spectrum falls like f**-{self.density.decay:.3g}, and a velocity needs a power "
            "above 3 or a band of frequencies"
        )

    def accuracy(self, times: Array) -> Accuracy:
        return Accuracy(*self.density.errors)

    def _phase(self, t: ArrayLike, s: ArrayLike) -> Array:
        return abs(np.subtract(t, s, dtype=float)) * self.radians

    def variance(self, t: ArrayLike) -> Array:
        return np.full(np.shape(t), self._xx)

    def covariance(self, t: ArrayLike, s: ArrayLike) -> Array:
        return self._covariance(self._phase(t, s))

    def _covariance(self, phase: Array) -> Array:
        short = phase < self._parabolic_phase
        if not short.any():
            return self._xx - self._half_dd(phase)
        # This spares the tables of the many octaves of very short lags.
        drop = self._half_dd(np.where(short, 0.0, phase))
        return self._xx - np.where(short, self.density.moment(2) / 2 * phase**2, drop)

    @functools.cached_property
    def _parabolic_phase(self) -> float:
        """A phase below which the covariance is a parabola, to less than its own rounding."""
        if not self.differentiable:
            return 0.0
        density = self.density
        phases = math.sqrt(self._xx / density.moment(2)) * 2.0 ** -np.arange(PARABOLA_OCTAVES)
        # The share of x**2/2 by which 1 - cos(x) falls short of it.
        shares = np.minimum(np.outer(phases, density.edges[1:]) ** 2 / 12, 1.0)
        misses = phases**2 / 2 * (shares @ density.panel_moments[2] + density.tail_moment(2))
        return float(phases.max(where=misses <= EPSILON / 4 * self._xx, initial=0.0))

    def increment_variance(self, t: ArrayLike, s: ArrayLike) -> Array:
        return 2 * np.maximum(self._half_dd(self._phase(t, s)), 0.0)

    def moments(self, t: ArrayLike, s: ArrayLike) -> tuple[Array, Array, Array, Array]:
        self.require_velocity()
        phase = self._phase(t, s)
        xv = np.sign(np.subtract(t, s)) * self.radians * self._dv(phase)
        vv = self._vv - self.radians**2 * self._half_aa(phase)
        return self._covariance(phase), xv, -xv, vv

    def chord_covariance(self, early: Array, late: Array) -> Array:
        phase, radians = self._phase(early, late), self.radians
        xd, xa = -self._half_dd(phase), -radians * self._dv(phase)
        dr, rr = radians * self._dr(phase), radians**2 * self._rr(phase)
        aa, xx, zero = 2 * radians**2 * self._half_aa(phase), self.variance(phase), 0 * phase
        rows = [
            [xx, xd, xa, -dr / 2],
            [xd, -2 * xd, zero, dr],
            [xa, zero, aa, zero],
            [-dr / 2, dr, zero, rr],
        ]
        return np.moveaxis(np.array(rows), (0, 1), (-2, -1))

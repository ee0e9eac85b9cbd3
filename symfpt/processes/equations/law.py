"""The numeric laws of linear equations."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.problem.law import Diffusion
from symfpt.processes.equations.chords import chord_covariances
from symfpt.processes.equations.evolution import Evolution
from symfpt.processes.equations.mesh import END_RTOL, fastest_rate, make_mesh
from symfpt.processes.equations.start import first_mean, first_spread, settled_blocks
from symfpt.processes.equations.system import CANCELLED, System
from symfpt.processes.process_law import ProcessLaw
from symfpt.processes.spectra.law import SpectralLaw
from symfpt.processes.spectra.resolve import resolve
from symfpt.support.arrays import Array
from symfpt.support.chebyshev import horner

# The tables reach a little past the window, so that a step over its end does not remake them.
MARGIN = 1.0625
# An increment with a smaller share of the variance would lose digits as a difference.
SMALL_INCREMENT = 1e-4
# Questions about t = 0 alone then cost little.
LEAST_HORIZON = 2.0**-100
ENTRIES_AT_ONCE = 2**18


def law_of(system: System) -> ProcessLaw:
    if system.is_autonomous and not system.fixed:
        return StationaryLaw(system)
    return StateLaw(system)


class StateLaw(ProcessLaw):
    """The law of any system from any start, by integration in time."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._start = first_mean(system), first_spread(system)
        self._evolution: Evolution | None = None
        # Finding the farthest time that can be reached is costly, so it is done once.
        self._reach = np.inf, ""

    def _tables(self, t: ArrayLike) -> Evolution:
        last, tables = float(np.max(t, initial=0.0)), self._evolution
        if tables is None or (last > tables.end and not tables.obstacle):
            _check_reach(last, *self._reach)
            horizon = max(last * MARGIN, 2 * tables.end if tables else LEAST_HORIZON)
            mesh = make_mesh(self.system, horizon)
            if mesh.obstacle:
                self._reach = float(mesh.edges[-1]), mesh.obstacle
            _check_reach(last, mesh.edges[-1], mesh.obstacle)
            self._evolution = tables = Evolution(self.system, *self._start, mesh)
        _check_reach(last, tables.end, tables.obstacle)
        return tables

    def check(self, window: float) -> None:
        self._tables(window)

    def kinks(self, window: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
        return self.system.kinks(window), ()

    @property
    def differentiable(self) -> bool:
        return self.system.differentiable

    @property
    def roughness(self) -> str | None:
        return None if self.differentiable else "white noise drives its first derivative"

    @property
    def markov(self) -> Diffusion | None:
        return _FirstOrder(self.system) if self.system.size == 1 else None

    @property
    def constant_mean(self) -> bool:
        system, n = self.system, self.system.size
        if not (system.present[:n, n].any() or self._start[0].any()):
            return not system.varying[n, n]
        return not system.varying[:, : n + 1].any() and not system.fixed

    def mean(self, t: ArrayLike) -> Array:
        return self._mean(t, 0)

    def drift(self, t: ArrayLike) -> Array:
        return self._mean(t, 1)

    def _mean(self, t: ArrayLike, row: int) -> Array:
        if self.constant_mean:
            last = self.system.parts[-1, -1, : self.system.size + 1]
            return np.full(np.shape(t), 0.0 if row else last @ np.append(self._start[0], 1))
        tables = self._tables(t)
        return horner(tables.means[..., row], *tables.locate(np.ravel(t))).reshape(np.shape(t))

    def _between(self, t: ArrayLike, s: ArrayLike, rows: int) -> Array:
        """Return covariances of the later time's x or v with the earlier time's, in two axes."""
        t, s = np.asarray(t, dtype=float), np.asarray(s, dtype=float)
        shape = (*np.broadcast_shapes(t.shape, s.shape), rows, rows)
        if 0 in shape:
            return np.zeros(shape)
        if t.shape == s.shape and np.array_equal(t, s):
            tables = self._tables(t)
            return horner(tables.moments[..., :rows, :rows], *tables.locate(t.ravel())).reshape(
                shape
            )
        times, index = np.unique(np.append(t, s), return_inverse=True)
        i, j = index[: t.size].reshape(t.shape), index[t.size :].reshape(s.shape)
        late, early = np.maximum(i, j).ravel(), np.minimum(i, j).ravel()
        return self._tables(times[-1]).between(times, late, early, rows).reshape(shape)

    def covariance(self, t: ArrayLike, s: ArrayLike) -> Array:
        covariance = self._between(t, s, 1)[..., 0, 0]
        # The difference of two states that move almost alike may round to a variance below 0.
        return np.where(np.equal(t, s), abs(covariance), covariance)

    def moments(self, t: ArrayLike, s: ArrayLike) -> tuple[Array, Array, Array, Array]:
        self.require_velocity()
        (xx, xv), (vx, vv) = np.moveaxis(self._between(t, s, 2), (-2, -1), (0, 1))
        swap = np.less(t, s)
        return xx, np.where(swap, vx, xv), np.where(swap, xv, vx), vv

    def increment_variance(self, t: ArrayLike, s: ArrayLike) -> Array:
        both = self.variance(t) + self.variance(s)
        result = np.array(np.maximum(both - 2 * self.covariance(t, s), 0.0))
        if (small := result < SMALL_INCREMENT * both).any():
            early, late = (np.asarray(f(t, s), float)[small] for f in (np.minimum, np.maximum))
            close = self.chord_covariance(early, late)[:, 1, 1]
            result[small] = np.where(np.isnan(close), result[small], close)
        return result

    def chord_covariance(self, early: Array, late: Array) -> Array:
        flat = chord_covariances(self.system, self._tables(late), np.ravel(early), np.ravel(late))
        return flat.reshape(*np.shape(late), 4, 4)


def _check_reach(time: float, end: float, obstacle: str) -> None:
    if time > end * (1 + END_RTOL):
        raise SymfptError(
            f"The equations cannot be followed past t = {end:.6g}, because {obstacle}. Keep to "
            "earlier times, or change the equations."
        )


@dataclass(frozen=True)
class _FirstOrder:
    """The `Diffusion` of x = h z."""

    system: System

    def intensity(self, t: Array) -> Array:
        now = self.system.at(np.asarray(t, dtype=float))
        return now.rows[..., 0, 0] ** 2 * np.sum(now.noise[..., 0, :] ** 2, axis=-1)


class StationaryLaw(SpectralLaw):
    """A settled system with constant coefficients, by its spectrum, which serves any window."""

    def __init__(self, system: System) -> None:
        drift, noise = settled_blocks(system)
        spectrum = functools.partial(_spectrum, drift, noise, system.parts[-1, -1, : system.size])
        peaks = np.unique(abs(np.linalg.eigvals(drift).imag))
        super().__init__(resolve(spectrum, features=lambda _: peaks, per_octave=2))
        self._in_time = StateLaw(system)

    @property
    def roughness(self) -> str | None:
        return None if self.differentiable else self._in_time.roughness or super().roughness

    @property
    def markov(self) -> Diffusion | None:
        return self._in_time.markov

    @property
    def constant_mean(self) -> bool:
        return self._in_time.constant_mean

    def mean(self, t: ArrayLike) -> Array:
        return self._in_time.mean(t)

    def drift(self, t: ArrayLike) -> Array:
        return self._in_time.drift(t)

    def kinks(self, window: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
        return self._in_time.kinks(window)

    def check(self, window: float) -> None:
        self.mean(window)


def _spectrum(drift: Array, noise: Array, row: Array, w: Array) -> Array:
    """Return the one-sided density |h (i w - A)^-1 B|**2 / pi."""
    # While h B is 0, h (i w - A)^-1 B equals h A (i w - A)^-1 B / (i w), which does not cancel.
    rate, steep, order = float(fastest_rate(drift)), row, 0
    while order < len(row) and np.all(abs(steep @ noise) <= CANCELLED * (abs(steep) @ abs(noise))):
        steep, order = steep @ drift / rate, order + 1
    gains, step = [], max(ENTRIES_AT_ONCE // drift.size, 1)
    for start in range(0, w.size, step):
        some = w[start : start + step, None]
        rows = np.where(some > rate, steep * (rate / np.maximum(some, rate)) ** order, row)
        matrices = 1j * some[:, None] * np.eye(len(row)) - drift.T
        gains.append(np.linalg.solve(matrices, rows[..., None])[..., 0] @ noise)
    return np.sum(abs(np.concatenate(gains)) ** 2, axis=1) / np.pi

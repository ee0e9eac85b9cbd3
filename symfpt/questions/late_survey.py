"""The process and its walls at times far beyond any window, by their marginals and correlations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from symfpt.errors import SymfptError
from symfpt.problem.law import Law, Wall
from symfpt.processes.process_law import ProcessLaw
from symfpt.support.arrays import Array

# Times since the origin from 1e-30 to 1e30. No round period divides their steps.
SINCE = np.exp(np.arange(-69, 70) + 0.1)
CHUNK = 8
# A value that has grown by this factor in one step fails next by overflow, not by a true end.
OVERFLOWING = 1e20
REMEMBERED = 0.5
FORGOTTEN = 0.01
FAIR_SHARE = 0.3
MOST_AMPLITUDES = 12


@dataclass(frozen=True)
class Survey:
    """One column for each time `since` the origin.

    Attributes
    ----------
    z
        A row for each wall: its height in deviations.
    doubling
        The correlation of each time with the one twice as long after the origin.
    end
        The time at which the process or the barrier stops being defined, or inf.
    """

    process: ProcessLaw
    walls: Sequence[Wall]
    origin: float
    since: Array
    z: Array
    doubling: Array
    end: float

    @property
    def law(self) -> Law:
        return self.process.centred

    @property
    def memory(self) -> float:
        """The time after which the past is forgotten, or inf if it never is."""
        size = abs(self.doubling)
        if size[-CHUNK:].max() > FORGOTTEN:
            return np.inf
        return float(
            self.since[min(np.flatnonzero(size > REMEMBERED).max(initial=0) + 1, size.size - 1)]
        )

    @property
    def closes(self) -> bool:
        """Whether there is a time that no path survives."""
        if np.any(self.z == -np.inf) or len(self.walls) == 1:
            return bool(np.any(self.z == -np.inf))
        # Far from the mean, rounding alone would close a band.
        return bool(np.any(self.z.sum(axis=0) < -1e-12 * abs(self.z).min(axis=0)))

    @property
    def looks(self) -> Array:
        """Roughly how many independent values the process takes in each step."""
        renewed = np.sqrt(1 - np.minimum(abs(self.doubling), 1.0))
        return renewed * np.maximum(self.since / self.memory, 1.0)

    @property
    def spares_small_paths(self) -> bool:
        """Whether a few random amplitudes make up the process, and small ones never pass."""
        if self.end < np.inf or not self.z.min() > FORGOTTEN:
            return False
        since = self.first_window() * np.geomspace(1e-3, 1e6, 4 * MOST_AMPLITUDES)
        t = self.origin + since[since <= self.since[-1]]
        eigenvalues = np.linalg.eigvalsh(correlation(self.law, t[:, None], t))
        return bool(np.sum(eigenvalues > 1e-11) <= MOST_AMPLITUDES and self.memory == np.inf)

    def first_window(self) -> float:
        """Return a time since the origin by which a fair share of the paths has passed."""
        inside, outside = shares(self.z)
        crossings = outside * self.looks + np.diff(outside, prepend=outside[0]).clip(0)
        passed = (np.cumsum(crossings) >= FAIR_SHARE) | (inside < FAIR_SHARE * inside[0])
        first = self.since[np.argmax(passed if passed.any() else crossings)]
        return min(float(first), self.end - self.origin)

    def z_at(self, since: Array) -> Array:
        return _marginals(self.law, self.walls, self.origin + since)[0]


def shares(z: Array) -> tuple[Array, Array]:
    """Return the probabilities of being inside the walls at each time, and outside."""
    near, far = z.min(axis=0), ndtr(-z.max(axis=0)) * (len(z) > 1)
    return np.maximum(ndtr(near) - far, 0.0), np.minimum(ndtr(-near) + far, 1.0)


def correlation(law: Law, t: Array, s: Array) -> Array:
    """Return the correlation, which is taken as 1 where there is no variance."""
    scale = np.sqrt(abs(law.variance(t))) * np.sqrt(abs(law.variance(s)))
    return np.divide(law.covariance(t, s), scale, out=np.ones(scale.shape), where=scale > 0)


def survey(process: ProcessLaw, walls: Sequence[Wall], origin: float, end: float) -> Survey:
    """Follow the process for as long as it is defined."""
    law = process.centred

    def columns(since: Array) -> Array | None:
        try:
            z, size = _marginals(law, walls, origin + since)
            doubling = correlation(law, origin + since / 2, origin + since)
        except SymfptError:
            return None
        table = np.vstack([since, doubling, size, z])
        is_valid = np.isfinite(table[:3]).all() and not np.isnan(z).any()
        return table if is_valid and origin + since[-1] <= end else None

    parts, size, done = [], CHUNK, 0
    since = SINCE[1e-12 * origin < SINCE]
    with np.errstate(all="ignore"):
        while done < since.size and size:
            if (part := columns(since[done : done + size])) is None:
                size //= CHUNK
            else:
                parts.append(part)
                done += size
        if done < 2:
            raise SymfptError(
                f"The process or the barrier is not defined just after t = {origin:g}."
            )
        table = np.hstack(parts)
        if done < since.size and not table[2, -1] > OVERFLOWING * table[2, -2]:
            (low, high), last = since[done - 1 : done + 1], table[:, :0]
            while low < (middle := (low + high) / 2) < high:
                if (part := columns(np.array([middle]))) is None:
                    high = middle
                else:
                    low, last = middle, part
            table, end = np.hstack([table, last]), min(origin + low, end)
    return Survey(process, walls, origin, table[0], table[3:], table[1], float(end))


def _marginals(law: Law, walls: Sequence[Wall], t: Array) -> tuple[Array, Array]:
    """Return the walls' heights in deviations, and the largest number that went into them."""
    heights = np.array([wall.height(t) for wall in walls])
    with np.errstate(all="ignore"):
        deviation = np.sqrt(law.variance(t))
        z = np.where(deviation == 0, np.where(heights > 0, np.inf, -np.inf), heights / deviation)
    return z, np.maximum(abs(heights).max(axis=0), deviation)

"""Readings of a process, and the Cholesky factor of their covariance."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.processes.numeric.tables import Mask, as_column, finite_array
from symfpt.processes.numeric.tabulation import covariance_matrix
from symfpt.processes.process_law import ProcessLaw
from symfpt.support.arrays import Array, as_times
from symfpt.support.notes import Note

# Their covariance matrix then takes 200 MB, and its factor some seconds.
MOST_READINGS = 5000
# Doubles cannot resolve a combination of readings with less than the first share of their
# variance. The readings then get the least of these noise variances that can be factored.
NOISE_FLOORS = (1e-12, 1e-10, 1e-8, 1e-6)
# Readings that are missed by this many such noises contradict each other.
CONTRADICTION = 100.0
# A result file lists this many readings, and holds a digest of more.
MOST_LISTED = 100


@dataclass(frozen=True, eq=False)
class Readings:
    """Values of x, or of v where `of_velocity`, each with the deviation of its own noise."""

    times: Array
    values: Array
    noise: Array
    of_velocity: Mask

    @classmethod
    def read(cls, t: ArrayLike, x: ArrayLike, noise: ArrayLike) -> "Readings":
        times = as_times(as_column(finite_array("The readings' times", t)))
        values = as_column(finite_array("The readings", x))
        deviations = as_column(finite_array("The noise", noise))
        if times.ndim != 1 or not times.size or values.shape != times.shape:
            raise SymfptError(
                f"The readings have the shape {values.shape}, and their times {times.shape}. Give "
                "two lists of one length, with at least one reading."
            )
        if deviations.shape not in ((1,), times.shape) or deviations.min() < 0:
            raise SymfptError(
                f"The noise is {noise!r:.60}. Give a standard deviation of 0 or more: one for all "
                f"readings, or one for each of the {times.size}."
            )
        return cls(times, values, deviations + 0 * times, np.zeros(times.size, bool))

    def __post_init__(self) -> None:
        if self.times.size > MOST_READINGS:
            raise SymfptError(
                f"There are {self.times.size:,} readings, and the limit is {MOST_READINGS:,}. "
                "Average neighbours, dividing the noise by the root of their number, or leave "
                "out those far from the window."
            )

    def joined(self, other: "Readings") -> "Readings":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Readings(*map(np.concatenate, pairs))

    def describe(self) -> dict[str, Any]:
        columns = {"t": self.times, "x": self.values, "noise": self.noise}
        if self.times.size <= MOST_LISTED:
            return {name: column.tolist() for name, column in columns.items()}
        digest = hashlib.sha256(np.array(list(columns.values())).tobytes()).hexdigest()
        return {"count": self.times.size, "sha256": digest}

    def covariance_with(self, law: ProcessLaw, t: Array, order: int = 0) -> Array:
        """Return a row for each time: the covariances of x or v there with the readings."""
        if order == 0 and not self.of_velocity.any():
            return law.covariance(t[:, None], self.times)
        with_position, with_velocity = law.moments(t[:, None], self.times)[2 * order :][:2]
        return np.where(self.of_velocity, with_velocity, with_position)

    def surprises(self, law: ProcessLaw) -> Array:
        expected = np.array(law.mean(self.times))
        if self.of_velocity.any():
            expected[self.of_velocity] = law.drift(self.times[self.of_velocity])
        return self.values - expected


@dataclass(frozen=True, eq=False)
class Factor:
    """The readings' covariance is `lower @ lower.T`, once divided by `scale` on both sides."""

    lower: Array
    scale: Array
    notes: tuple[Note, ...]

    def whiten(self, rows: Array) -> Array:
        """Turn covariances with the readings into those with independent standard variables."""
        scaled = (rows / self.scale).T
        return scipy.linalg.solve_triangular(self.lower, scaled, lower=True, check_finite=False).T

    def weights(self, rows: Array) -> Array:
        """Return the weight of each scaled reading in the conditional mean."""
        return scipy.linalg.cho_solve((self.lower, True), (rows / self.scale).T).T


def factor_of(law: ProcessLaw, readings: Readings) -> Factor:
    """Factor the readings' covariance, or refuse readings that the process cannot produce."""
    matrix = covariance_matrix(law, readings.times)
    if (which := readings.of_velocity).any():
        matrix[which] = readings.covariance_with(law, readings.times[which], 1)
        matrix[:, which] = matrix[which].T
    variance, surprises = matrix.diagonal() + readings.noise**2, readings.surprises(law)
    certain = variance <= 0
    if (wrong := certain & (abs(surprises) > 1e-12 * abs(readings.values))).any():
        i = wrong.argmax()
        raise SymfptError(
            f"The process is always {readings.values[i] - surprises[i]:.6g} at t = "
            f"{readings.times[i]:.6g}, so it cannot be read there as {readings.values[i]:.6g} "
            "without noise. Give noise=, set the start with given(), or leave that reading out."
        )
    scale = np.sqrt(np.where(certain, 1.0, variance))
    matrix /= np.outer(scale, scale)
    for floor in (0.0, *NOISE_FLOORS):
        added = np.maximum(floor - (readings.noise / scale) ** 2, 0.0)
        np.fill_diagonal(matrix, 1 + added)
        lower, failed = scipy.linalg.lapack.dpotrf(matrix, lower=True)
        if failed or not (floor or _least_eigenvalue(lower) > NOISE_FLOORS[0]):
            continue
        if not added.any():
            return Factor(lower, scale, ())
        missed = added * scipy.linalg.cho_solve((lower, True), surprises / scale)
        return Factor(lower, scale, (_floor_note(readings, missed, scale, floor),))
    raise SymfptError(
        "The covariance is not positive semidefinite at the readings' times. Check it, or give "
        "the readings more noise."
    )


def _least_eigenvalue(lower: Array) -> float:
    """Estimate it from the condition number, for a norm of 1."""
    return float(scipy.linalg.lapack.dpocon(lower, 1.0, uplo="L")[0])


def _floor_note(readings: Readings, missed: Array, scale: Array, floor: float) -> Note:
    worst = abs(missed).argmax()
    if abs(missed[worst]) > CONTRADICTION * floor**0.5:
        raise SymfptError(
            f"No path of this process passes through all the readings: the others put the one at "
            f"t = {readings.times[worst]:.6g} off by {abs(missed * scale)[worst]:.2g}. Give their "
            "standard deviation as noise=."
        )
    return Note(
        f"The readings lie so close that each fixes the next to the last digit, so they were given "
        f"a noise of {floor**0.5 * scale.max():.1g}. Far from them the result can depend on that.",
        "Give their true standard deviation as noise=.",
    )

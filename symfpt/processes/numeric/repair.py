"""From a matrix with rounding in it to the nearest covariance matrix."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from symfpt.errors import SymfptError
from symfpt.support.arrays import Array

# A correlation matrix that is positive definite with this added is used as it stands.
HARMLESS = 1e-12
# Entries with all their digits may have lost this share of the largest variance in their making.
# Entries with few digits may be off by half of the last one, up to the second share.
LEAST_ROUNDING, MOST_ROUNDING = 1e-6, 1e-3
# Rounding errors of size u move eigenvalues by less than this times u sqrt(n).
SPREAD = 4.0
DIGIT_SAMPLES = 4096


class Spectrum(NamedTuple):
    eigenvalues: Array
    vectors: Array

    def above(self, cutoff: float) -> Array:
        """Return the matrix without its eigenvalues up to `cutoff`."""
        kept = self.eigenvalues > cutoff
        factor = self.vectors[:, kept] * np.sqrt(self.eigenvalues[kept])
        return factor @ factor.T


def rounding_allowed(matrix: Array) -> float:
    """Return the error that rounding may have left in an entry."""
    size = float(abs(matrix.diagonal()).max())
    entries = abs(matrix.ravel()[:: max(matrix.size // DIGIT_SAMPLES, 1) | 1])
    entries = entries[entries > size / 10]
    units = 10.0 ** (np.floor(np.log10(size or 1.0)) - np.arange(7))
    # The largest entries may have one decimal fewer than the rest.
    counts = np.outer(10 / units, entries)
    unit = units[np.all(abs(counts - counts.round()) < 1e-3, axis=1)].max(initial=0.0)
    return float(np.clip(unit, LEAST_ROUNDING * size, MOST_ROUNDING * size))


def symmetrised(what: str, times: Array, matrix: Array, rounding: float = 0.0) -> Array:
    """Return the mean of a matrix and its transpose, or refuse if rounding cannot part them."""
    gap = abs(matrix - matrix.T)
    i, j = np.unravel_index(gap.argmax(), gap.shape)
    if gap[i, j] > rounding and gap[i, j] > rounding_allowed(matrix):
        raise SymfptError(
            f"{what} is not symmetric: C({times[i]:.6g}, {times[j]:.6g}) = {matrix[i, j]:.6g}, but "
            f"C({times[j]:.6g}, {times[i]:.6g}) = {matrix[j, i]:.6g}. Give both triangles, and use "
            "the absolute value of a lag."
        )
    return (matrix + matrix.T) / 2


def is_semidefinite(matrix: Array) -> bool:
    variance = matrix.diagonal()
    live = variance > 0
    if matrix[~live].any():
        return False
    scale = variance[live] ** -0.5
    correlation = matrix[np.ix_(live, live)] * scale * scale[:, None]
    correlation[np.diag_indices(scale.size)] += HARMLESS
    return not scale.size or scipy.linalg.lapack.dpotrf(correlation, overwrite_a=True)[1] == 0


def spectrum_of(what: str, times: Array, matrix: Array, rounding: float = 0.0) -> Spectrum:
    """Return the eigenvalues, or refuse a negative one that rounding cannot explain."""
    spectrum = Spectrum(*np.linalg.eigh(matrix))
    least, rounding = spectrum.eigenvalues[0], max(rounding, rounding_allowed(matrix))
    if least < -SPREAD * rounding * np.sqrt(times.size):
        where = times[abs(spectrum.vectors[:, 0]).argmax()]
        raise SymfptError(
            f"{what} is not positive semidefinite, so no process has it as its covariance: on "
            f"{times.size} times from {times[0]:.6g} to {times[-1]:.6g} it has the eigenvalue "
            f"{least:.3g}, mostly near t = {where:.6g}, which is more than rounding explains. "
            "Check it, or give it with more digits."
        )
    return spectrum

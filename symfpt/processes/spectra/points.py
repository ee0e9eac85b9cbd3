"""A spectrum given as a table of points."""

from typing import Any

import numpy as np

from symfpt.errors import SymfptError
from symfpt.processes.spectra.density import Density
from symfpt.support.arrays import Array

# The periodogram of 2**17 samples. On a long window its tables take up to a minute.
MOST_POINTS = 2**16 + 1
# A real process has an even spectrum. Files round it to a few digits.
MOST_ASYMMETRY = 1e-3


def table_density(table: Any, two_sided: bool, band: tuple[float, float]) -> tuple[Density, int]:
    """Return the density on f >= 0, which is linear between the points, and their number."""
    f, values = _checked(table)
    if f[0] < 0 and not two_sided:
        raise SymfptError(
            f"The spectrum starts at the frequency {f[0]:.6g}, and a one-sided one has none below "
            "0. Give two_sided=True if it covers both signs."
        )
    low, high = max(band[0], f[0], -f[-1]), min(band[1], max(f[-1], -f[0]))
    edges = np.unique([low, high, *abs(f)])
    edges = edges[(edges >= low) & (edges <= high)]
    # A frequency and its mirror image may differ by rounding.
    edges = edges[np.diff(edges, prepend=-np.inf) > 1e-14 * edges]
    if edges.size < 2:
        raise SymfptError(
            f"The band from {band[0]:.6g} to {band[1]:.6g} misses the table, whose frequencies run "
            f"from {f[0]:.6g} to {f[-1]:.6g}. Widen it, or leave it out."
        )
    rows = _linear(f, values, edges, 1)
    if f[0] < 0:
        mirrored, middles = _linear(f, values, edges, -1), (edges[1:] + edges[:-1]) / 2
        gaps = abs(rows - mirrored)[:, 0] * (middles < min(-f[0], f[-1]))
        if gaps.max() > MOST_ASYMMETRY * values.max():
            raise SymfptError(
                f"The two-sided spectrum differs at f = ±{middles[gaps.argmax()]:.6g}, but that of "
                "a real process is even. Give the half with f >= 0."
            )
        rows = (rows + mirrored) / 2
    if not rows.any():
        raise SymfptError("The spectrum is 0 throughout, so there is no process. Check the column.")
    return Density(edges, rows), f.size


def _linear(f: Array, values: Array, edges: Array, sign: int) -> Array:
    """Return Legendre coefficients on panels, each of which lies within the table or outside it."""
    ends, middles = np.interp(sign * edges, f, values), sign * (edges[1:] + edges[:-1]) / 2
    rows = np.stack([ends[1:] + ends[:-1], np.diff(ends)], axis=1) / 2
    return rows * ((middles > f[0]) & (middles < f[-1]))[:, None]


def _floats(part: Any) -> Array:
    return np.ma.filled(np.ma.asarray(part, dtype=float), np.nan)


def _checked(table: Any) -> tuple[Array, Array]:
    try:
        if any(np.iscomplexobj(part) for part in table):
            raise TypeError
        f, values = map(_floats, table)
    except (TypeError, ValueError):
        raise SymfptError(
            f"The spectrum is {table!r:.60}. Give a formula in f, a function, or a pair "
            "(frequencies, densities) of real arrays."
        ) from None
    if f.ndim != 1 or f.shape != values.shape or f.size < 2:
        raise SymfptError(
            f"The frequencies have the shape {f.shape} and the densities {values.shape}. Give one "
            "density for each of at least two frequencies."
        )
    if f.size > MOST_POINTS:
        raise SymfptError(
            f"The spectrum has {f.size:,} points, and the limit is {MOST_POINTS:,}. Average "
            "neighbouring points, as scipy.signal.welch does."
        )
    if (bad := np.flatnonzero(~np.isfinite(f) | ~np.isfinite(values) | (values < 0))).size:
        raise SymfptError(
            f"The spectrum is {values[bad[0]]:.3g} at f = {f[bad[0]]:.6g} (index {bad[0]}), but a "
            "spectral density is finite and not negative. Drop or mend that point; for decibels, "
            "give 10**(S/10)."
        )
    if (bad := np.flatnonzero(np.diff(f) <= 0)).size:
        raise SymfptError(
            f"The frequencies must increase, but {f[bad[0] + 1]:.6g} follows {f[bad[0]]:.6g} at "
            f"index {bad[0] + 1}. Sort both arrays by numpy.argsort(f), and drop repeats."
        )
    return f, values

"""The checks on arrays that users give as tables."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfpt.errors import SymfptError
from symfpt.support.arrays import Array

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

# Times this close, as a share of the last one, differ by rounding alone, as 0.1*3 and 0.3 do.
SAME_TIME = 1e-14


def finite_array(what: str, values: ArrayLike) -> Array:
    """Return a copy in doubles, or refuse anything but finite real numbers."""
    try:
        if values is None or np.iscomplexobj(values) or np.asarray(values).dtype.kind in "mM":
            raise TypeError
        array: Array = np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError, OverflowError):
        raise SymfptError(f"{what} must be real numbers, not {values!r:.60}.") from None
    if (bad := np.argwhere(~np.isfinite(np.atleast_1d(array)))).size:
        raise SymfptError(
            f"{what}: the entry {bad[0].tolist()} is {np.atleast_1d(array)[tuple(bad[0])]}. Every "
            "entry must be finite, so leave out the times at which one is NaN or infinite."
        )
    return np.asarray(array)


def as_column(values: Array) -> Array:
    """Take a single column, as scikit-learn keeps its times, for a list."""
    return values[:, 0] if values.shape[1:] == (1,) else np.atleast_1d(values)


def increasing_times(what: str, t: ArrayLike) -> Array:
    times = as_column(finite_array(what, t))
    if times.ndim != 1 or times.size < 2:
        raise SymfptError(f"{what} have the shape {times.shape}; give a list of two or more.")
    if (found := np.flatnonzero(np.diff(times) <= 0)).size:
        raise SymfptError(
            f"{what} must increase, but {times[found[0] + 1]:.15g} follows {times[found[0]]:.15g}. "
            "Sort them with their values, and give each time once."
        )
    return times


def check_within(what: str, t: ArrayLike, knots: Array) -> Array:
    """Refuse a time outside a table, and move one that rounding has put there onto its end."""
    times, first, last = np.asarray(t, dtype=float), knots[0], knots[-1]
    low, high = times.min(initial=first), times.max(initial=last)
    if low == first and high == last:
        return times
    if max(first - low, high - last) > SAME_TIME * abs(last):
        early = first - low > high - last
        raise SymfptError(
            f"{what} is given from t = {first:.15g} to {last:.15g}, and the time "
            f"{low if early else high:.15g} lies outside. Extend it, or "
            f"{'start later with t0=' if early else 'end the window earlier'}."
        )
    return times.clip(first, last)


def snapped(t: ArrayLike, end: float) -> Array:
    """Move onto a window's end the times that adding an origin has rounded past it."""
    times = np.asarray(t, dtype=float)
    return np.where((times > end) & (times <= end * (1 + SAME_TIME)), end, times)

"""Numerical checks that a formula is a covariance.

They run in doubles with error bounds, and refuse only what rounding cannot explain.
"""

import functools
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from symfpt.errors import SymfptError
from symfpt.runtime.bound import PROBE_TIMES
from symfpt.runtime.tracked import Tracked
from symfpt.runtime.vector import DOUBLES
from symfpt.support.arrays import Array

if TYPE_CHECKING:
    from symfpt.processes.formula_law import FormulaLaw

MARGIN = 1e3
GRID_POINTS = 48
ZOOM = 6
MOST_ZOOMS = 24
# Shares of a window: even steps, and steps that shrink towards both ends.
_SHRINKING = 1.5 ** -np.arange(1, GRID_POINTS + 1)
CHAIN = np.unique([*np.arange(1, 257) / 256, *_SHRINKING, *(1 - _SHRINKING)])


def _call(law: "FormulaLaw", name: str, *times: Array) -> Tracked:
    """Run a generated function in doubles, with a bound on its error."""
    (value,) = law.gaussian.call(name, DOUBLES, *map(DOUBLES.number, times))
    return value + np.zeros(np.shape(times[0]))


def check_formula(law: "FormulaLaw") -> None:
    """Refuse a formula that is undefined everywhere, not symmetric, or broken at t = s."""
    _check_formula(law.representative)


@functools.lru_cache(maxsize=64)
def _check_formula(law: "FormulaLaw") -> None:
    law.gaussian.require_defined()
    with np.errstate(all="ignore"):
        t = np.repeat(PROBE_TIMES[np.argsort(abs(np.log(PROBE_TIMES)))], 3)
        s = t * np.resize([0.37, 0.93, 0.02], t.size)
        # One call serves the three orders of the times.
        rows = _call(law, "as_typed", np.array([t, s, t]), np.array([s, t, t]))
        forward, backward, typed = (
            Tracked(DOUBLES, value, error, 0)
            for value, error in zip(rows.value, rows.error, strict=True)
        )
        unequal = _differ(forward, backward) | (np.isnan(backward.approx) & _is_sound(forward))
        if (found := np.flatnonzero(unequal)).size:
            i = found[0]
            raise SymfptError(
                f"The covariance is not symmetric: C({t[i]:.3g}, {s[i]:.3g}) = "
                f"{forward.approx[i]:.6g}, but C({s[i]:.3g}, {t[i]:.3g}) = "
                f"{backward.approx[i]:.6g}. "
                "Write tau for the lag, and Min(t, s) and Max(t, s) for the ordered times."
            )
        limit = _call(law, "variance", t)
        if (found := np.flatnonzero(_differ(typed, limit))).size:
            i = found[0]
            raise SymfptError(
                f"The covariance jumps at t = s, from {limit.approx[i]:.6g} to "
                f"{typed.approx[i]:.6g}."
                " That is white noise, which reaches any barrier at once. Remove the jump."
            )


def _is_sound(value: Tracked) -> Array:
    return MARGIN * value.error < abs(value.approx)


def _differ(first: Tracked, second: Tracked) -> Array:
    return _is_sound(first - second)


@functools.lru_cache(maxsize=64)
def check_positive(law: "FormulaLaw", window: float) -> None:
    """Refuse a covariance that is not positive semidefinite on grids of many scales in a window."""
    if law.brownian_intensity or (law.gaussian.formulas.markov and _is_sound_chain(law, window)):
        return
    steps = np.arange(1, GRID_POINTS + 1) / GRID_POINTS
    _check_grid(law, window * 1.5 ** -np.arange(GRID_POINTS)[::-1])
    for zoom in range(MOST_ZOOMS):
        span = window * float(ZOOM) ** -zoom
        # A stationary law is the same everywhere, and lags are exact only near 0.
        times = span * steps if law.stationary else window - span + span * steps
        if span < 1e-9 * times[-1] or _check_grid(law, times) > 0.9:
            return


def _is_sound_chain(law: "FormulaLaw", window: float) -> bool:
    """A covariance that factors is valid if no correlation between neighbours exceeds 1."""
    times = window * CHAIN
    with np.errstate(all="ignore"):
        variance = law.bounded("variance", times)
        between = law.bounded("covariance", times[:-1], times[1:])
        deviation = np.sqrt(variance.approx + variance.error)
        excess = abs(between.approx) - between.error - deviation[1:] * deviation[:-1] * (1 + 1e-14)
        return bool(np.all((excess <= 0) & np.isfinite(excess)))


def _check_grid(law: "FormulaLaw", times: Array) -> float:
    """Return the least correlation between the times, or 1 if rounding hides them all."""
    early, late = np.triu_indices(times.size, 1)
    with np.errstate(all="ignore"):
        variance = law.bounded("variance", times)
        between = law.bounded("covariance", times[early], times[late])
        doubtful = ~(variance.approx >= -variance.error)
        if doubtful.any():
            law.variance(times[doubtful][[0, -1]])  # Refuses, unless it was only an overflow.
        scale = np.sqrt(variance.approx[early]) * np.sqrt(variance.approx[late])
        correlation, errors = np.eye(times.size), np.diag(variance.error / variance.approx)
        correlation[early, late] = correlation[late, early] = between.approx / scale
        errors[early, late] = errors[late, early] = between.error / scale
        pinned = (variance.size[early] == 0) | (variance.size[late] == 0)
        if np.any(pinned & _is_sound(between)):
            _refuse(times, "a time of zero variance is correlated with another")
        usable = np.diag(errors) < 1e-6
        usable &= (errors[:, usable] < 1e-6).all(axis=1)
    if not usable.any():
        return 1.0
    correlation, errors = correlation[usable][:, usable], errors[usable][:, usable]
    least = np.linalg.eigvalsh(correlation)[0]
    if least < -(10 * errors.sum(axis=1).max() + 1e-11):
        hint = law.gaussian.rounding_hint
        _refuse(times, f"their correlation matrix has the eigenvalue {least:.3g}{hint}")
    return float(correlation.min())


def _refuse(times: Array, reason: str) -> NoReturn:
    raise SymfptError(
        f"The formula is not positive semidefinite, so no process has it as its covariance: on "
        f"{times.size} times from {times[0]:.3g} to {times[-1]:.3g}, {reason}. Check the formula "
        "and its parameters; sums and products of valid covariances are valid."
    )

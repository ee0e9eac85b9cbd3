"""From a spectral density as a function to polynomials on panels, with its tail and its error."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.processes.spectra.density import NODES, ORDER, TO_LEGENDRE, Density
from symfpt.processes.spectra.power_laws import REACH, Function, power_head, power_tail, refuse_tail
from symfpt.support.arrays import Array

# The survey spans the frequencies of any unit, and sees a line 0.02% as wide as its frequency.
SURVEY_OCTAVES = 70
PER_OCTAVE = 256
# A formula is searched for features up to this multiple of the bulk's frequency.
FEATURE_REACH = 256
RTOL = 2e-14
NEGLIGIBLE = 1e-18
# As a share of its frequency. The nodes of a narrower panel would round onto its ends.
NARROWEST = 5e-13
MOST_PANELS = 3000
MOST_FEATURES = 256
# A larger share of the variance in doubt is refused.
WORST_ERROR = 1e-3
# The conditional variances in n2 weigh a frequency by up to this power.
HIGHEST_MOMENT = 6
# Points this near to a panel's ends catch a jump that all of Gauss's nodes lie to one side of.
CHECKS = np.array([-1, 1]) * (1 - 2.0**-30)


@np.errstate(over="ignore", under="ignore", invalid="ignore")
def resolve(
    function: Function,
    band: tuple[float, float] = (0.0, math.inf),
    features: Callable[[float], ArrayLike] = lambda last: (),
    per_octave: int = PER_OCTAVE,
) -> Density:
    """Fit a density on a band, in its own unit. `features` finds kinks and peaks up to a limit."""
    low, high = band
    grid = _survey_frequencies(band, per_octave)
    grid, values = _usable(grid, function(grid))
    if low == 0 and values[0] * grid[0] > WORST_ERROR * np.max(values * grid):
        power_head(function, grid[0])  # Refuses a pole before it is taken for the bulk.
    masses = values * np.gradient(grid)
    bulk = 2.0 ** np.round(np.log2(grid[np.argmax(values * grid)]))
    top, decay, last, tail_errors = high, math.inf, 0.0, np.zeros(2)
    weighed = _weighed(grid, masses)
    matters = np.flatnonzero(masses > NEGLIGIBLE * weighed)
    if high == math.inf and matters[-1] + per_octave < grid.size:
        top = grid[matters[-1] + max(per_octave // 16, 1)]
    if high == math.inf and (top == math.inf or top > bulk * 2.0**REACH):
        top = bulk * 2.0**REACH
        decay, last, tail_errors = power_tail(function, top)
    octaves = bulk * 2.0 ** np.arange(-2, math.log2(top / bulk))
    known = np.asarray(features(min(top, FEATURE_REACH * bulk)))
    inner = np.concatenate([octaves, known, _sharp_points(grid, values, masses, per_octave)])
    edges = np.unique([low, *inner[(inner > low) & (inner < top)], top])

    def allowed(frequency: Array) -> Array:
        return RTOL * weighed[np.searchsorted(grid, frequency).clip(max=grid.size - 1)]

    floor = bulk * 2.0**-REACH
    edges, rows, doubts = _refined(function, edges, allowed, floor)
    if low == 0 and edges[1] <= floor:
        rows[0], (rows[0, 0], doubts[0]) = 0.0, power_head(function, edges[1])
    density = Density(edges, rows, decay, last)
    errors = [
        (np.sum(doubts * density.centres**power) + error) / moment
        if (moment := density.moment(power)) < math.inf
        else 0.0
        for power, error in zip((0, 2), tail_errors, strict=True)
    ]
    if not max(errors) < WORST_ERROR:
        worst = density.centres[np.argmax(doubts)]
        if tail_errors[0] > doubts.sum() or errors[0] < WORST_ERROR:
            refuse_tail("does not settle to a power law")
        raise SymfptError(
            f"The spectrum is not integrable, or is too irregular to integrate, near f = "
            f"{worst:.6g}. Remove a pole there by adding damping, or give the spectrum as a table."
        )
    return Density(edges, rows, decay, last, (float(errors[0]), float(errors[1])))


def _survey_frequencies(band: tuple[float, float], per_octave: int = PER_OCTAVE) -> Array:
    """Return frequencies inside a band, close enough to find where the variance lies."""
    low, high = band
    # The half step keeps them off round numbers, where a formula may be 0/0.
    steps = np.arange(-SURVEY_OCTAVES * per_octave, SURVEY_OCTAVES * per_octave) + 0.5
    grid = 2.0 ** (steps / per_octave)
    if high < math.inf:
        count = 32 * per_octave
        grid = np.union1d(grid, low + (high - low) * (np.arange(count) + 0.5) / count)
    return grid[(grid > low) & (grid < high)]


def _usable(grid: Array, values: Array) -> tuple[Array, Array]:
    """Drop what overflows at either end after the density has died out, and check the rest."""
    finite = np.isfinite(values)
    size = np.where(finite, abs(values) * grid, 0.0)
    if finite.all() and not size.any():
        raise SymfptError(
            "The spectrum is 0 at every frequency that was tried. If it is a narrow line, give "
            "band=(low, high) around it."
        )
    alive = np.flatnonzero(size > NEGLIGIBLE * size.max())
    if alive.size and size.max() < math.inf:
        before, after = np.flatnonzero(~finite[: alive[0]]), np.flatnonzero(~finite[alive[-1] :])
        first = before[-1] + 1 if before.size and before[-1] + 1 < alive[0] else 0
        stop = alive[-1] + after[0] if after.size and after[0] > 1 else grid.size
        grid, values = grid[first:stop], values[first:stop]
    _check_values(grid, values, size.max())
    return grid, np.maximum(values, 0.0)


def _check_values(frequencies: Array, values: Array, scale: Array | float) -> None:
    """Refuse all but the negative values that rounding explains. `scale` is the variance's."""
    bad = ~np.isfinite(values) | (values * frequencies < -1e-12 * scale)
    if bad.any():
        i = np.argmin(abs(np.log(frequencies[bad])))
        raise SymfptError(
            f"The spectrum is {values[bad][i]:.3g} at f = {frequencies[bad][i]:.6g}, but a "
            "density is finite and not negative. Check it and its parameters, or keep to the "
            "frequencies where it holds with band=(low, high)."
        )


def _weighed(grid: Array, masses: Array) -> Array:
    """Return the variance that the density near each frequency competes with at small lags."""
    powers = (grid / grid[np.argmax(masses)]) ** HIGHEST_MOMENT
    below = np.cumsum(masses / masses.max() * powers) * masses.max()
    above = np.cumsum(masses[::-1])[::-1]
    weighed = above[1:] + below[:-1] / np.maximum(powers[1:], 1e-300)
    return np.append(weighed[:1], weighed)


def _sharp_points(grid: Array, values: Array, masses: Array, per_octave: int) -> Array:
    """Return where the survey shows a line or a corner that Gauss's nodes could step over."""
    if per_octave < ORDER:
        return np.zeros(0)
    sides, middle = values[2:] + values[:-2], 2 * values[1:-1]
    bend = np.pad(abs(sides - middle) / (sides + middle + 1e-300), 1)
    sharp = (bend > 1e-3) & (bend >= np.roll(bend, 1)) & (bend >= np.roll(bend, -1))
    sharp[1:-1] |= (values[1:-1] > np.maximum(values[2:], values[:-2])) & (bend[1:-1] > 1e-3)
    found = np.flatnonzero(sharp & (masses > RTOL * masses.sum()))
    return grid[found[np.argsort(-masses[found])[:MOST_FEATURES]]]


def _refined(
    function: Function, edges: Array, allowed: Function, floor: float
) -> tuple[Array, Array, Array]:
    """Halve panels until each is resolved. Return the edges, coefficients and doubtful variance."""
    points, at_checks = np.append(NODES, CHECKS), legendre.legvander(CHECKS, ORDER - 1).T
    low, high = edges[:-1], edges[1:]
    panels = np.zeros((0, 4 + ORDER))
    while low.size:
        frequencies = low[:, None] + (high - low)[:, None] * (points + 1) / 2
        values = function(frequencies.ravel()).reshape(frequencies.shape)
        limit = allowed(high)
        # Next to 0, a formula may overflow where its density has long died out.
        dead = (frequencies < floor) & ~np.isfinite(values)
        values = np.where(dead, 0.0, values)
        # A check may round onto a pole at the panel's end, which can still be integrable.
        on_end = (frequencies <= low[:, None]) | (frequencies >= high[:, None])
        values[:, ORDER:] = np.where(
            on_end[:, ORDER:], values[:, [0, ORDER - 1]], values[:, ORDER:]
        )
        _check_values(frequencies, values, allowed(edges[:1])[0] / RTOL)
        rows = values[:, :ORDER] @ TO_LEGENDRE
        missed = abs(rows @ at_checks - values[:, ORDER:]).max(axis=1) / ORDER
        doubt = np.maximum(abs(rows[:, -3:]).max(axis=1), missed) * (high - low)
        # Rounding a frequency moves the density along its slope.
        limit = limit + 4e-16 * high * np.ptp(values[:, :ORDER], axis=1)
        is_open = (doubt > limit) & (high - low > NARROWEST * high) & (high > floor)
        panels = np.concatenate([panels, np.column_stack([low, high, doubt, is_open, rows])])
        # The worst go first, so that an endless ripple in the tail cannot use up the panels.
        waiting = np.flatnonzero(panels[:, 3])
        waiting = waiting[np.argsort(-panels[waiting, 2], kind="stable")]
        split = waiting[: min(max(MOST_PANELS - len(panels), 0), MOST_PANELS // 16)]
        middle = panels[split, :2].mean(axis=1)
        low, high = np.append(panels[split, 0], middle), np.append(middle, panels[split, 1])
        panels = np.delete(panels, split, axis=0)
    panels = panels[np.argsort(panels[:, 0])]
    return np.append(panels[:, 0], edges[-1]), panels[:, 4:], panels[:, 2]

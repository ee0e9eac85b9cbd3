"""The first-passage distribution of simulated paths, with its sampling error and grid bias."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from symfpt.methods.montecarlo.batches import Z99, add_up, as_paths
from symfpt.methods.montecarlo.grid import (
    LARGEST_SAG,
    STRIDE,
    Steps,
    grid_settings,
    hidden_dip,
    instant_steps,
    make_grid,
    on_coarse_grid,
    reach,
    sag,
)
from symfpt.methods.montecarlo.scan import first_hits
from symfpt.problem.problem import Problem
from symfpt.problem.solution import Curves, Solution
from symfpt.support.arrays import Array
from symfpt.support.notes import Note

# Extrapolation alone falls up to 15% short on Brownian and Ornstein-Uhlenbeck closed forms.
CAUTION = 1.2
# Past either of these the bias no longer follows its law, and its estimate gets a note.
FEWEST_STEPS = 4 * STRIDE
LARGEST_SHARE_OF_A_STEP = 0.2


def simulate_passage(
    problem: Problem,
    *,
    paths: int = 100_000,
    steps: Steps = None,
    seed: int,
    executor: Executor | None = None,
) -> Solution:
    """Simulate paths on a grid until each has reached a wall.

    Parameters
    ----------
    steps
        A number of equal steps, or the grid's increasing times. By default the grid is chosen
        from the covariance and the walls.
    executor
        Runs the batches of paths. The result depends on `seed`, and not on this.

    Returns
    -------
    Solution
        Its `error` is a 99% sampling half-width. Its `grid_bias` estimates the true cdf less the
        simulated one.
    """
    paths = as_paths(paths)
    times = make_grid(problem, steps)
    fine, coarse = add_up(first_hits, problem, times, paths, seed, executor)

    middle, step = (times[1:] + times[:-1]) / 2, np.diff(times)
    quarter, whole, wide = (sag(problem, middle, step * k) for k in (1 / STRIDE, 1, STRIDE))
    # One path's worth of weight, put where paths could cross, serves when few or none did.
    weights, gradual = reach(problem, middle), ~instant_steps(times)
    weights = (fine[1:] + weights / weights.sum()) * gradual + 1e-100
    gain = np.cumsum(weights * _gain(quarter, whole, wide)) / np.cumsum(weights)

    # A grid acts like a barrier moved away by a multiple of the sag, and the probit of a
    # Gaussian probability is nearly linear in the barrier. So extrapolate the probit.
    crossed = np.cumsum(fine)
    nodes = np.flatnonzero(on_coarse_grid(len(times)))[1:]
    gap = _probit(crossed[nodes], paths) - _probit(np.cumsum(coarse)[nodes], paths)
    shift = CAUTION * gain[nodes - 1] * gap
    curves = SampledCurves(paths, times, crossed, nodes, shift, _density(times, fine, paths))
    typical_sag = float(np.average(np.maximum(whole, quarter), weights=weights))
    notes = _doubts(problem, times, fine, typical_sag)
    return Solution(curves, times, grid_settings(times, paths, seed), notes)


@dataclass(frozen=True)
class SampledCurves:
    """Reads a simulation at any times.

    `crossed` counts the paths that have crossed by each of `times`. `shift` is the probit's bias
    at the points `nodes`, and `density` a polygon: its times, then its values.
    """

    paths: int
    times: Array
    crossed: Array
    nodes: NDArray[np.intp]
    shift: Array
    density: tuple[Array, Array]

    def __call__(self, t: Array) -> Curves:
        crossed = np.interp(t, self.times, self.crossed)
        cdf, sf = crossed / self.paths, (self.paths - crossed) / self.paths
        probit = _probit(crossed, self.paths)
        shift = np.where(t > 0, np.interp(t, self.times[self.nodes], self.shift), 0.0)
        # The error of interpolating goes as step**2, so wider chords measure it.
        ends = np.append(0, self.nodes)
        chord = np.interp(t, self.times[ends], self.crossed[ends])
        bend = (crossed - chord) / (STRIDE**2 - 1) / self.paths
        bias = np.clip(ndtr(probit + shift) - ndtr(probit) + bend, -cdf, sf)
        return Curves(cdf, sf, np.interp(t, *self.density), half_width(cdf, self.paths), bias)


def _probit(count: Array, paths: int) -> Array:
    return ndtri((count + 0.5) / (paths + 1))


def half_width(share: Array, paths: int) -> Array:
    """Return the longer arm of Wilson's 99% interval, which is not zero when no path crossed."""
    prior = Z99**2 / paths
    radius = np.sqrt(prior * share * (1 - share) + prior**2 / 4)
    return (radius + prior * np.abs(0.5 - share)) / (1 + prior)


def _gain(quarter: Array, whole: Array, wide: Array) -> Array:
    """Return the grid's bias over its gain on the coarse grid, from the sag at three scales."""
    # The smaller ratio is the cautious one where the roughness changes with scale.
    tiny = 1e-7  # a smaller sag is rounding, and counts as smooth
    ratios = [
        np.where(a > tiny, b / np.maximum(a, tiny), np.inf)
        for a, b in ((quarter, whole), (whole, wide))
    ]
    return 1 / (np.minimum(*ratios).clip(1.1, STRIDE**2) - 1)


def _density(times: Array, hits: Array, paths: int) -> tuple[Array, Array]:
    """Return a frequency polygon whose bins are narrow where paths or grid points are dense."""
    crossed = np.append(0, np.cumsum(hits[1:] * ~instant_steps(times)))  # without the atoms
    progress = 0.6 * crossed / max(crossed[-1], 1) + 0.4 * np.linspace(0, 1, len(times))
    bins = max(round(1.5 * crossed[-1] ** (1 / 3)), 1)
    inner = np.searchsorted(progress, np.arange(1, bins) / bins)
    edges = np.unique(np.concatenate([[0], inner, [len(times) - 1]]))
    centres = (times[edges[1:]] + times[edges[:-1]]) / 2
    return centres, np.diff(crossed[edges]) / np.diff(times[edges]) / paths


def _doubts(problem: Problem, times: Array, hits: Array, typical_sag: float) -> tuple[Note, ...]:
    instant = instant_steps(times)
    gradual = np.append(0, hits[1:] * ~instant)
    busiest = int(gradual.argmax())
    if len(times) <= FEWEST_STEPS:
        reason = f"it needs at least {FEWEST_STEPS} steps"
    elif not instant.any() and (missed := problem.jumps).size:
        return (
            Note(
                f"The barrier or the process jumps at t = {missed[0]:.6g}, and the Monte Carlo "
                "grid spreads that over a step.",
                "Leave steps unset for a grid that follows the jump.",
            ),
        )
    elif typical_sag > LARGEST_SAG:
        reason = f"within a step, paths or barrier stray by {typical_sag:.2g} standard deviations"
    elif (dip := hidden_dip(problem, times)) is not None:
        reason = f"the barrier dips between two of its points, after t = {dip:.6g}"
    elif gradual[busiest] > max(LARGEST_SHARE_OF_A_STEP * hits.sum(), 20):
        share = hits[busiest] / hits.sum()
        reason = f"{share:.0%} of the passages fall in the step that ends at {times[busiest]:.6g}"
    else:
        return ()
    return (
        Note(
            f"The Monte Carlo grid of {len(times) - 1:,} steps is too coarse to trust its bias "
            f"estimate: {reason}.",
            "Use more steps or a shorter window.",
        ),
    )

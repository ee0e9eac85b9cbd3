"""The first-passage distribution of simulated paths, with its sampling error and grid bias."""

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from symfpt.errors import SymfptError
from symfpt.methods.montecarlo.batches import add_up, as_paths
from symfpt.methods.montecarlo.curves import CurvesAtLooks, GridCdf, SampledCurves, probit
from symfpt.methods.montecarlo.density import FrequencyPolygon, bin_edges
from symfpt.methods.montecarlo.grid import Steps, grid_settings, make_grid
from symfpt.methods.montecarlo.resolution import (
    LARGEST_DEVIATION,
    ROUNDING,
    STRIDE,
    Resolution,
    Survey,
    chord_deviation,
    instant_steps,
    on_coarse_grid,
)
from symfpt.methods.montecarlo.scan import first_hits
from symfpt.problem.problem import Problem
from symfpt.problem.solution import Solution
from symfpt.support.arrays import Array
from symfpt.support.notes import Note

# Extrapolation alone falls up to 15% short on Brownian and Ornstein-Uhlenbeck closed forms.
# The next order, which is of the relative size of the chord deviation, is added to this.
CAUTION = 1.2
# A moving wall shrinks the gap faster than the bias. If it moves s chord deviations a step, the
# maximum of a random walk with drift gives their ratio as 1.6 at s = 1 and 3.6 at s = 2, which is
# near exp(SWEEP_CAUTION * s).
SWEEP_CAUTION, FASTEST_SWEEP = 0.6, 3.0
# At a time of k coarse steps it needs a further 1 + EARLY_CAUTION / k, by Spitzer's formula for the
# maximum of a random walk.
EARLY_CAUTION = 0.5
# A finer grid is taken to lower the deviation by at least this factor, which bounds the bias.
LEAST_IMPROVEMENT = 1.1
# Past either of these the bias no longer follows its law, and its estimate gets a note.
FEWEST_STEPS = 4 * STRIDE
LARGEST_SHARE_OF_A_STEP = 0.2
# Fewer passages than this can share a step by chance.
FEWEST_IN_A_STEP = 20
# A result this many errors below the lower bound is not there by chance.
BEYOND_CHANCE = 2.0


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
    if problem.looks is not None:
        return _at_looks(problem, problem.looks, paths, steps, seed, executor)
    survey = Survey(problem)
    times = make_grid(survey, steps)
    fine, coarse = add_up(first_hits, problem, times, paths, seed, executor)

    hits, resolution = fine.sum(axis=0), survey.resolution(times)
    gradual = ~instant_steps(times)  # The rest are atoms, with neither bias nor density.
    # One path's worth of weight, put where paths could cross, serves when few or none did.
    weights = (hits[1:] + resolution.density / resolution.density.sum()) * gradual + 1e-100
    gain = _bias_over_gap(problem, times, resolution, weights)
    edges, survivors = bin_edges(hits[1:] * gradual), paths - np.cumsum(hits)
    unbounded = not problem.law.differentiable and problem.start_outside > 0

    def through(walls: slice) -> SampledCurves:
        # A grid acts like a barrier moved away by a multiple of the chord deviation, and the
        # probit of a Gaussian probability is nearly linear in the barrier. So extrapolate that.
        crossed, crossed_coarse = (np.cumsum(grid[walls].sum(axis=0)) for grid in (fine, coarse))
        gap = (probit(crossed, paths) - probit(crossed_coarse, paths))[on_coarse_grid(times.size)]
        cdf = GridCdf(paths, times, crossed, gain * gap[1:])
        shares = np.add.reduceat(np.diff(crossed) * gradual, edges[:-1]) / paths
        biases = np.add.reduceat(np.diff(cdf(times)[1]) * gradual, edges[:-1])
        density = FrequencyPolygon(times[edges], shares, biases, paths, problem.kinks, unbounded)
        return SampledCurves(cdf, survivors, density)

    whole = through(slice(None))
    fault = _grid_fault(problem.origin, times, hits, resolution, weights)
    if (time := _below_lower_bound(whole, survey)) is not None:
        whole = replace(whole, least_cdf=survey.least_cdf)
        fault = (
            fault or f"it finds fewer passages than paths lie past the barrier at t = {time:.6g}"
        )
    sides = (whole,) if len(fine) == 1 else (through(slice(0, 1)), through(slice(1, 2)))
    settings = grid_settings(times, paths, seed)
    return Solution(whole, times, settings, _notes(problem, times, fault), sides=sides)


def _at_looks(
    problem: Problem, looks: Array, paths: int, steps: Steps, seed: int, executor: Executor | None
) -> Solution:
    if steps is not None:
        raise SymfptError("The times in at= are the grid, so steps has no effect. Leave it out.")
    crossed = add_up(first_hits, problem, looks, paths, seed, executor)[0].cumsum(axis=1)
    survivors = paths - crossed.sum(axis=0)
    whole, *sides = (
        CurvesAtLooks(paths, looks, c, survivors) for c in (paths - survivors, *crossed)
    )
    knots = np.union1d(looks, [0, problem.window])
    return Solution(whole, knots, {"paths": paths, "seed": seed}, sides=tuple(sides))


def _bias_over_gap(problem: Problem, times: Array, resolution: Resolution, weights: Array) -> Array:
    """Return the grid's bias over its gap to the coarse grid, at the coarse grid's points."""
    wide = chord_deviation(problem, (times[1:] + times[:-1]) / 2, STRIDE * np.diff(times))
    ratios = [
        np.where(finer > ROUNDING, coarser / np.maximum(finer, ROUNDING), np.inf)
        for finer, coarser in ((resolution.quarter, resolution.whole), (resolution.whole, wide))
    ]
    # The smaller ratio is the cautious one where the roughness changes with scale.
    gain = 1 / (np.minimum(*ratios).clip(LEAST_IMPROVEMENT, STRIDE**2) - 1)
    # The further cautions are a random walk's, and fade as the paths get smoother.
    sweep = np.minimum(resolution.travel / np.maximum(resolution.whole, ROUNDING), FASTEST_SWEEP)
    next_order = np.minimum(resolution.whole, LARGEST_DEVIATION) + np.expm1(SWEEP_CAUTION * sweep)
    gain *= CAUTION + next_order * gain.clip(max=1)
    nodes = on_coarse_grid(times.size)
    coarse_steps_so_far = times[nodes][1:] / np.diff(times[nodes])
    gain = (np.cumsum(weights * gain) / np.cumsum(weights))[nodes[1:]]
    return gain * (1 + EARLY_CAUTION * gain.clip(max=1) / coarse_steps_so_far)


def _below_lower_bound(curves: SampledCurves, survey: Survey) -> float | None:
    """Return the first time at which the cdf is surely less than the chance of being outside."""
    found = curves(survey.times)
    highest = found.cdf + abs(curves.cdf(survey.times)[1]) + BEYOND_CHANCE * found.error
    below = highest < survey.least_cdf.values
    return survey.problem.origin + survey.times[below.argmax()] if below.any() else None


def _grid_fault(
    origin: float, times: Array, hits: Array, resolution: Resolution, weights: Array
) -> str | None:
    """Say why the estimate of the bias cannot be trusted, if it cannot."""
    if len(times) <= FEWEST_STEPS:
        return f"it needs at least {FEWEST_STEPS} steps"
    if (step := resolution.first_hidden_dip) is not None:
        return f"the barrier dips between two of its points, after t = {origin + times[step]:.6g}"
    typical = np.average(np.maximum(resolution.whole, resolution.quarter), weights=weights)
    if typical > LARGEST_DEVIATION:
        return f"within a step, paths or barrier stray by {typical:.2g} standard deviations"
    gradual = hits[1:] * ~instant_steps(times)
    if gradual.max() > max(LARGEST_SHARE_OF_A_STEP * hits.sum(), FEWEST_IN_A_STEP):
        share, end = gradual.max() / hits.sum(), origin + times[gradual.argmax() + 1]
        return f"{share:.0%} of the passages fall in the step that ends at {end:.6g}"
    return None


def _notes(problem: Problem, times: Array, fault: str | None) -> tuple[Note, ...]:
    if problem.jumps.size and not instant_steps(times).any():
        finding = (
            f"The barrier or the process jumps at t = {problem.origin + problem.jumps[0]:.6g}, "
            "and the Monte Carlo grid spreads that over a step."
        )
        return (Note(finding, "Leave steps unset for a grid that follows the jump."),)
    if fault is None:
        return ()
    finding = (
        f"The Monte Carlo grid of {len(times) - 1:,} steps is too coarse to trust its bias "
        f"estimate: {fault}."
    )
    return (Note(finding, "Use more steps or a shorter window."),)

"""The stages of the sampler, each against what it should give."""

import numba
import numpy as np
import pytest
from scipy.special import ndtr

import symfpt
from symfpt.methods.converged import factor as factors
from symfpt.methods.converged.bounds import checked
from symfpt.methods.converged.continuity import continuity
from symfpt.methods.converged.deviates import net_points, scrambled_nets
from symfpt.methods.converged.forward import Anchored, Plain, forward_factors
from symfpt.methods.converged.lanes import LANES, load, normal_tail, store
from symfpt.methods.converged.multilevel import STUDENT, Budget, Multilevel, Sampled, extend
from symfpt.methods.converged.solve import sample
from symfpt.methods.converged.stretch import Stretch
from symfpt.methods.converged.survey import survey
from symfpt.processes.posing import pose
from symfpt.support.progress import progress_bar
from tests.methods.converged import exact
from tests.methods.converged.test_truth import assert_within
from tests.seeds import SIGMAS, shifted


def stretch_of(process, barrier, window, cells, halvings=0, misfit=1e-4):
    problem, knots = pose(process, barrier, window), np.linspace(0, window, cells + 1)
    corrections = continuity(problem, knots, np.full(cells, 1 / cells))
    return Stretch(problem, knots, halvings, knots / window, corrections, misfit)


def sampled(estimator, blocks):
    with progress_bar(None, "") as bar:
        run = Multilevel(estimator, (shifted(0),), Budget(np.inf, None, bar))
        extend([(run.add_level()[0][0], count) for count in blocks], run.budget)
    return run


def test_the_normal_tail_keeps_its_relative_accuracy():
    @numba.njit
    def tails(x):
        for row in range(len(x)):
            store(x, row, normal_tail(load(x, row)))
        return x

    x = np.linspace(-12, 12, 10 * LANES, dtype=np.float32).reshape(-1, LANES)
    np.testing.assert_allclose(tails(x.copy()), ndtr(-x.astype(float)), rtol=1e-5)


def test_scrambled_points_are_stratified():
    points = net_points(scrambled_nets(np.random.default_rng(0), 3, 5), 0, 4).reshape(5, 3, -1)
    assert (np.sort(points >> 8, axis=-1) == np.arange(256)).all()
    assert len(np.unique(16 * (points[0, 0] >> 12) + (points[1, 0] >> 12))) == 256


@pytest.mark.parametrize(
    ("process", "window", "limit"),
    [
        (symfpt.Process("oscillator", zeta=0.05), 100, 1e-3),
        (symfpt.Process("rational_quadratic", alpha=0.5), 200, 1e-3),
        (symfpt.Process("fbm", H=0.2), 1, 1e-3),
        (symfpt.Process("exp(-20*sin(tau/4)**2) + exp(-tau**2)/9"), 60, 1e-3),
    ],
)
def test_a_sparse_factor_has_the_covariance(process, window, limit):
    stretch = stretch_of(process, 2, window, 128, halvings=2)
    factor, nodes = forward_factors(stretch)[1], np.arange(257)
    columns = nodes[::5]
    implied = factor.covariance_with((nodes[:, None] == columns).astype(float))
    assert abs(implied - stretch.grid(1).covariance(nodes[:, None], columns)).max() < limit
    assert factor.misfit < limit


def test_too_few_neighbours_show_as_misfit():
    stretch = stretch_of(symfpt.Process("fbm", H=0.2), 3, 1, 32)
    coarse = factors.dense_factor(stretch.grid(0), np.float32)
    assert factors.refined_factor(coarse, stretch.grid(1), 1e-4, 8).misfit > 1e-2


def test_the_shift_of_brownian_motion_is_siegmund_s():
    shifts = stretch_of("Min(t, s)", 1, 1, 16).continuity.shifts
    np.testing.assert_allclose(shifts[:4, 8], 0.5826 * np.sqrt(0.5 ** np.arange(4) / 16), rtol=1e-3)


def test_the_shift_of_a_high_smooth_peak_is_its_curvature():
    shifts = stretch_of("exp(-tau**2/2)", 20, 1, 64).continuity.shifts
    assert shifts[0, 0] == pytest.approx(20 / 64**2 / 24, rel=0.02)


@pytest.mark.parametrize(
    ("process", "barrier", "cells", "truth", "order"),
    [
        ("exp(-tau)", 0, 2, exact.ornstein_uhlenbeck_at_zero(2), 1),
        ("exp(-tau**2/2)", 1, 2, 0.343257, 2),
    ],
)
def test_the_order_of_convergence_and_its_extrapolation(process, barrier, cells, truth, order):
    stretch = stretch_of(process, barrier, 2, cells)
    if order == 2:
        # With the correction, a smooth path's bias is too small to measure.
        stretch.continuity.shifts[:] = 0
    run = sampled(Plain(stretch, forward_factors(stretch)), [4096, 4096, 4096])
    inside, problem = stretch.start_inside, stretch.problem
    on_grids = [Sampled.of(run._read(level.means(0))[:, 0, -1]) for level in run.levels]
    biases = np.array([problem.start_outside + inside * each.value - truth for each in on_grids])
    halvings = run.levels[1].depth - run.levels[0].depth
    assert np.log2(biases[0] / biases[1]) / halvings == pytest.approx(order, abs=0.45)
    estimate = run.estimate()
    miss = problem.start_outside + inside * estimate.passed.value[0, -1] - truth
    noise = SIGMAS * estimate.passed.standard_error()[0, -1] + 3e-5
    assert abs(miss) < 0.4 * abs(biases[2]) + noise
    assert noise < 0.6 * abs(biases[2])
    assert abs(miss) < abs(estimate.bias.value[0, -1]) + estimate.model[0, -1] + noise


@pytest.mark.parametrize("barrier", [2.0, (-2.5, 2.0)])
def test_anchored_and_plain_paths_agree_on_one_grid(barrier):
    stretch = stretch_of(symfpt.Process("oscillator", zeta=0.1), barrier, 10, 24)
    runs = [sampled(kind(stretch, forward_factors(stretch)), [128]) for kind in (Plain, Anchored)]
    plain, anchored = (Sampled.of(run._read(run.levels[0].means(0))) for run in runs)
    error = STUDENT * np.hypot(plain.standard_error(), anchored.standard_error())
    assert_within(plain.value[:, 4:], anchored.value[:, 4:], error[:, 4:])


@pytest.mark.parametrize(("solved", "posed"), [(2, 1), (1, 2)])
def test_a_result_outside_the_rigorous_bounds_is_flagged(solved, posed):
    problem = pose("exp(-tau**2/2)", posed, 2)
    wrong = sample(pose("exp(-tau**2/2)", solved, 2), seed=0).at
    curves, note = checked(problem, survey(problem), wrong)
    assert "rigorous bounds" in note.finding
    assert curves(np.array([2.0])).error > 10 * wrong(np.array([2.0])).error
    assert (
        checked(
            pose("exp(-tau**2/2)", solved, 2), survey(pose("exp(-tau**2/2)", solved, 2)), wrong
        )[1]
        is None
    )

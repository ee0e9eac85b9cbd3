"""The sampler against values known from elsewhere."""

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import binom, multivariate_normal

import symfpt
from benchmarks.calibration import trial
from benchmarks.problems import FAMILIES, random_problem
from symfpt.methods.table import solve as solve_problem
from tests.methods.converged import exact
from tests.reference import process_of, row_id, rows
from tests.seeds import ERRORS, FALSE_ALARM, SHIFT, shifted
from tests.truths import cases

SMOOTH = "exp(-tau**2/2)"
BROWNIAN = "Min(t, s)"


def solve(process, barrier, t, rng=0, **options):
    result = symfpt.first_passage(process, barrier, t, "sampled", rng=rng, **options)
    assert result.converged
    return result


def assert_within(found, truth, error):
    np.testing.assert_array_less(np.abs(found - truth), ERRORS * error + 1e-15 * truth + 1e-280)


def assert_covers(result, truth, slack=0.0):
    assert_within(result.cdf, truth, result.error + slack / ERRORS)


@pytest.mark.parametrize("row", rows("first_passage"), ids=row_id)
def test_reference_rows(row):
    result = solve(process_of(row), float(row["barrier"]), [float(row["t"])])
    assert_covers(result, float(row["cdf"]), float(row["tolerance"]))
    assert result.error[0] <= result.settings["rtol"] * result.cdf[0] * (1 + 1e-3)


# One case for each way to go wrong: long windows, starts near a wall, narrow features, changing
# correlations, tiny movements, low rank and noise on several scales.
HARD_CASES = [4, 10, 22, 45, 57, 60, 65, 78, 83, 91, 96, 98, 114, 115, 119, 126, 135, 136, 139, 141]


@pytest.mark.parametrize("number", [*HARD_CASES, 143, 149, 153])
def test_hard_cases(number):
    case = cases()[number]
    solution = solve_problem(case.problem(), "sampled", {}, shifted(0))
    values, errors = case.measure(solution)
    assert solution.converged
    assert_within(values, case.value, errors + case.tolerance)


@pytest.mark.parametrize("number", [113, 154, 155, 157])
def test_noise_that_no_grid_resolves_widens_the_error(number, monkeypatch):
    monkeypatch.setattr("symfpt.methods.converged.window.WORK_LIMIT", 2e8)
    case = cases()[number]
    solution = solve_problem(case.problem(), "sampled", {}, shifted(0))
    values, errors = case.measure(solution)
    assert "the time grid" in solution.notes[0].finding
    assert_within(values, case.value, errors + case.tolerance)


def test_a_correlation_that_changes_late_is_not_taken_as_stationary():
    case = cases()[148]
    assert_covers(solve(case.process(), 4, case.t, rtol=0.01), case.value, case.tolerance)


CURVES = {
    "drift": (BROWNIAN, "2 - t", 5, lambda t: exact.brownian(t, 2, -1)),
    "receding": (BROWNIAN, "1 + t", 1e4, lambda t: exact.brownian(t, 1, 1)),
    "steep": (BROWNIAN, "50 - 50*t", 2, lambda t: exact.brownian(t, 50, -50)),
    "rare": (BROWNIAN, 7, 1, lambda t: exact.brownian(t, 7)),
    "tiny": (BROWNIAN, 1, 2e-3, lambda t: exact.brownian(t, 1)),
    "bridge": ("Min(t, s) - t*s", 1, 1, lambda t: exact.brownian(t / (1 - t + 1e-15), 1, 1)),
    "late": ("Max(Min(t, s) - 1, 0)", 1, 2, lambda t: exact.brownian(np.fmax(t - 1, 1e-9), 1)),
    "random start": ("exp(-tau)", 0, 1, exact.ornstein_uhlenbeck_at_zero),
    "rank one": ("t*s", 1, 10, lambda t: ndtr(-1 / t)),
    "rank one, rare": ("t*s", 7, 1, lambda t: ndtr(-7 / t)),
    "spike": ("1e-8*exp(-tau**2/2)", "1 - t", 1.0003, lambda t: ndtr((t - 1) / 1e-4)),
}


@pytest.mark.parametrize("name", CURVES)
def test_error_covers_the_whole_curve(name):
    formula, barrier, window, cdf = CURVES[name]
    t = window * np.union1d(np.linspace(0, 1, 500)[1:], 1 - np.geomspace(1e-5, 0.999, 200))
    result = solve(formula, barrier, t)
    assert_covers(result, cdf(t))
    assert result.error.max() <= result.settings["rtol"] * result.cdf[-1] * 1.01
    assert (np.diff(result.cdf) >= 0).all()
    np.testing.assert_allclose(result.cdf + result.sf, 1, rtol=1e-14)


@pytest.mark.parametrize(
    ("barrier", "height", "side", "sampler"),
    [
        ("1", lambda t: 1 + 0 * t, "upper", "backward"),
        ("1.5", lambda t: 1.5 + 0 * t, "both", "backward"),
        ("1 + abs(t - 3)/2", lambda t: 1 + abs(t - 3) / 2, "upper", None),
        ("7 - t/10", lambda t: 7 - t / 10, "both", "anchored"),
    ],
)
def test_random_sinusoid(barrier, height, side, sampler):
    t = np.array([0.5, 2, 3, 4, 6, 8])
    result = solve("cos(tau)", barrier, t, side=side, rtol=3e-3)
    assert_covers(result, exact.sinusoid(t, height, both=side == "both"))
    assert sampler in (None, result.settings["sampler"])


@pytest.mark.parametrize("process", [BROWNIAN, "exp(-tau)"])
def test_each_side_of_a_band(process):
    t, arguments = np.linspace(0, 2, 21)[1:], (symfpt.Process(process, mean="t/2"), (-1, 1.5))
    sampled, solved = solve(*arguments, t), symfpt.first_passage(*arguments, t)
    sides = [sampled.through(side) for side in ("lower", "upper")]
    for side, name in zip(sides, ("lower", "upper"), strict=True):
        assert_within(side.cdf, solved.through(name).cdf, side.error)
        assert_within(side.pdf, solved.through(name).pdf, side.pdf_error)
    np.testing.assert_allclose(sides[0].cdf + sides[1].cdf, sampled.cdf, rtol=1e-12)


def test_backward_paths_agree_with_forward_ones_in_an_uneven_band():
    t = np.linspace(0, 5, 11)
    backward, forward = (solve(SMOOTH, (-1.5, upper), t) for upper in (2, "2 + t/1e7"))
    assert backward.settings["sampler"] == "backward" != forward.settings["sampler"]
    for side in ("lower", "upper"):
        first, second = backward.through(side), forward.through(side)
        assert_within(first.cdf, second.cdf, np.hypot(first.error, second.error) + 1e-7)


def test_the_control_variate_agrees_with_forward_paths_under_a_long_memory():
    process, t = symfpt.Process("rational_quadratic", alpha=0.5), [50, 200]
    backward, forward = (
        solve(process, 2.5, t, rtol=3e-3),
        solve(process, "2.5 + t/1e9", t, rtol=0.01),
    )
    assert backward.settings["sampler"] == "backward"
    assert_covers(backward, forward.cdf, ERRORS * forward.error)


def test_density_and_early_digits_from_a_start_on_the_barrier():
    t = np.geomspace(0.1, 10, 7)
    result = solve(symfpt.Process("random_acceleration").given(x0=0, v0=-1), 0, t)
    before, after = exact.mckean(t * 0.999), exact.mckean(t * 1.001)
    assert_within(result.pdf, (after - before) / (0.002 * t), result.pdf_error + 1e-4 * result.pdf)
    assert np.median(result.pdf_error / result.pdf) < 0.03


def test_early_density_of_a_rough_process():
    t = np.geomspace(0.1225, 9, 30)
    result = solve(BROWNIAN, 1.686, t)
    density = 1.686 * np.exp(-(1.686**2) / 2 / t) / np.sqrt(2 * np.pi * t**3)
    assert_within(result.pdf, density, result.pdf_error)
    assert np.median(result.pdf_error / result.pdf) < 0.15


def test_a_random_start_has_its_atom_and_the_density_of_rice():
    result = solve(SMOOTH, 1, [0, 10])
    assert result.cdf[0] == pytest.approx(ndtr(-1), rel=1e-13)
    assert result.pdf[0] == pytest.approx(np.exp(-0.5) / (2 * np.pi), rel=1e-6)


def test_survival_keeps_its_digits_under_a_negative_barrier():
    # So short an excursion below -7 is a parabola, and its remaining length has a known law.
    result = solve(SMOOTH, -7, [0, 0.05, 2])
    assert result.sf[0] == pytest.approx(ndtr(-7), rel=1e-12)
    truth = ndtr(-7) - 0.05 * np.exp(-24.5) / (2 * np.pi)
    assert_within(result.sf[1], truth, result.error[1] + 1e-3 * truth)
    assert result.error[1] < 0.1 * truth


def test_long_window_at_a_high_barrier_is_poissonian():
    t = np.array([1, 1e3, 1e9])
    result = solve(SMOOTH, 6, t)
    assert_covers(result, ndtr(-6) - ndtr(6) * np.expm1(-t * np.exp(-18) / (2 * np.pi)))
    assert result.settings["span"] < 100


def test_a_barrier_that_drifts_over_a_long_window():
    # At this height crossings are Poisson's to about 2e-4.
    result = solve(SMOOTH, "4.5 + t/1e5", [3e4, 1e5], rtol=3e-3)
    count = 1e5 * (ndtr(-4.5) - ndtr(-4.5 - result.t / 1e5)) / np.sqrt(2 * np.pi)
    assert_covers(result, -np.expm1(-count), 3e-4 * count)
    assert result.settings["span"] < 1e4


def test_pieces_of_a_periodic_problem_against_the_exact_solver():
    arguments = symfpt.Process("exp(-tau)", mean="sin(t)/2"), 3, np.linspace(0, 200, 9)[1:]
    assert_covers(solve(*arguments), symfpt.first_passage(*arguments).cdf)


def test_a_periodic_process_passes_in_its_first_period_or_never():
    # On a circle, every passage is a crossing, and at this height each is the only one.
    result = solve(cases()[133].process(), 5, [100, 1000])
    assert_covers(result, 100 * np.exp(-12.5) / (2 * np.pi), 1e-4 * result.cdf)


@pytest.mark.parametrize("barrier", [1.0, 4.0])
def test_looks_against_the_multivariate_normal(barrier):
    looks = np.array([0.0, 0.7, 1.5])
    covariance = np.exp(-((looks[:, None] - looks) ** 2) / 2)
    pairs = [
        multivariate_normal.cdf([-barrier] * 2, cov=covariance[np.ix_(p, p)])
        for p in ([0, 1], [1, 2], [0, 2])
    ]
    triple = multivariate_normal.cdf(
        [-barrier] * 3, cov=covariance, abseps=1e-12, releps=1e-4, rng=0
    )
    single = ndtr(-barrier)
    truth = np.array([single, single, 2 * single - pairs[0], 3 * single - sum(pairs) + triple])
    assert_covers(solve(SMOOTH, barrier, [0, 0.5, 1, 2], at=looks), truth, 2e-4 * triple)


def test_many_looks_against_monte_carlo():
    process, looks = symfpt.Process("fbm", H=0.7), np.linspace(0, 1, 301)[1:]
    simulated = symfpt.first_passage(process, 1, 1, "montecarlo", at=looks, rng=0)
    assert_covers(
        solve(process, 1, 1, at=looks, rtol=5e-3), simulated.cdf, ERRORS * simulated.error
    )


def test_errors_hold_on_random_problems_and_are_not_needlessly_wide():
    trials = [trial(index, "sampled", SHIFT) for index in range(5 * len(FAMILIES))]
    scores = np.array([abs(each.misses) / each.errors for each in trials])
    assert all(each.converged for each in trials)
    # The times of one problem are not independent, so each problem counts once, by its last.
    allowed = binom.isf(FALSE_ALARM, len(trials), 0.02)
    assert ((scores[..., -1] > 1).sum(axis=0) <= allowed).all()
    assert (np.sqrt(np.mean(np.minimum(scores, 1) ** 2, axis=(0, 2))) > 0.12).all()


@pytest.mark.parametrize("index", range(len(FAMILIES), 2 * len(FAMILIES)))
def test_the_cdf_at_a_time_does_not_depend_on_the_window(index):
    problem = random_problem(index, SHIFT + 100)
    t = problem.window * np.array([0.3, 1.0])
    short, long = (solve(problem.process, problem.barrier, x, side=problem.side) for x in (t[0], t))
    assert_within(short.cdf, long.cdf[0], np.hypot(short.error, long.error[0]))

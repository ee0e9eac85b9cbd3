import warnings

import numpy as np
import pytest
from scipy.stats import norm

from symfpt import BreakdownError, Process, SymfptWarning, crossing_counts, first_passage
from symfpt.methods.table import solve
from symfpt.processes.posing import pose
from tests.reference import process_of, row_id, rows
from tests.seeds import ERRORS, shifted
from tests.truths import cases

DIFFERENTIABLE = [r for r in rows("first_passage") if r["process"] != "fbm"]
# The levels 2, 3 and 6 only repeat a process at another height.
CASES = [
    row
    for row in DIFFERENTIABLE
    if (row["t"] == "10" and row["barrier"] not in ("2", "3", "6")) or row["process"] == "cos(tau)"
]


@pytest.mark.parametrize("case", CASES, ids=row_id)
def test_partial_sums_bracket_the_truth(case, monkeypatch):
    monkeypatch.setattr("symfpt.methods.series.terms.STATIONARY_POINTS", 1024)
    keys = ("process", "params", "barrier", "start")
    table = [row for row in DIFFERENTIABLE if all(row[key] == case[key] for key in keys)]
    t, truth, tolerance = (
        np.array([float(r[k]) for r in table]) for k in ("t", "cdf", "tolerance")
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The series of order 4 is useful only", SymfptWarning)
        result = first_passage(process_of(case), case["barrier"], [0, *t], "series", rng=0)
    sums = result.cdf[0] + np.cumsum(result.terms, axis=0)[:, 1:]
    slack = ERRORS * np.cumsum(result.term_errors, axis=0)[:, 1:] + tolerance + 1e-10 * truth
    assert np.all((sums + slack)[::2] >= truth)
    assert np.all((sums - slack)[1::2] <= truth)
    assert np.all(result.lower[1:] - slack[-1] <= truth)
    assert np.all(truth <= result.upper[1:] + slack[-1])
    assert result.upper[1] - result.lower[1] < 0.01 * truth[0]


def test_second_term_is_half_the_factorial_moment():
    process = Process("random_acceleration")
    result = first_passage(process, 1, 3, "series", order=3, rng=1)
    counts = crossing_counts(process, 1, 3)
    assert result.terms[0] == pytest.approx(counts.mean, rel=1e-9)
    pairs = (counts.variance + counts.mean**2 - counts.mean) / 2
    assert abs(result.terms[1] + pairs) < ERRORS * result.term_errors[1] + 1e-6


def test_the_result_says_where_truncation_stops_being_useful(few_series_points):
    with pytest.warns(SymfptWarning, match="useful only up to"):
        result = first_passage(Process("exp(-tau**2/2)"), 0, [1, 30], "series", order=2, rng=0)
    assert 1 < result.settings["useful_until"] < 10
    assert result.cdf[1] < 0 <= result.lower[1] < result.upper[1] == 1


def test_a_periodic_process_gets_no_false_bounds():
    with pytest.raises(BreakdownError, match="repeats"):
        first_passage(Process("exp(-2*sin(tau/2)**2)"), 2, 10, "series")


@pytest.mark.parametrize(("number", "order"), [(94, 2), (96, 1), (149, 2)])
def test_a_process_of_low_rank_stops_the_series_and_keeps_true_bounds(number, order):
    case = cases()[number]
    solution = solve(case.problem(), "series", {}, shifted(0))
    curves = solution.at(case.t)
    slack = (ERRORS - 1) * curves.error + case.tolerance
    assert np.all(curves.series.lower - slack <= case.value)
    assert np.all(case.value <= curves.series.upper + slack)
    assert curves.series.lower[-1] > 0.9 * case.value[-1]
    assert solution.settings["order"] == order
    assert "delta peaks" in solution.notes[0].finding


def test_the_sides_and_the_density_of_straight_lines_in_a_band():
    # x = a + b t crosses a wall at most once, and the other only if it started beyond that.
    solution = solve(pose(Process("1+t*s"), (-1, 2), 4.0), "series", {"order": 2}, shifted(0))
    t, start = np.linspace(0.2, 4, 20), np.linspace(-1, 2, 3001)[:, None]
    sides = [side(t) for side in solution.sides]
    for curves, level in zip(sides, (-1, 2), strict=True):
        z = abs(level - start) / t
        cdf, pdf = (
            np.trapezoid(norm.pdf(start) * f, start, axis=0)
            for f in (norm.sf(z), norm.pdf(z) * z / t)
        )
        assert np.all(abs(curves.cdf - norm.sf(abs(level)) - cdf) < ERRORS * curves.error + 1e-6)
        assert np.all(abs(curves.pdf - pdf) < ERRORS * curves.pdf_error + 1e-6)
        assert np.median(curves.pdf_error / pdf) < 0.1
    assert sides[0].cdf + sides[1].cdf == pytest.approx(solution.at(t).cdf)


def test_the_bounds_allow_for_the_integration_error():
    problem = pose(Process("random_acceleration"), 1, 3.0)
    solution = solve(problem, "series", {"order": 2}, shifted(0))
    terms, errors, lower, upper = solution.at(np.array([3.0])).series
    assert lower == pytest.approx(terms.sum() - errors.sum(), abs=1e-15)
    assert upper == pytest.approx(terms[0] + errors[0], abs=1e-15)


@pytest.mark.parametrize("window", [1e-4, 0.1])
def test_a_short_window_is_not_taken_for_a_low_rank(window, few_series_points):
    solution = solve(pose(Process("matern52"), 1, window), "series", {"order": 3}, shifted(0))
    assert solution.notes == ()

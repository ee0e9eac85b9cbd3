import warnings

import numpy as np
import pytest

from symfpt import BreakdownError, Process, SymfptWarning, crossing_counts, first_passage
from tests.reference import process_of, row_id, rows

# This row lies above the series' upper bound: see the last test, and tests/data/README.md.
DIFFERENTIABLE = [r for r in rows("first_passage") if r["process"] != "fbm"]
CASES = [row for row in DIFFERENTIABLE if row["t"] == "10" or row["process"] == "cos(tau)"]


@pytest.mark.parametrize("case", CASES, ids=row_id)
def test_partial_sums_bracket_the_truth(case):
    keys = ("process", "params", "barrier", "start")
    table = [row for row in DIFFERENTIABLE if all(row[key] == case[key] for key in keys)]
    t, truth, tolerance = (
        np.array([float(r[k]) for r in table]) for k in ("t", "cdf", "tolerance")
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The series of order 4 is useful only", SymfptWarning)
        result = first_passage(process_of(case), case["barrier"], [0, *t], "series", rng=0)
    sums = result.cdf[0] + np.cumsum(result.terms, axis=0)[:, 1:]
    slack = np.cumsum(result.term_errors, axis=0)[:, 1:] + tolerance + 1e-10 * truth
    assert np.all((sums + slack)[::2] >= truth)
    assert np.all((sums - slack)[1::2] <= truth)
    assert np.all(result.lower[1:] - tolerance <= truth)
    assert np.all(truth <= result.upper[1:] + tolerance)
    assert result.upper[1] - result.lower[1] < 0.01 * truth[0]


def test_second_term_is_half_the_factorial_moment():
    process = Process("random_acceleration")
    result = first_passage(process, 1, 3, "series", order=3, rng=1)
    counts = crossing_counts(process, 1, 3)
    assert result.terms[0] == pytest.approx(counts.mean, rel=1e-9)
    pairs = (counts.variance + counts.mean**2 - counts.mean) / 2
    assert abs(result.terms[1] + pairs) < result.term_errors[1] + 1e-6


def test_the_result_says_where_truncation_stops_being_useful():
    with pytest.warns(SymfptWarning, match="useful only up to"):
        result = first_passage(Process("exp(-tau**2/2)"), 0, [1, 30], "series", order=2, rng=0)
    assert 1 < result.settings["useful_until"] < 10
    assert result.cdf[1] < 0 <= result.lower[1] < result.upper[1] == 1


def test_a_periodic_process_gets_no_false_bounds():
    with pytest.raises(BreakdownError, match="repeats"):
        first_passage(Process("exp(-2*sin(tau/2)**2)"), 2, 10, "series")

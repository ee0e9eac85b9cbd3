import numpy as np
import pytest

from symfpt.methods.montecarlo.counts import simulate_counts
from tests.methods.montecarlo import laws
from tests.methods.montecarlo.laws import problem
from tests.seeds import ERRORS, SIGMAS, shifted


@pytest.mark.parametrize("signs", [(1,), (-1,), (1, -1)])
def test_a_random_sinusoid_has_closed_form_counts(signs):
    # A path whose amplitude passes the barrier crosses each wall once a period, at a uniform phase.
    t = np.array([0.3, 5.0, 17.0])
    counts = simulate_counts(problem(laws.SINUSOID, 1, 17, signs), t, paths=20_000, seed=shifted(0))
    share, cycles = np.exp(-0.5), len(signs) * t / (2 * np.pi)
    part = cycles % 1
    mean = share * cycles
    variance = share * (cycles**2 + part * (1 - part)) - mean**2
    assert (np.abs(counts.mean - mean) <= ERRORS * counts.mean_error).all()
    assert (np.abs(counts.variance - variance) <= ERRORS * counts.variance_error).all()
    assert (np.abs(counts.fano - variance / mean) <= ERRORS * counts.fano_error).all()
    assert counts.notes == ()


def test_errors_match_the_scatter_between_seeds():
    case = problem(laws.GAUSSIAN, 1, 12)
    runs = [
        simulate_counts(case, [12], paths=1500, steps=60, seed=shifted(seed)) for seed in range(100)
    ]
    for name in ("mean", "variance", "fano"):
        scatter = np.std([getattr(run, name) for run in runs])
        error = np.mean([getattr(run, f"{name}_error") for run in runs])
        # The errors allow a tenth more for unseen paths.
        spread = SIGMAS / np.sqrt(2 * len(runs))
        assert -spread < np.log(error / (2.576 * scatter)) < spread + 0.1


def test_the_long_window_fano_factor_of_zero_crossings():
    counts = simulate_counts(problem(laws.GAUSSIAN, 0, 300), [300], paths=4000, seed=shifted(0))
    assert abs(counts.mean - 300 / (2 * np.pi)) < ERRORS * counts.mean_error
    # The published limit is 0.2859; this window adds 0.0029.
    assert abs(counts.fano - 0.2888) < ERRORS * counts.fano_error


def test_no_crossings_leave_honest_errors():
    counts = simulate_counts(problem(laws.GAUSSIAN, 8, 1), [0, 1], paths=1000, seed=shifted(0))
    assert counts.mean.tolist() == [0, 0] and counts.fano.tolist() == [1, 1]
    assert counts.mean_error[1] > 4.6e-3 and counts.fano_error.tolist() == [0, np.inf]


def test_counts_of_a_rough_process_get_a_note():
    (note,) = simulate_counts(problem(laws.BROWNIAN, 1, 5), [5], paths=1000, seed=shifted(0)).notes
    assert "rough" in note


def test_errors_of_a_count_that_is_0_or_1():
    # Its variance is p (1 - p), and its Fano factor 1 - p.
    counts = simulate_counts(
        problem(laws.SINUSOID, 1, 3), [3], paths=200_000, steps=32, seed=shifted(0)
    )
    assert counts.fano_error == pytest.approx(counts.mean_error, rel=0.1)
    assert counts.variance_error == pytest.approx(
        (1 - 2 * counts.mean) * counts.mean_error, rel=0.1
    )

import math

import pytest

import symfpt
from symfpt import Process, SymfptError, SymfptWarning, passage_moments
from tests.seeds import ERRORS

BROWNIAN = Process("min(t, s)")


def drifting(speed):
    return Process("min(t, s)", mean="v*t", v=speed)


@pytest.mark.parametrize(
    ("process", "barrier", "mean", "std"),
    [
        (BROWNIAN, (-1, 1), 1, math.sqrt(2 / 3)),
        # The inverse Gaussian law: nearly a power law, and nearly no spread.
        (drifting(0.01), 1, 100, 1000),
        (drifting(100), 1, 0.01, 0.001),
        # Siegert's formula.
        (Process("exp(-tau)").given(x0=0), 3, 86.9316198989, None),
        # x**2 - t is a martingale, so the mean solves m = (m + 1) / 4. The tail is a power law.
        (BROWNIAN, ("-sqrt(1 + t)/2", "sqrt(1 + t)/2"), 1 / 3, None),
    ],
    ids=["band", "slow drift", "fast drift", "siegert", "square root"],
)
def test_markov_processes_to_six_digits(process, barrier, mean, std):
    found = passage_moments(process, barrier)
    assert abs(found.mean - mean) <= found.mean_error + 1e-10 * mean < 3e-6 * mean
    assert std is None or abs(found.std - std) <= found.std_error < 1e-4 * std
    assert (found.certain, found.probability) == (True, 1)


def test_random_acceleration_in_a_band():
    # Franklin and Rodemich (1968).
    found = passage_moments(Process("random_acceleration"), (-0.5, 0.5), rng=0)
    assert abs(found.mean - 1.45644246) < ERRORS * found.mean_error
    assert found.mean_error < 2.4e-3 * found.mean


def test_a_finite_mean_with_an_infinite_deviation():
    found = passage_moments(BROWNIAN, "0.8*sqrt(1 + t)", side="both")
    assert found.mean == pytest.approx(0.64 / 0.36, abs=found.mean_error)
    assert (found.std, found.std_error) == (math.inf, 0)


@pytest.mark.parametrize(
    ("process", "barrier"),
    [
        (Process("fbm", H=0.2), 1),
        (Process("random_acceleration"), 1),
        # Hardly a path survives the drift, but those that do may take for ever.
        (Process("min(t, s)", mean="min(t, 60)"), 1),
    ],
    ids=["fbm", "random acceleration", "drift that ends"],
)
def test_a_heavy_tail_makes_the_mean_infinite(process, barrier):
    found = passage_moments(process, barrier, rng=0)
    assert (found.mean, found.std, found.certain) == (math.inf, math.inf, True)


def test_a_passage_that_is_not_certain():
    with pytest.warns(SymfptWarning, match="not certain"):
        found = passage_moments(drifting(-0.25), 1)
    assert (found.mean, found.certain) == (math.inf, False)
    assert abs(found.probability - math.exp(-0.5)) <= found.probability_error < 1e-5


def test_a_sinusoid_passes_only_if_its_amplitude_does():
    with pytest.warns(SymfptWarning, match="not certain"):
        found = passage_moments(Process("cos(tau)"), 1, rng=0)
    assert abs(found.probability - math.exp(-0.5)) < ERRORS * found.probability_error < 0.005


def test_times_are_absolute():
    process = Process("exp(-tau)")
    assert passage_moments(process, 1, t0=5).mean == pytest.approx(
        5 + passage_moments(process, 1).mean
    )
    assert passage_moments(BROWNIAN, -1).to_dataframe()["mean"].tolist() == [0]


@pytest.mark.parametrize(
    ("process", "barrier", "message"),
    [
        (Process("min(t, s) - t*s"), 1, "ends at t = 1"),
        (Process("t*s"), 1, "cannot be established"),
        # Survival falls exactly as 1/t.
        (BROWNIAN, ("-sqrt(1 + t)", "sqrt(1 + t)"), "cannot be told"),
    ],
    ids=["bridge", "straight lines", "borderline"],
)
def test_a_truncated_mean_is_never_returned(process, barrier, message):
    with pytest.raises(SymfptError, match=message):
        passage_moments(process, barrier, rng=0)


def test_a_barrier_that_rises_after_nearly_all_have_passed():
    # Up to t = 12 the mean looks like log(2) / 2. The 1e-6 that survive then wait some 1e5.
    found = passage_moments(Process("exp(-tau)"), "2.5*(1 + tanh(t - 14))")
    assert found.mean > math.log(2) / 2 + 0.1


@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_files(suffix, tmp_path):
    for found in (passage_moments(BROWNIAN, 1), passage_moments(BROWNIAN, (-1, 1))):
        found.save(tmp_path / f"a.{suffix}")
        assert symfpt.load(tmp_path / f"a.{suffix}").to_dataframe().equals(found.to_dataframe())

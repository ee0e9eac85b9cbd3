import math

import pytest

import symfpt
from symfpt import Process, SymfptError, persistence
from tests.seeds import ERRORS

BROWNIAN = Process("min(t, s)")


@pytest.mark.parametrize(
    ("process", "barrier", "kind", "exponent", "share"),
    [
        (BROWNIAN, 1, "power", 0.5, 1e-6),
        (BROWNIAN, (-1, 1), "exponential", math.pi**2 / 8, 1e-6),
        (Process("min(t, s)", mean="t"), (-1, 1), "exponential", math.pi**2 / 8 + 0.5, 1e-6),
        # The lowest eigenfunction is x**2 - 1.
        (Process("exp(-tau)").given(x0=0), (-1, 1), "exponential", 2, 1e-6),
        # The barrier's start is forgotten, however slowly.
        (Process("exp(-tau)"), "-3*exp(-t/1000)", "exponential", 1, 1e-6),
        # Here sf goes as t**-1.5 exp(-t / 8).
        (Process("min(t, s)", mean="t/2"), 1, "exponential", 1 / 8, 0.01),
        # Poplavskyi and Schehr (2018), Sinai (1992) and Molchan (1999).
        (Process("sech(tau/2)"), 0, "exponential", 3 / 16, 0.015),
        (Process("random_acceleration"), 1, "power", 1 / 4, 0.015),
        (Process("fbm", H=0.75), 1, "power", 1 / 4, 0.045),
    ],
    ids=[
        "brownian",
        "band",
        "drifting band",
        "ou band",
        "slow barrier",
        "drift",
        "sech",
        "acceleration",
        "fbm",
    ],
)
def test_known_exponents(process, barrier, kind, exponent, share):
    found = persistence(process, barrier, rng=0)
    assert found.kind == kind
    assert abs(found.exponent - exponent) <= ERRORS * found.error
    assert found.error <= share * found.exponent


@pytest.mark.parametrize(
    ("process", "barrier", "message"),
    [
        (Process("min(t, s)", mean="-t"), 1, "tends to a constant"),
        (Process("rational_quadratic", alpha=0.3), 0, "too slowly to be summed"),
        (Process("min(t, s) - t*s"), 1, "ends at t = 1"),
        (BROWNIAN, ("t - 1", "1 - t"), "No path survives"),
        # The band looks fixed for as long as any path survives.
        (BROWNIAN, ("-1", "2 + tanh(t - 1e5)"), "does not go on"),
        (Process("min(t, s)", mean="t**2"), 1, "not go on|not settled"),
    ],
    ids=["escape", "long memory", "bridge", "closing", "late change", "faster"],
)
def test_other_tails_are_refused(process, barrier, message):
    with pytest.raises(SymfptError, match=message):
        persistence(process, barrier, rng=0)


@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_files(suffix, tmp_path):
    found = persistence(BROWNIAN, 1)
    found.save(tmp_path / f"a.{suffix}")
    loaded = symfpt.load(tmp_path / f"a.{suffix}")
    assert (loaded.kind, loaded.exponent, loaded.error) == (found.kind, found.exponent, found.error)

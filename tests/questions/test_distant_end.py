import pytest

from symfpt import Process, SymfptError, passage_moments


def test_an_end_that_no_path_lives_to_see_does_not_hide_the_mean():
    # The barriers are +-1 while they are defined, and Brownian motion leaves them in a mean of 1.
    brownian, barrier = Process("min(t, s)"), "1 + 1e-12*sqrt({} - t)"
    moments = passage_moments(brownian, barrier.format(10_000), side="both")
    assert moments.mean == pytest.approx(1, abs=1e-6)
    with pytest.raises(SymfptError, match="ends at t = 3"):
        passage_moments(brownian, barrier.format(3), side="both")

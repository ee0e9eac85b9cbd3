"""Coefficients that were rounded turn a smooth covariance rough, and the refusal says so."""

import pytest

import symfpt


def refusal(covariance):
    with pytest.raises(symfpt.SymfptError) as caught:
        symfpt.first_passage(symfpt.Process(covariance), 1, 3, "hertz")
    return str(caught.value)


@pytest.mark.parametrize(
    "covariance",
    [
        "exp(-0.1*tau)*(cos(0.995*tau) + 0.1005*sin(0.995*tau))",
        "1e6*t*s*(1 + 1.732*tau)*exp(-sqrt(3)*tau)",
        "(1 + 1.74*tau)*exp(-sqrt(3)*tau)",  # rounded the other way: no covariance at all
    ],
)
def test_a_slight_kink_is_put_down_to_rounding(covariance):
    assert "rounded" in refusal(covariance)
    assert "write them exactly" in refusal(covariance)


@pytest.mark.parametrize("covariance", ["exp(-tau)", "min(t, s)", "exp(-0.1*tau)*cos(tau)"])
def test_a_real_kink_is_not(covariance):
    assert "rough" in refusal(covariance)
    assert "rounded" not in refusal(covariance)

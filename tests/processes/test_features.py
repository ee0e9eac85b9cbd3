import numpy as np
import pytest

from symfpt import Process
from symfpt.processes.curves import Curve
from symfpt.processes.features import search_notes
from symfpt.processes.intervals import HIGH, INTERVALS, LOW, Interval
from symfpt.processes.posing import pose

ROOT2 = 2**0.5


@pytest.mark.parametrize(
    "text",
    [
        "sin(3*t)*cos(t**2) - tan(t/2)",
        "1/(t-2.1)**2 - (1-t)**3/(0.1+(t-3)**4)",
        "cosh(t-2) - sech(5*t-7) + gamma(t) - erfc(t-1)*acos(t/5)",
        "abs(t-1.3)**0.3 + min(t, 3-t) - log(t)*t**t",
        "besselj(1, 9*t) + besselk(0, t)",
    ],
)
def test_bounds_hold_every_value_in_a_cell(text):
    curve, edges = Curve("barrier", text, "t", {}), np.linspace(0.05, 4.9, 14)
    with np.errstate(all="ignore"):
        rows = curve.bound.call("curve", INTERVALS, Interval.time("t", edges[:-1], edges[1:]))[
            0
        ].rows
    values = curve.doubles(np.linspace(edges[:-1], edges[1:], 500))
    assert np.all((rows[LOW] - 1e-9 <= values) & (values <= rows[HIGH] + 1e-9))
    assert rows[[0, 2]] == pytest.approx(values[[0, -1]])
    assert np.isfinite(rows).all(axis=0).sum() >= 12


@pytest.mark.parametrize(
    ("covariance", "mean", "barrier", "width"),
    [
        ("exp(-tau)", 0, "4-3*exp(-1e8*(t**2-2)**2)", 3e-5),
        ("exp(-tau)", 0, "4+sin(50*t)-3/(1+1e10*(t**2-2)**2)", 4e-6),
        ("exp(-tau)", 0, "4-erf(1e6*(t**2-2))+erf(1e6*(t**2-2.00001))", 1e-6),
        ("exp(-tau)", "1/(1+exp(1e4*(t**2-2)))", 4, 4e-5),
        ("min(t,s)+1+tanh(1e4*(min(t,s)**2-2))", 0, 4, 4e-5),
        ("exp(-(t+erf(1e3*(t**2-2))-s-erf(1e3*(s**2-2)))**2)", 0, 4, 4e-4),
    ],
)
def test_a_narrow_feature_is_marked_at_its_centre_and_flanks(covariance, mean, barrier, width):
    offsets = (np.array(pose(Process(covariance, mean=mean), barrier, 100.0).kinks) - ROOT2) / width
    assert abs(offsets).min() < 0.5
    assert -100 < offsets.min() < -1
    assert 1 < offsets.max() < 100
    assert offsets.size < 20


def test_branches_between_samples_are_found_exactly():
    kinks = pose(Process("exp(-tau)"), "4-max(0,1-1e7*abs(t**2-2))", 20.0).kinks
    assert kinks == pytest.approx(np.sqrt([2 - 1e-7, 2, 2 + 1e-7]), rel=1e-14)


@pytest.mark.parametrize("barrier", ["3+sin(t)", "1+exp(-t)", "1+t**0.2", "2+sin(t)/t"])
def test_what_samples_can_see_is_no_feature(barrier):
    assert pose(Process("min(t,s)*exp(-tau)"), barrier, 3000.0).kinks == ()


def test_a_search_that_runs_out_says_so(monkeypatch):
    level = Curve("barrier", "3+sin(t)", "t", {})
    assert not search_notes(None, [level], 1e4)
    assert "may have been missed" in str(search_notes(None, [level], 1e7)[0])
    monkeypatch.setattr("symfpt.processes.search.MOST_VALUES", 4000)
    assert not search_notes(None, [level], 500.0)
    assert search_notes(None, [Curve("barrier", "sin(t)+cos(t)+sin(t+1)", "t", {})], 500.0)

"""Recorded formulas agree with tracked arithmetic, also where doubles alone would not."""

import numpy as np
import pytest

from symfpt import Process
from symfpt.processes.process import definition_of
from symfpt.runtime.bound import Gaussian
from symfpt.runtime.evaluate import evaluate


@pytest.mark.parametrize(
    ("formula", "parameters", "start"),
    [
        ("oscillator", {"zeta": 0.05}, {"x0": -2, "v0": 0}),
        ("oscillator", {"zeta": 1}, {}),
        ("oscillator", {"zeta": 1.0000001}, {}),
        ("fbm", {"H": 0.9}, {}),
        ("fbm_smoothed", {"H": 0.3, "delta": 1e-3}, {}),
        ("2*(tau - 1 + exp(-tau))/tau**2", {}, {}),
        ("min(t,s) - t*s/1000", {}, {}),
    ],
)
def test_covariance_keeps_its_digits(formula, parameters, start):
    process = Process(formula, **parameters)
    law = definition_of(process.given(**start) if start else process).law
    tracked = Gaussian(law.gaussian.formulas, law.parameters)
    t = np.concatenate([np.geomspace(1e-4, 999.999, 15), [0.5, 0.5 + 1e-9]])
    variance = evaluate("", lambda m, t: tracked.call("variance", m, t), [t])[0]
    assert law.variance(t) == pytest.approx(variance, rel=1e-12, abs=0)

    i, j = np.triu_indices(t.size, 1)
    scale = np.sqrt(variance[i] * variance[j])
    times = [np.maximum(t[i], t[j]), np.minimum(t[i], t[j])]
    exact = evaluate("", lambda m, t, s: tracked.call("covariance", m, t, s, t - s), times, [scale])
    assert np.max(abs(law.covariance(t[i], t[j]) - exact[0]) / scale) < 1e-12
    assert np.array_equal(law.covariance(t[:, None], t)[j, i], law.covariance(t[i], t[j]))


def test_zeros_of_a_wave_need_no_more_digits_but_a_small_start_does(monkeypatch):
    law = definition_of(Process("exp(-tau)", mean="sin(2*pi*t) + exp(t**3) - 1")).law
    assert law.mean(1e-30) == pytest.approx(2e-30 * np.pi, rel=1e-12, abs=0)
    wave = definition_of(Process("exp(-tau)", mean="sin(2*pi*t)")).law
    monkeypatch.delattr("symfpt.processes.recorded_formula.evaluate")
    assert abs(wave.mean(np.arange(1, 2000) / 2)).max() < 1e-11

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import symfpt
from symfpt import Process
from symfpt.codegen import formulas


def test_a_sweep_derives_once_and_matches_single_runs(monkeypatch):
    derived, derive = [], formulas.process_source
    monkeypatch.setattr(formulas, "process_source", lambda r: derived.append(r) or derive(r))
    formula, options = "exp(-tau**2/(3*w))", {"paths": 2000, "steps": 50, "rng": 3}
    arguments = Process(formula, w=1), [1, "2 + t"], [1, 2], "montecarlo"
    table = symfpt.sweep(*arguments, parameters={"w": [0.5, 2]}, **options)
    assert len(derived) == 1
    assert table["w"].tolist() == [0.5] * 4 + [2] * 4
    single = symfpt.first_passage(Process(formula, w=2), "2 + t", [1, 2], "montecarlo", **options)
    np.testing.assert_array_equal(table["montecarlo_cdf"][-2:], single.cdf)
    with ThreadPoolExecutor(2) as pool:
        spread = symfpt.sweep(*arguments, parameters={"w": [0.5, 2]}, executor=pool, **options)
    np.testing.assert_array_equal(spread["montecarlo_cdf"], table["montecarlo_cdf"])


def test_bad_sweeps_are_refused_before_any_work():
    process = Process("matern32")
    with pytest.raises(symfpt.SymfptError, match="Did you mean 'ell'"):
        symfpt.sweep(process, [1], 1, parameters={"el": [1, 2]})
    with pytest.raises(symfpt.SymfptError, match="0 settings"):
        symfpt.sweep(process, [], 1)


@pytest.mark.filterwarnings("ignore::symfpt.errors.SymfptWarning")
def test_a_sweep_keeps_only_its_numbers():
    def peak(settings):
        tracemalloc.start()
        symfpt.sweep(
            Process("matern32"), list(3 + np.arange(settings) / 64), 1, "montecarlo", **few
        )
        largest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return largest

    few = {"paths": 100, "steps": 64, "rng": 0}
    peak(2)
    assert peak(42) - peak(2) < 40 * 5000

import gc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import symfpt
from symfpt import Process
from symfpt.codegen import formulas
from symfpt.problem.solution import Solution
from symfpt.questions import sweeps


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


def test_a_sweep_keeps_no_solutions(monkeypatch):
    def counting(job, executor):
        alive.append(sum(type(value) is Solution for value in gc.get_objects()))
        return compare(job, executor)

    alive, compare = [], sweeps.compare
    monkeypatch.setattr(sweeps, "compare", counting)
    symfpt.sweep(Process("matern32"), [3, 4, 5], 1, "hertz")
    assert len(alive) == 3
    assert max(alive) == alive[0]


def test_a_swept_parameter_may_belong_to_the_barrier():
    table = symfpt.sweep(Process("matern32"), ["b"], 2, "hertz", parameters={"b": [3, 4]}, t0=1)
    single = symfpt.first_passage(Process("matern32"), 4, 1, "hertz")
    assert table["hertz_cdf"][1] == pytest.approx(single.cdf)

import collections
import functools
import importlib
import inspect
import json
import runpy
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import scipy.special
from mpmath import mp

import symfpt
from symfpt import Process, SymfptError, crossing_rates
from symfpt.kernels.bundle import _source
from symfpt.kernels.catalogue import stale_files
from tests.reference import pairs, rows

ROOT = Path(__file__).parents[2]

ISOLATED = """
import json, runpy, sys
sys.modules["sympy"] = sys.modules["symfpt"] = None
results = []
for path, cases in json.load(sys.stdin).items():
    module = runpy.run_path(path)
    results += [float(module[name](*arguments, **keywords)) for name, arguments, keywords in cases]
print(json.dumps(results))
"""


def load(process, folder, **options):
    symfpt.generate(process, folder / "kernels.py", **options)
    return runpy.run_path(str(folder / "kernels.py"))


def call_of(row):
    times = [float(row[name]) for name in ("t1", "t2") if row[name]]
    keywords = pairs(row["params"])
    if row["barrier"] != "1+t/2":
        return f"n{len(times)}", [*times, float(row["barrier"])], keywords
    moving = {"slope": 0.5} | ({"barrier2": 1 + times[1] / 2} if row["t2"] else {})
    return f"n{len(times)}", [*times, 1 + times[0] / 2], moving


@pytest.mark.parametrize(("backend", "stride"), [("numpy", 1), ("mpmath", 9)])
def test_reference_rates_without_sympy_or_symfpt(tmp_path, backend, stride):
    table, paths, cases = rows("rates")[::stride], {}, {}
    for row in table:
        if row["process"] not in paths:
            paths[row["process"]] = str(tmp_path / f"kernel{len(paths)}.py")
            symfpt.generate(row["process"], paths[row["process"]], backend=backend)
        cases.setdefault(paths[row["process"]], []).append(call_of(row))
    command = [
        sys.executable,
        "-W",
        "error::RuntimeWarning",
        "-W",
        "error::UserWarning",
        "-c",
        ISOLATED,
    ]
    run = subprocess.run(command, input=json.dumps(cases), capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    for row, value in zip(table, json.loads(run.stdout), strict=True):
        budget = 1e-13 if backend == "mpmath" else 1e-9 if row["t2"] else 1e-12
        assert value == pytest.approx(float(row["rate"]), rel=budget, abs=0), row


PLAIN_CASES = [
    (Process("oscillator", zeta=0.2), {}),
    (Process("oscillator", zeta=0.2), {"zeta": 1}),
    (Process("oscillator", zeta=0.2), {"zeta": Fraction(5, 2), "omega": 2}),
    (Process("fbm_smoothed", H=0.3, delta=0.7), {}),
    (Process("fbm_baghram", H=0.8), {}),
    (Process("random_acceleration", mean="-t"), {}),
    (Process("matern32", mean="h*sin(k*t)", h=0.5, k=2).given(x0=0.2), {}),
    (Process("sin(w*tau)/tau + sin(tau)/tau", w=2), {}),
    (Process("sech(tau)*besselj(0, np*tau)", np=0.5), {}),
    (Process("Sum(exp(-k*tau**2)/k, (k, 1, 3))*erfcx(tau**2)"), {}),
]


@pytest.mark.parametrize(("process", "values"), PLAIN_CASES, ids=repr)
def test_plain_rates_agree_with_the_accurate_ones(tmp_path, process, values):
    module = load(process, tmp_path)
    t1, t2 = np.array([[1.0], [4.5]]), np.array([2.0, 3.0, 7.0])
    moving = {"slope": 0.3, "barrier2": 0.5 + t2**2 / 20, "slope2": t2 / 10}
    for name, times, options in [
        ("n1", [t2], {}),
        ("n1", [2], {"slope": -0.4}),
        ("n2", [t1, t2], {}),
        ("n2", [t1, t2], moving),
        ("n2", [3, 1], {}),
    ]:
        plain, accurate = module[f"{name}_plain"], module[name]
        assert inspect.signature(plain) == inspect.signature(accurate)
        for barrier in (0, 0.8):
            found, expected = (f(*times, barrier, **options, **values) for f in (plain, accurate))
            np.testing.assert_allclose(found, expected, rtol=1e-8, strict=True)


def test_plain_n2_can_be_copied_alone_and_loses_the_digits_that_it_says():
    from generated.squared_exponential import n2, n2_plain

    namespace = {"np": np, "scipy": scipy}
    exec(inspect.getsource(n2_plain), namespace)
    lags = np.array([[1.0], [0.1], [0.001]]) * np.linspace(1, 1.1, 9)
    with np.errstate(all="ignore"):
        errors = abs(namespace["n2_plain"](0, lags, 1) / n2(0, lags, 1) - 1).max(axis=1)
    assert errors[0] < 1e-13
    assert 1e-10 < errors[1] < 1e-7
    assert not errors[2] < 1


def test_a_module_opens_with_its_equations_and_carries_only_what_it_uses(tmp_path):
    from generated import random_acceleration, squared_exponential

    assert "= 3*x_c/(2*t) - dx_c/dt" in random_acceleration.__doc__
    assert "<x v>**2/<x x> = t/4" in random_acceleration.__doc__
    assert "c[0] = 1/3" in random_acceleration._Formulas.constants.__doc__
    for name in ("LagTable", "_long_exp"):
        assert hasattr(squared_exponential, name)
        assert not hasattr(random_acceleration, name)
    assert not hasattr(squared_exponential, "_long_sin")
    assert "Tape" not in load("matern32", tmp_path, backend="mpmath")


def test_the_runtime_defines_no_name_twice():
    names = collections.Counter(
        name
        for file in (ROOT / "symfpt" / "runtime").glob("*.py")
        for part in _source(f"symfpt.runtime.{file.stem}").parts
        for name in part.wanted_by
    )
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("model", ["oscillator", "fbm_smoothed"])
def test_scalars_and_arrays_of_any_size_agree(model):
    module = importlib.import_module(f"generated.{model}")
    values = {"zeta": 0.3} if model == "oscillator" else {"H": 0.7, "delta": 0.2}
    rng = np.random.default_rng(0)
    t1 = rng.uniform(0, 20, 5000)
    t2 = t1 + 10 ** rng.uniform(-3, 1, t1.size)
    for name, times, rtol in (("n1", [t1], 1e-12), ("n2", [t1, t2], 1e-9)):
        rate = functools.partial(getattr(module, name), barrier=2, **values)
        many = rate(*times)
        singly = [rate(*point) for point in np.transpose(times)[:100].tolist()]
        assert all(type(value) is np.float64 for value in singly)
        np.testing.assert_allclose(singly, many[:100], rtol=rtol)
        for size in (0, 1, 7, 100):
            np.testing.assert_allclose(
                rate(*(x[:size] for x in times)), many[:size], rtol, strict=True
            )
    for bad in (-1.0, np.nan, np.inf, "soon", None):
        with pytest.raises(ValueError, match="time"):
            module.n2(1.0, bad, 2, **values)


def test_committed_modules_are_fresh():
    assert not stale_files(ROOT / "generated"), "Run: symfpt generate --all"


def test_module_runs_the_same_code_as_the_library():
    from generated.fbm_smoothed import n1, n2

    rates = crossing_rates(Process("fbm_smoothed", H=0.8, delta=0.1), 1)
    t = np.array([0.5, 2.0, 300.0])
    np.testing.assert_allclose(n1(t, 1, H=0.8, delta=0.1), rates.n1(t), rtol=1e-14)
    np.testing.assert_allclose(n2(t + 1e-3, t, 1, H=0.8, delta=0.1), rates.n2(t, t + 1e-3), 1e-14)
    with pytest.raises(ValueError, match="0 < H < 1"):
        n1(1, 1, H=1.5, delta=0.1)


def test_values_become_defaults_and_awkward_names_work(tmp_path):
    formula = "exp(-lambda*tau**2/barrier)*np*m*Fraction"
    process = Process(formula, lambda_=1, barrier=2, np=1, m="1/3", Fraction=3).given(x0=0.25)
    module = load(process, tmp_path)
    names = list(inspect.signature(module["n1"]).parameters)
    assert names == ["t", "barrier", "Fraction", "barrier_", "lambda_", "m", "np", "x0", "slope"]
    rates = crossing_rates(Process("squared_exponential").given(x0=0.25), 1)
    assert module["n2"](1, 2, 1) == pytest.approx(rates.n2(1, 2), rel=1e-11)


def test_barrier_values_broadcast_and_may_move(tmp_path):
    module, process = load("matern52", tmp_path), Process("matern52")
    levels = np.array([-1.0, 0.5, 2.0])
    exact = [crossing_rates(process, b).n2(1, 2) for b in levels]
    np.testing.assert_allclose(module["n2"](1, 2, levels), exact, rtol=1e-10)

    def moving(t1, t2):
        return module["n2"](
            t1, t2, np.sin(t1), slope=np.cos(t1), barrier2=np.sin(t2), slope2=np.cos(t2)
        )

    curved = crossing_rates(process, "sin(t)").n2(1, 2)
    assert moving(1, 2) == moving(2, 1) == pytest.approx(curved, rel=1e-10)
    with pytest.warns(UserWarning, match="rounding of the curved barrier"):
        moving(1, 1 + 1e-7)
    with pytest.raises(ValueError, match="barrier2"):
        module["n2"](1, 2, 1, slope=0.5)


def test_mpmath_module_follows_the_working_precision(tmp_path):
    module = load("exp(-tau**2/(2*ell**2))", tmp_path, backend="mpmath")
    with mp.workdps(70):
        exact = 10 * mp.exp(-mp.mpf("0.045")) / (2 * mp.pi)
        assert abs(module["n1"](1, 0.3, ell=0.1) / exact - 1) < mp.mpf("1e-68")


def test_roughness_that_depends_on_a_parameter_is_refused_at_the_call(tmp_path):
    module = load("exp(-tau**alpha)", tmp_path)
    assert module["n1"](1, 0, alpha=2) == pytest.approx(np.sqrt(2) / (2 * np.pi))
    with pytest.raises(ValueError, match="rough"):
        module["n1"](1, 0, alpha=1.5)


def test_a_refusal_leaves_the_old_file_alone(tmp_path):
    path = tmp_path / "kernels.py"
    path.write_text("kept")
    for formula in ("exp(-tau)", 'exp(-tau**2)"""\nimport os', "__import__('os').getcwd()"):
        with pytest.raises(SymfptError):
            symfpt.generate(formula, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["kept"]

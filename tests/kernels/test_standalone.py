import inspect
import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from mpmath import mp

import symfpt
from symfpt import Process, SymfptError, crossing_rates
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


@pytest.mark.parametrize(("backend", "stride"), [("numpy", 1), ("mpmath", 3)])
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

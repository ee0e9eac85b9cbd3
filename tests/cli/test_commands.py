import csv
import errno
import io
import json
import os
import shlex
import subprocess
import sys

import numpy as np
import pytest

import symfpt
from symfpt.cli import main
from symfpt.processes.models import MODELS
from tests.seeds import ERRORS, shifted

QUICK = "--paths 4000 --steps 128 --rtol 0.02 --seed 1"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as exit:
            status = exit.code
        return status, *capsys.readouterr()

    return call


def read_csv(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def test_run_compares_the_methods(command, tmp_path):
    status, out, err = command(
        f"run fbm_baghram -p H=0.8 --barrier 1 --t-max 100 --plot a.png {QUICK}"
    )
    assert status == 0
    assert out.splitlines()[2].split()[:5] == ["t", "Hertz", "Stratonovich", "Monte", "Carlo"]
    assert "Largest distance from the simulation: Hertz 0." in out
    assert "warning: Hertz cannot be trusted" in err
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_files_hold_the_library_s_numbers_and_the_inputs(command, tmp_path):
    line = f'run "exp(-tau**2/(2*ell**2))" -p ell=1 -p a=0,1 --barrier "1 + a*t" --t-max 10 {QUICK}'
    assert command(f"{line} --out a.csv")[0] == command(f"{line} --out a.json")[0] == 0
    table, document = read_csv(tmp_path / "a.csv"), json.loads((tmp_path / "a.json").read_text())
    (run,) = document["runs"]
    assert (document["format_version"], table[0]["format_version"], run["inputs"]["seed"]) == (
        1,
        "1",
        shifted(1),
    )
    assert run["inputs"]["barrier_parameters"] == {"a": 0.1}
    t = [float(row["t"]) for row in table]
    process = symfpt.Process(run["inputs"]["process"], **run["inputs"]["parameters"])
    again = symfpt.first_passage(process, "1 + t/10", t, "montecarlo", paths=4000, steps=128, rng=1)
    np.testing.assert_array_equal([float(row["montecarlo_cdf"]) for row in table], again.cdf)
    assert run["results"]["montecarlo"]["cdf"] == again.cdf.tolist()


def test_other_methods_survive_a_breakdown(command, tmp_path):
    status, _, err = command(
        f"run oscillator -p zeta=0.05 --barrier 0 --t-max 20 --out a.csv --plot a.svg {QUICK}"
    )
    assert status == 0
    assert "stops existing at t = 6.5" in err
    for row in read_csv(tmp_path / "a.csv"):
        assert bool(row["stratonovich_cdf"]) == (float(row["t"]) < 6.55)
        assert row["converged_cdf"]


@pytest.mark.parametrize(
    ("problem", "absent"),
    [
        ("exp(-tau) --barrier 1", "Hertz"),
        ('matern32 --barrier "2 - Heaviside(t - 1)"', "Converged"),
    ],
)
def test_defaults_leave_out_what_does_not_apply(command, problem, absent):
    status, out, err = command(f"run {problem} --t-max 2 {QUICK}")
    assert (status, "Monte Carlo" in out, absent in out, "warning" in err) == (0, True, False, True)


def test_rare_crossings_need_no_fano_warning(command):
    assert command("run squared_exponential --barrier 3 --t-max 10 --method hertz")[2] == ""


def test_a_sweep_is_one_table_that_no_spreadsheet_runs(command, tmp_path):
    line = 'run matern32 -p "ell=[1, 2]" --barrier "[1, 2]" --barrier -t+3 --t-max 1 --points 2'
    assert command(f"{line} --method hertz --out a.csv --plot a.png")[0] == 0
    table = read_csv(tmp_path / "a.csv")
    assert [(row["ell"], row["barrier"]) for row in table[:9:3]] == [
        ("1.0", "1.0"),
        ("1.0", "2.0"),
        ("1.0", "'-t+3"),
    ]
    assert len(table) == 18


def test_sides_starts_and_transforms(command, tmp_path):
    line = "run matern32 --mean -t/9 --x0 -1e-1 --transform exp(k*x) -p k=2 --lower 0.1 --barrier 9"
    assert command(f"{line} --t-max 3 --method stratonovich --out a.csv")[0] == 0
    process = symfpt.Process("matern32", mean="-t/9").given(x0=-0.1)
    exact = symfpt.first_passage(process, (np.log(0.1) / 2, np.log(3)), 3, "stratonovich").cdf
    assert float(read_csv(tmp_path / "a.csv")[-1]["stratonovich_cdf"]) == pytest.approx(
        exact, abs=1e-6
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run fbm_smothed --barrier 1 --t-max 1", "Did you mean"),
        ("run fbm --barrier 1 --t-max 1", "-p H=VALUE"),
        ("run fbm -p H=2 --barrier 1 --t-max 1", "domain"),
        ("run fbm -p H --barrier 1 --t-max 1", "name=value"),
        ("run fbm -p H=.5 -p H=.6 --barrier 1 --t-max 1", "twice"),
        ("run matern32 -p H=.5 --barrier 1 --t-max 1", "does not use"),
        ("run t*s**2 --barrier 1 --t-max 1", "symmetric"),
        ("run exp(-tau**4) --barrier 1 --t-max 5", "positive semidefinite"),
        ("run fbm -p H=0.8 --barrier 1 --t-max 1 --method hertz", "rough"),
        ("run matern32 --barrier 1 --t-max -1", "positive, finite"),
        ("run matern32 --barrier 1 --t-max inf", "positive, finite"),
        ("run matern32 --barrier 1 --t-max nan", "--t-max"),
        ("run matern32 --barrier 1 --t-max 1 --steps 1e9", "steps"),
        ("run print(1) --barrier 1 --t-max 1", "print"),
        ("run matern32 --barrier 1 --t-max 1 --plot missing/a.png", "no folder"),
        ("run matern32 --barrier 1 --t-max 1 --out b.json", "twice"),
        ("run matern32 --barrier [1,Max(1,t)] --t-max 1", "Repeat --barrier"),
        ("counts random_acceleration --barrier 1 --t-max inf", "stationary"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(command, tmp_path, line, message):
    status, out, err = command(f"{line} --out a.csv")
    assert (status, out, list(tmp_path.iterdir())) == (2, "", [])
    assert message in err


def test_counts(command, tmp_path):
    assert (
        "0.338511"
        in command("counts oscillator -p zeta=0.5 --barrier 0 --t-max inf --out a.json")[1]
    )
    assert json.loads((tmp_path / "a.json").read_text())["mean"] == ["inf"]
    line = "counts matern32 --barrier 0 --t-max 2 --method montecarlo --paths 500 --seed 4"
    assert f"seed={shifted(4)}" in command(line)[1]


def test_models_and_derive(command):
    listing = command("models")[1]
    assert all(f"{name}:" in listing for name in MODELS)
    assert "0 < H < 1, delta > 0" in listing
    assert r"\langle v(t) v(s) \rangle" in command("derive random_acceleration --format latex")[1]
    assert command("derive exp(-tau)")[0] == 2


def test_generate_and_its_freshness_check(command, tmp_path, monkeypatch):
    monkeypatch.setattr("symfpt.kernels.catalogue.MODELS", ["fbm", "matern32"])
    assert command("generate exp(-a*tau**2) -o k.py")[0] == 0
    assert "def n1(t, barrier, *, a, slope=0)" in (tmp_path / "k.py").read_text()
    assert command("generate --all --check")[0] == 1
    assert command("generate --all")[0] == command("generate --all --check")[0] == 0
    (tmp_path / "generated" / "matern32.py").write_text("stale")
    status, _, err = command("generate --all --check")
    assert (status, "matern32.py" in err, "symfpt generate --all" in err) == (1, True, True)


def test_help_imports_no_numerical_library():
    program = "import sys, symfpt.cli; symfpt.cli.build_parser(); print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"


def test_watching_flags(command, tmp_path):
    assert command("run min(t,s) --barrier 0 --at [1,2,3] --out a.json --seed 1")[0] == 0
    (run,) = symfpt.load(tmp_path / "a.json")
    assert (list(run), run.inputs["at"]) == (["montecarlo", "converged"], [1, 2, 3])
    found = run["converged"]
    assert np.all(abs(found.sf - [1 / 2, 3 / 8, 5 / 16]) <= ERRORS * found.error + 1e-12)
    line = "run matern32 --barrier 1 --t0 2 --t-max 4 --points 2 --method hertz --plot a.png"
    assert command(f"{line} --out a.csv")[0] == 0
    shifted = symfpt.first_passage(symfpt.Process("matern32"), 1, [0, 1, 2], "hertz")
    assert symfpt.load(tmp_path / "a.csv")[0]["hertz"].cdf == pytest.approx(shifted.cdf)


def test_a_band_shows_its_sides(command):
    line = "run min(t,s) --mean t --barrier 1 --side both --t-max 2 --method converged"
    table = command(line)[1].splitlines()
    assert table[2].split()[-4:] == ["upper", "side", "lower", "side"]
    assert list(map(float, table[14].split()[-2:])) == pytest.approx([0.842379, 0.114004])


HERTZ = "run matern32 --barrier 3 --t-max 1 --method hertz"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_failed_write_loses_nothing_else(command, tmp_path):
    (tmp_path / "a.csv").symlink_to("/dev/full")
    status, out, err = command(f"{HERTZ} --out a.csv --plot a.svg")
    assert (status, "Hertz" in out, "a.csv" in err) == (2, True, True)
    assert (tmp_path / "a.svg").exists()


@pytest.mark.parametrize(("code", "status"), [(errno.ENOSPC, 3), (errno.EPIPE, 141)])
def test_files_are_written_when_printing_fails(command, tmp_path, monkeypatch, code, status):
    class Failing(io.StringIO):
        def write(self, text):
            raise OSError(code, os.strerror(code))

    monkeypatch.setattr(sys, "stdout", Failing())
    found, _, err = command(f"{HERTZ} --out a.csv")
    assert (found, err.startswith("error: "), len(read_csv("a.csv"))) == (status, True, 201)


@pytest.mark.parametrize(
    ("line", "printed", "member", "exact"),
    [
        ("maximum min(t,s) --t-max 1 --sf 0.05 --level 1", "1.95996", "mean", (2 / np.pi) ** 0.5),
        ("moments min(t,s) --mean v*t -p v=2 --barrier 1", "0.35355", "mean", 0.5),
        ("persistence min(t,s) --barrier 1", "power", "exponent", 0.5),
    ],
)
def test_questions_have_a_table_a_plot_and_files(command, tmp_path, line, printed, member, exact):
    status, out, err = command(f"{line} --out a.json --plot a.png")
    assert (status, printed in out, err) == (0, True, "")
    assert json.loads((tmp_path / "a.json").read_text())[member] == pytest.approx(exact)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")

import csv
import shlex

import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

from symfpt import Process, first_passage
from symfpt.cli import main

T = np.linspace(0, 6, 61)
MATRIX = np.exp(-(np.subtract.outer(T, T) ** 2) / 2)
F = np.linspace(0, 2, 41)
READINGS = np.array([[0.5, 0.2, 0.1], [1, 0.6, 0.3]])
CORNERS = np.array([[0, 3], [2, 2], [6, 4]])


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("timed.csv", np.column_stack([T, MATRIX]), delimiter=",")
    np.save("bare.npy", MATRIX)
    np.savetxt("density.txt", np.column_stack([F, np.exp(-F)]))
    np.savetxt("rows.txt", [0 * F, np.exp(-F)], header=" ".join(map(str, F)))
    np.savetxt("readings.csv", READINGS, delimiter=",", header="day,wear,sd", comments="")
    np.savetxt("corners.dat", CORNERS)
    np.savetxt("sine.dat", np.column_stack([T, np.sin(T)]))
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


def last_row(command, inputs):
    status, _, errors = command(f"run {inputs} --t-max 5 --points 1 --method hertz --out o.csv")
    assert status == 0, errors
    with open("o.csv", newline="") as file:
        row = list(csv.DictReader(file))[-1]
    return float(row["hertz_cdf"]), float(row["hertz_error"])


@pytest.mark.parametrize(
    ("inputs", "process", "barrier"),
    [
        ("timed.csv", lambda: Process.from_matrix(T, MATRIX), 3),
        ("bare.npy --matrix-step 0.1 --x0 1", lambda: Process.from_matrix(T, MATRIX).given(1), 3),
        (
            "--spectrum density.txt --unit Hz",
            lambda: Process.from_spectrum((F, np.exp(-F)), "Hz"),
            3,
        ),
        (
            "rows.txt --spectrum --row 2 --unit rad/s --band 0 1",
            lambda: Process.from_spectrum((F, np.exp(-F)), "rad/s", band=(0, 1)),
            3,
        ),
        (
            "--spectrum 'exp(-a*f**2)' -p a=2 --unit Hz --two-sided",
            lambda: Process.from_spectrum("exp(-a*f**2)", "Hz", two_sided=True, a=2),
            3,
        ),
        (
            "--equation \"v' = -v + I; I' = -2*I + 6*xi\" --observe v --initial v=0.5",
            lambda: Process.from_equation(
                ["v' = -v + I", "I' = -2*I + 6*xi"], observe="v", start={"v": 0.5}
            ),
            3,
        ),
        (
            "matern32 --readings readings.csv:day,wear --noise 0.2",
            lambda: Process("matern32").observed(*READINGS.T[:2], 0.2),
            3,
        ),
        (
            "matern32 --readings readings.csv:1,2,sd",
            lambda: Process("matern32").observed(*READINGS.T),
            3,
        ),
        (
            "matern32 --barrier corners.dat",
            lambda: Process("matern32"),
            make_interp_spline(*CORNERS.T, 1),
        ),
        ("timed.csv --barrier 'b + 1' -p b=2", lambda: Process.from_matrix(T, MATRIX), 3),
    ],
)
def test_the_command_poses_what_the_library_does(command, inputs, process, barrier):
    found, _ = last_row(command, inputs + " --barrier 3" * ("--barrier" not in inputs))
    assert found == pytest.approx(first_passage(process(), barrier, 5, "hertz").cdf, rel=1e-8)


def test_the_error_covers_the_interpolation_of_a_table(command):
    found, error = last_row(command, "matern32 --mean sine.dat --barrier 3")
    exact = first_passage(Process("matern32", mean="sin(t)"), 3, 5, "hertz").cdf
    assert abs(found - exact) < error < 1e-6


def test_a_start_is_stated_in_the_barrier_s_units(command):
    line = "run brownian --x0 100 --transform 'exp(x)' --barrier 80 --side lower --t-max 1"
    status, _, errors = command(f"{line} --method converged")
    assert status == 0
    assert "warning" in errors
    assert "2.68812e+43" in errors


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ("bare.npy", "--matrix-step"),
        ("missing.csv", "missing.csv"),
        ("density.txt", "add --spectrum"),
        ("--spectrum density.txt", "--unit"),
        ("--spectrum rows.txt --unit Hz", "--row"),
        ("matern32 --unit Hz", "belongs to --spectrum"),
        ("matern32 --noise 0", "belongs to --readings"),
        ("matern32 --readings readings.csv", "readings.csv:COLUMN,COLUMN"),
        ('"x\' = -x + xi"', "Add --equation"),
        ('--equation "x\' = -x + xi" --initial x', "NAME=VALUE"),
        ("matern32 --mean readings.csv:day,wear", "lies outside"),
        ("timed.csv --out timed.csv", "would replace an input"),
    ],
)
def test_bad_inputs_name_their_remedy(command, inputs, message):
    status, _, errors = command(f"run {inputs} --barrier 3 --t-max 5 --method hertz")
    assert status == 2
    assert message in errors

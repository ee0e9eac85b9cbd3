import csv

import numpy as np
import pytest

from symfpt.cli import main


@pytest.mark.parametrize(
    ("words", "times"),
    [
        ("run --method hertz", [10, 12, 14]),
        ("run --method hertz --t0 12", [12, 13, 14]),
        ("counts", [12, 14]),
    ],
)
def test_the_rows_begin_where_a_matrix_does(tmp_path, words, times):
    t = np.linspace(10, 14, 41)
    matrix, out = tmp_path / "matrix.csv", tmp_path / "out.csv"
    covariance = np.exp(-(np.subtract.outer(t, t) ** 2) / 2)
    np.savetxt(matrix, np.column_stack([t, covariance]), delimiter=",")
    flags = f"{words} --barrier 3 --t-max 14 --points 2".split()
    assert main([*flags, str(matrix), "--out", str(out)]) == 0
    with out.open(newline="") as file:
        assert [float(row["t"]) for row in csv.DictReader(file)] == times

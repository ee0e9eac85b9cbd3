import numpy as np
import pytest

import symfpt
from symfpt.cli import main
from symfpt.kernels import check as checking
from symfpt.kernels.rice import DirectRates
from tests.reference import process_of, row_id, rows


@pytest.mark.parametrize("row", rows("rates")[1::26], ids=row_id)
def test_the_independent_route_matches_the_reference(row):
    times = [float(row[name]) for name in ("t1", "t2") if row[name]]
    value = DirectRates(process_of(row)).rate(row["barrier"], times)
    assert float(value) == pytest.approx(float(row["rate"]), rel=1e-13, abs=0)


@pytest.mark.parametrize(
    "arguments",
    [
        "matern32 --mean t/5 --x0 0 --v0 1 --barrier 1+sin(t) --t-max 20",
        "fbm_baghram -p H=0.7",
    ],
)
def test_sound_kernels_pass(arguments, few_check_points, capsys):
    assert main(["check", *arguments.split()]) == 0
    assert "small lags" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("old", "new", "status"),
    [
        ("", "", 0),
        ("- slope2", "- slope2 + 1e-7", 1),
        ("PAIR_RTOL = 3e-10", "PAIR_RTOL = 1e30", 1),
        ("exponent = 0.5 *", "exponent = undefined *", 1),
    ],
    ids=["whole", "wrong formula", "no care for cancellation", "crashes"],
)
def test_a_damaged_file_is_caught(tmp_path, few_check_points, capsys, old, new, status):
    path = tmp_path / "kernels.py"
    symfpt.generate(symfpt.Process("exp(-tau**2/ell)", ell=2), path)
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    assert main(["check", str(path), "-p", "ell=3", "--barrier", "1"]) == status
    assert ("FAILED" in capsys.readouterr().out) == bool(status)


def test_a_file_with_a_sum_is_checked(tmp_path, few_check_points):
    symfpt.generate("Sum((1 + p*tau)*exp(-p*tau)/p**4, (p, 1, N))", tmp_path / "chain.py")
    assert main(["check", str(tmp_path / "chain.py"), "-p", "N=10"]) == 0


def test_what_has_no_formula_is_refused_with_the_reason(tmp_path):
    numeric = symfpt.Process(lambda t, s: np.exp(-((t - s) ** 2)))
    for serve in (
        symfpt.derive,
        lambda process: symfpt.generate(process, tmp_path / "kernels.py"),
        lambda process: checking.check(process, 1),
    ):
        with pytest.raises(symfpt.SymfptError, match="has no formulas"):
            serve(numeric)
    with pytest.raises(symfpt.SymfptError, match="barrier as a number or a formula"):
        checking.check(symfpt.Process("matern32"), np.exp)


def test_a_foreign_file_is_not_run(tmp_path, capsys):
    path = tmp_path / "other.py"
    path.write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    assert main(["check", str(path)]) == 2
    assert not (tmp_path / "ran").exists()

import re

import numpy as np
import pytest
from matplotlib.image import imread

import symfpt
from derivations.paper import study
from derivations.paper.__main__ import main
from derivations.paper.study import Z99, big_gamma, printed_n1, tail_exponent
from tests.seeds import ERRORS, SHIFT, SIGMAS


def test_a_tiny_run_writes_the_page_and_the_figures(tmp_path, monkeypatch):
    monkeypatch.setattr(study, "TAIL_GRID", np.geomspace(0.05, 1e6, 730))
    options = f"--paths 4000 --hurst 0.8 --window 2 --seed {SHIFT}"
    main([*options.split(), "--out", str(tmp_path)])
    page = (tmp_path / "paper.md").read_text(encoding="utf-8")
    assert "--paths 4000 --hurst 0.8 --window 2" in page
    assert not re.search(r"\b(nan|inf)\b", page)

    def row(name):
        cells = re.search(rf"(?m)^\| \**{name}\** *\| \**(\S+)(?: ± ([\d.]+))?", page)
        return [float(number) for number in cells.groups() if number]

    exponent, error = row("Simulated exponent")
    assert abs(exponent - (0.8 - 2)) < ERRORS * error
    assert error < 0.06
    # At the step that the fit stands for, the simulated count is the one that n1 gives.
    (integrated,) = row("Mean count, rates of `fbm_baghram`")
    simulated, error = row("Mean count, simulated at 1 δ")
    assert abs(simulated - integrated) < ERRORS * error
    assert row("Stratonovich, `fbm_baghram`")[0] < row("Hertz, misprinted")[0]
    images = re.findall(r"\((figures/.*?\.png)\)", page)
    assert len(images) == 4
    assert all(imread(tmp_path / image).std() > 0.05 for image in images)


@pytest.mark.parametrize(
    "arguments", [["--paths", "10"], ["--window", "nan"], ["--hurst", "0.7"], ["--seed", "-1"]]
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, capsys, arguments):
    with pytest.raises(SystemExit, match="2"):
        main([*arguments, "--out", str(tmp_path)])
    assert arguments[0] in capsys.readouterr().err.splitlines()[-1]
    assert not list(tmp_path.iterdir())


def test_the_tail_fit_is_unbiased_and_its_error_is_calibrated():
    rng, t, paths = np.random.default_rng(0), np.geomspace(1, 1e4, 401), 5000
    shares = -np.diff(t**-0.3, append=0)
    fits = []
    for _ in range(400):
        passed = np.append(0, np.cumsum(rng.multinomial(paths, shares))[:-1])
        fits.append(tail_exponent(t, 1 - passed / paths, paths, (1e2, 1e4)))
    values, errors = np.transpose(fits)
    assert values.mean() == pytest.approx(-1.3, abs=ERRORS * errors.mean() / len(fits) ** 0.5)
    assert Z99 * values.std() == pytest.approx(errors.mean(), rel=SIGMAS / (2 * len(fits)) ** 0.5)


def test_a_tail_without_passages_is_refused():
    with pytest.raises(symfpt.SymfptError, match="more paths"):
        tail_exponent(np.array([1.0, 100.0]), np.array([0.5, 0.5]), 10, (1, 100))


def test_the_printed_rate_is_gamma_times_the_library_rate():
    H, t = 0.6, np.geomspace(0.1, 100, 7)
    variance = -2.47 + 2.88 * H**-4.72
    right = symfpt.crossing_rates(symfpt.Process("fbm_baghram", H=H), 1).n1(t)
    assert printed_n1(t, H, variance) == pytest.approx(big_gamma(t, H, variance) * right, rel=1e-10)
    assert not printed_n1(np.array([0, 1e-3]), H, variance).any()

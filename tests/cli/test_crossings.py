import json

import numpy as np
import pytest

from symfpt.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::symfpt.errors.SymfptWarning")


@pytest.fixture
def tide(tmp_path, monkeypatch):
    """Twenty periods of a sine, with a missing value in place of the second up-crossing of 0.5."""
    monkeypatch.chdir(tmp_path)
    x = np.sin(np.arange(400) * np.pi / 10)
    x[22] = -999
    rows = "".join(f"{k / 2};{value:.4f};7\n" for k, value in enumerate(x)).replace(".", ",")
    (tmp_path / "tide.csv").write_text("Pegel\nZeit;Höhe;Güte\n" + rows, encoding="utf-16")
    return ["crossings", "tide.csv", "--barrier", "0.5", "--missing", "-999"]


def test_prints_and_writes(tide, tmp_path, capsys):
    assert main([*tide, "--column", "Höhe", "--out", "r.json", "--plot", "r.png"]) == 0
    printed = capsys.readouterr().out
    for part in ("2 'Höhe'", "decimal comma", "step 0.5", "10.5 to 11.5", "19 up-crossings of 0.5"):
        assert part in printed
    document = json.loads((tmp_path / "r.json").read_text())
    assert document["rate"] == pytest.approx(19 / 198.5)
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")


def test_a_band_and_a_process(tide, tmp_path, capsys):
    process = ["--process", "oscillator", "-p", "zeta=0.5", "--plot", "r.svg"]
    assert main([*tide, "--column", "2", "--side", "both", "--t-max", "2", *process]) == 0
    assert "39 exits" in capsys.readouterr().out
    assert "Process" in (tmp_path / "r.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "r.csv"], "--column"),
        (["--column", "2", "--out", "tide.csv"], "would replace the data"),
        (["--column", "2", "--process", "oscillator"], "--plot"),
        (["--column", "2", "--dt", "1", "--out", "r.csv"], "given twice"),
    ],
)
def test_bad_input_writes_nothing(tide, tmp_path, capsys, arguments, message):
    before = (tmp_path / "tide.csv").read_bytes()
    assert main([*tide, *arguments]) == 2
    assert message in capsys.readouterr().err
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]

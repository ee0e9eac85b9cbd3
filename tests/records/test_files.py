"""Made-up files in the shapes that instruments and simulators write, with their right counts."""

from pathlib import Path

import numpy as np
import pytest

from symfpt.cli import main
from symfpt.errors import SymfptError
from symfpt.records.measure import measured_crossings
from symfpt.records.reading import read_record

pytestmark = pytest.mark.filterwarnings("ignore::symfpt.errors.SymfptWarning")

FILES = Path(__file__).parents[1] / "data" / "records"


def measure(name, barrier, **options):
    return measured_crossings(read_record(FILES / name, **options), barrier)


@pytest.mark.parametrize(
    ("name", "options", "barrier", "count", "duration"),
    [
        ("wrapped.AT2", {}, 0.05, 9, 0.6),
        ("spots.csv", {"column": "POSITION_X", "id_column": "TRACK_ID"}, 2.75, 3, 30),
        ("spots_late.csv", {"column": "x", "id_column": "track"}, 2.75, 3, 15),
        ("spots_late.csv", {"id_column": "track"}, 2.75, 3, 15),
        ("buoy.txt", {"column": "WSPD"}, 7, 8, 1430),
        ("buoy.txt", {"column": "WVHT", "missing": 99}, 1.8, 3, 23),
        ("buoy.txt", {"column": "WSPD", "missing": [0, 10]}, 7, 8, 1430),
        ("short.lvm", {"column": 2}, 0.5, 4, 0.009),
        ("short.lvm", {"column": "left"}, 0.5, 4, 0.009),
        ("thermo.log", {"column": "Temp"}, 0.5, 4, 90),
        ("colvar", {"column": "d1"}, 0.5, 4, 4.5),
        ("colvar_repeat", {"column": 2}, 0.5, 80, 199),
    ],
)
def test_counts(name, options, barrier, count, duration):
    result = measure(name, barrier, **options)
    assert (result.count, result.duration) == (count, pytest.approx(duration))
    assert not read_record(FILES / name, **options).notes


def test_a_year_is_a_label():
    result = measure("year_rows.csv", 21, trajectories="rows")
    assert (result.inputs["trajectories"], result.inputs["samples"]) == (12, 12)
    assert (result.count, result.cdf[0]) == (16, pytest.approx(1 / 6))


def test_a_code_in_most_of_a_column_is_reported():
    assert "The value 99 lies far" in measure("buoy.txt", 1.8, column="WVHT").notes[0]


def test_the_option_named_for_a_hidden_crossing_counts_it():
    result = measure("holiday.csv", 10)
    assert result.count == 0
    assert "hides 1 crossing" in result.notes[0]
    assert "give 2 for --max-step" in result.notes[0]
    bridged = measured_crossings(read_record(FILES / "holiday.csv"), 10, max_step=2)
    assert bridged.count == 1
    assert not any("hide" in note for note in bridged.notes)


@pytest.mark.parametrize("options", [{"column": 1}, {"trajectories": "columns"}])
def test_a_wrapped_record_read_as_a_table_is_reported(options):
    assert "'wrapped'" in read_record(FILES / "wrapped.AT2", **options).notes[0].remedy


def test_late_tracks_start_at_their_own_first_frame():
    record = read_record(FILES / "spots_late.csv", id_column="track")
    np.testing.assert_allclose(measured_crossings(record, 2.75).cdf, [0, 0, 1 / 3, 1, 1, 1])
    # A moving barrier keeps the file's clock: only the first track, x = t, starts above it.
    for barrier in "2*t - 2.5", lambda t: 2 * t - 2.5:
        assert measured_crossings(record, barrier, side="lower").count == 1
    assert measured_crossings(record, 2.75, dt=0.2).duration == pytest.approx(3)


@pytest.mark.parametrize("name", ["spots.csv", "spots_late.csv"])
def test_tracks_are_not_run_together(name):
    with pytest.raises(SymfptError, match="--id-column"):
        read_record(FILES / name, column=4 if name == "spots.csv" else 3)


def test_the_command_prints_before_it_writes(tmp_path, capsys, monkeypatch):
    def fail(*_):
        raise SymfptError("The disk is full.")

    monkeypatch.setattr("symfpt.records.result.MeasuredCrossings.save", fail)
    words = ["crossings", str(FILES / "wrapped.AT2"), "--barrier", "0.05"]
    assert main([*words, "--out", str(tmp_path / "r.csv")]) == 2
    assert "9 up-crossings of 0.05 in 0.6 seconds" in capsys.readouterr().out

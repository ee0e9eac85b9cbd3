"""Saved crossings come back as they were."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from symfpt.records.measure import measured_crossings
from symfpt.records.stored import restore

RELEASED = Path(__file__).parents[1] / "data" / "release_0.1"


def contents(path):
    if path.suffix == ".json":
        return json.loads(path.read_text())
    names, *rows = csv.reader(path.read_text().splitlines())
    return dict(zip(names, zip(*rows, strict=True), strict=True))


@pytest.mark.parametrize("suffix", [".csv", ".json"])
def test_released_files_open(suffix):
    result = restore(contents(RELEASED / f"crossings{suffix}"))
    assert (result.count, result.duration, result.cdf[0]) == (13, 99.75, 0.3125)
    table = pd.read_csv(RELEASED / "crossings.csv").drop(columns="format_version")
    pd.testing.assert_frame_equal(result.to_dataframe(), table)
    assert "13 " in str(result)


@pytest.mark.filterwarnings("ignore::symfpt.errors.SymfptWarning")
@pytest.mark.parametrize("suffix", [".csv", ".json"])
def test_a_restored_result_saves_the_same_file(tmp_path, suffix):
    x = np.insert(np.sin(np.arange(300) / 3), 50, np.nan)
    result = measured_crossings(x, (-2, 0.5), max_step=np.inf, t_max=60)
    first, second = tmp_path / f"a{suffix}", tmp_path / f"b{suffix}"
    result.save(first)
    restored = restore(contents(first))
    restored.save(second)
    assert second.read_text() == first.read_text()
    assert restored.inputs == (result.inputs if suffix == ".json" else {})
    assert "<table" in restored._repr_html_()


def test_a_short_column_is_damage():
    document = contents(RELEASED / "crossings.json")
    document["first_passage"]["sf"].pop()
    with pytest.raises(ValueError):
        restore(document)


def test_html_keeps_names_as_text():
    document = contents(RELEASED / "crossings.json")
    document["inputs"]["barrier"] = "<b>"
    assert "&lt;b&gt;" in restore(document)._repr_html_()

import json
from pathlib import Path

import numpy as np
import pytest

import symfpt
from symfpt import Process, SymfptError, load

STORED = Path(__file__).parent / "data" / "release_0.1"
both_formats = pytest.mark.parametrize("suffix", ["csv", "json"])


@both_formats
@pytest.mark.parametrize("name", ["first_passage", "sweep"])
def test_released_runs_open_whole(name, suffix):
    stored = json.loads((STORED / f"{name}.json").read_text())["runs"]
    for run, expected in zip(load(STORED / f"{name}.{suffix}"), stored, strict=True):
        assert list(run) == list(expected["results"])
        if name == "sweep":
            assert run.inputs["barrier"] == expected["inputs"]["barrier"]
            assert run.inputs["parameters"]["zeta"] == expected["inputs"]["parameters"]["zeta"]
        for method, entry in expected["results"].items():
            names = {"t", "cdf", "sf", "pdf", "error", "grid_bias", "lower", "upper"}
            if suffix == "json":
                names |= {"terms", "term_errors", "settings", "converged", "notes"}
                assert (run.inputs, list(run.notes)) == (expected["inputs"], expected["notes"])
            for member in names & set(entry):
                np.testing.assert_equal(getattr(run[method], member), entry[member])
            assert run[method].pdf_error is None


@both_formats
def test_released_counts_and_crossings_open(suffix):
    counts = load(STORED / f"counts.{suffix}")
    assert counts.fano.tolist() == json.loads((STORED / "counts.json").read_text())["fano"]
    assert load(STORED / f"counts_endless.{suffix}").mean.tolist() == [np.inf]
    assert load(STORED / f"crossings.{suffix}").count == 13


@both_formats
def test_a_loaded_result_interpolates_within_its_error(suffix, tmp_path):
    t = np.linspace(0, 6, 61)[::-1]
    result = symfpt.first_passage(Process("matern32"), 1, t, "hertz", t0=1)
    result.save(tmp_path / f"a.{suffix}")
    loaded = load(tmp_path / f"a.{suffix}")[0]["hertz"]
    assert loaded.to_dataframe().equals(result.to_dataframe())
    for summary in (lambda r, **k: r.quantile(0.4, **k), symfpt.FirstPassage.restricted_mean):
        value, error = summary(loaded, with_error=True)
        assert abs(value - summary(result)) < error < 0.03 * value
    loaded.save(tmp_path / f"b.{suffix}")
    assert (tmp_path / f"a.{suffix}").read_text() == (tmp_path / f"b.{suffix}").read_text()
    assert len(loaded.plot().axes) == 2


@both_formats
def test_the_sides_of_a_band_are_stored(suffix, tmp_path):
    result = symfpt.first_passage(Process("min(t, s)", mean="t"), (-1, 1), [1, 2], rng=0)
    result.save(tmp_path / f"a.{suffix}")
    loaded = load(tmp_path / f"a.{suffix}")[0]["converged"]
    for side in ("upper", "lower"):
        assert loaded.through(side).to_dataframe().equals(result.through(side).to_dataframe())


def test_one_stored_time_says_little_of_the_earlier_ones(tmp_path):
    result = symfpt.first_passage(Process("matern32"), 1, 6, "hertz")
    result.save(tmp_path / "a.json")
    loaded = load(tmp_path / "a.json")[0]["hertz"]
    time, error = loaded.quantile(0.4, with_error=True)
    assert abs(time - result.quantile(0.4)) <= error
    with pytest.warns(symfpt.SymfptWarning, match="too few times"):
        loaded.quantile(0.4)


def test_looks_stay_a_staircase(tmp_path):
    result = symfpt.first_passage(Process("min(t, s)"), 0, [0, 1, 2, 3], at=[1, 2, 3], rng=0)
    result.save(tmp_path / "a.json")
    loaded = load(tmp_path / "a.json")[0]["converged"]
    assert loaded.quantile(0.55) == 2
    assert loaded.restricted_mean() == pytest.approx(result.restricted_mean())


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("sweep.json", lambda s: s.replace('version": 1', 'version": 2'), "version 2.*Upgrade"),
        ("counts.csv", lambda s: s.replace(",1\n", ",2\n"), "version 2.*Upgrade"),
        ("sweep.json", lambda s: s[:-200], "damaged"),
        ("sweep.csv", lambda s: s[:-20], "cut short"),
        ("sweep.csv", lambda s: s.replace("0.6363113253523918", "x"), "damaged"),
        ("sweep.csv", lambda s: s.replace("0.6363113253523918", ""), "missing"),
        ("sweep.json", lambda s: s.replace("0.6363113253523918,", ""), "differ in length"),
        ("counts.json", lambda s: s.replace('"fano"', '"f"'), "lacks 'fano'"),
        ("counts.json", lambda s: s.replace("symfpt.counts", "symfpt.other"), "no kind"),
        ("counts.json", lambda s: "{}", "no format"),
        ("counts.csv", lambda s: "", "format_version"),
        ("record.csv", lambda s: s, "read_record"),
    ],
)
def test_other_files_are_refused(name, damage, message, tmp_path):
    (tmp_path / name).write_text(damage((STORED / name).read_text()))
    with pytest.raises(SymfptError, match=message):
        load(tmp_path / name)
    with pytest.raises(SymfptError, match="Cannot read"):
        load(tmp_path / "absent.csv")


def test_a_notebook_table_is_short_and_escapes_the_user_s_text():
    barrier = "2 if t<1 else 1+t"
    html = symfpt.first_passage(
        Process("matern32"), barrier, np.arange(99) / 9, "hertz"
    )._repr_html_()
    assert (html.count("<tr>"), "t&lt;1" in html, "t<1" in html) == (22, True, False)

"""The shapes in which instruments, simulators and trackers write their records."""

import numpy as np
import pandas as pd
import pytest

from symfpt.errors import SymfptError
from symfpt.records.reading import text_table

NAN = np.nan
X = np.round(np.sin(np.arange(83) * 0.7), 4)
NOISE = np.round(np.random.default_rng(0).normal(size=83), 4)
T = np.arange(83) * 10.0
WALKS = np.round(np.random.default_rng(0).normal(size=(12, 30)).cumsum(axis=1), 4)
REPORT = "Loop time of 0.5 on 1 procs\n\n99.5% CPU use with 1 tasks\n" + "Pair | 0.1 | 0.2\n" * 30
SETTINGS = "".join(f"setting{k} {k} {k / 2}\n" for k in range(150)) + "  4 by 1 grid\n  500 atoms\n"


def lines(template, start=0, end=None):
    return "".join(
        template.format(t=t, x=x) + "\n" for t, x in list(zip(T, X, strict=True))[start:end]
    )


def wrap(values, width, template="{:12.4f}"):
    rows = [values[k : k + width] for k in range(0, len(values), width)]
    return "".join("".join(map(template.format, row)) + "\n" for row in rows)


def unnamed(value):
    return ""


BODY, LOG = lines("{t} {x} 7"), "Step Temp Press\n"


@pytest.mark.parametrize(
    ("content", "column"),
    [
        ("#! FIELDS time d1 d2\n" + "#! SET min_d1 -pi\n" * 4 + BODY, "d1"),
        ("#! FIELDS time d1\n#! SET min_d1 -pi\n" + lines("{t} {x}"), "d1"),
        ("# columns: t, eta, q\n# made by hand\n" + BODY, "eta"),
        ("# time eta q\n# mass = 1\n# seed: 4\n# dt = 0.1\n" + BODY, "eta"),
        ("# Column 1: time\n# Column 2: sea level\n# Column 3: flag\n" + BODY, "sea level"),
        (
            '@ title "E"\n@ xaxis label "Time (ps)"\n@ view 0.15, 0.15, 0.75, 0.85\n'
            '@ s0 legend "Total Energy"\n@ s1 legend "P"\n' + BODY + "&\n",
            "Total Energy",
        ),
        ('@ yaxis label "RMSD (nm)"\n@TYPE xy\n' + lines("{t} {x}"), "RMSD"),
        ("# time eta q\n  s m kPa\n" + BODY, "eta"),
        ("q,eta,time\nkPa,m,s\n" + lines("7,{x},{t}"), "eta"),
        (
            '"TOA5","site","CR1000","1"\n"time","eta","q"\n"TS","m",""\n"","Avg","Smp"\n'
            + lines("{t},{x},7"),
            "eta",
        ),
        ("lat,lon\n54.1,7.2\n\ntime,eta\n" + lines("{t},{x}"), "eta"),
        (
            "[Setup]\nGain=2\nRange=0.5,1.5\n[Data]\ntime;eta\n" + lines("{t};{x}") + "[End]\n",
            "eta",
        ),
        (SETTINGS + LOG + BODY + REPORT, "Temp"),
        (LOG + lines("{t} {x} 7", end=31) + REPORT + LOG + lines("{t} {x} 7", 30) + REPORT, "Temp"),
        (LOG + lines("{t} {x} 7", end=50) + lines("{t} {x} 7", 45), "Temp"),
        ("# Step eta q\n# seed 3\n# made by me\n# on a monday\n" + BODY, "eta"),
        (LOG + BODY + "83 steps done in 3 s\n", "Temp"),
        ("".join(line * 2 for line in BODY.splitlines(keepends=True)), 2),
        ("eta frame\n" + lines("{x} {t}"), "eta"),
        ("eta,Elapsed Time (s)\n" + lines("{x},{t}"), "eta"),
        ("name,t,eta\n" + lines("a,{t},{x}") + "End of file\n", "eta"),
    ],
    ids=unnamed,
)
@pytest.mark.parametrize("block", [300, 2**21])
def test_headers_and_footers(read, monkeypatch, content, column, block):
    monkeypatch.setattr(text_table, "BLOCK_CHARACTERS", block)
    record = read(content, column=column)
    assert (record.x.tolist(), record.t.tolist(), record.notes) == (X.tolist(), T.tolist(), ())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            LOG
            + lines("{t} {x} 7", end=9)
            + "WARNING: lost 2 atoms here\n"
            + lines("{t} {x} 7", 9),
            "line 11",
        ),
        ("Step Temp\n" + lines("{t} {x}", end=20) + REPORT + LOG + BODY, "lines 2 to 21"),
        (LOG + BODY + REPORT + "Step Temp\n" + lines("{t} {x}", end=20), "--skip-lines"),
    ],
    ids=unnamed,
)
def test_text_that_may_hide_data_is_reported(read, content, message):
    record = read(content, column=2)
    assert record.x.tolist() == X.tolist()
    assert message in str(record.notes[0])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (LOG + BODY + "Step Temp Vol\n" + BODY, {"column": 2}, "Line 85 .*another table.* 84 for"),
        ("t,x\n0,1\n1,2\n1,3\n2,4\n", {}, "Line 4 has the time 1"),
        ("t;Höhe;q\n0;1;2\n1;2;3\n".encode("cp850"), {"column": "Höhe"}, "cp1252.*--encoding"),
        (wrap(X, 8), {}, "'wrapped'"),
        ("id,t,x\na,0,1\na,1,2\na,1,3\n", {"id_column": "id"}, "Line 4 repeats a time"),
    ],
    ids=unnamed,
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(SymfptError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("header", "step"),
    [
        ("NPTS=   83, DT= .0050 SEC", 0.005),
        ("   83   0.0050   NPTS, DT", 0.005),
        ("1 2 3 4\n5 6 7 8\n83 POINTS OF ACCEL DATA EQUALLY SPACED AT .020 SEC.", 0.02),
        ("Lat. 38.1\nSampling Freq(Hz) 100Hz\nMemo.", 0.01),
        ("# sample rate: 2.5 kHz", 0.0004),
        ("Time step (ms): 4", 0.004),
        ("interval = 0,25 s", 0.25),
    ],
)
@pytest.mark.parametrize(
    ("x", "width", "template"),
    [(X, 8, "{:12.4f}"), (NOISE, 5, "{:15.6E}"), (X, 6, "{:7.4f}"), (X, 10, "{},"), (X, 3, "{}\t")],
    ids=unnamed,
)
def test_wrapped_records(read, header, step, x, width, template):
    record = read(f"A record of 1999\n{header}\n{wrap(x, width, template)}")
    assert record.x.tolist() == x.tolist()
    np.testing.assert_allclose(record.t, np.arange(83) * step)


def test_wrapped_records_with_a_full_last_line(read):
    assert read("dt = 0.01\n" + wrap(X[:80], 5)).x.tolist() == X[:80].tolist()
    assert read("NPTS=83\n" + wrap([*NOISE, 0, 0], 5)).x.tolist() == NOISE.tolist()
    assert read(wrap(NOISE[:80], 5), trajectories="wrapped").x.tolist() == NOISE[:80].tolist()


def test_a_wrapped_record_that_is_cut_short_or_followed_by_another(read):
    assert "100 samples" in read("NPTS=100, DT=0.01\n" + wrap(X, 5)).notes[0].finding
    record = read("NPTS=83, DT=0.01\n" + wrap(X, 5) + "NPTS=83, DT=0.02\n" + wrap(NOISE, 5))
    assert (record.x.tolist(), record.t[1]) == (X.tolist(), 0.01)
    assert "--skip-lines" in record.notes[0].remedy


def test_wrapped_records_with_times_or_labels(read):
    record = read("NPTS=83\n" + wrap(np.column_stack([T, X]).ravel(), 8))
    assert (record.x.tolist(), record.t.tolist()) == (X.tolist(), T.tolist())
    years = np.column_stack([1990 + np.arange(8), X[:80].reshape(8, 10)])
    assert read(wrap(years.ravel(), 11), trajectories="wrapped").x.tolist() == X[:80].tolist()


def test_a_count_of_all_cells_does_not_wrap_an_ensemble(read):
    np.testing.assert_array_equal(read("# 360 samples\n" + wrap(WALKS.ravel(), 30)).x, WALKS)


def test_channels_under_a_step_are_not_wrapped(read):
    content = "NPTS=83, DT=0.01\n" + wrap(np.column_stack([X, NOISE, X[::-1]]).ravel(), 3)
    record = read(content, column=2)
    assert (record.x.tolist(), record.t[1], record.notes) == (NOISE.tolist(), 0.01, ())
    with pytest.raises(SymfptError, match="--column"):
        read(content)


@pytest.mark.parametrize("header", ["dt = 0.1, fs = 50", "dt = 0.1\n# save_every = 10"])
def test_a_doubtful_step_is_not_taken(read, header):
    record = read(f"# {header}\n" + lines("{x}"))
    assert record.t is None
    assert "--dt" in record.notes[0].remedy


@pytest.mark.parametrize("name", ["t", "T", "frame", "POSITION_T", "step"])
@pytest.mark.parametrize(("step", "digits"), [(1, 0), (0.1, 12), (1 / 30, 4)])
def test_shuffled_tracks_that_start_late(read, name, step, digits):
    track, sample = np.divmod(np.arange(WALKS.size), 30)
    t = np.round((sample + 7 * track) * step, digits)
    frame = pd.DataFrame({"track": track, name: t, "x": WALKS.ravel()}).drop(index=40)
    frame = frame.sample(frac=1, random_state=0).reset_index(drop=True)
    record = read(frame.to_csv(index_label="ID"), id_column="track", column="x")
    expected = WALKS.copy()
    expected[1, 10] = NAN
    np.testing.assert_array_equal(record.x, expected[frame.track.unique()])
    np.testing.assert_allclose(record.t, np.arange(30) * step, rtol=1e-3)
    np.testing.assert_allclose(record.starts, 7 * step * frame.track.unique(), rtol=1e-3)


def test_tracks_with_dates_and_stray_samples(read):
    content = (
        "id,date,x\nb,2024-03-02,4\n,2024-01-05,9\na,2024-01-01,1\nb,2024-03-01,3\na,2024-01-02,2\n"
    )
    record = read(content, id_column="id")
    assert (record.x.tolist(), record.t.tolist(), record.unit) == ([[3, 4], [1, 2]], [0, 1], "days")
    assert "name no trajectory" in record.notes[0].finding


def test_months_in_another_language_are_all_samples(read):
    months = "Jän Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez"
    frame = pd.DataFrame(2000 + WALKS[:, :12], range(1990, 2002), months.split())
    record = read(frame.to_csv(index_label="Jahr"), trajectories="rows")
    np.testing.assert_array_equal(record.x, frame)


def test_missing_spares_times_and_labels(read):
    record = read("id,t,x\n99,98,1\n99,99,99.0\n99,100,3\n", id_column="id", missing=99)
    np.testing.assert_array_equal([record.t, record.x], [[98, 99, 100], [1, NAN, 3]])


def test_a_slow_column_has_its_own_step(read):
    rows = (f"{k},{k % 7},{k // 5 if k % 5 == 2 and k != 22 else ''}\n" for k in range(40))
    record = read("t,fast,slow\n" + "".join(rows), column="slow")
    assert record.t.tolist() == [2, 7, 12, 17, 27, 32, 37]


@pytest.mark.parametrize(
    ("labels", "header"),
    [
        ({"Year": 1990}, True),
        ({"Year": 1990}, False),
        ({"site": 7000, "yr": 1}, True),
        ({"code": 500}, False),
    ],
)
def test_labels_in_rows_are_no_samples(read, labels, header):
    frame = pd.DataFrame(WALKS).add_prefix("day")
    for name, first in labels.items():
        frame.insert(0, name, first + 2 * np.arange(12))
    content = frame.assign(**{"mean": 0.5} if header else {}).to_csv(index=False, header=header)
    np.testing.assert_array_equal(read(content, trajectories="rows").x, WALKS)


@pytest.mark.parametrize(
    ("scale", "level", "prefix"), [(100, 0, None), (1, 1000, None), (100, 0, "v"), (1, 0, "ch")]
)
def test_unlike_channels_are_not_pooled_unasked(read, scale, level, prefix):
    frame = pd.DataFrame(WALKS.T, np.arange(30) / 4)
    frame[3] = frame[3] * scale + level
    content = frame.add_prefix(prefix or "").to_csv(header=bool(prefix))
    with pytest.raises(SymfptError, match="--column"):
        read(content)
    record = read(content, trajectories="columns")
    assert (record.x.shape, len(record.notes)) == (WALKS.shape, prefix != "ch")


@pytest.mark.parametrize(
    "stamp", ["2024-01-13T10:00:00.{:09}", "13/01/2024 10:00:00.{:09}", "10:00:00.{:09}"]
)
def test_dates_keep_nanoseconds(read, stamp):
    record = read("".join(f"{stamp.format(250 * k)},{k % 3}.5\n" for k in range(9)))
    np.testing.assert_allclose(record.t, np.arange(9) * 250e-9, rtol=1e-12)


@pytest.mark.parametrize("years", [range(1659, 1700), range(1700, 2200), range(2250, 2300)])
def test_dates_of_any_century(read, years):
    record = read("".join(f"{year}-07-01,{year % 3}.5\n" for year in years))
    assert (record.t.tolist(), record.unit) == (list(range(len(years))), "years")

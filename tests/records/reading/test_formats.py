"""Binary and compressed files give the record that the same table in text does."""

import bz2
import gzip
import io
import lzma
import pickle
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat, wavfile

from symfpt.errors import SymfptError
from symfpt.records.reading import archives
from symfpt.records.reading.numeric import read_curve, read_matrix

T = np.arange(40) / 4
X = np.sin(T)
WALKS = np.random.default_rng(0).normal(size=(5, 40)).cumsum(axis=1)
FRAME = pd.DataFrame({"time": T, "eta": X})
TEXT = FRAME.to_csv(index=False).encode()


def saved(write, *args, **kwargs):
    file = io.BytesIO()
    write(file, *args, **kwargs)
    return file.getvalue()


def npz(**arrays):
    return saved(np.savez_compressed, **arrays)


def mat(**arrays):
    return saved(savemat, arrays, do_compression=True)


def zipped(file, **members):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def workbook(**sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def unnamed(value):
    return ""


@pytest.mark.parametrize(
    ("content", "options"),
    [
        *((pack(TEXT), {}) for pack in (gzip.compress, bz2.compress, lzma.compress)),
        (gzip.compress(saved(np.save, FRAME.to_numpy())), {}),
        (saved(zipped, a=TEXT), {}),
        (saved(zipped, a=b"1\n2\n", b=TEXT), {"sheet": "b"}),
        *(
            case
            for pack in (npz, mat)
            for case in [
                (pack(eta=X, t=T), {}),
                (pack(eta=X, dt=0.25), {}),
                (pack(eta=X, fs=4, title="a"), {}),
                (pack(data=FRAME.to_numpy()), {}),
                (pack(t=T, eta=X, q=-X, other=np.ones(3)), {"column": "eta"}),
                (pack(t=T, eta=X, q=-X), {"sheet": "eta"}),
                (pack(t=T, x=np.column_stack([-X, X])), {"column": 2}),
            ]
        ),
        (mat(run={"time": T, "eta": X}), {}),
        (npz(t=T, eta=X, meta=np.array({}, dtype=object)), {}),
        (saved(wavfile.write, 4, X), {}),
        (saved(wavfile.write, 4, np.column_stack([T, X])), {"column": "right"}),
    ],
    ids=unnamed,
)
def test_series(read, content, options):
    record = read(content, **options)
    assert (record.x.tolist(), record.t.tolist()) == (X.tolist(), T.tolist())


@pytest.mark.parametrize("pack", [npz, mat])
@pytest.mark.parametrize("paths", [WALKS, WALKS.T], ids=unnamed)
def test_a_matrix_runs_along_its_times(read, pack, paths):
    for record in read(pack(t=T, x=paths)), read(pack(t=T, x=paths, y=-paths), column="x"):
        assert (record.x.tolist(), record.t.tolist()) == (WALKS.tolist(), T.tolist())


def test_spreadsheets(read):
    days = pd.date_range("2024-01-01", periods=40, freq="12h").to_pydatetime()
    rows = [["Buoy 4"], [], ["when", "eta"], [None, "m"], *zip(days, X, strict=True), ["Total", 3]]
    content = workbook(about=[["Made up"]], sea=rows, other=[[1], [5], [2]])
    record = read(content)
    np.testing.assert_allclose(record.x, X, rtol=1e-14)
    assert (record.t[-1], record.unit) == (39 * 12, "hours")
    assert "--sheet" in record.notes[0].remedy
    assert read(content, sheet="other").x.tolist() == [1, 5, 2]


def test_a_day_and_a_clock_in_two_cells(read):
    stamps = pd.date_range("2024-01-01", periods=40, freq="6h")
    rows = zip(stamps.normalize().to_pydatetime(), stamps.time, X, strict=True)
    assert read(workbook(sea=rows)).t.tolist() == list(range(0, 240, 6))


@pytest.mark.parametrize("frame", [FRAME, FRAME.set_index("time")], ids=unnamed)
def test_parquet(read, frame):
    pytest.importorskip("pyarrow")
    record = read(saved(frame.to_parquet))
    assert (record.x.tolist(), record.t.tolist()) == (X.tolist(), T.tolist())


def test_a_missing_library_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(SymfptError, match=r"symfpt\[parquet\]"):
        read(b"PAR1\x15\x04")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pickle.dumps(FRAME), "pickle"),
        (npz(x=np.array([{}, 1], dtype=object)), "never unpickled"),
        (npz(a=X, b=X[:9]), "'a', 'b'.*--sheet"),
        (npz(t=T, a=X, b=X), "--column"),
        (saved(wavfile.write, 4, np.column_stack([T, X])), "--column"),
        (gzip.compress(TEXT)[:-20], "damaged"),
        (npz(x=X)[:-40], "damaged"),
        (mat(x=X)[:-40], "damaged"),
        (saved(wavfile.write, 4, X)[:30], "damaged"),
        (b"MATLAB 7.3 MAT-file".ljust(200), "-v7"),
    ],
    ids=unnamed,
)
def test_refusals(read, content, message):
    with pytest.raises(SymfptError, match=message):
        read(content)


@pytest.mark.parametrize(
    "content",
    [gzip.compress(b"1\n" * 10**6), npz(x=np.zeros(10**6)), mat(s={"x": np.zeros(10**6)})],
    ids=unnamed,
)
def test_the_unpacked_size_is_capped(read, monkeypatch, content):
    monkeypatch.setattr(archives, "ALWAYS_ALLOWED", 10**6)
    with pytest.raises(SymfptError, match="unpacks to more than 1 MB"):
        read(content)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("# f S\n0.1 4\n0.2 5\n0.4 6\n", {}),
        (",f,S\n0,0.1,4\n1,0.2,5\n2,0.4,6\n", {}),
        ("S,q,f\n4,0,0.1\n5,0,0.2\n6,0,0.4\n", {"columns": ("f", 1)}),
        ("#YY MM .1 .2 .4\n2018 01 1 2 3\n2018 02 4 5 6\n", {"row": 2}),
    ],
)
def test_curves(tmp_path, content, options):
    (path := tmp_path / "curve").write_text(content)
    np.testing.assert_array_equal(read_curve(path, **options), [[0.1, 0.2, 0.4], [4, 5, 6]])


@pytest.mark.parametrize(("index", "header"), [(True, True), (True, False), (False, True)])
def test_matrices(tmp_path, index, header):
    t = T[1:6]
    matrix = np.exp(-np.abs(t - t[:, None]))
    pd.DataFrame(matrix, t, t).to_csv(tmp_path / "matrix", index=index, header=header)
    times, found = read_matrix(tmp_path / "matrix")
    assert (times.tolist(), found.tolist()) == (t.tolist(), matrix.tolist())

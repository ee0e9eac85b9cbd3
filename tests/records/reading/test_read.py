"""Files as people save them: each gives the values written, or a refusal that says why."""

import numpy as np
import pandas as pd
import pytest

from symfpt.errors import SymfptError
from symfpt.records.reading import text_table

NAN = np.nan
T = [0, 0.25, 0.5, 0.75]
X = [1.5, -0.25, 1234.5, 0.125]
ROWS = "0,1.5\n0.25,-0.25\n0.5,1234.5\n0.75,0.125\n"
GERMAN = ROWS.replace(",", ";").replace(".", ",")
SPACED = ROWS.replace(",", "  ")
WALKS = np.random.default_rng(0).normal(size=(12, 30)).cumsum(axis=1)


def dated(dates, delimiter=","):
    return "".join(f"{date}{delimiter}{k % 3}.5\n" for k, date in enumerate(dates))


@pytest.mark.parametrize(
    "content",
    [
        ROWS,
        ROWS.rstrip(),
        ROWS.replace("\n", "\r"),
        ROWS.replace("\n", "\r\r\n"),
        ROWS.replace("\n", ",\n"),
        ROWS.replace(",", " , "),
        ROWS.replace(",", "\t"),
        ROWS.replace(",", "|"),
        ROWS.replace("-", "−"),
        ROWS.replace("0.125", "1.25D-01"),
        ROWS.replace("1234.5", '"1,234.5"'),
        ROWS.replace("\n0.5", "\n\n,\n# paused, briefly\n0.5"),
        ROWS.replace("1.5\n", "1.5 # checked\n"),
        "".join(reversed(ROWS.splitlines(keepends=True))),
        "t,x\n" + ROWS.replace("\n0.5", "\nt,x\n0.5"),
        "Buoy 4, North Sea\nRate,4\n\ntime,height\ns,m\n" + ROWS + "\nTotal,1235.875\n",
        "2024\ntime,height\n" + ROWS,
        't,x,note\n0,1.5,"a\nb, c"\n0.25,-0.25,\n0.5,1234.5,ok\n0.75,0.125,5"\n',
        "x,time\n1.5,0\n-0.25,0.25\n1234.5,0.5\n0.125,0.75\n",
        pd.DataFrame({"a": T, "b": X}).to_csv(),
        "sep=;\nZeit;Höhe\n" + GERMAN,
        GERMAN.replace("1234", "1.234"),
        GERMAN.replace("1234", "1\u202f234"),
        GERMAN.replace(";", " "),
        GERMAN.replace(";", "\t"),
        '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
        "% made by a logger\n# t x\n" + SPACED,
        "Time (s)  Height (m)\n" + SPACED.replace("\n", " \n   "),
        '"t" "x"\n"1" 0 1.5\n"2" 0.25 -0.25\n"3" 0.5 1234.5\n"4" 0.75 0.125\n',
        np.column_stack([T, X]),
        np.rec.fromarrays([X, T], names="x,t"),
    ],
    ids=lambda content: "",
)
def test_layouts(read, content):
    record = read(content)
    assert record.x.tolist() == X
    assert record.t.tolist() == T


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *(
            (e, "Höhe")
            for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        ("cp1251", "Высота уровня моря над средним значением"),
        ("shift_jis", "海面の高さの測定値です"),
    ],
)
def test_encodings(read, encoding, name):
    assert read(f"t;{name}\n{GERMAN}".encode(encoding), column=name).x.tolist() == X


@pytest.mark.parametrize(
    ("content", "options", "x"),
    [
        ("x\n1.5\n\nNA\n#N/A\n2\n\n", {}, [1.5, NAN, NAN, NAN, 2]),
        ("NaN\n1\n2\n", {}, [NAN, 1, 2]),
        ("x\n1,5\n2,25\n-3,5\n", {}, [1.5, 2.25, -3.5]),
        ("1,05\n2,25\n1,5\n", {}, [1.05, 2.25, 1.5]),
        ("1,5\n3,25\n2,5\n", {"decimal": ","}, [1.5, 3.25, 2.5]),
        ("1700,5\n1701,11\n1702,16\n", {}, [5, 11, 16]),
        ("316.123\n317.456\n", {}, [316.123, 317.456]),
        ("t\tx\n0\t987\n1\t1,234\n", {"decimal": "."}, [987, 1234]),
        ("t;x\n0;$1.50\n1;($2.50)\n2;-$3\n", {}, [1.5, -2.5, -3]),
        ("0 1\n1\n2 -999.0\n3 bad\n4 5\n", {"missing": [-999, "bad"]}, [1, NAN, NAN, NAN, 5]),
        ("t,a,b\n0,1,2\n1,3,4\n", {"column": "B"}, [2, 4]),
        ("t,a,b\n0,1,2\n1,3,4\n", {"column": 2}, [1, 3]),
        ("t,a,b\n0,1,2\n1,3,4\n", {"column": ["a", "3"]}, [[1, 3], [2, 4]]),
        ("t,a,b\n0,1,2\n1,3,4\n", {"trajectories": "columns"}, [[1, 3], [2, 4]]),
        (
            "5 2 3\n4 1\n0 7 8 9\n",
            {"trajectories": "rows"},
            [[5, 2, 3, NAN], [4, 1, NAN, NAN], [0, 7, 8, 9]],
        ),
        ("run,t,x\na,0,1\na,1,2\nb,0,3\nb,2,4\n", {"id_column": "run"}, [[1, 2, NAN], [3, NAN, 4]]),
        ("1,7\n2,8\n", {"column": 1, "time_column": "none", "delimiter": ","}, [1, 2]),
        ("3 1 4 1 5 9 2 6 5", {}, [3, 1, 4, 1, 5, 9, 2, 6, 5]),
        ("id,x0,x1\n107,1,2\n104,4,3\n", {"trajectories": "rows"}, [[1, 2], [4, 3]]),
        ("7\n1\n2\n", {"skip_lines": 1}, [1, 2]),
        (np.array([3, 1, -999], np.int16), {"missing": -999}, [3, 1, NAN]),
        (np.array([3, 1, -99.99], np.float32), {"missing": -99.99}, [3, 1, NAN]),
    ],
)
def test_values(read, content, options, x):
    np.testing.assert_array_equal(read(content, **options).x, x)


@pytest.mark.parametrize(
    ("content", "t", "unit"),
    [
        (dated([19580329, 19580405, 19580412]), [0, 7, 14], "days"),
        (dated([202311, 202312, 202401]), [0, 1, 2], "months"),
        (dated(["2024-01-31", "2024-02-29", "2024-04-30"]), [0, 1, 3], "months"),
        (dated(["Nov-23", "Dec-23", "Jan-24"]), [0, 1, 2], "months"),
        (dated(["2023Q4", "2024Q1", "2024Q2"]), [0, 3, 6], "months"),
        (dated(["2020-07-01", "2021-07-01", "2022-07-01"]), [0, 1, 2], "years"),
        (dated(["12/01/2024", "13/01/2024", "14/01/2024"]), [0, 1, 2], "days"),
        (dated(["1/12/24", "1/13/24", "1/14/24"], "\t"), [0, 1, 2], "days"),
        (dated(["30.01.2024", "31.01.2024", "01.02.2024"], ";"), [0, 1, 2], "days"),
        (dated(["01.01.2024", "02.01.2024", "03.01.2024"], ";"), [0, 1, 2], "days"),
        (dated(["01/11/2023", "01/12/2023", "01/01/2024"]), [0, 1, 2], "months"),
        (dated(['"Feb 28, 2024"', '"March 1, 2024"', '"2 Mar 2024"']), [0, 2, 3], "days"),
        (dated(pd.bdate_range("2024-01-01", periods=12).date), range(12), "business days"),
        (dated(["2024-03-31T01:00+01:00", "2024-03-31T03:00+02:00"]), [0, 1], "hours"),
        (dated(["2024-01-01 23:30", "2024-01-02 00:00"], " "), [0, 30], "minutes"),
        (dated(["1/13/2024 11:00 PM", "1/14/2024", "1/14/2024 1:00 AM"]), [0, 1, 2], "hours"),
        (dated(["23:59:59.5", "00:00:00", "00:00:00.5"]), [0, 0.5, 1], "seconds"),
        (dated(["0 days 23:00:00", "1 days 00:00:00"]), [0, 1], "hours"),
        ("date,hour,x\n" + dated(["2024-01-01,23", "2024-01-02,0"]), [0, 1], "hours"),
        ("year,month,x\n" + dated(["2023,11", "2023,12", "2024,1"]), [0, 1, 2], "months"),
    ],
)
def test_dates(read, content, t, unit):
    record = read(content)
    assert (record.t.tolist(), record.unit) == (list(t), unit)
    assert record.x.tolist() == [k % 3 + 0.5 for k in range(len(t))]


def test_date_order_settles_what_the_file_cannot(read):
    content = dated(["01/02/2024", "01/03/2024", "01/04/2024"])
    with pytest.raises(SymfptError, match=r"Line 1 .*'01/02/2024'.*--date-order"):
        read(content)
    assert read(content, date_order="dmy").unit == "months"
    assert read(content, date_order="mdy").unit == "days"


@pytest.mark.parametrize(
    ("content", "t"),
    [
        (WALKS, None),
        (WALKS.T, None),
        (np.vstack([np.arange(30) / 4, WALKS]), np.arange(30) / 4),
        (pd.DataFrame(WALKS).to_csv(), None),
        (pd.DataFrame(WALKS).to_csv(index=False), None),
        (pd.DataFrame(WALKS).to_csv(index=False, header=False, sep=" "), None),
        (pd.DataFrame(WALKS, columns=np.arange(30) / 4).to_csv(), np.arange(30) / 4),
        (pd.DataFrame(WALKS.T, np.arange(30) / 4).add_prefix("run").to_csv(), np.arange(30) / 4),
    ],
    ids=lambda content: "",
)
def test_ensembles(read, content, t):
    record = read(content)
    np.testing.assert_array_equal(record.x, WALKS)
    np.testing.assert_array_equal(record.t, t)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("t\tx\n0\t1,234\n1\t2,345\n", {}, "Line 2 has '1,234'.*--decimal"),
        ("t,x\n0,987\n1,1.234\n", {}, "Line 3 has '1.234'.*--decimal"),
        ("1,5\n3,25\n2,5\n", {}, "Line 1 has '1,5'.*--decimal"),
        ("t,a,b\n0,1,2\n1,3,4\n", {}, "2 'a', 3 'b'.*--column.*--trajectories"),
        (pd.DataFrame(np.diff(WALKS)).to_csv(index=False, header=False), {}, "--trajectories"),
        ("t,height\n" + ROWS, {"column": "hieght"}, "Did you mean 'height'"),
        (ROWS, {"column": 1}, "count from 1"),
        (ROWS, {"column": 0}, "number from 1"),
        ("t,3,2\n0,1.5,2\n1,3,4\n", {"column": "2"}, "'#2'"),
        ("t,x\n" + ROWS.replace("1234.5", "12x"), {}, "Line 4 has '12x'.*--missing"),
        ("t,x\n" + ROWS.replace("0,1.5", "0?,1.5"), {}, r"Line 2 has '0\?'"),
        ("t,x\n" + ROWS.replace("0,1.5", ",1.5"), {}, "Line 2 has no valid time"),
        ("t,x\n" + ROWS.replace("1234.5", "1,234.5"), {}, "Line 4 has 3 cells"),
        ("t,x\n" + ROWS.replace("1234.5", "inf"), {}, "Line 4 has an infinite"),
        ("t,x\n" + ROWS.replace("0.5,", "0.25,"), {}, "Line 4 has the time 0.25"),
        ("t a b\n0 1 2\n1 3\n2 4 5\n", {"column": "a"}, "Line 3 has 2 cells"),
        (dated(["2024-02-28", "2024-02-30", "2024-03-01"]), {}, "Line 2 .*'2024-02-30'"),
        ("date,x\n" + dated(["2024-W01", "2024-W03"]), {}, "Line 2 .*'2024-W01'.*--time-column"),
        ("t,x\n", {}, "no numbers"),
        (b"PK\x03\x04....", {}, "spreadsheet"),
        (b"\x93NUMPY\x01", {}, "damaged"),
        (np.array([{}, 1], dtype=object), {}, "Python objects"),
        (np.ones(3, complex), {}, "real numbers"),
        (ROWS, {"encoding": "nonesuch"}, "--encoding"),
    ],
    ids=lambda content: "",
)
def test_refusals(read, content, options, message):
    with pytest.raises(SymfptError, match=message):
        read(content, **options)


def test_blocks_keep_every_digit_and_line_number(read, monkeypatch):
    monkeypatch.setattr(text_table, "BLOCK_CHARACTERS", 500)
    lines = [f"{k},{x:.18e}\n" + "# remark\n" * (k % 50 == 0) for k, x in enumerate(WALKS.flat)]
    np.testing.assert_array_equal(read("".join(lines)).x, WALKS.ravel())
    lines[300] = "300,oops\n"
    with pytest.raises(SymfptError, match="Line 307 has 'oops'"):
        read("".join(lines))

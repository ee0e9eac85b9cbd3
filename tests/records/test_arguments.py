"""Tables of pandas and xarray mean what the same table in a file does."""

import numpy as np
import pandas as pd
import pytest

from symfpt.errors import SymfptError
from symfpt.records.arguments import timed_record
from symfpt.records.reading import read_record

T = np.delete(np.arange(41) / 4, 9)
X = np.sin(T)
WALKS = np.random.default_rng(0).normal(size=(12, 40)).cumsum(axis=1)
DATES = pd.Timestamp("2024-03-28", tz="Europe/Berlin") + pd.to_timedelta(T * 8, "h")
FRAME = pd.DataFrame({"time": T, "eta": X})


def unnamed(value):
    return ""


def holds(record, x, t):
    np.testing.assert_array_equal(record.x, np.atleast_2d(x))
    np.testing.assert_array_equal(record.t, t)


@pytest.mark.parametrize(
    ("x", "t"),
    [
        (pd.Series(X, T), T),
        (pd.Series(X, T, dtype="Float64", name="time"), T),
        (pd.Series(X[::-1], T[::-1]), T),
        (pd.Series(X, (T * 4).astype(int)), T * 4),
        (pd.Series(X, DATES), T * 8),
        (pd.Series(X, DATES.astype(str)), T * 8),
        (pd.Series(X, DATES - DATES[0]), T * 8),
        (pd.Series(X, pd.period_range("2020-01", periods=41, freq="M").delete(9)), T * 4),
        (pd.Series(X, pd.bdate_range("2024-01-01", periods=41, tz="Asia/Tokyo").delete(9)), T * 4),
        (pd.Series(X), range(40)),
        (pd.Series(X, [*range(20), *range(20)]), range(40)),
        (FRAME, T),
        (FRAME[["eta", "time"]], T),
        (FRAME.set_index("time"), T),
        (FRAME.set_axis(range(100, 180, 2)), T),
        (FRAME.rename(columns={"time": "a"}), T),
        (FRAME.assign(site="A", time=DATES), T * 8),
        (FRAME.astype(object), T),
        (FRAME.convert_dtypes(), T),
        (FRAME.to_records(index=False), T),
        ({"t": T, "x": X}, T),
    ],
    ids=unnamed,
)
def test_series(x, t):
    holds(timed_record(x, None, None), X, t)


@pytest.mark.parametrize(
    "t",
    [DATES, pd.Series(DATES), list(DATES), DATES.to_pydatetime(), list(DATES - DATES[0])],
    ids=unnamed,
)
def test_times_with_a_zone(t):
    record = timed_record(X, t, None)
    holds(record, X, T * 8)
    assert record.unit == "hours"


def test_given_times_replace_an_index():
    holds(timed_record(pd.Series(X, DATES), None, 2), X, np.arange(40) * 2)
    holds(timed_record(pd.Series(X, DATES[::-1]), T, None), X, T)
    holds(timed_record(pd.DataFrame(WALKS[:3]).add_prefix("x"), T, None), WALKS[:3], T)
    with pytest.raises(SymfptError, match="twice"):
        timed_record(FRAME, None, 2)


@pytest.mark.parametrize(
    ("x", "t"),
    [
        (pd.DataFrame(WALKS), range(40)),
        (pd.DataFrame(WALKS).add_prefix("x"), range(40)),
        (pd.DataFrame(WALKS, np.arange(12) ** 2), range(40)),
        (pd.DataFrame(WALKS, list("abcdefghijkl"), T), T),
        (pd.DataFrame(WALKS, columns=T), T),
        (pd.DataFrame(WALKS, columns=T).rename_axis("trial"), T),
        (pd.DataFrame(WALKS, columns=DATES), T * 8),
        (pd.DataFrame(WALKS.T, T), T),
        (pd.DataFrame(WALKS.T, DATES).add_prefix("run"), T * 8),
        (pd.DataFrame(WALKS, columns=T).rename_axis(index="run", columns="t").stack(), T),
    ],
    ids=unnamed,
)
def test_ensembles(x, t):
    holds(timed_record(x, None, None), WALKS, t)


def test_several_quantities_need_a_choice():
    frame = FRAME.assign(wind=2 * X)
    with pytest.raises(SymfptError, match=r"read_record.*'eta', 3 'wind'"):
        timed_record(frame, None, None)
    np.testing.assert_array_equal(read_record(frame, column="wind").x, 2 * X)


def test_xarray():
    xr = pytest.importorskip("xarray")
    series = xr.DataArray(X, {"time": T}, name="eta")
    moved = xr.DataArray(X, {"time": ("obs", T)}, "obs")
    for x in series, series.to_dataset(), series.expand_dims(site=[4]), moved:
        holds(timed_record(x, None, None), X, T)
    paths = xr.DataArray(WALKS[:3], {"time": T}, ("member", "time"))
    for x in paths, paths.T:
        holds(timed_record(x, None, None), WALKS[:3], T)
    holds(timed_record(xr.DataArray(WALKS), None, 2), WALKS, np.arange(40) * 2)
    both = xr.Dataset({"eta": series, "wind": -series})
    np.testing.assert_array_equal(read_record(both, column="wind").x, -X)


def test_a_bare_array_keeps_its_meaning_with_a_warning():
    record = timed_record(FRAME.to_numpy(), None, None)
    assert record.x.shape == (40, 2)
    assert "t=x[:, 0]" in record.notes[0].remedy
    assert not timed_record(WALKS[:2].T, None, None).notes


def test_values_at_every_third_time_are_a_slower_record():
    x = np.full(120, np.nan)
    x[1::3] = X
    holds(timed_record(x, None, None), X, np.arange(1, 120, 3))

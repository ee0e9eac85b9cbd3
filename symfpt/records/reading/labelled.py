"""Tables of pandas and xarray, as the same tables in a file would be read."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfpt.errors import SymfptError
from symfpt.records.reading.array_table import ArrayTable
from symfpt.records.reading.columns import find_times
from symfpt.records.reading.dates import as_dates
from symfpt.records.reading.ensembles import runs_along_rows, stem
from symfpt.records.reading.names import COUNTER, LABEL, TIME


def is_labelled(data: Any) -> bool:
    """Tell a table with labels from an array, and from a frame that only counts its cells."""
    if hasattr(data, "iloc"):
        return data.shape[1:] == (1,) or not all(map(_is_default, data.axes))
    has_fields = getattr(getattr(data, "dtype", None), "names", None)
    converts = hasattr(data, "to_pandas") and (hasattr(data, "dims") or hasattr(data, "columns"))
    return bool(has_fields) or converts or isinstance(data, Mapping)


def labelled_table(data: Any, what: str) -> ArrayTable:
    """Return a Series, DataFrame, DataArray, Dataset, or mapping of columns as a table."""
    import pandas as pd

    trajectories = None
    try:
        if hasattr(data, "dims"):
            data, trajectories = _from_xarray(data)
        frame = pd.DataFrame(data.to_pandas() if hasattr(data, "to_pandas") else data)
    except (TypeError, ValueError, ImportError) as error:
        raise SymfptError(f"It is no table: {error}") from None
    names = [] if _is_default(frame.columns) else [_name(name) for name in frame.columns]
    columns = [_column(column) for _, column in frame.items()]
    table = ArrayTable(columns, names, what)
    # The index comes last, so that the numbers of the columns are those that the user sees.
    levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
    levels = [level for level in levels if level.name is not None or _may_be_times(level, table)]
    own_times = names and any(table.name(k) for k in _named_times(table))
    if levels:
        names = [
            *(names or [""] * len(columns)),
            *(_name(level.name or "index") for level in levels),
        ]
        added = range(len(columns), len(names))
        table = ArrayTable([*columns, *map(_column, levels)], names, what)
        table.index = list(added)
        clocks = [k for k in added if _is_clock(table, k, alone=len(levels) == 1)]
        if clocks and not (own_times and table.kinds[clocks[-1]] != "date"):
            table.times, table.clock = clocks[-1:], "implied"
        if len(others := [k for k in added if k not in clocks[-1:]]) == 1:
            repeats = not levels[others[0] - len(columns)].is_unique
            table.label = others[0] if repeats else None
    if table.times is None and not own_times:
        table.clock = "implied"
    table.trajectories = trajectories or "rows"
    if frame.shape[1] == 1 and table.times is None:
        table.times = []
    return table


def _named_times(table: ArrayTable) -> list[int]:
    found = find_times(table, None, ()) if len(table.kinds) > 1 else []
    return [k for k in found if len(found) > 1 or _is_clock(table, k, alone=False)]


def _is_clock(table: ArrayTable, k: int, *, alone: bool) -> bool:
    """An index by itself holds the times unless its name says otherwise."""
    name = table.name(k).lower()
    if table.kinds[k] == "date" or TIME.fullmatch(name) or COUNTER.fullmatch(name):
        return True
    return alone and table.kinds[k] == "number" and (name == "index" or not LABEL.fullmatch(name))


def _may_be_times(level: Any, table: ArrayTable) -> bool:
    """Tell an unnamed index of times from row numbers that sorting or joining has left."""
    if _is_default(level):
        return False
    if level.dtype.kind not in "iu":
        return True
    # The rows that a filter leaves are gaps in a series, but not in an ensemble.
    is_ensemble = (
        len(table.kinds) > 1 and len({stem(table, k) for k in range(len(table.kinds))}) == 1
    )
    is_series = not is_ensemble or runs_along_rows(table.head.T)
    return bool(is_series and level.is_monotonic_increasing and level.is_unique)


def _is_default(axis: Any) -> bool:
    is_counting = axis.dtype.kind in "iu" and np.array_equal(axis, np.arange(len(axis)))
    return is_counting and axis.name is None


def _name(name: Any) -> str:
    return " ".join(map(str, name)) if isinstance(name, tuple) else str(name)


def _column(column: Any) -> NDArray[Any]:
    import pandas as pd

    column = column.infer_objects()
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Series(np.asarray(column))
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiubc":
        return np.asarray(column)
    if column.dtype.kind in "fiub":
        return np.asarray(column.to_numpy(float, na_value=np.nan))
    dates = as_dates(column)
    return np.asarray(column.to_numpy(object, na_value="")) if dates is None else dates


def _from_xarray(data: Any) -> tuple[Any, str | None]:
    """Return a pandas object with the times as its index, and "columns" for an ensemble."""
    data = data.squeeze(drop=True)
    for name, coordinate in data.coords.items():
        is_time = coordinate.dtype.kind in "Mm" or TIME.fullmatch(str(name).lower())
        along = coordinate.dims[0] if coordinate.ndim == 1 and name not in data.dims else None
        if is_time and along and not (along in data.coords and TIME.fullmatch(str(along).lower())):
            data = data.swap_dims({along: name})
    if hasattr(data, "data_vars"):
        if len(data.data_vars) != 1:
            return data.reset_coords(drop=True).to_dataframe(), None
        [data] = data.data_vars.values()
    if data.ndim not in (1, 2):
        raise ValueError(f"its dimensions are {data.dims}. Select or stack them, to leave two.")
    timed = [d for d in data.dims if data[d].dtype.kind in "Mm" or TIME.fullmatch(str(d).lower())]
    time = (timed or data.dims)[-1]
    frame = data.transpose(time, ...).to_pandas()
    frame.index = frame.index.rename("time" if time in data.coords else None)
    if data.ndim == 1:
        return frame.rename("x" if data.name is None else data.name), None
    # Names along the other dimension may be those of different quantities.
    return frame, "columns" if frame.columns.dtype.kind in "fiu" else None

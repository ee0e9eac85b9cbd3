"""From a table's time columns to increasing times."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfpt.errors import SymfptError
from symfpt.records.reading.dates import DAY, ORDERS, Dates, elapsed, from_digits, from_parts
from symfpt.records.reading.tables import Loaded, Numbers
from symfpt.records.record import option
from symfpt.records.spacing import spacing_of
from symfpt.support.arrays import Array

Times = NDArray[Any]  # numbers or dates

ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def times_of(
    loaded: Loaded, numbers: Array, date_order: str | None, place: str
) -> tuple[Times, str]:
    """Return a time or date for each line, and a remark on how they were read."""
    times: Times
    remark = ""
    if loaded.dates is not None:
        times, remark = _in_one_order(loaded, loaded.dates, date_order)
        # A clock that comes as text may pass midnight; a duration is in order as it stands.
        if (
            loaded.date_cells
            and times[0] >= np.datetime64(0, "D")
            and times.max() < np.datetime64(1, "D")
        ):
            midnights = np.cumsum(np.diff(times, prepend=times[0]) < -DAY / 2)
            times = times + midnights * DAY
    elif len(numbers) > 1:
        times = from_parts(list(numbers))
    else:
        dates = from_digits(numbers[0]) if np.isfinite(numbers).all() else None
        times = numbers[0] if dates is None else dates
    if not (valid := np.isfinite(times)).all():
        line = loaded.lines[valid.argmin()]
        cell = f" ({loaded.date_cells[line]!r})" if loaded.date_cells.get(line) else ""
        raise SymfptError(
            f"{place} {line} has no valid time{cell}. Correct or remove it, or set "
            f"{option('time_column')} or {option('date_order')}."
        )
    return times, remark


def unrepeated(times: Times, loaded: Loaded) -> NDArray[np.bool_]:
    """Mark all lines but those that repeat an earlier one's time, values and label."""
    if (times[1:] > times[:-1]).all() or (times[1:] < times[:-1]).all():
        return np.ones(len(times), dtype=bool)
    import pandas as pd

    frame = pd.DataFrame(loaded.values.T).assign(time=times, label=loaded.labels)
    return ~np.asarray(frame.duplicated())


def check_order(times: Times, lines: Numbers, place: str) -> None:
    """Refuse times that do not increase."""
    if not (rising := times[1:] > times[:-1]).all():
        at = rising.argmin()
        raise SymfptError(
            f"{place} {lines[at + 1]} has the time {shown(times[at + 1])}, and {place.lower()} "
            f"{lines[at]} has {shown(times[at])}. Times must be in order and distinct: correct "
            f"them, name the column that tells trajectories apart in {option('id_column')}, or "
            f"give another column or 'none' for {option('time_column')}."
        )


def shown(time: np.generic) -> str:
    """Spell a time or a date in full, but no longer."""
    if isinstance(time, np.datetime64):
        return str(np.datetime_as_string(time, unit="auto")).removeprefix("1970-01-01T")
    return f"{time:.15g}"


def _in_one_order(loaded: Loaded, readings: Dates, date_order: str | None) -> tuple[Dates, str]:
    """Choose the order of day, month and year: the one given, or the only one that makes sense."""
    if len(readings) == 1:
        return readings[0], ""
    orders = dict(zip(ORDERS, readings, strict=True))
    if date_order is None:
        # Each test drops the orders that fail it, unless all do.
        for test in (_readable, _monotone, _gapless):
            scores = {order: test(dates) for order, dates in orders.items()}
            orders = {o: dates for o, dates in orders.items() if scores[o] == max(scores.values())}
        date_order, *others = orders
        chosen = orders[date_order]
        line = min(loaded.date_cells)
        # Dates with dots are written day first.
        settled = np.isnat(chosen).any() or "." in loaded.date_cells[line][:3]
        for other in others:
            if not (settled or np.array_equal(np.diff(chosen), np.diff(orders[other]))):
                raise SymfptError(
                    f"Line {line} has the date {loaded.date_cells[line]!r}, and no line shows "
                    f"whether these are {ORDER_NAMES[date_order]} or {ORDER_NAMES[other]}. "
                    f"Give '{date_order}' or '{other}' for {option('date_order')}."
                )
    return orders[date_order], f", {ORDER_NAMES[date_order]}"


def _readable(dates: Dates) -> int:
    return int(np.isfinite(dates).sum())


def _monotone(dates: Dates) -> bool:
    return bool((dates[1:] >= dates[:-1]).all() or (dates[1:] <= dates[:-1]).all())


def _gapless(dates: Dates) -> bool:
    distinct = np.unique(dates)
    if len(distinct) < 3 or np.isnat(distinct).any():
        return False
    spacing = spacing_of(elapsed(distinct)[0])
    return spacing.even and not spacing.jumps.any()

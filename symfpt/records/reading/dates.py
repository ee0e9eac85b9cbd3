"""Dates and clock times, and their conversion to elapsed time."""

import re
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfpt.errors import SymfptError
from symfpt.support.arrays import Array

Dates = NDArray[np.datetime64]

MONTHS = "january february march april may june july august september october november december"
DAY = np.timedelta64(86_400_000_000, "us")
DAYS_A_MONTH = 30.436875
UNITS = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}
EPOCH, NEVER = np.datetime64(0, "us"), np.datetime64("NaT", "us")

# Formats of a day whose separators are spaces, and whose month, if named, is M and its number.
PLAIN_FORMATS = (
    "%Y %m %d",
    "%Y %m",
    "%m %Y",
    "%Y M%m",
    "%Y M%m %d",
    "M%m %Y",
    "M%m %y",
    "%d M%m %Y",
    "%d M%m %y",
    "M%m %d %Y",
    "M%m %d %y",
)
ORDERED_FORMATS = {
    "dmy": ("%d %m %Y", "%d %m %y"),
    "mdy": ("%m %d %Y", "%m %d %y"),
    "ymd": ("%y %m %d",),
}
ORDERS = tuple(ORDERED_FORMATS)
_CLOCK = re.compile(
    r"(?:^|(?<=[ T_]))(\d{1,3}:\d\d(?::\d\d)?(?:[.,]\d+)?) ?(?:([ap])\.?m\.?)? ?"
    r"(?:Z|UTC|GMT)?(?:([+-]\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)


def is_date(cell: str) -> bool:
    """Tell whether the cell is a date, a clock time or both, in some order of day and month."""
    day, clock, _ = _split(cell)
    return not np.isnat(_days(day)).all() if day else bool(clock)


def is_clock(cell: str) -> bool:
    """Tell whether the cell is a clock time alone."""
    return bool(_CLOCK.match(cell.strip()))


def month_number(name: str) -> int:
    """Return the number of a month from its English name or its abbreviation, or else 0."""
    names = enumerate(MONTHS.split(), start=1)
    return next((k for k, month in names if len(name) > 2 and month.startswith(name.lower())), 0)


def parse_dates(cells: NDArray[np.object_]) -> Dates:
    """Read the cells in each of `ORDERS`, one a row, or in a single row if all agree.

    A cell that cannot be read gives NaT. A clock time alone falls on 1970-01-01.
    """
    import pandas as pd

    if len(cells) and re.match(r"\d{4}-\d\d-\d\d", cells[0]):
        stamps = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce", cache=False)
        if not stamps.hasnans:
            return _coarsest(stamps.tz_localize(None).to_numpy())[None]
    # The distinct days are read apart from the clock, as pandas 2 knows only 1677 to 2262.
    days, clocks, shifts = zip(*map(_split, cells), strict=True) if len(cells) else ((), (), ())
    codes, distinct = pd.factorize(np.array(days, dtype=object))
    known = np.array([_days(day) for day in distinct], dtype=NEVER.dtype).reshape(-1, len(ORDERS))
    spelt = [clock or "0:00:00" * bool(day) for day, clock in zip(days, clocks, strict=True)]
    since_midnight = _coarsest(pd.to_timedelta(spelt, errors="coerce").to_numpy())
    dates: Dates = known.T[:, codes] + np.array(shifts, dtype="timedelta64[m]") + since_midnight
    return dates[:1] if np.array_equal(dates, dates[[0] * len(ORDERS)], True) else dates


def as_dates(times: Any) -> Dates | None:
    """Return dates or durations of NumPy, pandas or Python in UTC, or None for anything else."""
    kind = getattr(getattr(times, "dtype", None), "kind", "O")
    if kind not in "OMm":
        return None
    if isinstance(times, np.ndarray) and kind != "O":
        return _coarsest(times if kind == "M" else EPOCH + times)
    import pandas as pd

    content = pd.api.types.infer_dtype(times) if np.iterable(times) else ""
    if content == "period":
        times = pd.PeriodIndex(times).to_timestamp()
    elif content == "time":
        return as_dates(parse_dates(np.array(list(map(str, times)), dtype=object))[0])
    elif content.startswith("timedelta"):
        return as_dates(pd.TimedeltaIndex(times).to_numpy())
    elif not content.startswith("date"):
        return None
    stamps = pd.DatetimeIndex(pd.to_datetime(times, utc=True, errors="coerce"))
    return _coarsest(stamps.tz_localize(None).to_numpy())


def from_parts(parts: Sequence[Any]) -> Dates:
    """Combine arrays of the year, the month and so on. An impossible date gives NaT."""
    given = np.broadcast_arrays(*parts, *(1, 1, 0, 0, 0)[len(parts) - 1 :])
    limits = ((1, 9999), (1, 12), (1, 31), (0, 24), (0, 59), (0, 60))
    valid = np.all([(a <= v) & (v <= b) for v, (a, b) in zip(given, limits, strict=True)], axis=0)
    year, month, day, hour, minute, second = (np.where(valid, part, 1) for part in given)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months + (day - 1).astype("timedelta64[D]")
    clock = np.rint((hour * 3600 + minute * 60 + second) * 1e9).astype("timedelta64[ns]")
    valid &= days < months + np.timedelta64(1, "M")
    return np.where(valid, days + _coarsest(clock), NEVER)


def from_digits(numbers: Array) -> Dates | None:
    """Read YYYYMM, YYYYMMDD, ... YYYYMMDDhhmmss, if every number is such a date."""
    pairs, odd = divmod(len(f"{numbers[0]:.0f}") - 4, 2)
    if odd or not 1 <= pairs <= 5 or (numbers % 1).any():
        return None
    year = numbers // 100**pairs
    if not (year.min() >= 1600 and year.max() <= 2300):
        return None
    dates = from_parts([year, *(numbers // 100**k % 100 for k in reversed(range(pairs)))])
    return None if np.isnat(dates).any() else dates


def elapsed(dates: Dates) -> tuple[Array, str]:
    """Return the time since the first date, and its unit.

    Months and business days are counted as such, so that they are even steps without gaps.
    """
    if dates.ndim != 1 or len(dates) < 2 or np.isnat(dates).any():
        raise SymfptError("The dates include NaT or are not a series. Give one date a sample.")
    dates = _coarsest(dates)
    seconds = (dates - dates[0]) / np.timedelta64(1, "s")
    step = np.median(np.diff(seconds), overwrite_input=True) / UNITS["days"]
    if step >= 28:
        months = np.rint(seconds / UNITS["days"] / DAYS_A_MONTH)
        if np.diff(months).all() and np.ptp(seconds / UNITS["days"] - DAYS_A_MONTH * months) < 8:
            return (months, "months") if (months % 12).any() else (months / 12, "years")
    # A midnight east of Greenwich falls on the day before in UTC.
    for hours in (0, 14) if step == 1 else ():
        days = (dates + np.timedelta64(hours, "h")).astype("datetime64[D]")
        weekends = np.busday_count(days[0], days[-1], weekmask="Sun")
        if weekends > 1 and np.is_busday(days).all() and np.diff(days).all():
            return np.busday_count(days[0], days).astype(float), "business days"
    unit = next((name for name in UNITS if step * UNITS["days"] >= 0.9 * UNITS[name]), "seconds")
    seconds /= UNITS[unit]
    return seconds, unit


def _coarsest(times: NDArray[Any]) -> NDArray[Any]:
    """Keep nanoseconds only where they are used, since they span a mere three centuries."""
    coarse = times.astype(f"{times.dtype.kind}8[us]", copy=False)
    is_finer = np.datetime_data(times.dtype)[0] in ("ns", "ps", "fs", "as")
    return times if is_finer and not np.array_equal(coarse, times, True) else coarse


def _split(cell: str) -> tuple[str, str, int]:
    """Return the day, the clock as h:mm:ss, and the minutes that a zone or p.m. adds to it."""
    cell = cell.strip()
    if not (found := _CLOCK.search(cell)):
        return cell, "", 0
    clock, half, zone, zone_minutes = found.groups()
    clock = clock.replace(",", ".")
    if clock.count(":") == 1:
        clock = f"0:{clock}" if "." in clock else f"{clock}:00"
    shift = 720 * ((half in "pP") - (int(clock.partition(":")[0]) >= 12)) if half else 0
    if zone:
        shift -= 60 * int(zone) + int(zone[0] + (zone_minutes or "0"))
    return cell[: found.start()].rstrip(" T_,"), clock, shift


@lru_cache(maxsize=4096)
def _days(text: str) -> tuple[np.datetime64, ...]:
    """Read a day in each of `ORDERS`. Where the text shows its order, all three agree."""
    if duration := re.fullmatch(r"(?:(\d{1,6}) days?)?", text):
        return (EPOCH + int(duration[1] or 0) * DAY,) * len(ORDERS)
    text = re.sub(
        r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +|(?<=\d)(st|nd|rd|th)", "", text.lower()
    )
    text = re.sub(r"^(\d{4})[- ]?q([1-4])$", lambda q: f"{q[1]} {3 * int(q[2]) - 2}", text)
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", text)
    text = re.sub(r"[a-z]{3,}", lambda name: f" M{month_number(name[0])} ", text)
    text = re.sub(r"[-/., ]+", " ", text).strip()
    if not re.fullmatch(r"M?\d+( M?\d+){1,2}", text):
        return (NEVER,) * len(ORDERS)
    return tuple(_day(text, (*PLAIN_FORMATS, *ORDERED_FORMATS[order])) for order in ORDERS)


def _day(text: str, formats: Sequence[str]) -> np.datetime64:
    for spelling in formats:
        if spelling.count(" ") == text.count(" ") and spelling.count("M") == text.count("M"):
            try:
                return np.datetime64(datetime.strptime(text, spelling), "us")
            except ValueError:
                pass
    return NEVER

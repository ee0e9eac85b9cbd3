"""Dates and clock times, and their conversion to elapsed time."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfpt.errors import SymfptError
from symfpt.support.arrays import Array

Dates = NDArray[np.datetime64]

ORDERS = ("dmy", "mdy", "ymd")
DATE_PARTS = ("year", "month", "day", "hour", "minute", "second")
MONTHS = "january february march april may june july august september october november december"
DAY = np.timedelta64(86_400_000_000, "us")
UNITS = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}
NEVER = np.datetime64("NaT", "us")

_CLOCK = re.compile(
    r"(?:^|(?<=[ T_]))(\d{1,3}):(\d\d)(?::(\d\d))?([.,]\d+)? ?(?:([ap])\.?m\.?)? ?"
    r"(?:Z|UTC|GMT)?(?:([+-])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +")
_DAY_FIELDS = re.compile(
    r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/. ]+(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
    r"(?:[-/., ]+(\d{1,4}))?\.?|(\d{4})(\d\d)(\d\d)"
)
_QUARTER = re.compile(r"(\d{4})[- ]?q([1-4])")


def is_date(cell: str) -> bool:
    """Tell whether the cell is a date, a clock time or both, in some order of day and month."""
    day, seconds = _split(cell)
    return not np.isnat(_days(day)).all() if day else seconds is not None


def is_clock(cell: str) -> bool:
    """Tell whether the cell is a clock time alone."""
    return bool(_CLOCK.match(cell.strip()))


def parse_dates(cells: NDArray[np.object_]) -> Dates:
    """Read the cells in each of `ORDERS`, one a row, or in a single row if all agree.

    A cell that cannot be read gives NaT. A clock time alone falls on 1970-01-01.
    """
    import pandas as pd

    if len(cells) and re.match(r"\d{4}-\d\d-\d\d", cells[0]):
        dates = as_dates(
            pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce", cache=False)
        )
        if not np.isnat(dates).any():
            return dates[None]
    parts = [_split(cell) for cell in cells]
    codes, days = pd.factorize(np.array([day for day, _ in parts], dtype=object))
    known = np.array([_days(day or "1970-01-01") for day in days], dtype=NEVER.dtype)
    seconds = np.array([np.nan if clock is None else clock for _, clock in parts])
    dates = known.reshape(-1, len(ORDERS)).T[:, codes]
    dates += np.rint(np.nan_to_num(seconds) * 1e6).astype("timedelta64[us]")
    dates[:, np.isnan(seconds) & (days == "")[codes]] = NEVER
    return dates[:1] if (dates == dates[0]).all() else dates


def from_parts(parts: Sequence[Any]) -> Dates:
    """Combine arrays of the leading `DATE_PARTS`. An impossible date gives NaT."""
    given = np.broadcast_arrays(*parts, *(1, 1, 0, 0, 0)[len(parts) - 1 :])
    limits = ((1, 9999), (1, 12), (1, 31), (0, 24), (0, 59), (0, 60))
    valid = np.all([(a <= v) & (v <= b) for v, (a, b) in zip(given, limits, strict=True)], axis=0)
    year, month, day, hour, minute, second = (np.where(valid, part, 1) for part in given)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months + (day - 1).astype("timedelta64[D]")
    clock = np.rint((hour * 3600 + minute * 60 + second) * 1e6).astype("timedelta64[us]")
    return np.where(valid & (days < months + np.timedelta64(1, "M")), days + clock, NEVER)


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


def as_dates(times: Any) -> Dates:
    """Return NumPy or pandas dates or durations as dates without a time zone."""
    if getattr(getattr(times, "dtype", None), "tz", None) is not None:
        return np.asarray(times.to_numpy(NEVER.dtype))
    values = np.asarray(times)
    if values.dtype.kind == "m":
        return np.asarray(np.datetime64(0, "us") + values)
    return values


def elapsed(dates: Dates) -> tuple[Array, str]:
    """Return the time since the first date, and its unit.

    Months and business days are counted as such, so that they are even steps without gaps.
    """
    if dates.ndim != 1 or len(dates) < 2 or np.isnat(dates).any():
        raise SymfptError("The dates include NaT or are not a series. Give one date a sample.")
    dates = dates.astype(np.result_type(dates.dtype, NEVER.dtype), copy=False)
    seconds = (dates - dates[0]) / np.timedelta64(1, "s")
    step = np.median(np.diff(seconds), overwrite_input=True) / UNITS["days"]
    if step >= 28:
        months = (dates.astype("datetime64[M]") - dates[0].astype("datetime64[M]")).astype(float)
        if np.diff(months).all() and np.ptp(seconds / UNITS["days"] - 30.436875 * months) < 8:
            return (months, "months") if (months % 12).any() else (months / 12, "years")
    if step == 1:
        days = dates.astype("datetime64[D]")
        weekends = np.busday_count(days[0], days[-1], weekmask="Sun")
        if weekends > 1 and np.is_busday(days).all() and np.diff(days).all():
            return np.busday_count(days[0], days).astype(float), "business days"
    unit = next((name for name in UNITS if step * UNITS["days"] >= 0.9 * UNITS[name]), "seconds")
    seconds /= UNITS[unit]
    return seconds, unit


def _split(cell: str) -> tuple[str, float | None]:
    """Return the text of the day, and the seconds after its midnight in UTC."""
    cell = cell.strip()
    clock = _CLOCK.search(cell)
    if not clock:
        return cell, None
    hour, minute, second, fraction, half, sign, zone_hours, zone_minutes = clock.groups()
    if fraction and not second:
        hour, minute, second = "0", hour, minute
    hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
    seconds = hours * 3600 + int(minute) * 60 + float(second or 0)
    if fraction:
        seconds += float("." + fraction[1:])
    if sign:
        seconds -= int(sign + "60") * (int(zone_hours) * 60 + int(zone_minutes or 0))
    return cell[: clock.start()].rstrip(" T_,"), seconds


def _days(text: str) -> list[np.datetime64]:
    """Read a day in each of `ORDERS`. Where the text shows its order, all three agree."""
    text = _WEEKDAY.sub("", text.lower())
    if duration := re.fullmatch(r"(\d{1,6}) days?", text):
        return [np.datetime64(0, "us") + int(duration[1]) * DAY] * len(ORDERS)
    if quarter := _QUARTER.fullmatch(text):
        text = f"{quarter[1]}-{3 * int(quarter[2]) - 2}"
    match = _DAY_FIELDS.fullmatch(text)
    fields = [field for field in match.groups() if field] if match else []
    if len(fields) == 2 and (max(map(len, fields)) == 4 or not "".join(fields).isdigit()):
        fields.insert(2 if _is_year(fields[0]) else 0, "1")
    if len(fields) != 3:
        return [NEVER] * len(ORDERS)
    orders: Sequence[str] = ORDERS
    if _is_year(fields[0]):
        orders = ["ymd"] * len(ORDERS)
    elif fields[0].isalpha():
        orders = ["mdy"] * len(ORDERS)
    elif fields[1].isalpha() or len(re.findall(r"[-/. ]+", text)) == 1:
        orders = ["dmy"] * len(ORDERS)
    return [_day(*(fields[order.index(part)] for part in "ymd")) for order in orders]


def _is_year(field: str) -> bool:
    return len(field) == 4 and field.isdigit()


def _day(year: str, month: str, day: str) -> np.datetime64:
    if month.isalpha():
        names = enumerate(MONTHS.split(), start=1)
        month = next((str(number) for number, name in names if name.startswith(month)), "0")
    if len(year) == 2:
        year = ("20" if year < "69" else "19") + year
    try:
        return np.datetime64(f"{year}-{month:0>2}-{day:0>2}", "us") if _is_year(year) else NEVER
    except ValueError:
        return NEVER

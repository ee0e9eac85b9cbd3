"""From the chosen columns of a table to a record."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symfpt.errors import SymfptError
from symfpt.records.reading import timing
from symfpt.records.reading.cells import to_either_number
from symfpt.records.reading.dates import elapsed
from symfpt.records.reading.names import COUNTER, TRACK
from symfpt.records.reading.tables import Loaded, Table
from symfpt.records.reading.timing import Times
from symfpt.records.reading.tracks import gather_tracks
from symfpt.records.record import Record, option
from symfpt.records.spacing import slower_samples
from symfpt.support.arrays import Array
from symfpt.support.notes import Note


class Choice(NamedTuple):
    """The columns of the values, times and labels, and whether the times were left to us."""

    values: list[int]
    times: list[int]
    label: int | None
    guessed: bool


def read_columns(
    table: Table, choice: Choice, marks: Sequence[str], date_order: str | None
) -> Record:
    """Read one sample of each trajectory from a line, or of the one that the label names."""
    values, times, label, _ = choice
    loaded = _load(table, choice, marks)
    reading = [f"values: {table.describe(values)}" + ", a trajectory each" * (len(values) > 1)]
    used = {*values, *times, label}
    if unused := [k for k, kind in enumerate(table.kinds) if kind != "missing" and k not in used]:
        reading.append(f"not used: {table.describe(unused)}")
    _check_unused(table, choice, unused)
    t, unit, starts, clock = None, None, None, table.clock
    if times:
        stamps, remark = timing.times_of(
            loaded, loaded.values[len(values) :], date_order, table.place
        )
        if not (kept := timing.unrepeated(stamps, loaded)).all():
            reading.append(
                f"ignored as repeats: {(~kept).sum()}, from line {loaded.lines[~kept][0]}"
            )
            stamps, loaded = stamps[kept], loaded.only(kept)
        span = f"{timing.shown(stamps.min())} to {timing.shown(stamps.max())}"
        reading.append(f"times: {table.describe(times)}, {span}{remark}")
    else:
        empty = loaded.lines[np.isnan(loaded.values).all(axis=0)]
        gaps = f", so a line without a value (first: {empty[0]}) is a gap" if len(empty) else ""
        reading.append(f"times: none given{gaps}")
    x = loaded.values[: len(values)]
    if x.shape[1] < 2:
        raise SymfptError("It has fewer than two samples. Give one sample a line.")
    if loaded.labels is not None and label is not None:
        if times:
            distinct, place = np.unique(stamps, return_inverse=True)
            t, unit = _as_numbers(distinct)
            t = t[place]
        x, t, starts = gather_tracks(x[0], t, loaded.labels, loaded.lines, table.place)
        own = ", each from its own start" * (starts is not None)
        reading.append(f"trajectories: named in {table.describe([label])}{own}")
    elif times:
        x, t, unit = _in_order(x, stamps, loaded, table.place, reading)
        if stamps[0] > stamps[-1]:
            clock = "stated"  # Other times would not match the reversed samples.
    if times and unit is None and (counter := COUNTER.fullmatch(table.name(times[0]).lower())):
        unit, clock = "frames" if counter[1] == "frame" else "steps", "counter"
    x = x[0] if len(x) == 1 else x
    return Record(x, t, unit, reading=tuple(reading), starts=starts, clock=clock)


def mark_missing(x: Array, marks: Sequence[str]) -> None:
    """Replace the marks that are numbers by NaN, also where single precision has rounded them."""
    for mark in marks:
        is_infinite = mark.lower().lstrip("+-") in ("inf", "infinity")
        if (value := float(mark) if is_infinite else to_either_number(mark)) is not None:
            x[x == value] = np.nan
            if abs(value) <= float(np.finfo(np.float32).max) and value % 1 + (abs(value) > 1e15):
                x[x == float(np.float32(value))] = np.nan


def _load(table: Table, choice: Choice, marks: Sequence[str]) -> Loaded:
    values, times, label, _ = choice
    dated = bool(times) and table.kinds[times[0]] in ("date", "text")
    loaded = table.load(values + ([] if dated else times), times if dated else [], label)
    mark_missing(loaded.values[: len(values)], marks)
    if (infinite := np.isinf(loaded.values[: len(values)]).any(axis=0)).any():
        raise SymfptError(
            f"{table.place} {loaded.lines[infinite.argmax()]} has an infinite value. Write NaN if "
            f"it is missing, or name it in {option('missing')}."
        )
    filled = ~np.isnan(loaded.values).all(axis=0)
    if loaded.dates is not None:
        filled |= ~np.isnat(loaded.dates).all(axis=0)
    # Where there are times, they show the gaps, and a line with nothing on it means nothing.
    kept = np.asarray(filled | (not times))
    if loaded.labels is not None:
        named = (loaded.labels != "") & (loaded.labels == loaded.labels)
        if (stray := loaded.lines[filled & ~named]).size:
            finding = (
                f"Samples that name no trajectory are left out: {len(stray)}, from "
                f"{table.place.lower()} {stray[0]}."
            )
            table.notes.append(Note(finding))
        kept &= named
    if kept.sum() < 2:
        raise SymfptError("It has fewer than two samples. Give one sample a line.")
    return loaded.only(kept)


def _check_unused(table: Table, choice: Choice, unused: list[int]) -> None:
    """Warn of a column that may order the samples, or tell trajectories apart."""
    numeric = [k for k in unused if table.kinds[k] == "number" and k < table.head.shape[1]]
    if choice.label is not None and choice.guessed and not choice.times and numeric:
        finding = "No column of times was found, so each trajectory is taken in the file's order."
        table.notes.append(Note(finding, f"Set {option('time_column')}, if need be to 'none'."))
    for k in numeric if choice.label is None else ():
        if (
            TRACK.fullmatch(table.name(k).lower())
            and 1 < len(np.unique(table.head[:, k])) <= len(table.head) / 2
        ):
            finding = f"All lines are read as one series, though {table.describe([k])} parts them."
            table.notes.append(Note(finding, f"For an ensemble, name it in {option('id_column')}."))


def _in_order(
    x: Array, stamps: Times, loaded: Loaded, place: str, reading: list[str]
) -> tuple[Array, Array, str | None]:
    """Return the values and increasing times, at the step at which the values were taken."""
    lines = loaded.lines
    if (stamps[1:] < stamps[:-1]).mean() > 0.5:
        x, stamps, lines = x[:, ::-1], stamps[::-1], lines[::-1]
        reading[-1] += ", latest first"
    timing.check_order(stamps, lines, place)
    t, unit = _as_numbers(stamps)
    if (seen := slower_samples(x, t)) is None:
        return x, t, unit
    reading.append(f"sampled at {seen.sum()} of the {len(seen)} times")
    return x[:, seen], *_as_numbers(stamps[seen])


def _as_numbers(stamps: Times) -> tuple[Array, str | None]:
    return elapsed(stamps) if stamps.dtype.kind == "M" else (stamps.astype(float, copy=False), None)

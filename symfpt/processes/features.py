"""Where a formula changes branch or has a narrow feature."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from symfpt.problem.landmarks import survey_times
from symfpt.processes.dependence import is_linear
from symfpt.processes.intervals import INTERVALS, Interval
from symfpt.processes.search import RESOLUTION, Findings, search
from symfpt.runtime.bound import Bound, Gaussian
from symfpt.runtime.tracked import Arithmetic, Tracked
from symfpt.runtime.vector import DOUBLES
from symfpt.support.arrays import Array
from symfpt.support.notes import Note

if TYPE_CHECKING:
    from symfpt.processes.barriers import Level

Switches = Callable[[Arithmetic, Tracked], list[Tracked]]

# Beyond this many features, each is marked at its centre alone.
MOST_WITH_FLANKS = 256
# Marks closer than this share of their feature's whole span say the same.
SAME_MARK = 0.02
# A feature narrower than this, relative to its time, is a jump or a pole, and has no flanks.
POINT = 1e-9
# Locating a zero: each round narrows its bracket by `SECTIONS`, down to neighbouring doubles.
SECTIONS, ROUNDS = 128, 9


@functools.lru_cache(maxsize=64)
def formula_kinks(gaussian: Gaussian, window: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return the times and the lags of the features of a process's covariance and mean."""
    if is_linear(gaussian.formulas, "mean") and is_linear(gaussian.formulas, "covariance", 3):
        return (), ()
    times, lags = (functools.partial(gaussian.call, n) for n in ("time_switches", "lag_switches"))
    return _kinks(times, _search_process(gaussian, window), window), _kinks(lags, [], window)


def level_kinks(level: "Level", window: float) -> tuple[float, ...]:
    """Return the times of the features of a barrier that is a formula."""
    return () if level.linear else _kinks(level.switches, _search_level(level, window), window)


def search_notes(
    gaussian: Gaussian | None, levels: Iterable["Level"], window: float
) -> tuple[Note, ...]:
    """Say so if the search behind `formula_kinks` or `level_kinks` ran out of cells."""
    findings = [found for level in levels for found in _search_level(level, window)]
    findings += _search_process(gaussian, window) if gaussian else []
    unresolved = [found.unresolved for found in findings if found.unresolved is not None]
    if not unresolved:
        return ()
    return (
        Note(
            "A formula changes too often in this window to be bounded between its samples, so "
            f"a narrow feature after t = {min(unresolved):.4g} may have been missed.",
            "Shorten the window, or write the formula without terms that nearly cancel.",
        ),
    )


def merged(*kinks: Sequence[float]) -> tuple[float, ...]:
    """Return the times in order, without those that only rounding tells apart."""
    times = sorted(time for group in kinks for time in group)
    return tuple(
        t for t, before in zip(times, [0, *times], strict=False) if t > before * (1 + RESOLUTION)
    )


@functools.lru_cache(maxsize=8)
def _search_process(gaussian: Gaussian, window: float) -> list[Findings]:
    def covariance(start: Array, end: Array) -> Any:
        # With two names for one time, the steps that depend on either alone show the changes of
        # the correlation's speed, which leave the variance as it is.
        times = Interval.time("t", start, end), Interval.time("s", start, end), INTERVALS.number(0)
        return gaussian.call("covariance", INTERVALS, *times)[0]  # type: ignore[arg-type]

    formulas = [] if is_linear(gaussian.formulas, "mean") else [_of_time(gaussian, "mean")]
    if not (gaussian.formulas.stationary or is_linear(gaussian.formulas, "covariance", 3)):
        formulas += [_of_time(gaussian, "variance"), covariance]
    return [search(formula, window) for formula in formulas]


def _search_level(level: Any, window: float) -> list[Findings]:
    # A mirror or a monotone transform keeps the features of the level inside it.
    while hasattr(level, "level"):
        level = level.level
    is_formula = hasattr(level, "bound") and not level.linear
    return [_search_curve(level.bound, window)] if is_formula else []


@functools.lru_cache(maxsize=8)
def _search_curve(curve: Bound, window: float) -> Findings:
    return search(_of_time(curve, "curve"), window)


def _of_time(formulas: Bound, name: str) -> Callable[[Array, Array], Any]:
    def formula(start: Array, end: Array) -> Any:
        time: Any = Interval.time("t", start, end)
        return formulas.call(name, INTERVALS, time)[0]

    return formula


def _kinks(switches: Switches, findings: Sequence[Findings], window: float) -> tuple[float, ...]:
    """Return the zeros of the switches, and such marks of features as add to them."""
    zeros = np.array(_zeros(switches, [found.edges for found in findings], window))
    features = [marks for found in findings for marks in found.features]
    candidates = []
    for marks in features:
        span = float(np.ptp(marks))
        whole = span > POINT * marks[0] and len(features) <= MOST_WITH_FLANKS
        near = max(SAME_MARK * span, POINT * marks[0])
        candidates += [(float(mark), near) for mark in (marks if whole else marks[:1])]
    kept: list[float] = []
    fixed = np.concatenate([[0.0], zeros, [window]])
    for mark, near in sorted(candidates):
        first, last = np.searchsorted(fixed, [mark - near, mark + near])
        if first == last and 0 < mark < window and not (kept and mark - kept[-1] < near):
            kept.append(mark)
    return merged(zeros.tolist(), kept)


def _zeros(switches: Switches, edges: Sequence[Array], window: float) -> tuple[float, ...]:
    def signs(t: Array) -> Array:
        values = switches(DOUBLES, DOUBLES.number(t))
        return np.array([value.approx + 0 * t >= 0 for value in values])

    with np.errstate(all="ignore"):
        if not signs(np.array([window])).size:
            return ()
        times = np.unique(np.concatenate([survey_times(window), *edges]))
        switch, cell = np.nonzero(np.diff(signs(times)))
        low, high, each = times[cell], times[cell + 1], np.arange(cell.size)
        # Many zeros share the work of each round.
        sections = max(SECTIONS // max(cell.size // SECTIONS, 1), 2)
        for _ in range(round(ROUNDS * np.log(SECTIONS) / np.log(sections))):
            if np.all(np.nextafter(low, high) == high):
                break
            cuts = np.linspace(low, high, sections + 1, axis=1)
            first = np.diff(signs(cuts)[switch, each]).argmax(axis=1)
            low, high = cuts[each, first], cuts[each, first + 1]
    return merged(high[(low > 0) & (high < window * (1 - RESOLUTION))].tolist())

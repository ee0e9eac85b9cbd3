"""First-passage results from their files."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from symfpt.methods.table import METHODS
from symfpt.output.stored import UNRECORDED, number_columns, numbers
from symfpt.problem.solution import Curves, Series, Solution
from symfpt.questions.passage_result import LARGE_ERROR, FirstPassage
from symfpt.questions.passage_runs import SIDE_COLUMNS, SIDES, side_column
from symfpt.support.arrays import Array
from symfpt.support.notes import Note, warn_of

REQUIRED = ("t", "cdf", "sf", "pdf", "error")
OPTIONAL = ("grid_bias", "lower", "upper", "pdf_error")


class StoredPassage(FirstPassage):
    """A result of which only the stored times are known."""

    def quantile(self, probability: ArrayLike, *, with_error: bool = False) -> Any:
        time, error = super().quantile(probability, with_error=True)
        if not with_error and np.any(error > LARGE_ERROR * time):
            finding = f"The file has too few times to fix this quantile to {LARGE_ERROR:.0%}."
            warn_of([f"{finding} with_error=True gives its error."])
        return (time, error) if with_error else time


class StoredRun(dict[str, FirstPassage]):
    """A result for each method, with the `inputs` and the `notes` that they share."""

    inputs: Mapping[str, Any]
    notes: tuple[str, ...]


def restore(content: Mapping[str, Any]) -> list[StoredRun]:
    """Return the runs of a JSON document, or of the columns of a CSV file."""
    runs = []
    for stored in content["runs"] if "format" in content else _runs_in(content):
        inputs = dict(stored["inputs"])
        run = StoredRun({m: _result(m, entry, inputs) for m, entry in stored["results"].items()})
        run.inputs, run.notes = inputs, tuple(stored["notes"])
        runs.append(run)
    if not (runs and all(runs)):
        raise ValueError("it holds no result")
    return runs


def _runs_in(columns: Mapping[str, list[Any]]) -> Iterator[dict[str, Any]]:
    """Lay a table out as the JSON file is. A table has no settings and no notes."""
    names, t = list(columns), numbers(columns["t"])
    labels = names[: names.index("t")]
    settings = [[columns[name][row] for name in labels] for row in range(t.size)]
    # The times of a sweep rise within a run, which tells two equal settings apart.
    starts = [i for i in range(1, t.size) if settings[i] != settings[i - 1] or t[i] <= t[i - 1]]
    for start, end in pairwise([0, *(starts if labels else []), t.size]):
        results = {}
        for method in (m for m in METHODS if f"{m}_cdf" in columns):
            own = {
                name.removeprefix(f"{method}_"): numbers(columns[name][start:end], missing=True)
                for name in names[len(labels) :]
                if name.startswith(f"{method}_")
            }
            exists = ~np.isnan([own[name] for name in REQUIRED[1:]]).all(axis=0)
            if exists.any():
                kept = {n: x[exists] for n, x in own.items() if not np.isnan(x).all()}
                results[method] = {"t": t[start:end][exists]} | kept | UNRECORDED
        values = dict(zip(labels, settings[start], strict=True))
        inputs = {"barrier": values.pop("barrier"), "parameters": values} if labels else {}
        yield {"inputs": inputs, "notes": (), "results": results}


def _result(method: str, entry: Mapping[str, Any], inputs: Mapping[str, Any]) -> FirstPassage:
    if method not in METHODS:
        raise ValueError(f"there is no method {method!r:.40}")
    columns = number_columns(entry, (*REQUIRED, *(name for name in OPTIONAL if name in entry)))
    t = columns.pop("t")
    for name in {"terms", "term_errors"} & set(entry):
        columns[name] = np.array(entry[name], dtype=float).reshape(len(entry[name]), t.size)
    origin = float(inputs.get("t0", 0.0))
    looks = numbers(inputs.get("at", ()))
    knots = np.union1d(origin, t[t >= origin])
    rows: Any = np.argsort(t, kind="stable")[np.searchsorted(np.sort(t), knots)] if t.size else []

    def curves(named: Mapping[str, Array]) -> _Interpolated:
        known = bool(np.isin(origin, t))
        return _Interpolated(knots, {n: x[..., rows] for n, x in named.items()}, known, looks)

    sides = []
    for side in SIDES if side_column("upper", "cdf") in entry else ():
        stored = {n: entry[c] for n in SIDE_COLUMNS if (c := side_column(side, n)) in entry}
        sides.append(
            curves({"sf": columns["sf"]} | {n: numbers(x, t.size) for n, x in stored.items()})
        )
    notes = tuple(map(Note, entry["notes"]))
    about = dict(entry["settings"]), notes, bool(entry["converged"]), tuple(sides)
    edges = np.union1d(knots, looks[looks < knots[-1]])
    return StoredPassage(t, method, Solution(curves(columns), edges, *about), inputs)


@dataclass(frozen=True)
class _Interpolated:
    """The stored values at the stored times. Between them, only the neighbours bound the cdf."""

    knots: Array
    columns: Mapping[str, Array]
    start_is_known: bool
    looks: Array

    def __call__(self, t: Array) -> Curves:
        if self.looks.size:
            latest = np.append(self.knots[0], self.looks)[np.searchsorted(self.looks, t, "right")]
            t = np.where(np.isin(t, self.knots), t, latest)
        after = np.searchsorted(self.knots, t).clip(max=self.knots.size - 1)
        found = {name: values[..., after] for name, values in self.columns.items()}
        between = (self.knots[after] != t) | ((after == 0) & (not self.start_is_known))
        if between.any():
            self._fill(found, t, after, between)
        series = None
        if "lower" in found:
            none = np.empty((0, t.size))  # A CSV file has the bounds, but not the terms.
            terms = found.get("terms", none), found.get("term_errors", none)
            series = Series(*terms, found["lower"], found["upper"])
        cdf, sf, pdf, error = (found[name] for name in REQUIRED[1:])
        return Curves(cdf, sf, pdf, error, found.get("grid_bias"), series, found.get("pdf_error"))

    def _fill(self, found: dict[str, Array], t: Array, after: Any, between: Any) -> None:
        t, after = t[between], after[between]
        before = np.maximum(after - 1, 0)
        cdf, sf, pdf, error = (self.columns[name].copy() for name in REQUIRED[1:])
        if not self.start_is_known:
            cdf[0], sf[0] = 0.0, 1.0
        found["cdf"][between] = value = PchipInterpolator(self.knots, cdf)(t)
        found["sf"][between] = PchipInterpolator(self.knots, sf)(t)
        found["pdf"][between] = np.interp(t, self.knots, np.where(np.isinf(pdf), 0.0, pdf))
        leeway = np.maximum(abs(cdf[np.maximum(after, 1)] - value), abs(value - cdf[before]))
        if self.looks.size:
            leeway[t < self.looks[0]] = 0.0
        found["error"][between] = np.maximum(error[before], error[after]) + leeway

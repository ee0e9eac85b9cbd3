"""`sweep`: one derivation, many values of the parameters and barriers."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.formula.names import canonical_name
from symfpt.formula.values import exact_value
from symfpt.methods.table import METHODS, check_options
from symfpt.processes.barriers import read_barrier
from symfpt.processes.process import Process, definition_of
from symfpt.questions.comparison import Comparison, Job, compare
from symfpt.questions.passage import as_window_times
from symfpt.questions.passage_tables import labelled_notes, result_columns
from symfpt.support.arrays import Seed, as_seed
from symfpt.support.notes import warn_of
from symfpt.support.progress import progress_bar

MOST_SETTINGS = 100_000
# Above this many paths a setting is itself worth spreading over the executor.
LARGE_SIMULATION = 10**7


def sweep(
    process: Process,
    barriers: Sequence[Any],
    t: ArrayLike,
    method: str | Sequence[str] = "converged",
    *,
    parameters: Mapping[str, Sequence[Any]] | None = None,
    side: str = "upper",
    rtol: float | None = None,
    order: int | None = None,
    paths: int | None = None,
    steps: int | ArrayLike | None = None,
    rng: Seed = None,
    executor: Executor | None = None,
) -> dict[str, Any]:
    """Run `first_passage` for every combination of some parameters' values and some barriers.

    Parameters
    ----------
    process : Process
        Gives the formulas, and the values of the parameters that are not swept.
    barriers : list
        Each is a barrier as `first_passage` takes it.
    method : str or list of str
    parameters : dict
        A list of values for each parameter to sweep.

    Returns
    -------
    dict of ndarray
        The columns of one table, ready for ``pandas.DataFrame``: the swept parameters,
        ``barrier``, ``t``, and for each method ``METHOD_cdf``, ``METHOD_sf`` and so on. Every
        setting uses the same seed. Where Stratonovich stops existing, a warning says so and
        its columns hold NaN.
    """
    methods = [method] if isinstance(method, str) else list(method)
    options = {"rtol": rtol, "order": order, "paths": paths, "steps": steps}
    check_options(methods or [""], options)
    definition, times, seed = definition_of(process), np.unique(as_window_times(t)), as_seed(rng)
    lists = {
        canonical_name(name): [
            exact_value(name, value) for value in np.ravel(np.array(values, object))
        ]
        for name, values in (parameters or {}).items()
    }
    barriers = list(barriers) if isinstance(barriers, list | np.ndarray | range) else [barriers]
    jobs = []
    for values in combinations(lists, len(barriers)):
        varied = definition.varied(values)
        for barrier in barriers:
            read = read_barrier(barrier, side, varied.values)
            labels = label_row({name: float(x) for name, x in values.items()}, read.label)
            jobs.append(Job(varied, read, times, methods, options, seed, labels))
    comparisons = run_jobs(jobs, executor)
    warn_of(labelled_notes(comparisons))
    return {name: np.array(column) for name, column in result_columns(comparisons).items()}


def combinations(lists: Mapping[str, Sequence[Any]], barriers: int) -> Iterator[dict[str, Any]]:
    size = barriers * math.prod(map(len, lists.values()))
    if not 0 < size <= MOST_SETTINGS:
        raise SymfptError(
            f"The sweep has {size:,} settings, and it must have from 1 to {MOST_SETTINGS:,}. "
            "Give each list at least one value, or split the sweep."
        )
    return (dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values()))


def label_row(values: Mapping[str, float], barrier: Any) -> dict[str, Any]:
    """Name the leading columns, apart from those that every table has."""
    taken = ("barrier", "format_version", *(f"{method}_" for method in METHODS))
    row = {name + "_" * name.startswith(taken): value for name, value in values.items()}
    return row | {"barrier": barrier}


def run_jobs(jobs: Sequence[Job], executor: Executor | None) -> list[Comparison]:
    """Spread the settings, or else each one's sampling, over the executor."""
    if len(jobs) == 1:
        return [compare(jobs[0], executor)]
    comparisons: Iterator[Comparison] = (compare(job, executor) for job in jobs)
    paths = jobs[0].options.get("paths")
    if executor is not None and not (isinstance(paths, int | float) and paths > LARGE_SIMULATION):
        from symfpt.support.parallel import ordered_map

        comparisons = ordered_map(compare, jobs, executor)
    done = []
    with progress_bar(len(jobs), "sweep", "settings") as bar:
        for comparison in comparisons:
            done.append(comparison)
            bar.update()
    return done

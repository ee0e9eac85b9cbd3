"""`sweep`: one derivation, many values of the parameters and barriers."""

import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.formula.names import canonical_name
from symfpt.formula.values import exact_value
from symfpt.methods.table import METHODS, check_options
from symfpt.processes.arguments import BarrierLike, Number
from symfpt.processes.posing import varied_with_barriers
from symfpt.processes.process import Process, definition_of
from symfpt.questions.arguments import as_relative_to, times_or_looks
from symfpt.questions.comparison import Job, Request, compare
from symfpt.questions.passage_runs import Run, stacked_columns
from symfpt.support.arrays import Seed, as_seed
from symfpt.support.notes import warn_of
from symfpt.support.progress import progress_bar

MOST_SETTINGS = 100_000
# Above this many paths a setting is itself worth spreading over the executor.
LARGE_SIMULATION = 10**7


def sweep(
    process: Process,
    barriers: Sequence[BarrierLike],
    t: ArrayLike,
    method: str | Sequence[str] = "converged",
    *,
    parameters: Mapping[str, Sequence[Number]] | None = None,
    side: str = "upper",
    t0: float = 0.0,
    at: ArrayLike | None = None,
    rtol: float | None = None,
    relative_to: str | None = "cdf",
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
    t : array_like
    method : str or list of str
    parameters : dict
        A list of values for each parameter to sweep.
    side, t0, at, rtol, relative_to, order, paths, steps, rng, executor
        As in `first_passage`.

    Returns
    -------
    dict of ndarray
        The columns of one table, ready for ``pandas.DataFrame``: the swept parameters,
        ``barrier``, ``t``, and for each method ``METHOD_cdf``, ``METHOD_sf`` and so on. Every
        setting uses the same seed. Where Stratonovich stops existing, a warning says so and
        its columns hold NaN.

    Examples
    --------
    >>> import symfpt
    >>> process = symfpt.Process("matern32")
    >>> table = symfpt.sweep(process, [2, 3], 5, "stratonovich", parameters={"ell": [1, 2]})
    >>> table["stratonovich_cdf"].round(3)
    array([0.177, 0.016, 0.104, 0.009])
    """
    methods = [method] if isinstance(method, str) else list(method)
    options: dict[str, Any] = {"rtol": rtol, "order": order, "paths": paths, "steps": steps}
    options["relative_to"] = as_relative_to(relative_to)
    check_options(methods or [""], options)
    definition = definition_of(process)
    request = Request(np.unique(times_or_looks(t, at)), methods, options, as_seed(rng), t0, at)
    lists = {
        canonical_name(name): [
            exact_value(name, value) for value in np.ravel(np.array(values, object))
        ]
        for name, values in (parameters or {}).items()
    }
    barriers = list(barriers) if isinstance(barriers, list | np.ndarray | range) else [barriers]
    jobs: deque[Job] = deque()
    for values in combinations(lists, len(barriers)):
        varied, read_barriers = varied_with_barriers(definition, values, barriers, side)
        # A copy leaves behind the law that the checks built, which is large.
        varied = replace(varied) if values else varied
        for read in read_barriers:
            labels = label_row({name: float(x) for name, x in values.items()}, read.label)
            jobs.append(Job(varied, read, request, labels))
    notes: list[str] = []

    def noted(runs: Iterable[Run], several: bool) -> Iterator[Run]:
        for run in runs:
            notes.extend(run.notes(labelled=several))
            yield run

    columns = stacked_columns(noted(run_jobs(jobs, executor), len(jobs) > 1))
    warn_of(notes)
    return {name: np.array(column) for name, column in columns.items()}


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


def run_jobs(jobs: deque[Job], executor: Executor | None) -> Iterator[Run]:
    """Spread the settings, or else each one's sampling, over the executor.

    A job is taken out of `jobs` when it starts, so that what it builds is freed when it ends.
    """
    count, paths = len(jobs), jobs[0].request.options.get("paths")
    if count == 1:
        yield compare(jobs.pop(), executor)
        return
    taken = (jobs.popleft() for _ in range(count))
    runs: Iterator[Run] = (compare(job, executor) for job in taken)
    if executor is not None and not (isinstance(paths, int | float) and paths > LARGE_SIMULATION):
        from symfpt.support.parallel import ordered_map

        runs = ordered_map(compare, taken, executor)
    with progress_bar(count, "sweep", "settings") as bar:
        for run in runs:
            yield run
            bar.update()

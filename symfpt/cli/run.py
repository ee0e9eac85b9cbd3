"""`symfpt run`: the first-passage distribution."""

import argparse
from collections import deque
from typing import Any

from symfpt.cli import options, watching
from symfpt.cli.delivery import deliver_result
from symfpt.methods.rows import METHODS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_process_arguments(parser)
    options.add_barrier_arguments(parser)
    add = parser.add_argument
    add("--t-max", type=options.number, metavar="T", help="the end of the window")
    watching.add_watch_arguments(parser)
    add("--points", type=options.number, default=200, metavar="N", help="time steps in --out")
    others = [name for name, method in METHODS.items() if not method.by_default]
    add(
        "--method",
        action="append",
        default=[],
        metavar="M",
        help=f"one of {', '.join(METHODS)}; may be repeated (default: all that apply, but "
        f"{' and '.join(others)})",
    )
    add("--rtol", type=options.number, metavar="R", help="the tolerance of converged")
    add(
        "--relative-to",
        choices=("cdf", "sf"),
        help="whether --rtol is a share of the last cdf (the default) or of the last sf",
    )
    add("--order", type=options.number, metavar="K", help="the terms of series (default: 4)")
    options.add_sampling_arguments(parser)
    options.add_output_arguments(parser)
    parser.epilog = (
        'To sweep, give lists: -p "H=[0.6, 0.8]" --barrier "[1, 2]", or repeat --barrier.'
    )


def run(args: argparse.Namespace) -> int:
    from dataclasses import replace

    from symfpt.methods.table import check_options
    from symfpt.processes.process import definition_of
    from symfpt.questions.arguments import as_relative_to
    from symfpt.questions.comparison import DEFAULT_METHODS, Job, Request
    from symfpt.questions.passage_report import Runs
    from symfpt.questions.sweeps import combinations, label_row, run_jobs
    from symfpt.support.arrays import as_seed

    options.check_outputs(args)
    looks, methods = watching.listed(args, "at"), list(dict.fromkeys(args.method))
    settings = {name: getattr(args, name) for name in ("rtol", "order", "paths", "steps")}
    settings["relative_to"] = as_relative_to(args.relative_to)
    check_options(methods or DEFAULT_METHODS, settings)
    watching.require_end(args)
    seed = as_seed(args.seed)
    lists, (barriers, side) = options.parameter_lists(args), options.barriers_from(args)
    swept = [name for name, values in lists.items() if len(values) > 1]
    jobs: deque[Job] = deque()
    request = None
    for values in combinations(lists, len(barriers)):
        process, read = options.problem_from(args, values, barriers, side)
        definition = replace(definition_of(process)) if swept else definition_of(process)
        # The process says when it begins, and no parameter changes that.
        request = request or Request(
            _times(args, looks, definition.first_time),
            methods,
            settings,
            seed,
            args.t0,
            looks,
            with_distances=True,
            with_plot=bool(args.plot),
        )
        for barrier in read:
            labels = label_row({name: float(values[name]) for name in swept}, barrier.label)
            jobs.append(Job(definition, barrier, request, labels if swept or barriers[1:] else {}))
    with options.executor_from(args) as executor:
        result = Runs(list(run_jobs(jobs, executor)))
    deliver_result(result, args, notes=result.notes)
    return 0


def _times(args: argparse.Namespace, looks: list[float] | None, first_time: float) -> Any:
    """Return the looks, or else equal steps from the start of the watch to --t-max."""
    import numpy as np

    from symfpt.questions.arguments import as_window_times

    if looks is not None:
        end = max(looks) if args.t_max is None else args.t_max
        return np.unique(as_window_times([t for t in (*looks, end) if t <= end]))
    return options.times_from(args, max(args.t0, first_time))

"""`symfpt run`: the first-passage distribution."""

import argparse

from symfpt.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_process_arguments(parser)
    options.add_barrier_arguments(parser)
    add = parser.add_argument
    add("--t-max", type=options.number, required=True, metavar="T", help="the end of the window")
    add("--points", type=options.number, default=200, metavar="N", help="times after 0 in --out")
    add(
        "--method",
        action="append",
        default=[],
        metavar="M",
        help="hertz, stratonovich, series, montecarlo or converged; may be repeated "
        "(default: all that apply, but series)",
    )
    add("--rtol", type=options.number, metavar="R", help="the tolerance of converged")
    add("--order", type=options.number, metavar="K", help="the terms of series (default: 4)")
    options.add_sampling_arguments(parser)
    options.add_output_arguments(parser)
    parser.epilog = (
        'To sweep, give lists: -p "H=[0.6, 0.8]" --barrier "[1, 2]", or repeat --barrier.'
    )


def run(args: argparse.Namespace) -> int:
    from symfpt.methods.table import check_options
    from symfpt.processes.process import definition_of
    from symfpt.questions.comparison import DEFAULT_METHODS, Job
    from symfpt.questions.passage_tables import labelled_notes, report, save_results
    from symfpt.questions.sweeps import combinations, label_row, run_jobs
    from symfpt.support.arrays import as_seed
    from symfpt.support.notes import warn_of

    options.check_outputs(args)
    t, seed, methods = (
        options.times_from(args),
        as_seed(args.seed),
        list(dict.fromkeys(args.method)),
    )
    settings = {name: getattr(args, name) for name in ("rtol", "order", "paths", "steps")}
    check_options(methods or DEFAULT_METHODS, settings)
    lists, (barriers, side) = options.parameter_lists(args), options.barriers_from(args)
    swept = [name for name, values in lists.items() if len(values) > 1]
    jobs = []
    for values in combinations(lists, len(barriers)):
        process, read = options.problem_from(args, values, barriers, side)
        for barrier in read:
            labels = label_row({name: float(values[name]) for name in swept}, barrier.label)
            labels = labels if swept or len(barriers) > 1 else {}
            jobs.append(Job(definition_of(process), barrier, t, methods, settings, seed, labels))
    with options.executor_from(args) as executor:
        comparisons = run_jobs(jobs, executor)
    if args.out:
        save_results(args.out, comparisons)
    if args.plot:
        from symfpt.questions.passage_plot import plot_results

        plot_results(comparisons, args.plot)
    print(report(comparisons), flush=True)
    warn_of(labelled_notes(comparisons))
    return 0

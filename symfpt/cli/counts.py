"""`symfpt counts`: the number of crossings against the size of the window."""

import argparse

from symfpt.cli import options
from symfpt.cli.delivery import deliver_result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_process_arguments(parser)
    options.add_barrier_arguments(parser)
    add = parser.add_argument
    add(
        "--t-max",
        type=options.number,
        required=True,
        metavar="T",
        help="the longest window, or inf",
    )
    add("--points", type=options.number, default=10, metavar="N", help="the number of windows")
    add("--method", choices=("rates", "montecarlo"), default="rates", help="integrate or simulate")
    options.add_sampling_arguments(parser)
    options.add_output_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from symfpt.processes.process import definition_of
    from symfpt.questions.counts import crossing_counts
    from symfpt.questions.describing import setting_name

    options.check_outputs(args)
    given, side = options.barrier_from(args)
    process, (barrier,) = options.problem_from(args, options.single_values(args), [given], side)
    start = definition_of(process).first_time
    t = [args.t_max] if args.t_max == float("inf") else options.times_from(args, start)[1:]
    with options.executor_from(args) as executor:
        sampling = {
            "paths": args.paths,
            "steps": args.steps,
            "rng": args.seed,
            "executor": executor,
        }
        result = crossing_counts(process, barrier, t, args.method, **sampling)
    footer = f"Monte Carlo: {setting_name(result.settings)}" if result.settings else ""
    deliver_result(result, args, footer)
    return 0

"""`symfpt moments`: the mean and standard deviation of the passage time."""

import argparse

from symfpt.cli import options, watching
from symfpt.cli.delivery import deliver_result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_process_arguments(parser)
    options.add_barrier_arguments(parser)
    watching.add_watch_arguments(parser, looks=False)
    watching.add_tolerance_arguments(parser)
    options.add_output_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from symfpt.questions.describing import setting_name
    from symfpt.questions.moments import passage_moments

    options.check_outputs(args)
    given, side = options.barrier_from(args)
    process, (barrier,) = options.problem_from(args, options.single_values(args), [given], side)
    with options.executor_from(args) as executor:
        result = passage_moments(
            process, barrier, t0=args.t0, **watching.tolerance_from(args, executor)
        )
    deliver_result(result, args, setting_name(result.settings))
    return 0

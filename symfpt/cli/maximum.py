"""`symfpt maximum`: the distribution of the largest value in a window."""

import argparse

from symfpt.cli import options, watching
from symfpt.cli.delivery import deliver_result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_process_arguments(parser)
    add = parser.add_argument
    add("--t-max", type=options.number, metavar="T", help="the end of the window")
    add(
        "--side",
        choices=("upper", "lower", "both"),
        default="upper",
        help="the largest value of x (the default), of -x, or of |x|",
    )
    add("--standardised", action="store_true", help="in local deviations from the mean")
    watching.add_watch_arguments(parser)
    add("--level", metavar="LIST", help='the levels to list, as in "[3, 4]"')
    add("--sf", metavar="LIST", help="list the levels that are exceeded with these probabilities")
    watching.add_tolerance_arguments(parser)
    options.add_output_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from dataclasses import replace

    from symfpt.questions.describing import setting_name
    from symfpt.questions.maximum import maximum

    options.check_outputs(args)
    looks, levels, sf = (watching.listed(args, name) for name in ("at", "level", "sf"))
    watching.require_end(args)
    process = options.process_from(args)
    with options.executor_from(args) as executor:
        watch = {"side": args.side, "standardised": args.standardised, "t0": args.t0, "at": looks}
        result = maximum(process, args.t_max, **watch, **watching.tolerance_from(args, executor))
    if levels or sf:
        result = replace(result, table_levels=levels or (), table_sf=sf or ())
    deliver_result(result, args, setting_name(result.settings))
    return 0

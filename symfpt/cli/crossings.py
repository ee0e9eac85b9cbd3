"""`symfpt crossings`: the crossing statistics of a measured record or ensemble."""

import argparse
from functools import partial

from symfpt.cli import options
from symfpt.cli.delivery import deliver

READING = (
    "column",
    "time_column",
    "trajectories",
    "id_column",
    "missing",
    "delimiter",
    "decimal",
    "date_order",
    "encoding",
    "skip_lines",
    "sheet",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "file",
        metavar="FILE",
        help="text, .xlsx, .npy, .npz, .mat, .wav or Parquet; may be compressed",
    )
    options.add_barrier_arguments(parser)
    add = parser.add_argument
    add("--t-max", type=options.number, metavar="T", help="end of the first-passage window")
    add(
        "--dt",
        type=options.number,
        metavar="STEP",
        help="time step of a file without times, or the length of a frame (default: 1)",
    )
    add(
        "--max-step",
        type=options.number,
        metavar="STEP",
        help="longer time steps are gaps; inf for none",
    )
    add("--stationary", action="store_true", help="pool trajectories as stationary records")
    options.add_output_arguments(parser)
    options.add_process_arguments(parser, flag="--process")

    add = parser.add_argument_group(
        "reading the file (each is found from it if not given)"
    ).add_argument
    add(
        "--column",
        action="append",
        metavar="C",
        help="values, by name or number from 1; repeat for an ensemble",
    )
    add("--time-column", metavar="C", help="times or dates, by name or number, or none")
    add(
        "--trajectories",
        choices=("rows", "columns", "wrapped"),
        help="how an ensemble is laid out, or one record wrapped over the lines",
    )
    add("--id-column", metavar="C", help="names the trajectory of each line")
    add(
        "--missing",
        action="append",
        default=[],
        metavar="VALUE",
        help="marks a missing value, such as -999; may be repeated",
    )
    add("--delimiter", metavar="CHAR", help="one character, tab or space")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="how to read 01/02/03")
    add("--encoding", metavar="NAME", help="such as utf-16 or cp1251")
    add("--skip-lines", type=int, default=0, metavar="N", help="lines to ignore at the top")
    add("--sheet", metavar="NAME", help="the sheet, array or archive member, by name or number")


def run(args: argparse.Namespace) -> int:
    """Read the file, print its statistics and write the files asked for."""
    from pathlib import Path

    from symfpt.errors import SymfptError
    from symfpt.records.measure import measured_crossings
    from symfpt.records.reading import read_record

    options.check_outputs(args)
    source = Path(args.file)
    for output in (Path(name) for name in (args.out, args.plot) if name):
        if output.exists() and source.exists() and output.samefile(source):
            raise SymfptError(f"Writing {output} would replace the data. Choose another name.")
    if not args.process and options.describes_process(args):
        raise SymfptError("-p, --mean, --x0 and the like describe a --process. Add one.")
    if args.process and not args.plot:
        raise SymfptError("--process is drawn on the plot. Add --plot FILE, or leave it out.")
    barrier, side = options.barrier_from(args)
    process = options.process_from(args) if args.process else None
    result = measured_crossings(
        read_record(args.file, **{name: getattr(args, name) for name in READING}),
        barrier,
        dt=args.dt,
        side=side,
        t_max=args.t_max,
        max_step=args.max_step,
        stationary=args.stationary,
    )
    files = ((result.save, args.out), (partial(result.plot, process=process), args.plot))
    deliver(str(result), (), *(partial(write, path) for write, path in files if path))
    return 0

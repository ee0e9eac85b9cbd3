"""Arguments that several commands share, and what they mean."""

import argparse
import contextlib
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

from symfpt.cli.inputs import BELONG_TO, ProcessInputs, curve_from, files_read
from symfpt.errors import SymfptError

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from symfpt.processes.arguments import BarrierLike
    from symfpt.processes.barriers import Barrier
    from symfpt.processes.definition import Definition
    from symfpt.processes.process import Process
    from symfpt.support.arrays import Array

MOST_POINTS = 10**6


class _Once(argparse.Action):
    """Refuse a second file name, which argparse would let replace the first."""

    def __call__(self, parser: Any, args: Any, value: Any, flag: str | None = None) -> None:
        if getattr(args, self.dest) is not None:
            parser.error(f"{flag} is given twice, and only one such file is written")
        setattr(args, self.dest, value)


def add_process_arguments(
    parser: argparse.ArgumentParser,
    flag: str = "process",
    *,
    transform: bool = True,
    optional: bool = False,
) -> None:
    add = parser.add_argument
    about = "a model, a covariance in t and s or in tau, or a file with a covariance matrix"
    add(flag, metavar="PROCESS", nargs="?" if optional else None, help=about)
    add(
        "-p",
        "--param",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a parameter's value; may be repeated",
    )
    add(
        "--mean", default="0", metavar="M", help="the mean: a formula in t, or a file of t and mean"
    )
    add("--x0", metavar="X", help="fix the position at t = 0, before any transform")
    add("--v0", metavar="V", help="fix the velocity at t = 0")
    if transform:
        add("--transform", metavar="FORMULA", help="a monotone function of x, such as exp(x)")
    _add_description_arguments(parser)


def _add_description_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "other kinds of process", "To choose a file's columns, write FILE:COLUMN,COLUMN."
    )
    kind, add = group.add_mutually_exclusive_group().add_argument, group.add_argument
    kind("--spectrum", action="store_true", help="PROCESS is a spectral density in f, or its file")
    add("--unit", metavar="UNIT", help="of the spectrum's frequencies: Hz or rad/s")
    add("--two-sided", action="store_true", help="the variance is the integral over all real f")
    add("--band", type=number, nargs=2, metavar=("LOW", "HIGH"), help="keep these frequencies")
    add("--row", type=int, metavar="N", help="which of a file's spectra, counting from 1")
    kind("--equation", action="store_true", help="PROCESS is linear equations, parted by ;")
    add("--observe", metavar="NAME", help="the equations' variable that meets the barrier")
    add(
        "--initial",
        action="append",
        metavar="NAME=VALUE",
        help="a variable's first value, or rest; may be repeated (default: stationary)",
    )
    add("--matrix-step", type=number, metavar="STEP", help="of a matrix whose file has no times")
    add("--readings", metavar="FILE", help="condition on these times and values")
    add("--noise", type=number, metavar="SD", help="the readings' standard deviation (default: 0)")


def describes_process(args: argparse.Namespace) -> bool:
    """Tell whether any flag that belongs to a PROCESS is given."""
    names = ["param", "x0", "v0", "transform", "matrix_step", *BELONG_TO]
    names += [flag for flags in BELONG_TO.values() for flag in flags]
    return args.mean != "0" or any(getattr(args, name, None) for name in names)


def add_barrier_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    about = "a number, a formula in t, or a file of t and height"
    add("--barrier", action="append", required=True, metavar="B", help=about)
    add(
        "--side",
        choices=("upper", "lower", "both"),
        help="rise to the barrier (the default), fall to it, or leave |x| < B",
    )
    add("--lower", metavar="L", help="leave the band L < x < B")


def add_output_arguments(parser: argparse.ArgumentParser, *, plot: bool = True) -> None:
    parser.add_argument(
        "--out", action=_Once, metavar="FILE", help="write the results as .csv or .json"
    )
    if plot:
        parser.add_argument(
            "--plot", action=_Once, metavar="FILE", help="draw them as .png, .svg or .pdf"
        )


def add_sampling_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--paths", type=number, metavar="N", help="simulated paths (default: 100000)")
    add("--steps", type=number, metavar="N", help="equal time steps of a path (default: chosen)")
    add(
        "--seed",
        type=int,
        metavar="N",
        help="fixes every sampled result (default: drawn, and shown)",
    )
    add("--scheduler", metavar="ADDRESS", help="sample on the workers of this Dask scheduler")


def number(text: str) -> float | int:
    """Read a number as parameters are read, and also inf."""
    from symfpt.formula.values import exact_value

    if text.strip().lower() in ("inf", "infinity"):
        return float("inf")
    try:
        value = exact_value("The value", text)
    except SymfptError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return int(value) if value.denominator == 1 and abs(value) < 2**53 else float(value)


def parameter_lists(args: argparse.Namespace) -> dict[str, list[Fraction]]:
    from symfpt.formula.values import parse_assignment

    lists: dict[str, list[Fraction]] = {}
    for name, values in map(parse_assignment, args.param):
        if name in lists:
            raise SymfptError(f"{name} is given twice. To sweep it, write -p '{name}=[1, 2, 3]'.")
        lists[name] = values
    return lists


def single_values(args: argparse.Namespace) -> dict[str, Fraction]:
    lists = parameter_lists(args)
    if swept := [name for name, values in lists.items() if len(values) > 1]:
        raise SymfptError(f"{swept[0]} has several values, and only `symfpt run` sweeps. Give one.")
    return {name: values[0] for name, values in lists.items()}


def barriers_from(args: argparse.Namespace) -> tuple[list["BarrierLike"], str]:
    """Return every barrier given, as the library takes them, and their side."""
    from symfpt.formula.values import parse_values

    barriers: list[Any] = []
    for text in map(str.strip, args.barrier):
        if text.startswith("[") and re.search(r"[a-df-zA-DF-Z(]", text):
            raise SymfptError(
                "A list of barriers holds numbers only. Repeat --barrier for formulas."
            )
        if text.startswith("["):
            barriers += parse_values("--barrier", text)
        else:
            barriers.append(curve_from("barrier", text))
    if args.lower is None:
        return barriers, args.side or "upper"
    if args.side not in (None, "both"):
        raise SymfptError(
            f"--lower makes a band, which has both sides. Leave out --side {args.side}."
        )
    lower = curve_from("lower barrier", args.lower)
    return [(lower, barrier) for barrier in barriers], "both"


def barrier_from(args: argparse.Namespace) -> tuple["BarrierLike", str]:
    barriers, side = barriers_from(args)
    if len(barriers) > 1:
        raise SymfptError("There are several barriers, and only `symfpt run` sweeps. Give one.")
    return barriers[0], side


def process_from(args: argparse.Namespace) -> "Process":
    return problem_from(args, single_values(args), (), "upper")[0]


def problem_from(
    args: argparse.Namespace,
    values: Mapping[str, Fraction],
    barriers: Iterable["BarrierLike"],
    side: str,
) -> tuple["Process", list["Barrier"]]:
    """Return the process and its barriers, which share one set of parameters."""
    from symfpt.processes.barriers import read_barrier
    from symfpt.processes.process import process_of

    inputs = _inputs(args, values)
    read = [read_barrier(barrier, side, inputs.template(values).values) for barrier in barriers]
    return process_of(inputs.definition(values, {n for b in read for n in b.parameters})), read


def template_from(args: argparse.Namespace) -> "Process | Definition":
    """Return the process, whose parameters need no values unless it is conditioned."""
    if args.x0 is not None or args.v0 is not None or args.readings:
        return process_from(args)
    values = single_values(args)
    return _inputs(args, values).template(values)


def _inputs(args: argparse.Namespace, given: Collection[str]) -> ProcessInputs:
    # A sweep reads its files once.
    if "process_inputs" not in args:
        args.process_inputs = ProcessInputs.read(args, given)
    return args.process_inputs


def times_from(args: argparse.Namespace, start: float) -> "Array":
    """Return equal steps from `start` to --t-max. A start past the end is refused later."""
    import numpy as np

    if not 0 < args.t_max < np.inf:
        raise SymfptError(f"--t-max is {args.t_max}; give a positive, finite time.")
    if args.points not in range(1, MOST_POINTS + 1):
        raise SymfptError(
            f"--points is {args.points}; give a whole number from 1 to {MOST_POINTS:,}."
        )
    return np.linspace(start if 0 < start < args.t_max else 0, args.t_max, args.points + 1)


def check_outputs(args: argparse.Namespace) -> None:
    from symfpt.output.figures import FIGURE_SUFFIXES
    from symfpt.output.tables import TABLE_SUFFIXES
    from symfpt.support.files import check_destination

    for path, suffixes in (
        (args.out, TABLE_SUFFIXES),
        (getattr(args, "plot", None), FIGURE_SUFFIXES),
    ):
        if path is None:
            continue
        check_destination(path, suffixes)
        if any(Path(path).resolve() == source.resolve() for source in files_read(args)):
            raise SymfptError(f"Writing {path} would replace an input. Choose another name.")


@contextlib.contextmanager
def executor_from(args: argparse.Namespace) -> Iterator["Executor | None"]:
    if args.scheduler is None:
        yield None
        return
    from symfpt.support.parallel import dask_executor

    with dask_executor(args.scheduler) as executor:
        yield executor

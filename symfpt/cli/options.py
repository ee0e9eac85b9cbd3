"""Arguments that several commands share, and what they mean."""

import argparse
import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

from symfpt.errors import SymfptError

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
    about = "a model, or a covariance in t and s or in tau"
    add(flag, metavar="PROCESS", nargs="?" if optional else None, help=about)
    add(
        "-p",
        "--param",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a parameter's value; may be repeated",
    )
    add("--mean", default="0", metavar="FORMULA", help="the mean, a formula in t")
    add("--x0", metavar="X", help="fix the position at t = 0")
    add("--v0", metavar="V", help="fix the velocity at t = 0")
    if transform:
        add("--transform", metavar="FORMULA", help="a monotone function of x, such as exp(x)")


def add_barrier_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--barrier", action="append", required=True, metavar="B", help="a number or a formula in t")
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


def parameter_lists(args: argparse.Namespace) -> dict[str, list[Any]]:
    from symfpt.formula.values import parse_assignment

    lists: dict[str, list[Any]] = {}
    for name, values in map(parse_assignment, args.param):
        if name in lists:
            raise SymfptError(f"{name} is given twice. To sweep it, write -p '{name}=[1, 2, 3]'.")
        lists[name] = values
    return lists


def single_values(args: argparse.Namespace) -> dict[str, Any]:
    lists = parameter_lists(args)
    for name in (name for name, values in lists.items() if len(values) > 1):
        raise SymfptError(f"{name} has several values, and only `symfpt run` sweeps. Give one.")
    return {name: values[0] for name, values in lists.items()}


def barriers_from(args: argparse.Namespace) -> tuple[list[Any], str]:
    """Return every barrier given, as the library takes them, and their side."""
    from symfpt.formula.values import parse_values

    barriers: list[Any] = []
    for text in map(str.strip, args.barrier):
        if text.startswith("[") and re.search(r"[a-df-zA-DF-Z(]", text):
            raise SymfptError(
                "A list of barriers holds numbers only. Repeat --barrier for formulas."
            )
        barriers += parse_values("--barrier", text) if text.startswith("[") else [text]
    if args.lower is None:
        return barriers, args.side or "upper"
    if args.side not in (None, "both"):
        raise SymfptError(
            f"--lower makes a band, which has both sides. Leave out --side {args.side}."
        )
    return [(args.lower, barrier) for barrier in barriers], "both"


def barrier_from(args: argparse.Namespace) -> tuple[Any, str]:
    barriers, side = barriers_from(args)
    if len(barriers) > 1:
        raise SymfptError("There are several barriers, and only `symfpt run` sweeps. Give one.")
    return barriers[0], side


def process_from(args: argparse.Namespace) -> Any:
    return process_with(args, single_values(args), ())


def process_with(args: argparse.Namespace, values: Mapping[str, Any], used_elsewhere: Any) -> Any:
    """Build the process. Values that only a barrier or the transform uses are not an error."""
    from symfpt.codegen.cache import load_formulas
    from symfpt.processes.curves import Transform
    from symfpt.processes.definition import Definition
    from symfpt.processes.process import Process

    transform, shared = getattr(args, "transform", None), set(used_elsewhere)
    of_transform = Transform("transform", transform, "x", values).parameters if transform else {}
    if shared := shared | set(of_transform):
        source = Definition.read(args.process, args.mean, values).source
        shared -= set(load_formulas(source).parameters)
    # The underscore keeps a parameter called mean apart from the argument.
    own = {f"{name}_": value for name, value in values.items() if name not in shared}
    process = Process(args.process, args.mean, **own)
    if args.x0 is not None or args.v0 is not None:
        process = process.given(args.x0, args.v0)
    return process.transformed(transform, **of_transform) if transform else process


def problem_from(
    args: argparse.Namespace, values: Mapping[str, Any], barriers: Any, side: str
) -> Any:
    """Return the process and its barriers, which share one set of parameters."""
    from symfpt.processes.barriers import read_barrier
    from symfpt.processes.curves import exact_parameters
    from symfpt.processes.models import MODELS

    model = MODELS.get(args.process.strip())
    available = exact_parameters(model.defaults if model else {}) | dict(values)
    read = [read_barrier(barrier, side, available) for barrier in barriers]
    return process_with(args, values, {name for b in read for name in b.parameters}), read


def template_from(args: argparse.Namespace) -> Any:
    from symfpt.processes.definition import Definition

    if args.x0 is not None or args.v0 is not None:
        return process_from(args)
    return Definition.read(args.process, args.mean, single_values(args))


def times_from(args: argparse.Namespace) -> Any:
    import numpy as np

    if not 0 < args.t_max < np.inf:
        raise SymfptError(f"--t-max is {args.t_max}; give a positive, finite time.")
    if args.points not in range(1, MOST_POINTS + 1):
        raise SymfptError(
            f"--points is {args.points}; give a whole number from 1 to {MOST_POINTS:,}."
        )
    return np.linspace(0, args.t_max, args.points + 1)


def check_outputs(args: argparse.Namespace) -> None:
    from symfpt.output.figures import FIGURE_SUFFIXES
    from symfpt.output.tables import TABLE_SUFFIXES
    from symfpt.support.files import check_destination

    for path, suffixes in (
        (args.out, TABLE_SUFFIXES),
        (getattr(args, "plot", None), FIGURE_SUFFIXES),
    ):
        if path is not None:
            check_destination(path, suffixes)


@contextlib.contextmanager
def executor_from(args: argparse.Namespace) -> Iterator[Any]:
    if args.scheduler is None:
        yield None
        return
    from symfpt.support.parallel import dask_executor

    with dask_executor(args.scheduler) as executor:
        yield executor

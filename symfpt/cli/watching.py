"""The flags for when a process is watched, and for how well a question is answered."""

import argparse
from typing import Any

from symfpt.cli import options
from symfpt.errors import SymfptError


def add_watch_arguments(parser: argparse.ArgumentParser, *, looks: bool = True) -> None:
    add = parser.add_argument
    add("--t0", type=options.number, default=0, metavar="T", help="watch from this time on")
    if looks:
        add("--at", metavar="LIST", help='watch at these times only, as in "[1, 2, 3]"')


def listed(args: argparse.Namespace, flag: str) -> list[float] | None:
    """Return the numbers of a flag that takes one, or a list of them."""
    from symfpt.formula.values import parse_values

    text = getattr(args, flag)
    return None if text is None else list(map(float, parse_values(f"--{flag}", text.strip())))


def require_end(args: argparse.Namespace) -> None:
    if args.t_max is None and args.at is None:
        raise SymfptError("The window has no end. Give --t-max T, or the times of --at.")


def add_tolerance_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--rtol", type=options.number, metavar="R", help="the relative error to reach")
    add("--seed", type=int, metavar="N", help="fixes the result (default: drawn, and shown)")
    add("--scheduler", metavar="ADDRESS", help="sample on the workers of this Dask scheduler")


def tolerance_from(args: argparse.Namespace, executor: Any) -> dict[str, Any]:
    return {"rtol": args.rtol, "rng": args.seed, "executor": executor}

"""`symfpt generate`: standalone kernel modules."""

import argparse
import sys

from symfpt.cli import options
from symfpt.errors import SymfptError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_process_arguments(parser, transform=False, optional=True)
    add = parser.add_argument
    add(
        "-o",
        "--out",
        metavar="FILE",
        help="the .py file; with --all the folder (default: generated)",
    )
    add("--backend", choices=("numpy", "mpmath"), default="numpy", help="doubles, or any precision")
    add("--all", action="store_true", help="write a module for each built-in model that has rates")
    add(
        "--check", action="store_true", help="with --all: write nothing, and exit 1 if any is stale"
    )
    parser.epilog = "Parameters need no values; those given become the module's defaults."


def run(args: argparse.Namespace) -> int:
    from symfpt.kernels.standalone import generate

    if args.all:
        return _all(args)
    if args.process is None or args.out is None or args.check:
        raise SymfptError("Give a PROCESS and -o FILE.py, or else --all, with or without --check.")
    generate(options.template_from(args), args.out, backend=args.backend)
    print(f"Wrote {args.out}")
    return 0


def _all(args: argparse.Namespace) -> int:
    from pathlib import Path

    from symfpt.kernels.catalogue import stale_files, write_catalogue

    if args.process or args.param or args.backend != "numpy":
        raise SymfptError(
            "--all writes the built-in models as they are. Leave out the other arguments."
        )
    folder = Path(args.out or "generated")
    if not args.check:
        print(*(f"Wrote {path}" for path in write_catalogue(folder)), sep="\n")
        return 0
    if stale := stale_files(folder):
        print(*(f"{path} is missing or out of date" for path in stale), sep="\n", file=sys.stderr)
        print("To update, run: symfpt generate --all", file=sys.stderr)
        return 1
    print(f"The modules in {folder} are up to date")
    return 0

"""The `symfpt` command. Each subcommand imports its libraries only when it runs."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence

from symfpt.cli import check, counts, crossings, derive, generate, models, run
from symfpt.errors import SymfptError, SymfptWarning
from symfpt.version import __version__

COMMANDS = {
    "run": (run, "the first-passage distribution, by several methods side by side"),
    "counts": (counts, "the mean, variance and Fano factor of the number of crossings"),
    "crossings": (crossings, "the crossing statistics of measured trajectories"),
    "generate": (generate, "write a standalone module with n1 and n2"),
    "derive": (derive, "show the derivation of n1 and n2"),
    "check": (check, "check the kernels in high precision"),
    "models": (models, "list the built-in models"),
}
BAD_INPUT = 2
INTERRUPTED = 130
BROKEN_PIPE = 141


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="symfpt",
        description="When does a random process with memory first reach a barrier?",
        epilog='example: symfpt run "exp(-tau**2/2)" --barrier 1 --t-max 10',
    )
    parser.add_argument("--version", action="version", version=f"symfpt {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (module, summary) in COMMANDS.items():
        # Abbreviations would stop working as soon as a similar flag is added.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(action=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    words = sys.argv[1:] if argv is None else argv
    # A space keeps argparse from taking a value such as -1e-3 or -t/2 for a flag.
    words = [
        " " + word if re.match(r"-(?![-pho]|$)|-[pho][a-z_]*[*/(^]", word) else word
        for word in words
    ]
    args = build_parser().parse_args(words)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", SymfptWarning)
        warnings.showwarning = lambda message, *_, **__: print(
            f"warning: {message}", file=sys.stderr
        )
        try:
            status = int(args.action(args))
            sys.stdout.flush()
        except SymfptError as error:
            print(f"error: {error}", file=sys.stderr)
            return BAD_INPUT
        except MemoryError:
            print("error: The job needs more memory than there is. Ask for less.", file=sys.stderr)
            return BAD_INPUT
        except KeyboardInterrupt:
            print("\ninterrupted", file=sys.stderr)
            return INTERRUPTED
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return BROKEN_PIPE
    return status

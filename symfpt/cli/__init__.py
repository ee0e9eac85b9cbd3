"""The `symfpt` command. Each subcommand imports its libraries only when it runs."""

import argparse
import re
import sys
import traceback
import warnings
from collections.abc import Sequence

from symfpt.cli import (
    check,
    counts,
    crossings,
    derive,
    generate,
    maximum,
    models,
    moments,
    persistence,
    run,
)
from symfpt.cli.delivery import complain, flush_output
from symfpt.errors import SymfptError, SymfptWarning
from symfpt.version import __version__

COMMANDS = {
    "run": (run, "the first-passage distribution, by several methods side by side"),
    "maximum": (maximum, "the distribution of the largest value in a window"),
    "moments": (moments, "the mean and standard deviation of the passage time"),
    "persistence": (persistence, "the exponential rate or power of time at which survival ends"),
    "counts": (counts, "the mean, variance and Fano factor of the number of crossings"),
    "crossings": (crossings, "the crossing statistics of measured trajectories"),
    "generate": (generate, "write a standalone module with n1 and n2"),
    "derive": (derive, "show the derivation of n1 and n2"),
    "check": (check, "check the kernels in high precision"),
    "models": (models, "list the built-in models"),
}
# The status 1 is kept for a failed check.
BAD_INPUT = 2
SYSTEM_FAILURE = 3
INTERNAL_ERROR = 70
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
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        try:
            return _dispatch(words)
        finally:
            flush_output()
    except SymfptError as error:
        status, message = BAD_INPUT, f"error: {error}"
    except MemoryError:
        status, message = BAD_INPUT, "error: The job needs more memory than there is. Ask for less."
    except KeyboardInterrupt:
        status, message = INTERRUPTED, "\ninterrupted"
    except BrokenPipeError:
        status, message = BROKEN_PIPE, "error: The pipe was closed before all was printed."
    except OSError as error:
        where = error.filename or "Input or output failed"
        status, message = SYSTEM_FAILURE, f"error: {where}: {error.strerror or error}."
    except Exception:
        status = INTERNAL_ERROR
        message = f"{traceback.format_exc()}error: This is a bug in symfpt. Please report it."
    complain(message)
    return status


def _dispatch(words: Sequence[str]) -> int:
    args = build_parser().parse_args(words)
    with warnings.catch_warnings():
        warnings.simplefilter("always", SymfptWarning)
        warnings.showwarning = lambda message, *_, **__: complain(f"warning: {message}")
        return int(args.action(args))

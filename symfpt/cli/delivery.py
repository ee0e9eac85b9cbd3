"""Getting a finished result out, even if a disk is full or a pipe is closed."""

import argparse
import contextlib
import functools
import os
import sys
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, TextIO

from symfpt.errors import SymfptError

if TYPE_CHECKING:
    from symfpt.output.result import DrawnResult


def deliver(text: str, notes: Iterable[str], *writers: Callable[[], object]) -> None:
    """Print first, then write each file. A step that fails stops no other, and raises last."""
    failures: list[Exception] = []
    lines = [functools.partial(complain, f"warning: {note}") for note in notes]
    steps: list[Callable[[], object]] = [functools.partial(print, text, flush=True), *lines]
    for step in (*steps, *writers):
        try:
            step()
        except (OSError, SymfptError) as failure:
            failures.append(failure)
    if failures:
        for earlier in failures[:-1]:
            complain(f"error: {earlier}")
        raise failures[-1]


def deliver_result(
    result: "DrawnResult", args: argparse.Namespace, footer: str = "", notes: Iterable[str] = ()
) -> None:
    """Print a result, and write the files of --out and --plot."""
    from symfpt.output.result import headed

    files = ((result.save, args.out), (result.plot, args.plot))
    writers = [functools.partial(write, path) for write, path in files if path]
    deliver(f"{headed(result)}\n\n{footer}".rstrip(), notes, *writers)


def complain(message: str) -> None:
    """Write to standard error, if there is one that takes it."""
    if sys.stderr is not None:
        try:
            print(message, file=sys.stderr, flush=True)
        except (OSError, ValueError):
            _discard(sys.stderr)


def flush_output() -> None:
    if sys.stdout is not None:
        try:
            sys.stdout.flush()
        except OSError:
            _discard(sys.stdout)
            raise


def _discard(stream: TextIO) -> None:
    """Drop what a stream still holds, on which Python would fail again as it exits."""
    with contextlib.suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())

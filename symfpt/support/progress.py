"""The progress bar of long runs.

It shows on a terminal or in a notebook. SYMFPT_PROGRESS=0 hides it, and 1 shows it anywhere.
"""

import contextlib
import functools
import os
import sys
import threading
import time
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from tqdm import tqdm

QUIET_SECONDS = 2.0
REDRAW_SECONDS = 0.5
_NOTEBOOK_STREAMS = ("ipykernel.", "google.colab.", "marimo.")


class ProgressBar:
    """Counts work done. Until the run proves long it only reads the clock, and imports nothing."""

    def __init__(self, total: float | None, description: str, unit: str) -> None:
        self._total, self._description, self._unit = total, description, unit
        self._done = 0.0
        self._due = time.monotonic() + QUIET_SECONDS
        self._shown: tqdm | None = None

    def update(self, amount: float = 1) -> None:
        """Add to the work done."""
        self._done += amount
        # A stream that is closed or full must not end the run.
        with contextlib.suppress(OSError, ValueError):
            if self._shown is not None:
                self._shown.update(amount)
            elif time.monotonic() >= self._due:
                self._due = float("inf")
                self._shown = self._show() if _is_wanted() else None

    def _show(self) -> "tqdm":
        return _bar_class()(
            total=self._total,
            initial=self._done,
            desc=self._description,
            unit=f" {self._unit}",
            unit_scale=True,
            mininterval=REDRAW_SECONDS,
            miniters=0,
            leave=False,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._shown is not None:
            with contextlib.suppress(OSError, ValueError):
                self._shown.close()


def progress_bar(total: float | None, description: str, unit: str = "paths") -> ProgressBar:
    """Return a bar on standard error that appears only once a run proves long."""
    return ProgressBar(total, description, unit)


def _is_wanted() -> bool:
    stream, switch = sys.stderr, os.environ.get("SYMFPT_PROGRESS", "").strip().lower()
    if stream is None or getattr(stream, "closed", False):
        return False
    if switch:
        return switch not in ("0", "no", "off", "false")
    import multiprocessing

    if multiprocessing.parent_process() is not None:
        return False  # the workers' bars would write over each other
    is_terminal = hasattr(stream, "isatty") and stream.isatty()
    return is_terminal or type(stream).__module__.startswith(_NOTEBOOK_STREAMS)


@functools.cache
def _bar_class() -> "type[tqdm]":
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # no thread that outlives the run

    # tqdm's own lock is one of multiprocessing, and making it fixes the program's start method.
    Bar.set_lock(threading.RLock())
    return Bar

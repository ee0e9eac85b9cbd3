"""Calls shared between the caller's thread and spare ones, at a few microseconds a call.

A `ThreadPoolExecutor` made for each map costs as much as a short job, and one that is kept has a
fixed size and does not survive a fork. Here a spare thread lingers briefly for the next map.
"""

import contextlib
import contextvars
import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")

# Long enough to span a loop over short jobs, after which starting a thread costs nothing to note.
IDLE_SECONDS = 1.0
# Calls queued for each thread: the others must not run dry while the caller is busy with one.
CALLS_AHEAD = 3


class _Job(Generic[Value]):
    """One call, run by the first thread to claim it."""

    value: Value

    def __init__(self, call: Callable[[], Value]) -> None:
        # The context carries NumPy's error state, which must not depend on who runs the call.
        self.call, self.context = call, contextvars.copy_context()
        self.error: BaseException | None = None
        self.claims: dict[str, bool] = {}
        self.unfinished = threading.Lock()
        self.unfinished.acquire()

    def claim(self, *, by_caller: bool) -> bool:
        """Take the job unless the other side has. One atomic step, which Ctrl-C cannot split."""
        return self.claims.setdefault("by_caller", by_caller) == by_caller

    def run(self, caught: type[BaseException]) -> None:
        try:
            self.value = self.context.run(self.call)
        except caught as error:
            self.error = error
        self.unfinished.release()

    def wait(self) -> None:
        with self.unfinished:
            pass


class _SpareThread(threading.Thread):
    def __init__(self) -> None:
        super().__init__(name="symfpt", daemon=True)
        self.inbox: SimpleQueue[SimpleQueue[_Job[Any] | None] | None] = SimpleQueue()

    def run(self) -> None:
        while jobs := self._next_queue():
            self._serve(jobs)
            _idle.append(self)

    def _next_queue(self) -> "SimpleQueue[_Job[Any] | None] | None":
        while True:
            try:
                return self.inbox.get(timeout=IDLE_SECONDS)
            except Empty:
                with contextlib.suppress(ValueError):  # a map has just taken this thread
                    _idle.remove(self)
                    return None

    def _serve(self, jobs: "SimpleQueue[_Job[Any] | None]") -> None:
        for job in iter(jobs.get, None):
            if job.claim(by_caller=False):
                job.run(BaseException)


_idle: list[_SpareThread] = []


def _lend_thread(jobs: "SimpleQueue[_Job[Any] | None]") -> None:
    try:
        thread = _idle.pop()
    except IndexError:
        thread = _SpareThread()
        with contextlib.suppress(RuntimeError):  # no more threads: the caller does the work
            thread.start()
    thread.inbox.put(jobs)


def _end_idle_threads() -> None:
    with contextlib.suppress(IndexError):
        while thread := _idle.pop():
            thread.inbox.put(None)
            thread.join()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_end_idle_threads, after_in_child=_idle.clear)


def map_on_threads(
    calls: Iterator[Callable[[], Value]], threads: int, stop: threading.Event
) -> Iterator[Value]:
    """Yield the results in order. On leaving, set `stop` and wait for the calls under way."""
    jobs: SimpleQueue[_Job[Any] | None] = SimpleQueue()
    pending: deque[_Job[Value]] = deque()

    def take_calls() -> None:
        for call in itertools.islice(calls, CALLS_AHEAD * threads - len(pending)):
            pending.append(_Job(call))
            jobs.put(pending[-1])

    try:
        take_calls()
        for _ in range(min(threads, len(pending)) - 1):
            _lend_thread(jobs)
        while pending:
            first = pending[0]
            for job in pending:
                if not first.unfinished.locked():
                    break
                if not job.claims and job.claim(by_caller=True):
                    job.run(Exception)
            first.wait()
            if first.error is not None:
                raise first.error
            pending.popleft()
            take_calls()
            yield first.value
    finally:
        stop.set()
        under_way = [job for job in pending if not job.claim(by_caller=True)]
        for _ in range(threads):
            jobs.put(None)
        for job in under_way:
            job.wait()

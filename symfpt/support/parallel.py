"""Independent tasks on local threads or on any `concurrent.futures` executor."""

import functools
import itertools
import os
import secrets
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, Executor
from typing import Any, Generic, TypeVar

from symfpt.support.blas import blas_limit, single_blas_thread
from symfpt.support.executors import dask_executor, map_on_executor
from symfpt.support.threads import map_on_threads

__all__ = ["PerProcess", "dask_executor", "ordered_map", "single_blas_thread", "thread_count"]

Task = TypeVar("Task")
Value = TypeVar("Value")

# While a thread runs a task, `stop` holds the event that says its result is no longer wanted.
_running = threading.local()


def thread_count() -> int:
    """Return the usable cores, capped by the environment's and threadpoolctl's limits."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores, blas_limit()]
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        setting = os.environ.get(name, "").split(",")[0].strip()
        limits.append(int(setting) if setting.isdecimal() else None)
    return min(filter(None, limits), default=1)


def ordered_map(
    function: Callable[[Task], Value], tasks: Iterable[Task], executor: Executor | None = None
) -> Generator[Value, None, None]:
    """Yield `function(task)` for each task in order, with BLAS on one thread.

    A bounded number of tasks is taken ahead, so `tasks` may be endless. Closing the generator, an
    error or Ctrl-C cancels the rest.

    Parameters
    ----------
    function, tasks
        Both are pickled for every task if the executor has processes: see `PerProcess`.
    executor
        By default the tasks run on `thread_count()` threads, of which the caller's is one, or in
        turn if the caller is itself a task.
    """
    if executor is not None:
        calls = (functools.partial(_run_task, function, task, None) for task in tasks)
        yield from map_on_executor(calls, executor)
        return

    tasks = iter(tasks)
    first = list(itertools.islice(tasks, 2))
    tasks = itertools.chain(first, tasks)
    outer_stop = getattr(_running, "stop", None)
    threads = 1 if outer_stop is not None or len(first) < 2 else thread_count()
    if threads == 1:
        for task in tasks:
            if outer_stop is not None and outer_stop.is_set():
                raise CancelledError
            with single_blas_thread():
                value = function(task)
            yield value
        return

    stop = threading.Event()
    calls = (functools.partial(_run_task, function, task, stop) for task in tasks)
    with single_blas_thread():  # inside `threadpool_limits`, only this thread may do it
        yield from map_on_threads(calls, threads, stop)


def _run_task(function: Callable[[Task], Value], task: Task, stop: threading.Event | None) -> Value:
    outer_stop = getattr(_running, "stop", None)
    try:
        _running.stop = stop or threading.Event()
        with single_blas_thread():
            return function(task)
    finally:
        _running.stop = outer_stop


class PerProcess(Generic[Value]):
    """A large value that travels as its recipe: `get()` calls `build(*args)` once per process."""

    def __init__(self, build: Callable[..., Value], *args: Any) -> None:
        self._recipe = (secrets.token_hex(16), build, args)
        self._slot = _Slot()

    def get(self) -> Value:
        """Return the value, building it with BLAS on one thread if this process lacks it."""
        _, build, args = self._recipe
        with self._slot.lock:
            if not self._slot.values:
                with single_blas_thread():
                    self._slot.values.append(build(*args))
        return self._slot.values[0]

    def __getstate__(self) -> tuple[Any, ...]:
        return self._recipe

    def __setstate__(self, recipe: tuple[Any, ...]) -> None:
        self._recipe = recipe
        self._slot = _received_slot(recipe[0])


class _Slot:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.values: list[Any] = []


@functools.lru_cache(maxsize=2)
def _received_slot(key: str) -> _Slot:
    return _Slot()

"""Independent tasks on local threads or on any `concurrent.futures` executor."""

import functools
import itertools
import os
import secrets
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

from threadpoolctl import ThreadpoolController

from symfpt.errors import SymfptError

Task = TypeVar("Task")
Value = TypeVar("Value")

# Tasks in flight on an executor that does not tell how many workers it has.
UNKNOWN_WORKERS = 128
CONNECT_SECONDS = 10.0

# While a thread runs a task, `stop` holds the event that says its result is no longer wanted.
_running = threading.local()


class _Blas:
    """The thread limit of BLAS. It is global to the process, so its users are counted."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.modules_seen = 0
        self.libraries: list[Any] = []
        self.limits: dict[str, int] = {}

    def _find(self) -> list[Any]:
        # SciPy brings a BLAS of its own, so look again after any import.
        if self.modules_seen != len(sys.modules):
            self.modules_seen = len(sys.modules)
            self.libraries = ThreadpoolController().select(user_api="blas").lib_controllers
        return self.libraries

    def limit(self) -> int | None:
        with self.lock:
            found = [self.limits.get(lib.filepath, lib.num_threads) for lib in self._find()]
        return min(filter(None, found), default=None)

    def pin(self) -> None:
        with self.lock:
            for library in self._find():
                self.limits.setdefault(library.filepath, library.num_threads)
                _set_threads(library, 1)
            self.users += 1

    def release(self) -> None:
        with self.lock:
            self.users -= 1
            if self.users == 0:
                for library in self.libraries:
                    if limit := self.limits.pop(library.filepath, None):
                        _set_threads(library, limit)


def _set_threads(library: Any, count: int) -> None:
    if library.num_threads != count:
        library.set_num_threads(count)
        # Recent threadpoolctl ignores all threads but the first to set a limit, until it lets go.
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()


_blas = _Blas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: setattr(_blas, "lock", threading.Lock()))


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Keep BLAS on one thread, so that its rounding does not depend on the thread count."""
    _blas.pin()
    try:
        yield
    finally:
        _blas.release()


def thread_count() -> int:
    """Return the usable cores, capped by the environment's and threadpoolctl's limits."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores, _blas.limit()]
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        setting = os.environ.get(name, "").split(",")[0].strip()
        limits.append(int(setting) if setting.isdecimal() else None)
    return min(filter(None, limits), default=1)


def ordered_map(
    function: Callable[[Task], Value], tasks: Iterable[Task], executor: Executor | None = None
) -> Generator[Value, None, None]:
    """Yield `function(task)` for each task in order, with BLAS on one thread.

    Only a few tasks are taken ahead, so `tasks` may be endless. Closing the generator, an error
    or Ctrl-C cancels the rest.

    Parameters
    ----------
    function, tasks
        Both are pickled for every task if the executor has processes: see `PerProcess`.
    executor
        By default the tasks run on `thread_count()` threads, or in turn if the caller is itself
        a task.
    """
    if executor is not None:
        if not callable(getattr(executor, "submit", None)):
            raise SymfptError(
                f"executor is {executor!r:.60}; give a concurrent.futures.Executor, such as a "
                "ProcessPoolExecutor or a Dask client's get_executor()."
            )
        if hasattr(executor, "get_executor"):
            executor = executor.get_executor()
        workers = getattr(executor, "_max_workers", None) or UNKNOWN_WORKERS
        yield from _submit_ahead(function, tasks, executor, workers, None)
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
    pool = ThreadPoolExecutor(threads, thread_name_prefix="symfpt")
    try:
        with single_blas_thread():  # inside `threadpool_limits`, only this thread may do it
            yield from _submit_ahead(function, tasks, pool, threads, stop)
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def _submit_ahead(
    function: Callable[[Task], Value],
    tasks: Iterable[Task],
    executor: Executor,
    workers: int,
    stop: threading.Event | None,
) -> Iterator[Value]:
    pending: deque[Future[Value]] = deque()
    try:
        for task in tasks:
            # One opaque callable: Dask would look inside tuples and lists passed as arguments.
            pending.append(executor.submit(functools.partial(_run_task, function, task, stop)))
            if len(pending) > 2 * workers:
                yield pending[0].result()
                pending.popleft()
        while pending:
            yield pending[0].result()
            pending.popleft()
    finally:
        for future in pending:
            future.cancel()


def _run_task(function: Callable[[Task], Value], task: Task, stop: threading.Event | None) -> Value:
    outer_stop = getattr(_running, "stop", None)
    _running.stop = stop or threading.Event()
    try:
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


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """Connect to the Dask scheduler at `address`, and give an executor for its workers."""
    try:
        from distributed import Client
    except ImportError:
        raise SymfptError(
            "A scheduler needs Dask, which is not installed. Run: pip install 'dask[distributed]'"
        ) from None
    remedy = "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
    if not address.strip():
        # Dask would start a cluster of its own.
        raise SymfptError(f"The scheduler's address is empty. {remedy}")
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise SymfptError(f"No Dask scheduler answers at {address!r} ({error}). {remedy}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * CONNECT_SECONDS)
        except TimeoutError:
            raise SymfptError(
                f"The scheduler at {address} has no workers. Start one: dask worker {address}"
            ) from None
        executor = client.get_executor(pure=False)
        executor._max_workers = max(sum(client.nthreads().values()), 8)
        yield executor

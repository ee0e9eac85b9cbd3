"""Calls on a user's executor or a Dask cluster, and plain messages when either fails."""

import itertools
import pickle
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import contextmanager
from traceback import walk_tb
from typing import TYPE_CHECKING, Any, TypeVar, cast

from symfpt.errors import SymfptError

if TYPE_CHECKING:
    from distributed import Client

Value = TypeVar("Value")

# An executor does not tell its size. Calls that wait in its queue cost little and are cancelled
# at the end, so this many are handed over: two for each core of a large machine.
CALLS_AHEAD = 256
CONNECT_SECONDS = 10.0
# How long a cluster may be without workers, as when a batch system is still starting them.
NO_WORKER_SECONDS = 60.0


class _Cluster(Executor):
    """A Dask client as an executor that knows its size."""

    def __init__(self, client: "Client") -> None:
        self._client = client
        self._executor = client.get_executor(pure=False)

    def submit(self, call: Callable[..., Value], /, *args: Any, **kwargs: Any) -> Future[Value]:
        return self._executor.submit(call, *args, **kwargs)

    def worker_threads(self) -> int:
        """Count the workers' threads, waiting for the first if there is none."""
        try:
            self._client.wait_for_workers(1, timeout=NO_WORKER_SECONDS)
        except TimeoutError:
            address = self._client.scheduler.address
            raise SymfptError(
                f"The scheduler at {address} has no workers. Start one: dask worker {address}"
            ) from None
        return sum(self._client.nthreads().values())


def map_on_executor(calls: Iterator[Callable[[], Value]], executor: Executor) -> Iterator[Value]:
    """Yield the results in order. The calls are opaque, since Dask would look inside arguments."""
    if not callable(getattr(executor, "submit", None)):
        raise SymfptError(
            f"executor is {executor!r:.60}; give a concurrent.futures.Executor, such as a "
            "ProcessPoolExecutor or a Dask client's get_executor()."
        )
    ahead = CALLS_AHEAD
    with _reaching_the_executor():
        if hasattr(executor, "get_executor"):
            executor = _Cluster(cast("Client", executor))
        if isinstance(executor, _Cluster):
            # Dask sends every call at once. The extra ones cover the delay of the network.
            ahead = 2 * executor.worker_threads() + 16
    pending: deque[Future[Value]] = deque()
    try:
        while True:
            for call in itertools.islice(calls, ahead - len(pending)):
                with _reaching_the_executor():
                    pending.append(executor.submit(call))
            if not pending:
                return
            yield _result(pending[0], executor)
            pending.popleft()
    finally:
        for future in pending:
            future.cancel()


def _result(future: Future[Value], executor: Executor) -> Value:
    # Dask waits for ever once its last worker is gone.
    while isinstance(executor, _Cluster) and not wait([future], CONNECT_SECONDS).done:
        if future.cancelled():
            break
        with _reaching_the_executor():
            executor.worker_threads()
    try:
        return future.result()
    except Exception as error:
        if isinstance(error, BrokenExecutor | CancelledError) or _is_from_dask(error):
            raise _lost(error) from error
        if _is_from_pickling(error):
            raise _unsendable(error) from error
        raise


@contextmanager
def _reaching_the_executor() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError | RuntimeError | CancelledError) or _is_from_dask(error):
            raise _lost(error) from error
        if _is_from_pickling(error):
            raise _unsendable(error) from error
        raise


def _is_from_dask(error: Exception) -> bool:
    # If its scheduler goes while a result is on the way, Dask's executor fails with a TypeError.
    modules = [frame.f_globals.get("__name__") for frame, _ in walk_tb(error.__traceback__)]
    is_internal = isinstance(error, TypeError) and modules[-1:] == ["distributed.cfexecutor"]
    return is_internal or type(error).__module__.startswith("distributed.")


def _is_from_pickling(error: Exception) -> bool:
    # Local functions and locks fail with these general classes, told apart only by their words.
    words = ("pickle", "local object", "serialize")
    return isinstance(error, pickle.PicklingError) or (
        isinstance(error, AttributeError | TypeError) and any(word in str(error) for word in words)
    )


def _lost(error: Exception) -> SymfptError:
    return SymfptError(
        f"The executor or cluster was lost or shut down before the run ended ({_cause(error)}). "
        "Check that its scheduler and workers are running and have enough memory, and run again."
    )


def _unsendable(error: Exception) -> SymfptError:
    return SymfptError(
        f"The job cannot be sent to a worker ({_cause(error)}). Define every function in it with "
        "def at the top level of a module, or use a ThreadPoolExecutor or no executor."
    )


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split()):.160}".rstrip(": .")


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
        yield _Cluster(client)

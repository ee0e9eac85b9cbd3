import itertools
import os
import pickle
import signal
import socket
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from symfpt.errors import SymfptError
from symfpt.support import parallel
from symfpt.support.parallel import PerProcess, dask_executor, ordered_map, thread_count


@pytest.fixture
def three_threads(monkeypatch):
    monkeypatch.setattr(parallel, "thread_count", lambda: 3)


def blas_threads(_=None):
    return {lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"}


def test_results_keep_their_order(three_threads):
    def slow_first(task):
        time.sleep(0.02 if task % 3 == 0 else 0)
        return task

    assert list(ordered_map(slow_first, range(12))) == list(range(12))
    assert list(ordered_map(slow_first, [])) == []


def test_endless_tasks_are_taken_only_a_little_ahead(three_threads):
    tasks = itertools.count()
    with ThreadPoolExecutor(2) as pool:
        for executor in (None, pool):
            assert len(list(itertools.islice(ordered_map(abs, tasks, executor), 5))) == 5
    assert next(tasks) < 25


def test_blas_is_pinned_inside_and_restored_after_concurrent_maps(three_threads):
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(3) as callers:
        before = blas_threads()
        assert all(found <= {1} for found in ordered_map(blas_threads, range(3)))
        maps = callers.map(lambda _: list(ordered_map(blas_threads, range(3))), range(3))
        assert all(found <= {1} for one in maps for found in one)
        assert blas_threads() == before


def test_a_nested_map_stays_on_its_thread(three_threads):
    def outer(_):
        inner = set(ordered_map(lambda _: threading.get_ident(), range(4)))
        return inner == {threading.get_ident()}

    assert all(ordered_map(outer, range(4)))


def test_thread_limits_are_honoured(monkeypatch):
    with threadpool_limits(1):
        assert thread_count() == 1 or not blas_threads()
    monkeypatch.setenv("OMP_NUM_THREADS", "1,4")
    assert thread_count() == 1


def test_an_error_reaches_the_caller(three_threads):
    with pytest.raises(ZeroDivisionError):
        list(ordered_map(lambda task: 1 / (task - 5), itertools.count()))


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_endless_nested_work(three_threads):
    def endless(task):
        for done, _ in enumerate(ordered_map(time.sleep, itertools.repeat(0.005))):
            if task == 0 and done == 20:
                os.kill(os.getpid(), signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            list(ordered_map(endless, range(10)))
    finally:
        signal.signal(signal.SIGINT, previous)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("symfpt")]


def test_a_large_value_travels_as_its_recipe_and_is_built_once():
    value = PerProcess(np.ones, 10**6)
    assert value.get().sum() == 10**6
    message = pickle.dumps(value)
    assert len(message) < 1000
    assert pickle.loads(message).get() is pickle.loads(message).get()


def test_missing_dask_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(SymfptError, match=r"dask\[distributed\]"), dask_executor("unused"):
        pass


@pytest.mark.parametrize("address", ["tcp://127.0.0.1:{}", "nonsense://127.0.0.1:{}", " "])
def test_an_address_without_a_scheduler_is_refused(address, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = address.format(silent.getsockname()[1])
        with pytest.raises(SymfptError, match="dask scheduler"), dask_executor(address):
            pass

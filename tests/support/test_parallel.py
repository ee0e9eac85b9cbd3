import itertools
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from symfpt.support import executors, parallel
from symfpt.support.parallel import PerProcess, ordered_map, thread_count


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
    with ThreadPoolExecutor(2) as pool:
        for executor, ahead in ((None, 10), (pool, executors.CALLS_AHEAD)):
            tasks = itertools.count()
            assert list(itertools.islice(ordered_map(abs, tasks, executor), 5)) == [0, 1, 2, 3, 4]
            assert next(tasks) <= 5 + ahead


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
    running = set()

    def endless(task):
        running.add(task)
        try:
            for done, _ in enumerate(ordered_map(time.sleep, itertools.repeat(0.005))):
                if task == 0 and done == 20:
                    os.kill(os.getpid(), signal.SIGINT)
        finally:
            running.remove(task)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            list(ordered_map(endless, range(10)))
    finally:
        signal.signal(signal.SIGINT, previous)
    assert not running


def test_a_large_value_travels_as_its_recipe_and_is_built_once():
    value = PerProcess(np.ones, 10**6)
    assert value.get().sum() == 10**6
    message = pickle.dumps(value)
    assert len(message) < 1000
    assert pickle.loads(message).get() is pickle.loads(message).get()


def test_tasks_run_at_once_on_no_more_threads_than_allowed(monkeypatch):
    for count in (4, 2):
        monkeypatch.setattr(parallel, "thread_count", lambda count=count: count)
        meeting = threading.Barrier(count, timeout=30)

        def meet(_, meeting=meeting):
            meeting.wait()
            return threading.get_ident()

        assert len(set(ordered_map(meet, range(3 * count)))) == count


def test_every_thread_has_the_callers_error_state(three_threads):
    meeting = threading.Barrier(3, timeout=30)
    with np.errstate(over="raise"):
        states = list(ordered_map(lambda _: (meeting.wait(), np.geterr()["over"])[1], range(3)))
    assert states == ["raise"] * 3


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_child_has_threads_of_its_own(three_threads):
    def meet_on_three_threads():
        meeting = threading.Barrier(3, timeout=30)
        assert sorted(ordered_map(lambda _: meeting.wait(), range(3))) == [0, 1, 2]

    meet_on_three_threads()
    child = multiprocessing.get_context("fork").Process(target=meet_on_three_threads)
    child.start()
    child.join()
    assert child.exitcode == 0

import os
import socket
import sys
import time
import types
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

from symfpt.errors import SymfptError
from symfpt.support import executors
from symfpt.support.parallel import dask_executor, ordered_map


def test_an_executor_needs_only_submit():
    class Minimal:
        def __init__(self, pool):
            self.submit = pool.submit

    with ThreadPoolExecutor(2) as pool:
        assert list(ordered_map(abs, range(-300, 0), Minimal(pool))) == list(range(300, 0, -1))


def test_a_tasks_own_error_is_not_blamed_on_the_executor():
    with ThreadPoolExecutor(1) as pool, pytest.raises(FileNotFoundError):
        list(ordered_map(os.stat, [""], pool))


def test_a_closed_pool_is_named():
    with ThreadPoolExecutor(1) as pool:
        pass
    with pytest.raises(SymfptError, match="shut down"):
        list(ordered_map(abs, [1], pool))


def test_an_unsendable_function_and_a_dead_worker_are_named():
    with ProcessPoolExecutor(1) as pool:
        with pytest.raises(SymfptError, match="top level of a module"):
            list(ordered_map(lambda task: task, [1], pool))
        with pytest.raises(SymfptError, match="was lost"):
            list(ordered_map(os._exit, [1], pool))


def test_missing_dask_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(SymfptError, match=r"dask\[distributed\]"), dask_executor("unused"):
        pass


@pytest.mark.parametrize("address", ["tcp://127.0.0.1:{}", "nonsense://127.0.0.1:{}", " "])
def test_an_address_without_a_scheduler_is_refused(address, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(executors, "CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = address.format(silent.getsockname()[1])
        with pytest.raises(SymfptError, match="dask scheduler"), dask_executor(address):
            pass


@pytest.mark.parametrize(("lost", "message"), [("all", "was lost"), ("workers", "no workers")])
def test_a_lost_cluster_is_named(lost, message, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(executors, "CONNECT_SECONDS", 2.0)
    monkeypatch.setattr(executors, "NO_WORKER_SECONDS", 0.2)
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    cluster = distributed.LocalCluster(n_workers=1, processes=False, **options)
    with cluster, dask_executor(cluster.scheduler_address) as executor:
        results = ordered_map(time.sleep, [0.01] * 1000, executor)
        next(results)
        cluster.close() if lost == "all" else cluster.scale(0)
        with pytest.raises(SymfptError, match=message):
            list(results)


@pytest.mark.parametrize(
    ("module", "raised"), [("distributed.cfexecutor", SymfptError), ("users_code", TypeError)]
)
def test_a_type_error_is_a_lost_cluster_only_inside_dask(module, raised):
    def unpack(result):
        _, _, _ = result

    task = types.FunctionType(unpack.__code__, {"__name__": module})
    with ThreadPoolExecutor(1) as pool, pytest.raises(raised):
        list(ordered_map(task, [None], pool))

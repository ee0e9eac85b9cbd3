"""A seed gives the same result on threads, on processes and on a Dask cluster."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import symfpt
from symfpt.cli import main
from symfpt.methods.montecarlo.counts import simulate_counts
from symfpt.methods.montecarlo.passage import simulate_passage
from symfpt.processes.posing import pose
from symfpt.support.parallel import dask_executor
from tests.seeds import shifted

TIMES = np.linspace(0, 10, 41)


def curves(executor=None, seed=7):
    case = pose(symfpt.Process("fbm", H=0.8), 1, 10)
    return np.array(
        simulate_passage(case, paths=100_001, steps=128, seed=shifted(seed), executor=executor).at(
            TIMES
        )[:5]
    )


def counts(executor=None):
    case = pose(symfpt.Process("exp(-tau**2/2)"), 1, 10)
    return np.array(
        simulate_counts(case, TIMES, paths=20_000, steps=128, seed=shifted(7), executor=executor)[
            :6
        ]
    )


@pytest.fixture(scope="module")
def local():
    with threadpool_limits(1):
        return curves()


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=True, host="127.0.0.1", dashboard_address=None
    ) as running:
        yield running


def test_threads(local):
    with ThreadPoolExecutor(3) as pool:
        assert np.array_equal(curves(pool), local)
    assert np.array_equal(curves(), local)
    assert not np.array_equal(curves(seed=8), local)


def test_processes(local):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert np.array_equal(curves(pool), local)


def test_a_dask_cluster(cluster, local):
    with dask_executor(cluster.scheduler_address) as executor:
        assert np.array_equal(curves(executor), local)
        assert np.array_equal(counts(executor), counts())


@pytest.mark.parametrize("hurst", ["0.8", "[0.6, 0.7, 0.8]"])
def test_the_command_with_a_scheduler(cluster, hurst, tmp_path):
    job = ["run", "fbm", "-p", f"H={hurst}", "--barrier", "1", "--t-max", "5", "--seed", "3"]
    job += ["--method", "montecarlo", "--paths", "20000", "--steps", "64", "--out"]
    before = cluster.scheduler.n_tasks
    assert main([*job, str(tmp_path / "far.csv"), "--scheduler", cluster.scheduler_address]) == 0
    assert cluster.scheduler.n_tasks >= before + 3
    assert main([*job, str(tmp_path / "here.csv")]) == 0
    assert (tmp_path / "far.csv").read_text() == (tmp_path / "here.csv").read_text()


def test_a_worker_that_dies_part_way(cluster, local):
    from distributed import Client, WorkerPlugin

    class DieAtSecondTask(WorkerPlugin):
        started = 0

        def setup(self, worker):
            self.doomed = worker.address == victim

        def transition(self, key, start, finish, **details):
            import os

            self.started += finish == "executing"
            if self.doomed and self.started == 2:
                os._exit(1)

    with Client(cluster, set_as_default=False) as client:
        victim = min(client.nthreads())
        client.register_plugin(DieAtSecondTask())
        assert np.array_equal(curves(client.get_executor(pure=False)), local)
        assert victim not in client.nthreads()

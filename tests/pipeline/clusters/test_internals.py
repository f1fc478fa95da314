"""Each of these fails if a release of Dask changes something undocumented that we rely on."""

import os
import threading

import psutil
import pytest
from distributed import Scheduler, Worker, get_worker
from distributed.comm import inproc

from boltzsweep.pipeline.clusters import internals
from boltzsweep.pipeline.clusters.local import start_processes
from boltzsweep.pipeline.clusters.pool import open_pool
from boltzsweep.pipeline.clusters.spec import ClusterSpec
from support.processes import has_ended, wait_for


@pytest.fixture(scope="module")
def inside():
    with open_pool(ClusterSpec("local"), None, seconds=1) as pool:
        yield pool.client


def test_overriding_start_http_server_leaves_no_http_service(inside):
    assert callable(Scheduler.start_http_server)
    assert callable(Worker.start_http_server)
    servers = [inside.cluster.scheduler, *inside.cluster.workers.values()]
    assert [server.services for server in servers] == [{}, {}]


def test_our_executor_runs_tasks_in_daemon_threads_that_know_their_worker(inside):
    def task():
        return threading.current_thread().name, get_worker().address

    name, address = inside.submit(task).result()
    assert (name, address.startswith("inproc://")) == ("boltzsweep-task", True)


def test_in_memory_addresses_need_no_route(monkeypatch):
    monkeypatch.setattr(inproc, "global_manager", inproc.Manager())
    monkeypatch.setattr(inproc, "get_ip", pytest.fail)
    internals.keep_inproc_off_the_network()
    assert inproc.new_address().startswith("inproc://127.0.0.1/")


def test_workers_are_listed_with_what_the_pool_reads(inside):
    (worker,) = internals.all_workers(inside).values()
    assert worker.keys() >= {"name", "nthreads", "memory_limit", "status", "metrics"}
    release = threading.Event()
    inside.cluster.workers[0].release = release
    held = inside.submit(lambda: get_worker().release.wait(60))

    def counts():
        return next(iter(internals.all_workers(inside).values()))["metrics"]["task_counts"]

    wait_for(lambda: counts().get("executing"), 30)
    release.set()
    assert held.result()


def test_a_task_can_count_in_the_schedulers_metadata(inside):
    for amount in (5, -2):
        inside.submit(internals.add_to_metadata, "count", amount).result()
    assert inside.get_metadata(["count"]) == 3


def test_a_worker_killed_for_good_is_not_restarted():
    with start_processes(ClusterSpec("local"), 1) as local:
        local.cluster.wait_for_workers(1, timeout=120)
        (nanny,) = wait_for(lambda: list(local.cluster.workers.values()))
        worker = psutil.Process(nanny.pid)
        assert (worker.pid != os.getpid(), internals.has_given_up(nanny)) == (True, False)
        internals.kill_for_good(nanny)
        wait_for(lambda: has_ended(worker) and internals.has_given_up(nanny), 60)

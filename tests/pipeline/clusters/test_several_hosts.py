"""A scheduler and two workers on three hosts that share no working folder."""

import math
from contextlib import ExitStack
from pathlib import Path

import pytest

from boltzsweep.pipeline import sweep
from boltzsweep.pipeline.clusters import internals
from support.hosts import star
from support.processes import BIN, COMMAND, ONE_WAY, SUPPORT, read_until, started, wait_for
from support.stores import assert_same_cells, load

SCHEDULER = "tcp://10.0.0.1:8786"
GRID = [
    "models.mine.file=model.txt",
    "grid.model=mine",
    "grid.eta=6",
    "grid.T_star=log:1:4:12",
    "grid.K=[100,20000]",
    *ONE_WAY,
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("worker_class", "address"),
    [(f"{internals.__name__}.WorkerWithoutHttp", "10.1.0.2"), ("distributed.Worker", "0.0.0.0")],
)
def test_our_worker_listens_on_one_address_where_dasks_listens_on_all(worker_class, address):
    """Under a nanny, and with no host or interface named, as in a batch job."""
    with star(1) as (hub, (node,)):
        scheduler = hub.command(BIN / "dask", "scheduler", "--host", "10.0.0.1", "--no-dashboard")
        options = ["--nthreads", 1, "--no-dashboard", "--worker-class", worker_class]
        with started(*scheduler):
            wait_for(lambda: ":8786" in hub.shell("ss -Hltn"))
            with started(*node.command(BIN / "dask", "worker", SCHEDULER, *options)) as worker:
                port = read_until(worker, "Start worker at").split(":")[-1].strip()
                read_until(worker, "Registered to")
                listeners = node.shell("ss -Hltn | awk '{print $4}'").split()
    assert f"{address}:{port}" in listeners
    if address != "0.0.0.0":
        assert [each.partition(":")[0] for each in listeners] == [address] * 2


@pytest.mark.slow
def test_a_sweep_that_loses_a_link_gives_the_same_bits(tmp_path, tmp_path_factory, client):
    Path("model.txt").write_text("0 1 1\n1 2 -1\n2 3 0.5\n3 4 1\n4 5 -2\n5 0 1\n1 4 1\n")
    folders = [tmp_path_factory.mktemp("node") for _ in range(2)]
    with star(2) as (hub, nodes), ExitStack() as stack:

        def start(host, *command, folder=None, **environment):
            words = host.command(*command, folder=folder)
            return stack.enter_context(started(*words, **environment))

        start(hub, BIN / "dask", "scheduler", "--host", "10.0.0.1", "--no-dashboard")
        wait_for(lambda: ":8786" in hub.shell("ss -Hltn"))
        workers = []
        for node, folder in zip(nodes, folders, strict=True):
            node.shell(f"mount -t tmpfs tmpfs {tmp_path}")
            assert node.shell("ls") == ""
            (folder / "gate").write_text("2")
            options = ["--nthreads", 1, "--no-dashboard", "--preload", SUPPORT / "faults.py"]
            command = [BIN / "dask", "worker", SCHEDULER, *options]
            workers.append(start(node, *command, folder=folder, FAULTS="waits_at_the_gate"))
        cluster = ["cluster=existing", f"cluster.address={SCHEDULER}", "cluster.timeout=120"]
        driver = start(hub, COMMAND, "run", *GRID, *cluster, "cluster.workers=2", "store=far.zarr")

        def both_hold_a_task():
            for process in (driver, *workers):
                assert process.poll() is None, process.stdout.read()
            return all((folder / "waiting").exists() for folder in folders)

        wait_for(both_hold_a_task, 300)
        nodes[0].shell("ip link set uplink down")
        for folder in folders:
            (folder / "gate").write_text(str(math.inf))
        output = driver.communicate(timeout=300)[0]
        workers[0].communicate(timeout=120)  # As the docs say, it exits for good.
        assert workers[1].poll() is None
    assert "computed 24, reused 0, failed 0" in output
    assert_same_cells(load("far.zarr"), sweep([*GRID, "store=near.zarr"], client))

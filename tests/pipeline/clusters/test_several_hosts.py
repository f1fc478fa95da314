"""A scheduler and two workers on three hosts that share no working folder."""

import math
from contextlib import ExitStack
from pathlib import Path

import pytest

from boltzsweep.pipeline import sweep
from support.hosts import star
from support.processes import BIN, COMMAND, ONE_WAY, SUPPORT, started, wait_for
from support.stores import assert_same_cells, load

SCHEDULER = "tcp://10.0.0.1:8786"
# Dask takes a link for lost after 30 s of silence; the test need not wait so long.
IMPATIENT = {f"DASK_DISTRIBUTED__COMM__TIMEOUTS__{name}": "5s" for name in ("TCP", "CONNECT")}
GRID = [
    "+models.mine.file=model.txt",
    "grid.model=mine",
    "grid.eta=6",
    "grid.T_star=log:1:4:12",
    "grid.K=[100,20000]",
    *ONE_WAY,
]


@pytest.mark.slow
def test_a_sweep_that_loses_a_link_gives_the_same_bits(tmp_path, tmp_path_factory, client):
    Path("model.txt").write_text("0 1 1\n1 2 -1\n2 3 0.5\n3 4 1\n4 5 -2\n5 0 1\n1 4 1\n")
    folders = [tmp_path_factory.mktemp("node") for _ in range(2)]
    with star(2) as (hub, nodes), ExitStack() as stack:

        def start(host, *command, folder=None, **environment):
            words = host.command(*command, folder=folder)
            return stack.enter_context(started(*words, **IMPATIENT, **environment))

        start(hub, BIN / "dask", "scheduler", "--host", "10.0.0.1", "--no-dashboard")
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

        wait_for(lambda: all((folder / "waiting").exists() for folder in folders), 300)
        nodes[0].shell("ip link set uplink down")
        for folder in folders:
            (folder / "gate").write_text(str(math.inf))
        output = driver.communicate(timeout=300)[0]
        workers[0].communicate(timeout=120)  # As the docs say, it exits for good.
        assert workers[1].poll() is None
    assert "computed 24, reused 0, failed 0" in output
    assert_same_cells(load("far.zarr"), sweep([*GRID, "store=near.zarr"], client))

"""Whole runs of the command, from the start of the process to its end."""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from distributed import Client, LocalCluster

from boltzsweep.pipeline import sweep
from boltzsweep.pipeline.driver import workload

from .measure import COMMAND, Row, megabytes, process, span, times

ONE_WAY = ["grid.schedule=linear_beta:3", "grid.bound=sharp", "grid.strategy=optimal"]
NO_CHECKS = ["validation.replicas=0", "validation.exact_max_eta=0"]

# xyzpy's resumable route: sow batches to disk, grow them on two workers, reap a Dataset.
XYZPY = """
import sys, xyzpy
def trivial(a, b, c):
    return a + b + c
crop = xyzpy.Runner(trivial, var_names="x").Crop(name="trivial", batchsize=int(sys.argv[1]))
crop.sow_combos({"a": range(10), "b": range(100), "c": range(100)}, verbosity=0)
crop.grow_missing(num_workers=2, verbosity=0)
print("cells", crop.reap().x.size)
"""
# The same kernel with no Dask and no store: how well the machine itself runs two at once.
BARE = """
from boltzsweep.sampler import IsingModel
from boltzsweep.sampler import sample
sample(IsingModel.ring(30), [2], [0, 10**8], 2048)
"""


def allocation_grid(etas):
    """10,000 cells for each η."""
    axes = [f"grid.eta=10:{9 + etas}", "grid.T_star=log:1:100:100", "grid.K=log:1e3:1e9:100"]
    return [*axes, *ONE_WAY, *NO_CHECKS, "cluster.workers=2"]


def run(overrides, store, computed):
    return process(COMMAND, "run", *overrides, f"store={store}", expect=f"computed {computed},")


def bare_seconds(processes):
    with ThreadPoolExecutor(processes) as pool:
        runs = [pool.submit(process, sys.executable, "-c", BARE) for _ in range(processes)]
    return max(run.result().seconds for run in runs)


def driver_seconds_a_task():
    """CPU time of driver and scheduler together, with every cell made a task of its own."""
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
        ) as cluster,
        Client(cluster) as client,
    ):
        grid = ["grid.eta=10", "grid.T_star=2", *ONE_WAY, *NO_CHECKS, "overwrite=true"]
        usual, workload._MAX_BATCH_CELLS, spent = workload._MAX_BATCH_CELLS, 1, []
        for tasks in (100, 100, 2100):
            start = time.process_time()
            sweep([*grid, f"grid.K=1:{tasks}", "store=tasks.zarr"], client)
            spent.append(time.process_time() - start)
        workload._MAX_BATCH_CELLS = usual
    return (spent[2] - spent[1]) / 2000


def rows():
    heavy = ["grid.eta=30", "grid.K=4e6", *ONE_WAY]
    run([*heavy, "grid.T_star=1"], "compile.zarr", 1)

    small = run(allocation_grid(10), "small.zarr", 10**5).seconds
    for batch, name in ((1, "its default batch of 1"), (100, "batch 100"), (5000, "batch 5,000")):
        peer = process(sys.executable, "-c", XYZPY, batch, expect="cells 100000").seconds
        beside = f"xyzpy, {name}: {span(peer)}"
        yield Row("100,000 cells, 2 workers", span(small), beside, times(peer / small))

    large = run(allocation_grid(100), "large.zarr", 10**6)
    yield Row("1,000,000 cells", span(large.seconds), "100,000", times(large.seconds / small))
    yield Row("its driver's memory", megabytes(large.peak_bytes))
    yield Row("its files", str(sum(path.is_file() for path in Path("large.zarr").rglob("*"))))
    yield Row("the same command again", span(run(allocation_grid(100), "large.zarr", 0).seconds))
    report = process(COMMAND, "report", "large.zarr", "-o", "large.html")
    size = Path("large.html").stat().st_size
    yield Row("its report", f"{span(report.seconds)}, {size / 1e6:.2f} MB")

    one, two = (
        run([*heavy, "grid.T_star=log:1:5:120", f"cluster.workers={n}"], f"{n}.zarr", 120).seconds
        for n in (1, 2)
    )
    yield Row("Monte Carlo, 2 workers", span(two), f"1 worker {span(one)}", times(one / two))
    one, two = bare_seconds(1), bare_seconds(2) / 2
    yield Row(
        "the bare sampler, 2 processes", span(two), f"1 process {span(one)}", times(one / two)
    )
    yield Row("the driver's CPU time for a task", span(driver_seconds_a_task()))

"""Whole runs of the command, from the start of the process to its end."""

import shutil
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

from boltzsweep.pipeline import sweep
from boltzsweep.pipeline.clusters.pool import open_pool
from boltzsweep.pipeline.clusters.spec import ClusterSpec
from boltzsweep.pipeline.driver import workload

from .measure import COMMAND, Row, megabytes, process, span, times

ONE_WAY = ["grid.schedule=linear_beta:3", "grid.bound=sharp", "grid.strategy=optimal"]
NO_CHECKS = ["validation.replicas=0", "validation.exact_max_eta=0"]

# xyzpy's resumable route: sow batches to disk, grow them, reap a Dataset. Its function
# costs nothing and gives one number, where each of our cells is an allocation of four phases.
XYZPY = """
import sys, xyzpy
cells, batch, workers = map(int, sys.argv[1:])
def trivial(a, b, c):
    return a + b + c
crop = xyzpy.Runner(trivial, var_names="x").Crop(name="trivial", batchsize=batch)
crop.sow_combos({"a": range(cells // 10_000), "b": range(100), "c": range(100)}, verbosity=0)
crop.grow_missing(num_workers=workers or None, verbosity=0)
print("cells", crop.reap().x.size)
"""
# The same kernel with no Dask and no store: how well the machine itself runs two at once.
BARE = """
from boltzsweep.sampler import IsingModel, sample
sample(IsingModel.ring(30), [2], [0, 2 * 10**7], 2048)
"""


def allocation_grid(cells):
    etas = cells // 10_000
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
    grid, spent = ["grid.eta=10", "grid.T_star=2", *ONE_WAY, *NO_CHECKS, "overwrite=true"], []
    with (
        open_pool(ClusterSpec("local", workers=2, processes=True), None, seconds=1) as pool,
        mock.patch.object(workload, "_MAX_BATCH_CELLS", 1),
    ):
        for tasks in (100, 100, 1100):
            start = time.process_time()
            sweep([*grid, f"grid.K=1:{tasks}", "store=tasks.zarr"], pool.client)
            spent.append(time.process_time() - start)
    return (spent[2] - spent[1]) / 1000


def beside_xyzpy(cells, rounds):
    """xyzpy tries each setting once, and its best then takes turns with us."""

    def peer(batch, workers):
        return process(sys.executable, "-c", XYZPY, cells, batch, workers, expect=f"cells {cells}")

    def ours():
        shutil.rmtree(f"{cells}.zarr", ignore_errors=True)
        return run(allocation_grid(cells), f"{cells}.zarr", cells)

    settings = [(cells // batches, workers) for batches in (2, 20, 200) for workers in (0, 2)]
    batch, workers = min(settings, key=lambda setting: peer(*setting).seconds)
    turns = [(ours(), peer(batch, workers)) for _ in range(rounds)]
    us, them = map(min, zip(*turns, strict=True))
    how = f"batches of {batch:,}, {f'{workers} workers' if workers else 'no workers'}"
    measured = f"{span(us.seconds)}, {megabytes(us.peak_bytes)}"
    beside = f"xyzpy ({how}) {span(them.seconds)}, {megabytes(them.peak_bytes)}"
    return Row(f"{cells:,} cells", measured, beside, times(them.seconds / us.seconds))


def rows():
    heavy = ["grid.eta=30", "grid.K=1e7", *ONE_WAY]
    run([*heavy, "grid.T_star=1"], "compile.zarr", 1)

    yield beside_xyzpy(10**5, rounds=4)
    yield beside_xyzpy(10**6, rounds=2)
    large = Path(f"{10**6}.zarr")
    yield Row("its files", str(sum(path.is_file() for path in large.rglob("*"))))
    yield Row("the same command again", span(run(allocation_grid(10**6), large, 0).seconds))

    one, two = (
        run([*heavy, "grid.T_star=log:1:5:32", f"cluster.workers={n}"], f"{n}.zarr", 32).seconds
        for n in (1, 2)
    )
    yield Row("Monte Carlo, 2 workers", span(two), f"1 worker {span(one)}", times(one / two))
    one, two = bare_seconds(1), bare_seconds(2) / 2
    yield Row(
        "the bare sampler, 2 processes", span(two), f"1 process {span(one)}", times(one / two)
    )
    yield Row("the driver's CPU time for a task", span(driver_seconds_a_task()))

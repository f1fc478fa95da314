"""Separately started schedulers, and batch systems."""

import os
import shutil
import signal
import socket
import subprocess
from pathlib import Path

import pytest
from distributed import Security

from boltzsweep.pipeline.clusters import job_queue
from support.processes import (
    COMMAND,
    NO_CHECKS,
    ONE_WAY,
    boltzsweep,
    gate_at,
    open_gate,
    read_until,
    scheduler,
    started,
    wait_for,
    with_faults,
    workers,
)
from support.stores import assert_same_cells, load

SMALL = ["grid.eta=[5,6]", "grid.T_star=2", "grid.K=100", *ONE_WAY, *NO_CHECKS, "store=s.zarr"]


def test_a_run_waits_for_workers_and_says_so_and_uses_tls_from_dasks_settings(tmp_path):
    temporary = Security.temporary()
    Path("cert.pem").write_text(temporary.tls_ca_file)
    Path("key.pem").write_text(temporary.tls_client_key)
    tls = {"DASK_DISTRIBUTED__COMM__TLS__CA_FILE": str(tmp_path / "cert.pem")}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        for part in ("cert", "key"):
            tls[f"DASK_DISTRIBUTED__COMM__TLS__{role}__{part.upper()}"] = str(
                tmp_path / f"{part}.pem"
            )
    with (
        scheduler(tmp_path, "--protocol", "tls", **tls) as (_, address),
        started(
            COMMAND,
            "run",
            *SMALL,
            "cluster=existing",
            "cluster.scheduler_file=scheduler.json",
            **tls,
        ) as driver,
    ):
        assert address.startswith("tls://")
        assert "none is connected" in read_until(driver, "waiting for workers")
        with workers(address, tmp_path, **tls):
            assert "computed 2, reused 0, failed 0" in driver.communicate()[0]


@pytest.mark.parametrize(
    ("fault", "words"),
    [("not_installed", "has no usable boltzsweep"), ("other_version", "has boltzsweep 0.0.1")],
)
def test_a_worker_with_the_wrong_software_is_named(tmp_path, command, fault, words):
    with scheduler(tmp_path) as (_, address), workers(address, tmp_path, **with_faults(fault)):
        result = command("run", *SMALL, "cluster=existing", f"cluster.address={address}")
    assert (result.status, words in result.err) == (2, True), result.err
    assert (load("s.zarr").status == 0).all()


def test_an_unreachable_scheduler_is_named_before_a_store_is_made(command):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        result = command(
            "run", "cluster=existing", f"cluster.address={address}", "cluster.timeout=1"
        )
    assert (result.status, f"cannot reach a Dask scheduler at {address}" in result.err) == (2, True)
    assert not list(Path().iterdir())


def test_a_scheduler_that_dies_ends_the_run_with_a_message(tmp_path):
    with (
        scheduler(tmp_path) as (process, address),
        started(
            COMMAND,
            "run",
            *SMALL,
            "cluster=existing",
            f"cluster.address={address}",
            "cluster.timeout=2",
        ) as driver,
    ):
        wait_for(Path("s.zarr").exists)
        process.kill()
        output = driver.communicate(timeout=100)[0]
    assert (driver.returncode, "lost the Dask scheduler" in output, "Traceback" in output) == (
        1,
        True,
        False,
    ), output


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        (
            "slurm",
            [
                "#SBATCH -p cpu",
                "#SBATCH -A lab",
                "#SBATCH -t 12:00:00",
                "#SBATCH --cpus-per-task=4",
            ],
        ),
        ("pbs", ["#PBS -q cpu", "#PBS -A lab", "walltime=12:00:00", "ncpus=4"]),
        ("sge", ["#$ -q cpu", "#$ -P lab", "h_rt=12:00:00"]),
        ("lsf", ["#BSUB -q cpu", '#BSUB -P "lab"', "#BSUB -W 12:00\n", "#BSUB -n 4"]),
    ],
)
def test_a_dry_run_prints_the_job_script(command, kind, lines):
    options = [
        "queue=cpu",
        "account=lab",
        "walltime=12:00:00",
        "cores=4",
        "python=/my env/python",
        "prologue=['module load x']",
    ]
    result = command(
        "run", f"cluster={kind}", *(f"cluster.{option}" for option in options), "dry_run=true"
    )
    for line in [*lines, "\nmodule load x\n", "'/my env/python' -m distributed", "--nworkers 4"]:
        assert line in result.out, result.err
    assert not list(Path().iterdir())


def test_a_missing_sbatch_is_named(command, monkeypatch):
    monkeypatch.setenv("PATH", "")
    result = command("run", "cluster=slurm")
    assert (result.status, "needs the command 'sbatch'" in result.err) == (2, True)
    assert not list(Path().iterdir())


def stand_in_queue(tmp_path, sbatch, squeue="exit 1"):
    """Scripts in the place of SLURM's commands; returns the environment that finds them."""
    for name, body in (
        ("sbatch", sbatch),
        ("scancel", 'touch cancelling; sleep 1; echo "$1" >> cancelled'),
        ("squeue", squeue),
    ):
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    return {"PATH": f"{tmp_path}:{os.environ['PATH']}"}


ON_SLURM = ["cluster=slurm", "cluster.host=127.0.0.1"]


def test_a_queue_that_starts_nothing_is_reported_and_ctrl_c_cancels_the_jobs(tmp_path):
    queue = stand_in_queue(tmp_path, "echo $$ | tee -a submitted")
    with started(COMMAND, "run", *ON_SLURM, "cluster.workers=3", **queue) as driver:
        assert "slurm has not started a job yet" in read_until(driver, "waiting for workers")
        os.killpg(driver.pid, signal.SIGINT)
        wait_for(Path("cancelling").exists)
        os.killpg(driver.pid, signal.SIGINT)  # An impatient second one must not kill scancel.
        assert driver.wait(30) == 130
    submitted, cancelled = (
        set(Path(name).read_text().split()) for name in ("submitted", "cancelled")
    )
    assert (len(submitted), cancelled) == (3, submitted)


def test_a_refused_job_is_reported(tmp_path):
    result = boltzsweep(
        "run", *ON_SLURM, **stand_in_queue(tmp_path, "echo invalid partition >&2; exit 1")
    )
    assert (result.returncode, result.stderr.splitlines()[-1]) == (
        2,
        "error: slurm refused the job: invalid partition",
    )
    assert not Path("results").exists()


@pytest.fixture
def impatient(monkeypatch):
    """For a driver in this process, which would otherwise wait a minute."""
    monkeypatch.setattr(job_queue, "_GRACE_SECONDS", 2)
    monkeypatch.setattr(job_queue, "_PATIENCE_SECONDS", 1)

    def use(environment):
        for name, value in environment.items():
            monkeypatch.setenv(name, value)

    return use


def test_jobs_that_end_early_or_are_refused_are_replaced(tmp_path, command, impatient):
    """Job 1 is killed on its first task, job 2 is refused, job 3 never connects, job 4 works."""
    sbatch = """echo >> count; n=$(wc -l < count); cp "$1" job$n
        case $n in 1) FAULTS=ends_job;; 2) echo busy >&2; exit 1;; 3) echo 3; exit;; esac
        setsid sh job$n >/dev/null 2>&1 & echo $n"""
    impatient(stand_in_queue(tmp_path, sbatch, squeue="echo 1 4") | with_faults())
    result = command("run", *SMALL, *ON_SLURM, "cluster.workers=2", "cluster.cores=2")
    assert "computed 2, reused 0, failed 0" in result.out, result.err
    assert "refused the job: busy; trying again" in result.err
    assert "job 3 ended before its workers connected" in result.err
    assert len(list(Path().glob("job*"))) == 4


def test_a_run_stops_if_every_job_ends_before_it_connects(tmp_path, command, impatient):
    impatient(stand_in_queue(tmp_path, "echo 7", squeue="[ -e asked ] || echo 7; touch asked"))
    result = command("run", *SMALL, *ON_SLURM)
    assert (result.status, "error: job 7 ended before" in result.err) == (1, True)


@pytest.mark.skipif(
    not (os.environ.get("BOLTZSWEEP_TEST_SLURM") and shutil.which("sbatch")),
    reason="set BOLTZSWEEP_TEST_SLURM to a partition to test against real SLURM",
)
@pytest.mark.parametrize("scaling", [["cluster.cores=2"], ["cluster.min_workers=1"]], ids=str)
def test_real_slurm_replaces_jobs_at_their_walltime(scaling):
    grid = ["grid.eta=30", "grid.T_star=1:5:0.01", "grid.K=4e5", *ONE_WAY]
    queue = f"cluster.queue={os.environ['BOLTZSWEEP_TEST_SLURM']}"
    cluster = [
        "cluster=slurm",
        queue,
        "cluster.workers=2",
        "cluster.memory=2GB",
        "cluster.walltime=00:01:00",
        *scaling,
    ]
    with started(COMMAND, "run", *grid, *cluster, "store=s.zarr", **gate_at(4.9)) as driver:
        logs = Path("boltzsweep-logs")
        wait_for(lambda: any("TIME LIMIT" in log.read_text() for log in logs.glob("*")), 600)
        open_gate()
        output = driver.communicate(timeout=900)[0]
    assert "computed 401, reused 0, failed 0" in output
    wait_for(lambda: not subprocess.check_output(["squeue", "-h", "-n", "boltzsweep"]), 60)
    boltzsweep("run", *grid, "grid.T_star=[1,3,5]", "store=local.zarr")
    assert_same_cells(load("local.zarr"), load("s.zarr").sel(T_star=[1, 3, 5]))

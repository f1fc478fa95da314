"""What a dry run shows of a job."""

from pathlib import Path

import dask
import pytest

from boltzsweep.pipeline.clusters.job_script import walltime_for
from support.processes import SMALL, boltzsweep


@pytest.fixture
def script(command):
    def script(kind, *options):
        overrides = (f"cluster.{option}" for option in options)
        result = command("run", *SMALL, f"cluster={kind}", *overrides, "dry_run=true")
        assert result.status == 0, result.err
        return result.out

    return script


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("slurm", ["#SBATCH -p cpu", "#SBATCH -A lab", "-t 1-12:00:00", "--cpus-per-task=4"]),
        ("pbs", ["#PBS -q cpu", "#PBS -A lab", "walltime=36:00:00", "ncpus=4"]),
        ("sge", ["#$ -q cpu", "#$ -P lab", "h_rt=36:00:00", "#$ -pe smp 4", "mem_free=954M"]),
        ("lsf", ["#BSUB -q cpu", '#BSUB -P "lab"', "#BSUB -W 36:00\n", "#BSUB -n 4"]),
    ],
)
def test_a_dry_run_prints_the_job_script_and_writes_nothing(script, kind, lines):
    text = script(
        kind,
        *("queue=cpu", "account=lab", "walltime=1-12:00:00", "cores=4", "interface=lo"),
        *("python=/my env/python", "prologue=['module load x']"),
    )
    common = ["\nmodule load x\n", "'/my env/python' -m distributed", "--nworkers 4"]
    for line in [*lines, *common, " tls://", "--tls-key", "--interface lo", "-e boltzsweep-logs/"]:
        assert line in text
    assert "/dev/null" not in text
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("walltime", "pbs", "lsf"),
    [
        ("1-00:00:00", "24:00:00", "24:00"),
        ("2-06", "54:00:00", "54:00"),
        ("1-00:30", "24:30:00", "24:30"),
        ("00:59:30", "00:59:30", "01:00"),
        ("12:00", "12:00", "12:00"),
    ],
)
def test_a_walltime_is_written_as_each_system_reads_it(walltime, pbs, lsf):
    kinds = ("slurm", "pbs", "sge", "lsf")
    assert [walltime_for(kind, walltime) for kind in kinds] == [walltime, pbs, pbs, lsf]


def test_grid_engine_requests_give_way_to_the_users(script):
    text = script("sge", "cores=4", "directives=['-pe shm 4']", "options.resource_spec='h_vmem=2G'")
    assert ("-pe smp" in text, "mem_free" in text) == (False, False)
    assert ("#$ -pe shm 4" in text, "#$ -l h_vmem=2G" in text) == (True, True)


SITE = """
jobqueue:
  slurm:
    walltime: "00:30:00"
    memory: 9GiB
    queue: short
    job-script-prologue: [module load site]
    worker-extra-args: [--lifetime, 25m]
    job-extra-directives: [--qos=low]
"""


def test_a_sites_file_is_honoured_even_where_it_repeats_dask_jobqueues_default():
    Path("jobqueue.yaml").write_text(SITE)
    text = boltzsweep("run", "cluster=slurm", "dry_run=true", DASK_CONFIG="jobqueue.yaml").stdout
    theirs = ["-t 00:30:00", "--mem=9G", "-p short", "load site", "--lifetime 25m", "--qos=low"]
    for words in [*theirs, "PAUSE=False", "--no-dashboard", "--tls-key"]:
        assert words in text


def test_the_user_overrides_the_site_and_neither_drops_our_arguments(script):
    assert "-t 01:00:00" in script("slurm")
    site = {"walltime": "00:10:00", "job-script-prologue": ["site"], "worker-extra-args": ["site"]}
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in site.items()}):
        mine = ["prologue=[mine]", "options.worker_extra_args=['--lifetime','1h']"]
        text = script("slurm", "walltime=02:00:00", *mine)
    assert "site" not in text.split()
    for words in [
        "-t 02:00:00",
        "PAUSE=False\nmine\n",
        "--lifetime 1h --no-dashboard",
        "--tls-key",
    ]:
        assert words in text


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("options.security=maybe", "cluster.options.security must be true or false"),
        ("options.protocol=tcp", "needs cluster.options.security=false"),
        ("options.no_such=1", "no_such"),
    ],
)
def test_bad_options_are_named(command, option, words):
    result = command("run", "cluster=slurm", f"cluster.{option}", "dry_run=true")
    assert (result.status, words in result.err) == (2, True), result.err

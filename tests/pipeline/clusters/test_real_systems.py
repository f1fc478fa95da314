"""Sweeps under a real SLURM and a real Grid Engine, on a host that the test makes."""

import sys
from pathlib import Path

import pytest

from boltzsweep.pipeline.clusters.keys import FOLDER_PREFIX
from support.processes import COMMAND, SMALL, gate_at, open_gate, read_until, started, wait_for
from support.real_systems import ADDRESS, SECOND_ADDRESS, login_node

pytestmark = pytest.mark.slow

LISTING = {"slurm": "squeue --noheader --format=%i", "sge": "qstat | awk 'NR > 2 {print $1}'"}
CANCEL = {"slurm": "scancel", "sge": "qdel"}
# Cells that are thought to be worth two workers.
TWO_WORKERS = [*SMALL[1:], "grid.eta=10:500", "cluster.workers=2"]


@pytest.fixture(params=["slurm", "sge"])
def kind(request):
    return request.param


@pytest.fixture
def head(kind, tmp_path_factory):
    with login_node(kind, tmp_path_factory.mktemp(kind)) as head:
        yield head


def sweep_on(head, kind, *overrides, **environment):
    """Grid Engine passes no variables to a job unless it is told to."""
    exported = ["cluster.directives=[-V]"] * (kind == "sge")
    words = [COMMAND, "run", f"cluster={kind}", "cluster.memory=1GB", *exported, *overrides]
    return started(*head.command(*words), **environment)


def assert_nothing_is_left(head, kind):
    wait_for(lambda: not head.shell(LISTING[kind]), 60)
    assert head.python_ports() == []
    assert not list(Path().glob(f"{FOLDER_PREFIX}*"))


def test_a_sweep_listens_on_one_address_and_outlives_a_cancelled_job(head, kind):
    """The five ports are those of the scheduler, two workers and their nannies."""
    options = ["cluster.cores=2", "cluster.walltime=1-00:00:00"]
    with sweep_on(head, kind, *TWO_WORKERS, *options, **gate_at(1)) as driver:
        wait_for(lambda: len(head.python_ports()) >= 5)
        assert head.python_ports() == [ADDRESS] * 5
        wait_for(lambda: registered() == 2)
        (job,) = head.shell(LISTING[kind]).split()
        details = head.shell(f"scontrol show job {job}" if kind == "slurm" else f"qstat -j {job}")
        head.shell(f"{CANCEL[kind]} {job}")
        wait_for(lambda: len(head.python_ports()) == 1)
        open_gate()
        output = driver.communicate(timeout=200)[0]
    assert "computed 491, reused 0, failed 0" in output
    granted = {
        "slurm": ["NumCPUs=2", "MinMemoryNode=954M", "TimeLimit=1-00:00:00"],
        "sge": ["smp range: 2", "mem_free=477M", "h_rt=86400"],
    }
    assert [words for words in granted[kind] if words not in details] == [], details
    assert_nothing_is_left(head, kind)


@pytest.mark.parametrize("kind", ["slurm"])
def test_a_cancelled_job_lasts_as_long_as_its_workers(head, kind):
    """Grid Engine kills a job outright. SLURM asks first, and loses track of an orphan."""
    Path("slow.py").write_text("import time\ndef dask_teardown(nanny): time.sleep(5)\n")
    slow_to_close = "+cluster.options.worker_extra_args=['--preload-nanny=slow.py']"
    with sweep_on(head, kind, *SMALL, slow_to_close) as driver:
        output = driver.communicate(timeout=200)[0]
    assert "computed 2, reused 0, failed 0" in output
    assert_nothing_is_left(head, kind)


def registered():
    logs = Path("boltzsweep-logs").glob("*")
    return sum(log.read_text().count("Registered to") for log in logs)


@pytest.mark.parametrize("kind", ["slurm"])
@pytest.mark.parametrize(
    ("option", "address"), [("interface=ib0", SECOND_ADDRESS), ("host=127.0.0.1", "127.0.0.1")]
)
def test_workers_keep_to_the_network_that_was_named(head, kind, option, address):
    with sweep_on(head, kind, *SMALL, f"cluster.{option}", **gate_at(1)):
        wait_for(registered)
        assert head.python_ports() == [address] * 3


def test_a_job_that_fails_at_once_and_a_refusal_are_explained(head, kind):
    with sweep_on(head, kind, *SMALL, "cluster.python=/no/such/python") as driver:
        output = driver.communicate(timeout=120)[0]
    assert (driver.returncode, "/no/such/python: No such file" in output) == (1, True), output
    with sweep_on(head, kind, *SMALL, "cluster.queue=nowhere") as driver:
        output = driver.communicate(timeout=120)[0]
    reason = {"slurm": "invalid partition specified: nowhere", "sge": 'unknown queue "nowhere"'}
    assert (driver.returncode, reason[kind] in output) == (2, True), output
    assert_nothing_is_left(head, kind)


@pytest.mark.parametrize("kind", ["sge"])
def test_a_job_that_grid_engine_holds_in_error_is_explained(head, kind):
    with sweep_on(head, kind, *SMALL, "cluster.directives=['-wd /no/such/folder']") as driver:
        output = driver.communicate(timeout=120)[0]
    assert (driver.returncode, "/no/such/folder" in output) == (1, True), output
    assert_nothing_is_left(head, kind)


def test_held_jobs_are_left_to_wait_whatever_the_users_filter(head, kind):
    held = {"slurm": "--hold", "sge": "-h"}[kind]
    options = [*TWO_WORKERS, f"cluster.directives=['{held}']"]
    with sweep_on(head, kind, *options, SQUEUE_STATES="RUNNING") as driver:
        assert "(submitted: 1, 2)" in read_until(driver, "has not started a job yet")
        assert sorted(head.shell(LISTING[kind]).split()) == ["1", "2"]
        head.shell("kill -HUP $(ss -Hltnp | sed -n 's/.*\"boltzsweep\",pid=\\([0-9]*\\).*/\\1/p')")
        output = driver.communicate(timeout=60)[0]
    assert (driver.returncode, "the same command resumes" in output) == (130, True), output
    assert_nothing_is_left(head, kind)


@pytest.mark.parametrize("kind", ["slurm"])
def test_a_local_cluster_inside_a_job_keeps_to_what_the_job_was_granted(head):
    Path("ask.py").write_text(
        "from boltzsweep.pipeline.clusters.machine import usable_cores, usable_memory\n"
        "print(usable_cores(), usable_memory() // 2**20)\n"
    )
    granted = head.shell(f"srun --cpus-per-task=1 --mem=700M {sys.executable} ask.py")
    assert granted == "1 700\n"

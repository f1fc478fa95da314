"""Debian's SLURM and Grid Engine, each on one private host with two cores."""

import os
import shutil
from contextlib import contextmanager

import pytest

from .hosts import host
from .processes import wait_for

ADDRESS, SECOND_ADDRESS = "10.0.0.1", "10.1.0.1"

# Two networks, as a login node has. The default route is on the first, and leads nowhere.
_NETWORK = f"""
ip link add eth0 type veth peer ib0
ip addr add {ADDRESS}/24 dev eth0; ip link set eth0 up
ip addr add {SECOND_ADDRESS}/24 dev ib0; ip link set ib0 up
ip route add default dev eth0
printf '127.0.0.1 localhost\\n{ADDRESS} head\\n' > hosts
mount --bind hosts /etc/hosts
"""

_SLURM = """
mount -t tmpfs tmpfs /etc/slurm
cat > /etc/slurm/slurm.conf <<END
ClusterName=test
SlurmctldHost=head
SlurmUser=root
AuthInfo=socket=$PWD/munge.socket
StateSaveLocation=$PWD
SlurmdSpoolDir=$PWD/spool
SlurmctldPidFile=$PWD/slurmctld.pid
SlurmdPidFile=$PWD/slurmd.pid
SlurmctldLogFile=$PWD/slurmctld.log
SlurmdLogFile=$PWD/slurmd.log
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
DefMemPerCPU=1000
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
MailProg=/bin/true
NodeName=head CPUs=2 RealMemory=16000
PartitionName=main Nodes=head Default=YES
END
mungekey --create --keyfile=munge.key
munged --force --key-file="$PWD/munge.key" --socket="$PWD/munge.socket" \\
    --pid-file="$PWD/munge.pid" --seed-file="$PWD/munge.seed" --log-file="$PWD/munge.log"
slurmctld
slurmd
"""

_GRID_ENGINE = """
common=/var/lib/gridengine/default/common
cp $common/bootstrap .
for folder in $common /var/spool/gridengine /run; do mount -t tmpfs tmpfs $folder; done
mkdir -p /var/spool/gridengine/{spooldb,qmaster,execd} /run/gridengine
sed 's/^admin_user.*/admin_user none/' bootstrap > $common/bootstrap
echo head > $common/act_qmaster
defaults=/usr/share/gridengine/default-configuration
sed -E 's/^(min_.id).*/\\1 0/; s/^(load_report_time).*/\\1 2/; s,^(mailer).*,\\1 /bin/true,
        s/^(login_shells).*/\\1 none/' $defaults > configuration
mount --bind configuration $defaults
/usr/share/gridengine/scripts/init_cluster /var/lib/gridengine default \\
    /var/spool/gridengine/spooldb root
sge_qmaster
until qconf -sh; do sleep 0.2; done
qconf -as head
qconf -ssconf | sed 's/^schedule_interval.*/schedule_interval 0:0:1/' > scheduler
qconf -Msconf scheduler
export EDITOR="$PWD/edit"
edit() { printf '#!/bin/sh\\nsleep 1; sed -i -E "%s" "$1"\\n' "$1" > edit; chmod +x edit; }
edit 's/^(slots).*/\\1 2/'
qconf -ap smp
edit 's/^(hostlist).*/\\1 head/; s/^(slots).*/\\1 2/; s/^(pe_list).*/\\1 smp/
      s/^(load_thresholds).*/\\1 NONE/'
qconf -aq main
sge_execd
"""

_SYSTEMS = {
    "slurm": ("slurmctld", _SLURM, "sinfo --noheader --format=%T | grep idle"),
    "sge": ("sge_qmaster", _GRID_ENGINE, "qselect -qs u; qhost | grep '^head .*G'"),
}
# The variables of a site, or of a job, would lead the commands to that site's system.
_OF_A_SITE = ("SLURM_", "SBATCH_", "SGE_")
_GUARD = "no-real-submissions"


@pytest.fixture(scope="session", autouse=True)
def no_real_submissions(tmp_path_factory):
    """Whatever batch system this machine has, only a test on a private host can submit to it."""
    folder = tmp_path_factory.mktemp(_GUARD)
    for name in ("sbatch", "srun", "qsub", "bsub"):
        (folder / name).write_text("#!/bin/sh\necho 'tests submit no real jobs' >&2\nexit 1\n")
        (folder / name).chmod(0o755)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", str(folder), prepend=os.pathsep)
        yield


@contextmanager
def login_node(kind, folder):
    daemon, script, is_ready = _SYSTEMS[kind]
    if shutil.which(daemon) is None:
        pytest.skip(f"{daemon} is not installed; .ci/packages names Debian's packages")
    with pytest.MonkeyPatch.context() as patch, host("head") as head:
        for name in [name for name in os.environ if name.startswith(_OF_A_SITE)]:
            patch.delenv(name)
        for guard in folder.parent.glob(f"{_GUARD}*"):
            head.shell(f"mount -t tmpfs tmpfs {guard.resolve()}")  # Hidden on this host alone.
        head.shell(f"cd {folder}\n{_NETWORK}{script}")
        wait_for(lambda: head.run("bash", "-c", is_ready).returncode == 0)
        yield head

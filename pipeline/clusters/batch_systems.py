"""Submit, watch and cancel jobs with each batch system's own commands.

dask-jobqueue writes the scripts. Its way of submitting them drops LSF's reasons for a refusal,
and takes the first number in a site's banner for the job's id.
"""

import os
import re
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from boltzsweep.pipeline.errors import RunError, brief

_SUBMIT_SECONDS, _ASK_SECONDS = 300, 20
# A user's filters for these commands would hide jobs of ours from them.
_FILTERS = ("SQUEUE_", "SCANCEL_")


@dataclass(frozen=True)
class Job:
    id: str
    cluster: str | None = None
    """Where SLURM sent it, if not to the local cluster."""

    @property
    def number(self) -> str:
        return self.id.partition(".")[0]


Endings = dict[Job, str]
"""Jobs that will not run any further, each with the system's reason if it gave one."""


@dataclass(frozen=True)
class BatchSystem:
    name: str
    submit_command: str
    cancel_command: str
    receipts: tuple[str, ...]
    """Patterns for the line that names a new job, the surest first."""
    ended: Callable[[Collection[Job]], Endings]
    """A system that does not answer is taken to have all its jobs still."""

    def submit(self, script: str, use_stdin: bool = False) -> Job:
        try:
            with tempfile.NamedTemporaryFile("w", prefix="boltzsweep-", suffix=".sh") as file:
                print(script, file=file, flush=True)
                if use_stdin:
                    answer = _call([self.submit_command], _SUBMIT_SECONDS, stdin=Path(file.name))
                else:
                    answer = _call([self.submit_command, file.name], _SUBMIT_SECONDS)
        except (OSError, subprocess.SubprocessError) as error:
            raise RunError(f"{self.submit_command} failed: {error}") from None
        if answer.returncode:
            reason = " ".join((answer.stderr + answer.stdout).split())
            raise RunError(f"{self.name} refused the job: {reason or 'it gave no reason'}")
        for pattern in self.receipts:
            if receipts := list(re.finditer(pattern, answer.stdout, re.MULTILINE)):
                return Job(**receipts[-1].groupdict())
        raise RunError(
            f"{self.submit_command} named no job in its answer, "
            f"{brief(answer.stdout + answer.stderr, 300)}; if it queued one, cancel that yourself"
        )

    def cancel(self, jobs: Collection[Job]) -> bool:
        """False if the system could not be told. It is no fault if a job has already ended."""
        try:
            for option, group in _by_cluster(jobs):
                _call([self.cancel_command, *option, *(job.id for job in group)], _SUBMIT_SECONDS)
        except (OSError, subprocess.SubprocessError):
            return False
        return True


def _call(
    command: list[str], seconds: float, stdin: Path = Path(os.devnull)
) -> subprocess.CompletedProcess[str]:
    """In a session of its own, so that Ctrl-C cannot end it before it has answered."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith(_FILTERS)}
    with stdin.open() as source:
        return subprocess.run(
            command,
            stdin=source,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=seconds,
            env=environment,
            start_new_session=True,
        )


def _ask(*command: str) -> subprocess.CompletedProcess[str]:
    with suppress(OSError, subprocess.SubprocessError):
        return _call(list(command), _ASK_SECONDS)
    return subprocess.CompletedProcess(command, 1, "", "")


def _by_cluster(jobs: Collection[Job]) -> list[tuple[list[str], list[Job]]]:
    groups = defaultdict(list)
    for job in jobs:
        groups[job.cluster].append(job)
    return [([f"--clusters={name}"] if name else [], group) for name, group in groups.items()]


def _ended_in_slurm(jobs: Collection[Job]) -> Endings:
    ended: Endings = {}
    for option, group in _by_cluster(jobs):
        user = f"--user={os.getuid()}"
        answer = _ask("squeue", "--noheader", "--all", "--format=%i", user, *option)
        if answer.returncode == 0:
            queued = set(answer.stdout.split())
            ended |= {job: "" for job in group if job.id not in queued}
    return ended


def _ended_in_pbs(jobs: Collection[Job]) -> Endings:
    """PBS Pro complains of a finished job, and Torque lists it in the state C for a while."""
    answer = _ask("qstat", *(job.id for job in jobs))
    numbers = {
        *re.findall(r"Unknown Job Id(?: Error)? (\d+)", answer.stderr),
        *re.findall(r"(?m)^qstat: (\d+)\S* Job has finished", answer.stderr),
        *re.findall(r"(?m)^(\d+)\S* .* [CF] +\S+ *$", answer.stdout),
    }
    return {job: "" for job in jobs if job.number in numbers}


def _ended_in_sge(jobs: Collection[Job]) -> Endings:
    """A job that cannot be started stays in the queue for good, with an error reason."""
    answer = _ask("qstat", "-j", ",".join(job.id for job in jobs))
    entries = re.split(r"(?m)^job_number: +(\d+)$", answer.stdout)
    details = dict(zip(entries[1::2], entries[2::2], strict=True))
    is_whole = details and answer.returncode == 0
    if not is_whole and "Following jobs do not exist" not in answer.stderr + answer.stdout:
        return {}
    ended = {job: "" for job in jobs if job.id not in details}
    for job in jobs:
        if error := re.search(r"(?m)^error reason +\d+: +(.*)", details.get(job.id, "")):
            ended[job] = error[1]
    return ended


def _ended_in_lsf(jobs: Collection[Job]) -> Endings:
    answer = _ask("bjobs", "-noheader", "-o", "jobid stat", *(job.id for job in jobs))
    numbers = {
        *re.findall(r"Job <(\d+)> is not found", answer.stderr + answer.stdout),
        *re.findall(r"(?m)^(\d+) +(?:DONE|EXIT)\b", answer.stdout),
    }
    return {job: "" for job in jobs if job.id in numbers}


_BARE_NUMBER = r"^(?P<id>\d+)\s*$"
SYSTEMS = {
    "slurm": BatchSystem(
        "slurm",
        "sbatch",
        "scancel",
        (
            r"Submitted batch job (?P<id>\d+)(?: on cluster (?P<cluster>\S+))?",
            r"^(?P<id>\d+)(?:;(?P<cluster>\S+))?\s*$",
        ),
        _ended_in_slurm,
    ),
    "pbs": BatchSystem(
        "pbs",
        "qsub",
        "qdel",
        (r"^(?P<id>\d+\.[A-Za-z][\w.-]*)\s*$", r"^(?P<id>\d+(\.[\w.-]+)?)\s*$"),
        _ended_in_pbs,
    ),
    "sge": BatchSystem(
        "sge", "qsub", "qdel", (r"Your job (?P<id>\d+) ", _BARE_NUMBER), _ended_in_sge
    ),
    "lsf": BatchSystem("lsf", "bsub", "bkill", (r"Job <(?P<id>\d+)> is submitted",), _ended_in_lsf),
}

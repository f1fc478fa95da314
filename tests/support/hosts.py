"""Hosts made of Linux namespaces. They reach one another, and nothing else."""

import os
import subprocess
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest

from .processes import started

# When the first process of a PID namespace ends, so does every other, even a daemon.
_UNSHARE = ["unshare", "--net", "--uts", "--mount", "--pid", "--mount-proc", "--kill-child"]


@dataclass(frozen=True)
class Host:
    pid: int

    def command(self, *command, folder=None):
        """The words that run the command on this host."""
        enter = ["nsenter", "--target", self.pid, "--net", "--uts", "--mount", "--pid"]
        return list(map(str, [*enter, "env", "-C", folder or Path.cwd(), *command]))

    def run(self, *command, **environment):
        return subprocess.run(
            self.command(*command),
            capture_output=True,
            text=True,
            env=os.environ | environment,
            timeout=240,
        )

    def shell(self, script, **environment):
        done = self.run("bash", "-euc", script, **environment)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def python_ports(self):
        """The addresses on which the driver and the workers accept connections."""
        lines = [line.split() for line in self.shell("ss -Hltnp").splitlines()]
        ours = [words for words in lines if '"python' in words[-1] or '"boltzsweep' in words[-1]]
        return sorted(words[3].rpartition(":")[0] for words in ours)


@contextmanager
def host(name):
    try:
        subprocess.run([*_UNSHARE, "ip", "link"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("making network namespaces needs Linux, root and iproute2")
    # A shell stays the first process, since that one must reap the orphans.
    script = f"hostname {name}; ip link set lo up; echo up; sleep infinity & wait"
    with started(*_UNSHARE, "bash", "-ec", script) as holder:
        assert holder.stdout.readline() == "up\n"
        yield Host(psutil.Process(holder.pid).children()[0].pid)


@contextmanager
def star(count):
    """A hub at 10.0.0.1, and hosts that each have one link to it, named ``uplink`` at their end."""
    with ExitStack() as stack:
        hub = stack.enter_context(host("hub"))
        hub.shell("ip addr add 10.0.0.1/32 dev lo")
        nodes = [stack.enter_context(host(f"node{number}")) for number in range(count)]
        for number, node in enumerate(nodes):
            pair = f"ip link add to{number} netns {hub.pid} type veth peer uplink netns {node.pid}"
            # From the hub's network namespace, but among our processes, where both ids are known.
            subprocess.run(["nsenter", "-t", str(hub.pid), "--net", *pair.split()], check=True)
            hub.shell(f"ip addr add 10.1.{number}.1/24 dev to{number}; ip link set to{number} up")
            node.shell(
                f"ip addr add 10.1.{number}.2/24 dev uplink; ip link set uplink up\n"
                f"ip route add default via 10.1.{number}.1"
            )
        yield hub, nodes

"""What a waiting user sees: in a log, on a terminal and in a notebook."""

import os
import pty
import re
import subprocess
import termios
import time
from contextlib import suppress

import pytest
from jupyter_client import KernelManager

from boltzsweep.pipeline.clusters.compiling import report_compiling
from boltzsweep.pipeline.clusters.pool import open_pool
from boltzsweep.pipeline.clusters.spec import ClusterSpec
from boltzsweep.pipeline.driver import progress
from support.processes import COMMAND, ONE_WAY, SMALL, gate_at, open_gate, wait_for


def test_the_pool_sees_a_worker_compile_and_finish_compiling(tmp_path):
    def compile_slowly():
        import numba
        from numba.extending import overload

        def stub():
            pass

        @overload(stub)
        def while_compiling():
            wait_for((tmp_path / "seen").exists)
            return lambda: 1

        report_compiling()
        return numba.njit(lambda: stub())()

    def activity():
        pool.supervise(1, 1)
        return pool.activity()

    with open_pool(ClusterSpec("local"), None, seconds=1) as pool:
        assert activity() is None
        task = pool.client.submit(compile_slowly)
        wait_for(lambda: activity() == "compiling", 60)
        (tmp_path / "seen").touch()
        assert task.result() == 1
        wait_for(lambda: activity() is None, 60)


def test_a_log_says_compiling_and_never_0_percent(monkeypatch, caplog):
    monkeypatch.setattr(progress, "_FIRST_LINE", 0)
    caplog.set_level("INFO", "boltzsweep")
    activity = "compiling"
    with progress.progress(4, 8.0, lambda: activity) as update:
        update(0, 8.0)
        update(0, 8.0)
        activity = None
        wait_for(lambda: update(1, 6.0) or len(caplog.messages) == 3)
    assert caplog.messages[0].startswith("compiling the kernels")
    assert caplog.messages[1].startswith("0/4 cells, compiling")
    assert caplog.messages[2].startswith("1/4 cells, 25% of the work")


@pytest.mark.slow
def test_a_terminal_gets_a_bar_with_the_time_left():
    grid = ["grid.eta=30", "grid.T_star=1:1.79:0.01", "grid.K=5e4", *ONE_WAY, "cluster.workers=1"]
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    shown = b""
    options = {"stdout": theirs, "stderr": theirs, "env": os.environ | gate_at(1.7)}
    with subprocess.Popen([COMMAND, "run", *grid], **options) as driver:
        os.close(theirs)
        deadline = time.monotonic() + 120
        with suppress(OSError):  # That is how a terminal ends.
            while chunk := os.read(ours, 4096):
                shown += chunk
                if b" left" in shown or time.monotonic() > deadline:
                    open_gate()
    os.close(ours)
    assert driver.returncode == 0
    assert b"| 0/80 cells, " in shown
    outlook = rb"(about \d[^\r]*|under 1 s) left"
    assert re.search(rb"\| \d+/80 cells, \d+% of the work, in [^\r]*, " + outlook, shown)


def test_a_notebook_gets_one_bar_that_fills(tmp_path):
    manager = KernelManager(transport="ipc", connection_file=str(tmp_path / "k.json"), ip="k")
    manager.start_kernel()
    kernel, messages = manager.blocking_client(), []
    try:
        kernel.start_channels()
        kernel.wait_for_ready(120)
        code = f"from boltzsweep.pipeline import sweep; ds = sweep({SMALL})"
        reply = kernel.execute_interactive(code, output_hook=messages.append, timeout=240)
    finally:
        kernel.stop_channels()
        manager.shutdown_kernel(now=True)
    assert reply["content"]["status"] == "ok"
    kinds = [message["msg_type"] for message in messages]
    assert (kinds.count("display_data"), kinds.count("stream")) == (1, 0), messages
    last = [m for m in messages if m["msg_type"] == "update_display_data"][-1]["content"]["data"]
    assert last["text/html"].startswith('<progress value="1.000"></progress> 2/2 cells')

"""``crash.py N ARGUMENTS…`` runs the command, and sends itself SIGKILL before its Nth rename.

Renames are the only moments at which a store changes. With N = 0 it lists them instead.
"""

import os
import signal
import sys

from boltzsweep.pipeline.cli import main

renames = 0


def count(event, arguments):
    global renames
    if event == "os.rename" and ".zarr" in str(arguments[1]):
        renames += 1
        if renames == int(sys.argv[1]):
            os.kill(os.getpid(), signal.SIGKILL)
        print(f"rename {arguments[1]}\n", end="")


sys.addaudithook(count)
sys.exit(main(sys.argv[2:]))

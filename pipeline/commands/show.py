"""``boltzsweep show``: a store in the terminal."""

import argparse
import sys
from pathlib import Path

from .parsing import OK, Commands, add_command


def add_to(commands: Commands) -> None:
    parser = add_command(
        commands, "show", "print a store's progress and results", "results/default.zarr"
    )
    parser.add_argument("store", type=Path, help="a store that 'run' wrote")
    parser.add_argument(
        "--csv", action="store_true", help="write every finished cell as CSV instead"
    )
    parser.set_defaults(command=_show)


def _show(options: argparse.Namespace) -> int:
    from boltzsweep.pipeline.analysis.terminal import summary, write_csv
    from boltzsweep.pipeline.store.dataset import open_store

    dataset = open_store(options.store)
    if options.csv:
        write_csv(dataset, sys.stdout)
    else:
        print(summary(dataset, options.store))
    return OK

"""What every subcommand shares: the exit statuses, and the shape of its help."""

import argparse
from typing import Any

OK, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

Commands = Any
"""What ``add_subparsers`` returns; argparse keeps the class private."""


def add_command(commands: Commands, name: str, about: str, example: str) -> argparse.ArgumentParser:
    return commands.add_parser(
        name, help=about, description=about, epilog=f"example: boltzsweep {name} {example}"
    )

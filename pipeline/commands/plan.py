"""``boltzsweep plan``: one answer for one model."""

import argparse

from .parsing import OK, Commands, add_command


def add_to(commands: Commands) -> None:
    parser = add_command(
        commands,
        "plan",
        "find the least budget for a distance, or the best guarantee for a budget",
        "--eta 30 --T-star 2 --tv 0.01",
    )
    parser.add_argument(
        "--model", default="ring", help="ring (default), torus, complete, or a .csv or .coo file"
    )
    parser.add_argument("--eta", help="the number of spins; a file has its own")
    parser.add_argument("--T-star", required=True, help="the temperature to sample at")
    goal = parser.add_mutually_exclusive_group()
    goal.add_argument(
        "--tv",
        default="0.01",
        help="the total-variation distance to guarantee; default: %(default)s",
    )
    goal.add_argument("--K", help="a budget of steps, for which to find the best guarantee")
    parser.add_argument(
        "--schedule",
        default="auto",
        help="auto (default), direct, linear_beta:M or geometric:M[:R]",
    )
    parser.add_argument("--bound", default="sharp", help="sharp (default), paper or spectral")
    parser.add_argument("--strategy", default="optimal", help="optimal (default), naive or uniform")
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.set_defaults(command=_plan)


def _plan(options: argparse.Namespace) -> int:
    from boltzsweep.pipeline.planning import plan_from_options

    answer = plan_from_options(options)
    print(answer.to_json() if options.json else answer)
    return OK

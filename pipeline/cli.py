"""The ``boltzsweep`` command. Each subcommand imports what it needs, so that help comes at once."""

import argparse
import io
import logging
import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from .errors import InputError, RunError, unknown

log = logging.getLogger("boltzsweep")

OK, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # The locale may lack η or a user's name.
    handler = logging.StreamHandler()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        if arguments[:1] == ["run"]:
            return _run(arguments[1:])
        parser, commands = _parser()
        if arguments and not arguments[0].startswith("-") and arguments[0] not in commands:
            raise unknown("the command", arguments[0], commands)
        options = parser.parse_args(arguments or ["--help"])
        return options.command(options)
    except (InputError, RunError) as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # The reader, such as head, has had enough. Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return OK
    except OSError as error:
        print(f"error: {error}", file=sys.stderr)
        return FAILED
    finally:
        log.removeHandler(handler)


def _run(arguments: list[str]) -> int:
    from .config import requests_from_command_line

    requests = requests_from_command_line(arguments)
    if not requests:
        return OK

    from .compatibility import require_agreement
    from .experiment import prepare

    experiments, stores = [], set()
    for request in requests:
        experiment = prepare(request)
        # The jobs of a multirun accumulate, so only the first on each store starts it over.
        is_first = experiment.path.resolve() not in stores
        stores.add(experiment.path.resolve())
        experiments.append(experiment if is_first else replace(experiment, overwrite=False))
    require_agreement(experiments)

    from .cluster import silence_dask_logs
    from .run import Counts, dry_run, run

    silence_dask_logs()  # For good: Dask's threads go on logging after a client has closed.
    status = OK
    for experiment in experiments:
        if experiment.dry_run:
            print(dry_run(experiment))
            continue
        counts = Counts()
        try:
            run(experiment, counts)
        except KeyboardInterrupt:
            print(f"interrupted; the same command resumes: {counts}")
            raise
        print(f"{experiment.path}: {counts}", flush=True)
        status = FAILED if counts.failed or counts.violated else status
    return status


def _show(options: argparse.Namespace) -> int:
    from .dataset import open_store
    from .show import summary, write_csv

    dataset = open_store(options.store)
    if options.csv:
        write_csv(dataset, sys.stdout)
    else:
        print(summary(dataset, options.store))
    return OK


def _report(options: argparse.Namespace) -> int:
    if options.output.suffix.lower() in (".pdf", ".png", ".svg", ".csv"):
        raise InputError(f"-o {options.output}: the report is HTML; figures() saves other formats")

    from .report import write_report

    write_report(options.store, options.output)
    print(f"wrote {options.output}")
    return OK


def _plan(options: argparse.Namespace) -> int:
    from .planning import plan_from_options

    answer = plan_from_options(options)
    print(answer.to_json() if options.json else answer)
    return OK


def _parser() -> tuple[argparse.ArgumentParser, list[str]]:
    from importlib.metadata import version

    parser = argparse.ArgumentParser(
        prog="boltzsweep",
        description="Allocate Metropolis steps over cooling phases, and validate the guarantees.",
        epilog="Exit status: 0 all well, 1 failed cells or a violated bound, 2 bad input, "
        "130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=version("boltzsweep"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    commands.add_parser("run", help="compute a grid into a store; try 'boltzsweep run --help'")

    def add(name: str, about: str, example: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=about, description=about, epilog=f"example: boltzsweep {name} {example}"
        )

    show = add("show", "print a store's progress and results", "results/default.zarr")
    show.add_argument("store", type=Path, help="a store that 'run' wrote")
    show.add_argument("--csv", action="store_true", help="write every finished cell as CSV instead")
    show.set_defaults(command=_show)

    report = add(
        "report",
        "write a store's figures and tables as one HTML file",
        "results/default.zarr -o report.html",
    )
    report.add_argument("store", type=Path, help="a store that 'run' wrote")
    report.add_argument(
        "-o", "--output", type=Path, default="report.html", help="default: %(default)s"
    )
    report.set_defaults(command=_report)

    plan = add(
        "plan",
        "find the least budget for a distance, or the best guarantee for a budget",
        "--eta 30 --T-star 2 --tv 0.01",
    )
    plan.add_argument(
        "--model", default="ring", help="ring (default), torus, complete, or a .csv or .coo file"
    )
    plan.add_argument("--eta", help="the number of spins; a file has its own")
    plan.add_argument("--T-star", required=True, help="the temperature to sample at")
    goal = plan.add_mutually_exclusive_group()
    goal.add_argument(
        "--tv",
        default="0.01",
        help="the total-variation distance to guarantee; default: %(default)s",
    )
    goal.add_argument("--K", help="a budget of steps, for which to find the best guarantee")
    plan.add_argument(
        "--schedule",
        default="auto",
        help="auto (default), direct, linear_beta:M or geometric:M[:R]",
    )
    plan.add_argument("--bound", default="sharp", help="sharp (default), paper or spectral")
    plan.add_argument("--strategy", default="optimal", help="optimal (default), naive or uniform")
    plan.add_argument("--json", action="store_true", help="print JSON instead of a table")
    plan.set_defaults(command=_plan)
    return parser, list(commands.choices)

"""``boltzsweep run``: compute a grid into a store. Hydra parses its arguments."""

from dataclasses import replace

from .parsing import FAILED, OK, Commands


def add_to(commands: Commands) -> None:
    commands.add_parser("run", help="compute a grid into a store; try 'boltzsweep run --help'")


def main(arguments: list[str]) -> int:
    from boltzsweep.pipeline.config.compose import requests_from_command_line

    requests = requests_from_command_line(arguments)
    if not requests:
        return OK

    from boltzsweep.pipeline.config.experiment import prepare
    from boltzsweep.pipeline.driver.compatibility import require_agreement

    experiments, stores = [], set()
    for request in requests:
        experiment = prepare(request)
        # The jobs of a multirun accumulate, so only the first on each store starts it over.
        is_first = experiment.path.resolve() not in stores
        stores.add(experiment.path.resolve())
        experiments.append(experiment if is_first else replace(experiment, overwrite=False))
    require_agreement(experiments)

    from boltzsweep.pipeline.clusters.pool import silence_dask_logs
    from boltzsweep.pipeline.driver.run import Counts, dry_run, run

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

"""Present a dataset of format 1 with the variables of format 2."""

import json
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from boltzsweep.pipeline.errors import InputError
from boltzsweep.pipeline.grid.axes import AXES, parse_axis

from .variables import VARIABLES, Status, proven


def as_format_2(dataset: xr.Dataset) -> xr.Dataset:
    """Add what format 1 lacked, lazily. Any other dataset, or one without ``status``, is returned.

    ``evidence``, ``replicas`` and ``run`` are inferred; the observables that are new read as NaN.
    """
    if dataset.attrs.get("boltzsweep_format") != 1 or "status" not in dataset:
        return dataset
    status = dataset["status"]
    added = {
        name: xr.full_like(status, variable.fill, variable.dtype)
        for name, variable in VARIABLES.items()
        if variable.since > 1
    }
    if "tv_bound" in dataset and "K_needed" in dataset:
        added["evidence"] = proven(dataset["tv_bound"], dataset["K_needed"])
    if "energy_mean" in dataset:
        replicas = json.loads(dataset.attrs["settings"])["validation.replicas"]
        added["replicas"] = dataset["energy_mean"].notnull() * replicas
    added["run"] = added["run"].where(status == Status.PENDING, _first_run_to_ask(dataset))
    return dataset.assign(
        {
            name: values.astype(VARIABLES[name].dtype)
            .drop_attrs(deep=False)
            .assign_attrs(VARIABLES[name].attributes)
            .variable
            for name, values in added.items()
            if name not in dataset
        }
    )


def _first_run_to_ask(dataset: xr.Dataset) -> xr.DataArray:
    """Format 1 did not record who wrote a cell, but it never wrote a finished one twice."""
    runs = json.loads(dataset.attrs.get("runs", "[]"))
    writers = [n for n, run in enumerate(runs) if run.get("counts", {}).get("computed", 1)]
    first = xr.DataArray(np.int32(writers[-1] if writers else len(runs) - 1))
    for number in reversed(writers[:-1]):
        first = first.where(~_asked(dataset, runs[number]["config"]), number)
    return first


def _asked(dataset: xr.Dataset, config: dict[str, Any]) -> xr.DataArray:
    listed: dict[str, Any] = {}
    for axis in () if config["fill"] else AXES:
        if axis in dataset.coords and dataset[axis].dims in ((), (axis,)):
            with suppress(InputError):
                listed[axis] = parse_axis(axis, config["grid"].get(axis))
    if isinstance(listed.get("eta"), np.ndarray):
        # A file brings its own η.
        models = json.loads(dataset.attrs["definitions"])["models"]
        sizes = [models.get(name, {}).get("eta", 0) for name in listed.get("model", ())]
        listed["eta"] = np.union1d(listed["eta"], sizes)
    asked = xr.DataArray(True)
    for axis, values in listed.items():
        if isinstance(values, np.ndarray):
            asked = asked & dataset[axis].isin(values)
    return asked

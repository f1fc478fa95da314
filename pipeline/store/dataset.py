"""A store as an xarray Dataset."""

from os import PathLike
from pathlib import Path

import xarray as xr

from boltzsweep.pipeline.errors import InputError, unknown
from boltzsweep.pipeline.grid.models import build_or_refuse
from boltzsweep.sampler.model import IsingModel

from .store import Store


def open_store(path: str | PathLike[str]) -> xr.Dataset:
    """Open a store lazily, as ``xarray.open_zarr`` does, with ``status`` read at once.

    While a run is writing, a cell that is done in that snapshot has all its numbers in place.
    """
    dataset = xr.open_zarr(_existing(path).path)
    dataset["status"].load()
    for coordinate in dataset.coords.values():
        coordinate.load()
    return dataset


def stored_model(path: str | PathLike[str], name: str, eta: int | None = None) -> IsingModel:
    """The model that a store's results for ``name`` belong to. Only families need ``eta``."""
    store = _existing(path)
    spec = store.model(name)
    if spec is None:
        raise unknown("the model", name, store.grid.names("model"))
    return build_or_refuse(spec, eta)


def _existing(path: str | PathLike[str]) -> Store:
    store = Store.find(Path(path).expanduser())
    if store is None:
        raise InputError(f"there is no store at {path}; 'boltzsweep run store={path}' makes one")
    return store

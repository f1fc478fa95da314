"""Create or enlarge a store: build it whole beside the old one, then swap the two."""

import json
import math
import os
import shutil
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from boltzsweep.pipeline.errors import InputError
from boltzsweep.pipeline.grid.grid import Grid
from boltzsweep.sampler.model import IsingModel

from .chunks import chunk_shape, slabs, within
from .format import FORMAT_VERSION, METADATA
from .lock import beside
from .store import Store, cannot_write
from .variables import COORDINATE_NAMES, PHASE, TEXT_ATTRIBUTES, VARIABLES

_OURS = {*VARIABLES, *COORDINATE_NAMES, "models", METADATA}


def finish_interrupted(path: Path) -> None:
    """Complete a swap that was cut off, and clear away an unfinished build. Needs the lock."""
    old, new = beside(path, "old"), beside(path, "new")
    if old.exists() and new.exists() and not path.exists():
        new.rename(path.resolve())
    for leftover in (old, new):
        shutil.rmtree(leftover, ignore_errors=True)


def require_only_our_arrays(store: Store) -> None:
    for entry in store.path.iterdir():
        if entry.name not in _OURS and (entry / METADATA).exists():
            raise InputError(
                f"store={store.path} holds an array {entry.name!r} that boltzsweep did not write "
                "and cannot extend; move it to a store of its own"
            )


def rebuild(
    path: Path,
    grid: Grid,
    phases: int,
    attributes: Mapping[str, Any],
    models: list[IsingModel],
    previous: Store | None,
    keep: bool,
) -> None:
    """Put a store of this grid at ``path``; with ``keep``, it holds the previous one's cells."""
    new = beside(path, "new")
    retired = list(previous.attributes.get("chunk_sizes_used", [])) if previous else []
    chunks = chunk_shape(grid.shape, phases, retired)
    retired += [math.prod(chunks), math.prod(chunks) * phases]
    try:
        kept = previous.attributes if previous and keep else {}
        own = {"boltzsweep_format": FORMAT_VERSION, "chunk_sizes_used": retired}
        group = zarr.create_group(new, zarr_format=3, attributes={**kept, **attributes, **own})
        _write_coordinates(group, grid, phases)
        _write_variables(group, grid, phases, chunks, previous if keep else None)
        if previous:
            _carry_over(previous.path, new, keep)
        for model in models:
            _write_model(group, model)
        with warnings.catch_warnings():
            # Consolidated metadata is an extension to format 3; without it xarray warns readers.
            warnings.simplefilter("ignore")
            zarr.consolidate_metadata(new)
        _flush(new)
    except BaseException as error:
        shutil.rmtree(new, ignore_errors=True)
        if isinstance(error, OSError):
            raise cannot_write(path, error) from None
        raise
    if previous:
        shutil.copymode(path, new)
        path.resolve().rename(beside(path, "old"))
    new.rename(path.resolve())
    finish_interrupted(path)


def _create(group: zarr.Group, name: str, dims: tuple[str, ...], **options: Any) -> Any:
    if np.dtype(options["dtype"]).kind == "T":
        options["attributes"] |= TEXT_ATTRIBUTES
    return group.create_array(
        name,
        dimension_names=dims,
        chunk_key_encoding={"name": "default", "separator": "."},
        config={"write_empty_chunks": True},
        **options,
    )


def _write_whole(
    group: zarr.Group, name: str, dims: tuple[str, ...], values: np.ndarray, **attributes: str
) -> None:
    if values.dtype == object:
        values = values.astype(np.dtypes.StringDType())
    chunks = tuple(max(size, 1) for size in values.shape)
    array = _create(
        group,
        name,
        dims,
        shape=values.shape,
        chunks=chunks,
        dtype=values.dtype,
        attributes=attributes,
    )
    array[...] = values


def _write_coordinates(group: zarr.Group, grid: Grid, phases: int) -> None:
    for name, (dims, values) in {**grid.coordinates, PHASE: ((PHASE,), np.arange(phases))}.items():
        _write_whole(group, name, dims, values, long_name=COORDINATE_NAMES[name])


def _write_variables(
    group: zarr.Group, grid: Grid, phases: int, chunks: tuple[int, ...], source: Store | None
) -> None:
    positions = source.grid.positions_in(grid) if source else np.empty(0, np.int64)
    along_others = " ".join([*grid.cases, *grid.derived])
    for name, variable in VARIABLES.items():
        tail = (phases,) * variable.per_phase
        array = _create(
            group,
            name,
            (*grid.sizes, *[PHASE] * variable.per_phase),
            shape=grid.shape + tail,
            chunks=chunks + tail,
            dtype=variable.dtype,
            fill_value=variable.fill,
            attributes=variable.attributes
            | ({"coordinates": along_others} if along_others else {}),
        )
        for slab in slabs(grid.shape, chunks):
            block = variable.blank(slab.stop - slab.start, phases)
            part = within(slab, positions)
            if source:
                old = source.read(name, np.arange(part.start, part.stop))
                block[positions[part] - slab.start] = _widened(old, phases) if tail else old
            array[slab.region] = block.reshape(slab.shape + tail)


def _widened(values: np.ndarray, phases: int) -> np.ndarray:
    """Pad temperatures with NaN, and steps with 0 where the cell is done."""
    filler = np.minimum(values[:, :1], 0) if values.dtype.kind == "i" else values[:, :1] * np.nan
    return np.hstack([values, np.repeat(filler, phases - values.shape[1], axis=1)])


def _write_model(group: zarr.Group, model: IsingModel) -> None:
    models = group.require_group("models")
    if model.digest not in models:
        parts = models.create_group(model.digest)
        labels = np.array(json.dumps(model.labels, default=str), object)
        _write_whole(parts, "edges", ("edge", "end"), model.edges)
        _write_whole(parts, "couplings", ("edge",), model.couplings)
        _write_whole(parts, "fields", ("spin",), model.fields)
        _write_whole(parts, "labels", (), labels)


def _carry_over(old: Path, new: Path, keep: bool) -> None:
    """Keep the stored models and users' own files, and poison chunk names that have gone.

    A stale reader would take a missing chunk for fill values; one it cannot decode stops it.
    """
    for entry in old.iterdir():
        is_array = (entry / METADATA).exists()
        if (entry.name == "models" and keep) or (entry.name not in _OURS and not is_array):
            copy = shutil.copytree if entry.is_dir() else shutil.copy2
            copy(entry, new / entry.name)
        elif is_array and (new / entry.name).is_dir():
            for chunk in entry.glob("c.*[0-9]"):
                if not (successor := new / entry.name / chunk.name).exists():
                    successor.write_bytes(b"This store was rebuilt; open it again.")


def _flush(folder: Path) -> None:
    """The old store is about to go, so the new one must survive a power cut."""
    for path in [*folder.rglob("*"), folder]:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
